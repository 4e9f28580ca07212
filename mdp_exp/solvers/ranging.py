"""Choosing the range of levels: solve, check that neither end binds, and widen it if one might."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdp_exp.arrays import Bools, Floats
from mdp_exp.errors import InfeasibleError, ModelError
from mdp_exp.mdp.backlog import WAITS
from mdp_exp.mdp.estimate import estimate, first_levels, first_values, within_max_stock
from mdp_exp.mdp.levels import Levels
from mdp_exp.mdp.period import Period, check_size, count_states
from mdp_exp.mdp.safety import check_capacity, safe_states
from mdp_exp.model import Model
from mdp_exp.model.sizes import MAX_LEVELS
from mdp_exp.solvers import bounds
from mdp_exp.solvers.endless import might_want_endless_stock
from mdp_exp.solvers.optimum import Optimum, Progress
from mdp_exp.solvers.policy_iteration import policy_iteration

Solver = Callable[[Period, Bools | None, Floats], Optimum]
# Up to this many levels, widening goes on in search of a proof even after the cost has stopped changing.
_PROOF_EFFORT = 50_000
# A function may bend for ever, so that no floor is past its bends, and it makes the work quadratic in the levels.
_FUNCTION_EFFORT = 500
# Seconds and bytes for each state, as measured on two cores.
_WITHOUT_PIPELINE, _LOST_SALES, _WITH_MODES = (2e-6, 430), (0.8e-6, 45), (2e-6, 115)


@dataclass(frozen=True)
class Range:
    """The levels on which a model was solved, and why each end does not bind.

    `top_reason` is "max_stock", "cost bound" (a proof), "enlarging" (evidence) or "not shown".
    `floor_reason` is "no backorders", "not reached", "enlarging" or "not shown".
    """

    levels: Levels
    top_reason: str
    floor_reason: str


def find_optimum(
    model: Model,
    solver: Solver = policy_iteration,
    progress: Progress | None = None,
) -> tuple[Optimum, Range]:
    """The optimum without constraints, on a range that is shown not to bind."""
    check_capacity(model)
    guess = estimate(model)
    if model.tracks_pipeline:
        check_size(model, first_levels(model, guess))
        guess = guess._replace(largest_batch=max(guess.largest_batch, _batch_without_lead_time(model)))

    def solve(levels: Levels) -> Optimum:
        period = Period(model, levels)
        return solver(period, safe_states(period), first_values(period, guess))

    return widen_until_slack(model, first_levels(model, guess), solve, progress)


def _batch_without_lead_time(model: Model) -> int:
    """A second opinion on the order size, from an exact solve. Enlarging misses a batch that does not fit."""
    try:
        optimum, _ = find_optimum(model.replace(regular=model.regular.replace(lead_time=0)))
    except (ModelError, InfeasibleError):
        return 0
    units = optimum.evaluation.choices["regular"].units
    return int(units[np.flatnonzero(units)[-1]]) if units.any() else 0


def widen_until_slack(
    model: Model,
    levels: Levels,
    solve: Callable[[Levels], Optimum],
    progress: Progress | None = None,
    is_hopeless: Callable[[], bool] = lambda: False,
) -> tuple[Optimum, Range]:
    previous: Optimum | None = None
    widenings = 0
    while True:
        check_size(model, levels)
        if progress:
            progress(_forecast(model, levels))
        try:
            optimum = solve(levels)
        except InfeasibleError:
            # The range itself may be what leaves no safe level.
            if levels.top == model.max_stock or _holds_any_safe_policy(model, levels):
                raise
            levels = widened(model, levels, top=True, order=True)
            continue
        if not optimum.converged:
            return optimum, Range(levels, "not shown", "not shown")
        top, floor = _top_reason(optimum, previous, widenings), _floor_reason(optimum, previous)
        order_is_slack = all(map(bounds.order_bound_is_slack, optimum.policies))
        headroom = max(map(bounds.headroom_needed, optimum.policies))
        # A policy that rushes at every level never has enough, and there only the cost can be compared.
        has_headroom = headroom <= levels.headroom or (widenings > 2 and _is_unchanged(optimum, previous))
        if top and floor and order_is_slack and has_headroom:
            return optimum, Range(levels, top, floor)
        if is_hopeless():
            return optimum, Range(levels, top or "not shown", floor or "not shown")
        previous, widenings = optimum, widenings + (not top or not has_headroom)
        # Keep widening an end that is settled only by comparison, or the next comparison would say nothing of it.
        top_again = not top or (top == "enlarging" and not model.tracks_pipeline)
        headroom = levels.headroom if has_headroom else headroom + headroom // 3 + 1
        levels = widened(model, levels, top_again, not order_is_slack, headroom, floor in (None, "enlarging"))


class Forecast(str):
    """A line of progress that also tells how long the work may take."""

    seconds: float


def _forecast(model: Model, levels: Levels) -> Forecast:
    states = count_states(model, levels)
    rates = _WITHOUT_PIPELINE if not model.tracks_pipeline else _WITH_MODES if levels.depth else _LOST_SALES
    seconds, megabytes = rates[0] * states, rates[1] * states / 1e6 + 50
    forecast = Forecast(
        f"solving on levels {levels.floor:,} to {levels.top:,}: {states:,.0f} states, "
        f"roughly {seconds:.2g} s and {megabytes:,.0f} MB"
    )
    forecast.seconds = seconds
    return forecast


def _holds_any_safe_policy(model: Model, levels: Levels) -> bool:
    lumps = sum(source.smallest for source in model.sources.values())
    enough = (model.regular.lead_time + 1) * model.pmf.high + lumps
    any_order_fits = not model.tracks_pipeline or levels.largest_order >= levels.room
    return model.pmf.largest is None or (_ordering_top(levels) >= enough and any_order_fits)


def _is_unchanged(optimum: Optimum, previous: Optimum | None) -> bool:
    if previous is None:
        return False
    now = optimum.evaluation
    change = now.cost - optimum.rebate - (previous.evaluation.cost - previous.rebate)
    return abs(change) <= (1e-8 if optimum.period.prices else 1e-12) * (abs(now.cost) + now.scale)


def _top_reason(optimum: Optimum, previous: Optimum | None, widenings: int) -> str | None:
    model, levels = optimum.period.model, optimum.period.levels
    if levels.top == model.max_stock:
        return "max_stock"
    if might_want_endless_stock(optimum, widenings):
        return None
    if bounds.can_prove_top(optimum):
        if bounds.top_is_proved(optimum):
            return "cost bound"
        # Where stock has a price, the bound holds once the top is high enough.
        has_price = model.holding.final_slope > 0 or (not model.is_average and optimum.period.terms.shift > 0)
        if levels.count < _PROOF_EFFORT and has_price and not optimum.has_rewards:
            return None
    elif model.tracks_pipeline and all(map(bounds.pipeline_top_is_slack, optimum.policies)):
        return "enlarging"
    was_raised = previous is not None and _ordering_top(previous.period.levels) < _ordering_top(levels)
    return "enlarging" if was_raised and _is_unchanged(optimum, previous) else None


def _floor_reason(optimum: Optimum, previous: Optimum | None) -> str | None:
    evaluation, model, levels = optimum.evaluation, optimum.period.model, optimum.period.levels
    if model.backorder is None:
        return "no backorders"
    is_unreached = all(map(bounds.floor_is_unreached, optimum.policies))
    if not bounds.floor_is_past_bends(evaluation):
        has_function = any(source.function is not None for source in model.sources.values())
        effort = _FUNCTION_EFFORT if has_function else _PROOF_EFFORT
        can_afford = not model.tracks_pipeline and levels.count < effort and not optimum.has_rewards
        if can_afford or (not is_unreached and model.is_average and model.backorder.last_bend > -levels.floor):
            return None
    if is_unreached:
        return "not reached"
    was_lowered = previous is not None and previous.period.levels.floor > levels.floor
    # A source that clears the floor is charged exactly, but the metrics are right only if it is seldom reached.
    is_settled = (
        optimum.period.absorber == WAITS or evaluation.measures["below_floor"] < 1e-9 or levels.count > _PROOF_EFFORT
    )
    return "enlarging" if was_lowered and is_settled and _is_unchanged(optimum, previous) else None


def _ordering_top(levels: Levels) -> int:
    return levels.top - levels.headroom


def widened(
    model: Model, levels: Levels, top: bool = False, order: bool = False, headroom: int = 0, floor: bool = False
) -> Levels:
    def grown(size: int, wanted: bool) -> int:
        lump = model.regular.multiple
        return size + wanted * (max(size // 5, 2, lump) if model.tracks_pipeline else size + max(8, lump))

    highest, lowest = grown(_ordering_top(levels), top), -grown(-levels.floor, floor)
    if levels.top < 0.9 * (most := MAX_LEVELS - 1 - levels.depth + lowest) and not model.tracks_pipeline:
        highest = min(highest, most)  # one last try within the size limit
    headroom = max(headroom, levels.headroom) + (levels.floor - lowest) * model.tracks_pipeline
    largest = highest - lowest if levels.largest_order >= levels.room else grown(levels.largest_order, order)
    return within_max_stock(
        model, Levels(lowest, highest + headroom, levels.depth, min(largest, highest - lowest), headroom)
    )
