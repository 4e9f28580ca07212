"""A near-optimal policy for a model past the exact limit, with an estimate of its cost and a bound on the optimum."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError, NoPolicyFoundError
from mdp_exp.mdp.feasibility import check_capacity, describe_limits
from mdp_exp.model import Model
from mdp_exp.model.unavoidable import Unavoidable
from mdp_exp.policies.base import Policy
from mdp_exp.policies.projected import ProjectedPolicy
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.results.solution import Solution
from mdp_exp.simulation.estimates import estimate_by_simulation
from mdp_exp.simulation.result import Simulation
from mdp_exp.solvers.optimum import Progress
from mdp_exp.solvers.relaxations import lower_bound
from mdp_exp.solvers.rules.best_rule import SimpleRule
from mdp_exp.solvers.rules.evolution import evolve
from mdp_exp.solvers.rules.search import rule_for
from mdp_exp.solvers.rules.tuning import TUNING_SEED, first_rules, tune

# Tuning, choosing and judging each see demands of their own, so that no choice flatters the figures.
_CHOOSING_SEED, _JUDGING_SEED = TUNING_SEED + 1, TUNING_SEED + 2
_CHOOSING_CELLS, _JUDGING_CELLS = 500_000, 2_000_000
_MOST_SHIFTS, _MOST_JUDGINGS = 7, 3
_CLOSE = 0.02  # a bound met by less than this share of its size needs no further search


def approximate_solution(model: Model, progress: Progress | None = None, rule_only: bool = False) -> Solution:
    """The same model always gives the same result. With `rule_only`, the policy is the simple rule."""
    check_capacity(model)
    if not model.covers_any_shortage:
        raise ModelError(
            f"Every mode has limits ({describe_limits(model)}), and simulation cannot show that a rule always meets "
            "demand within them. Add an [[expedite]] mode without limits or allow [backorder], or solve exactly."
        )
    say, unavoidable = progress or str, Unavoidable(model)
    thresholds = tune(model, first_rules(model), unavoidable.cost, progress=progress)
    families: list[Callable[[float], Policy]] = [lambda shift: Rule(model, thresholds)]
    multipliers = np.zeros(0)
    if model.constraint or not (rule_only or (model.graph.is_stationary and not model.tracks_pipeline)):
        first = _simulated(model, Rule(model, thresholds), _CHOOSING_SEED, _CHOOSING_CELLS // 5)
        settings, multipliers, safer = evolve(
            model, thresholds, (first.controllable_cost or 1) / model.horizon, progress
        )
        if model.constraint:
            thresholds = tune(
                model, [thresholds, *first_rules(model)], -math.inf, progress=progress, multipliers=multipliers
            )
            families = [lambda shift: Rule(model, _shifted(model, thresholds, shift, safer))]

        def projected(shift: float) -> Policy:
            return ProjectedPolicy(
                model, {name: float(settings[name] + shift * safer[name]) for name in settings}, thresholds
            )

        families += [] if rule_only else [projected]
    say("estimating the cost of the policy")
    candidates = [judged for family in families if (judged := _judged(model, family))]
    if not candidates:
        raise NoPolicyFoundError(
            "No policy that was tuned by simulation meets the constraints with a margin for its noise. It is not "
            "proved that there is none. Loosen them, or solve exactly: count in packs, or use a longer period."
        )
    _, policy, found = min(candidates, key=lambda candidate: candidate[0])
    simple = None
    if isinstance(rule := candidates[0][1], Rule):
        cost, policy = (
            candidates[0][2].cost,
            policy
            if isinstance(policy, Rule)
            else ProjectedPolicy(model, getattr(policy, "settings", {}), rule.thresholds),
        )
        if rule is not policy:
            simple = SimpleRule(
                rule, cost, cost / found.cost - 1 if found.cost else math.inf, False, unavoidable.gap(cost, found.cost)
            )
    say("finding a lower bound on the optimum")
    bound, notes = lower_bound(model, multipliers)
    assert found.interval is not None
    return Solution(
        model,
        method="approximate",
        status="approximate",
        policy=policy,
        cost=found.cost,
        error_bound=max(found.interval[1] - bound, 0.0),
        notes=(*found.notes, *notes),
        _shadow_prices=_shadow_prices(model, multipliers, found),
        _simulated=found.metrics | {f"{owner}.cost": cost / model.horizon for owner, cost in found.costs.items()},
        _lower_bound=bound,
        _simple_rule=simple,
        cost_interval=found.interval,
        metric_intervals=found.metric_intervals,
    )


def _simulated(model: Model, policy: Policy, seed: int, cells: int) -> Simulation:
    return estimate_by_simulation(model, policy, seed, cells=cells, patience=0.5, is_traced=False)


def _shifted(model: Model, rule: Thresholds, shift: float, safer: dict[str, float]) -> Thresholds:
    """The rule moved as the projected policy is to meet the constraints, by whole units."""
    level, lot, trigger = (round(shift * safer[name]) for name in ("pivot", "quantity", "trigger"))
    up_to = None if rule.S is None else rule.S + level + lot
    rushed = None if rule.S_expedite is None else rule.S_expedite + trigger
    cap = rule.cap and max(rule.cap + round(shift * safer["cap"]), 1)
    return rule_for(model, rule.s + level, up_to, rushed, cap, rule.s_expedite + trigger)


def _overstep(model: Model, found: Simulation, widths: float) -> float:
    """The most that a bound is missed, as a share of its size, if each metric is off by so many half-intervals."""
    missed = []
    for bound in model.bounds:
        value, (low, high) = found.metrics[bound.metric], found.metric_intervals[bound.metric]
        worst = value + widths * ((high if bound.sign > 0 else low) - value)
        size = 1 - bound.limit if bound.metric == "cycle_service" else bound.size
        missed.append(bound.sign * (worst - bound.limit) / (size or bound.size))
    return max(missed, default=-math.inf)


def _judged(model: Model, family: Callable[[float], Policy]) -> tuple[float, Policy, Simulation] | None:
    """The least shift at which the constraints hold with a margin: its cost for choosing, policy and figures."""

    @cache
    def tried(shift: float) -> Simulation:
        return _simulated(model, family(shift), _CHOOSING_SEED, _CHOOSING_CELLS)

    with suppress(ModelError):  # a policy that breaks a limit, or lets the backlog grow
        shift = _least_shift(lambda shift: _overstep(model, tried(shift), 0.75)) if model.constraint else 0.0
        choosing = tried(shift).cost
        for attempt in range(_MOST_JUDGINGS):
            found = _simulated(model, policy := family(shift), _JUDGING_SEED + attempt, _JUDGING_CELLS)
            if _overstep(model, found, 1.0) <= 0:
                return choosing, policy, found
            shift += 0.1 * 3**attempt
    return None


def _least_shift(overstep: Callable[[float], float]) -> float:
    """By doubling, and then false position. A bound that does not bind asks for none."""
    low, high = 0.0, 0.0
    if overstep(0.0) <= -0.5:
        return 0.0
    for attempt in range(_MOST_SHIFTS):
        if overstep(low) <= 0:
            low, high = low - 0.15 * 2**attempt, low
        elif overstep(high) > 0:
            low, high = high, high + 0.15 * 2**attempt
        elif overstep(high) > -_CLOSE:
            break
        else:
            middle = low + (high - low) * np.clip(
                (overstep(low) + _CLOSE / 2) / (overstep(low) - overstep(high)), 0.1, 0.9
            )
            low, high = (middle, high) if overstep(middle) > 0 else (low, middle)
    return 0.0 if overstep(low) <= 0 else high


def _shadow_prices(model: Model, multipliers: Floats, found: Simulation) -> tuple[float, ...]:
    prices, measures = [0.0] * len(model.constraint), {"regular.due": found.metrics["regular.uses"]}
    for bound, multiplier in zip(model.bounds, multipliers.tolist(), strict=True):
        prices[bound.number] -= bound.per_unit_of_limit(measures) * multiplier * model.horizon
    return tuple(prices)
