"""Evaluating any policy: find a range of levels that holds it."""

import math
from dataclasses import replace

import numpy as np

from mdp_exp.arrays import Ints
from mdp_exp.errors import ModelError, TooLargeError
from mdp_exp.mdp.backlog import WAITS, backlog_is_free
from mdp_exp.mdp.first_guess import estimate, first_levels
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period, check_size, count_states, shortage_depth
from mdp_exp.policies.base import Policy
from mdp_exp.policies.rule import Rule
from mdp_exp.policies.table import TablePolicy
from mdp_exp.policies.tabulation import Tabulation
from mdp_exp.model import Model
from mdp_exp.model.curves import ENDLESS
from mdp_exp.model.sizes import MAX_LEVELS

NEGLIGIBLE_SHARE = 1e-13
_PROBES = 60


def follow(model: Model, policy: Policy, levels: Levels | None = None, *, most_states: float = math.inf) -> Evaluation:
    """The policy's exact evaluation on a range that it does not leave: `levels`, widened if need be."""
    if levels is None and isinstance(policy, TablePolicy) and policy.model is model and policy.evaluation:
        return policy.evaluation
    if isinstance(policy, Rule):
        policy.check_keeps_up()
    levels = levels or levels_for(model, policy)
    last_cost, escapes = np.nan, 0
    while True:
        check_size(model, levels)
        if most_states < math.inf and count_states(model, levels) > most_states:
            raise TooLargeError(f"Evaluating this policy takes more than {most_states:,.0f} states.")
        period = Period(model, levels, absorber=_absorber(model, policy, levels.floor))
        table = Tabulation(period, policy)
        if table.overflow and not period.pipeline and not escapes and not table.at_top:
            levels, escapes = replace(levels, top=table.highest), 1
            continue
        evaluation = Evaluation(period, table.choices, table.safe_states())
        table.check_knows_enough(evaluation)
        above = table.share_cut_short(evaluation)
        below = evaluation.measures.get("below_floor", 0.0) if model.backorder is not None else 0.0
        if max(above, below) <= NEGLIGIBLE_SHARE:
            return evaluation
        is_unchanged = abs(evaluation.cost - last_cost) <= 1e-12 * evaluation.cost
        if is_unchanged and (below <= NEGLIGIBLE_SHARE or _is_the_same_deeper(model, policy, levels.floor)):
            return evaluation
        escapes += 1
        if model.is_average and max(above, below) > 1e-3 and not isinstance(policy, Rule):
            _check_comes_back(model, policy, is_stock=above > below)
        last_cost = evaluation.cost
        levels = _widened(model, levels, table.highest if above > NEGLIGIBLE_SHARE else None, below > NEGLIGIBLE_SHARE)
        if isinstance(policy, Rule) and policy.thresholds.cap:
            levels = replace(levels, largest_order=policy.thresholds.cap)


def _is_the_same_deeper(model: Model, policy: Policy, floor: int) -> bool:
    """Whether no curve bends, and no source starts or stops, below the floor. Two floors above that would agree."""
    assert model.backorder is not None
    if max(curve.last_bend for curve in (model.backorder, *model.sources.values())) > -floor:
        return False
    if isinstance(policy, Rule):
        return floor < min(policy.thresholds.s, policy.thresholds.s_expedite)
    stock = np.geomspace(min(floor, -1), -MAX_LEVELS, _PROBES).astype(np.intp)
    return not any(np.ptp(np.sign(_far_units(model, policy, name, stock))) for name in model.sources)


def _check_comes_back(model: Model, policy: Policy, is_stock: bool) -> None:
    """Refuse a policy that keeps leaving the range, and would go on the same way at the size limit."""
    curve, pmf = model.holding if is_stock else model.backorder, model.pmf
    if curve is None or not curve.final_slope:
        return
    level, supply = MAX_LEVELS if is_stock else -MAX_LEVELS, 0
    for name in model.sources:
        supply += int(_far_units(model, policy, name, np.array([level + supply]))[0])
    back = pmf.mean - supply if is_stock else supply - pmf.mean
    if back < (1e-12 if pmf.variance else -1e-12) * pmf.mean:
        raise ModelError(
            f"At level {level:,} this policy supplies {supply} a period, and mean demand is {pmf.mean:.6g}. So "
            f"{'stock' if is_stock else 'the backlog'} grows without bound, and the average cost is infinite."
        )


def _far_units(model: Model, policy: Policy, source: str, stock: Ints) -> Ints:
    entries = max(model.regular.lead_time - (source == "regular"), 0)
    return policy.units(source, stock, np.zeros((len(stock), entries), dtype=np.intp))


def levels_for(model: Model, policy: Policy) -> Levels:
    """The range on which `follow` starts."""
    if isinstance(policy, TablePolicy) and policy.model is model:
        return policy.period.levels
    if not isinstance(policy, Rule):
        return first_levels(model, estimate(model))
    rule, pmf = policy.thresholds, model.pmf
    lump = max(source.smallest for source in model.sources.values()) - 1 if rule.within_limits else 0
    rushed, ordered = (rule.S_expedite or 0) + lump, (rule.S or 0) + lump
    top = max(model.initial_stock, 1, ordered, rushed)
    floor = 0
    if model.backorder is not None:
        exposed = pmf.over(model.regular.lead_time + 1) if model.tracks_pipeline else pmf
        floor = min(model.initial_stock, 0, rule.s + 1 - exposed.high) - 1
        if rule.S_expedite is not None and model.tracks_pipeline and model.covers_any_shortage:
            floor = min(model.initial_stock, rule.s_expedite)
    if model.tracks_pipeline and (rule.S_expedite is not None or model.backorder is None):
        # Expediting adds to what is on order, and that is more after a backlog.
        backlog = max(-rule.s_expedite - 1, 0) if model.backorder is not None else 0
        on_order = min(ordered + backlog, model.regular.lead_time * (rule.cap or ENDLESS))
        top = max(top, max(rushed, 0) + on_order)
    top = top if model.max_stock is None else min(top, model.max_stock)
    largest = 0 if rule.S is None else min(rule.cap or ENDLESS, rule.S - floor + lump)
    return Levels(floor, top, shortage_depth(model), max(largest, 0))


def _widened(model: Model, levels: Levels, highest: int | None, deeper: bool) -> Levels:
    growth = 1.3 if model.tracks_pipeline else 2
    floor = round(growth * levels.floor) - model.pmf.high if deeper else levels.floor
    top, largest = levels.top, levels.largest_order + levels.floor - floor
    if highest is not None:
        top = min(max(highest, round(growth * top) + 1), model.max_stock if model.max_stock is not None else 2**62)
        largest = top - floor
    return Levels(floor, top, levels.depth, largest)


def _absorber(model: Model, policy: Policy, floor: int) -> str | None:
    """The source that adds more when a deep backlog is deeper."""
    if model.backorder is None:
        return None
    for name, source in model.sources.items():
        units = _far_units(model, policy, name, floor - source.multiple * np.array([1, 2]))
        if units[1] > units[0]:
            return name
    is_capped = any(source.capacity for source in model.sources.values())
    return "regular" if model.is_average and is_capped and backlog_is_free(model, -floor) else WAITS
