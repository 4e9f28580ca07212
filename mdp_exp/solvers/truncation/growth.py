"""Choosing the range of levels: solve, prove that neither end binds, and widen it if one might."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from mdp_exp.arrays import Bools, Floats
from mdp_exp.errors import InfeasibleError, ModelError, NoPolicyFoundError, SolverError
from mdp_exp.mdp.backlog import WAITS
from mdp_exp.mdp.first_guess import estimate, first_levels, first_values, within_max_stock
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period, check_size, count_states
from mdp_exp.mdp.feasibility import check_capacity, room_for_any_demand, safe_states
from mdp_exp.model import Model, Regular
from mdp_exp.model.sizes import MAX_LEVELS, MAX_STATES
from mdp_exp.solvers import bounds, pipeline_range
from mdp_exp.solvers.truncation.unbounded import might_want_endless_stock
from mdp_exp.solvers.optimum import Optimum, Progress
from mdp_exp.solvers.truncation.open_orders import Needs, levels_with_room, needs_met_by
from mdp_exp.solvers.policy_iteration import optimum_at_prices, policy_iteration
from mdp_exp.solvers.truncation.proof import Proof, close_enough, least_cost_of_periods, prove_range

Solver = Callable[[Period, Bools | None, Floats], Optimum]
# Up to this many levels, widening goes on in search of a proof even after the cost has stopped changing.
PROOF_EFFORT = 200_000
_BENDS_EFFORT = 50_000
# A function may bend for ever, so that no floor is past its bends, and it makes the work quadratic in the levels.
_FUNCTION_BENDS_EFFORT, _FUNCTION_EFFORT = 500, 2_000
# With open orders: so many states are solved in a moment, and so many are worth a second or two.
QUICK_STATES, AFFORDABLE_STATES = 40_000, 1_000_000
# Seconds and bytes for each state, as measured on two cores.
_WITHOUT_PIPELINE, _LOST_SALES, _WITH_MODES = (2e-6, 430), (0.8e-6, 45), (2e-6, 115)


@dataclass(frozen=True)
class Range:
    """The levels on which a model was solved, and why each end does not bind.

    `top_reason` is "max_stock", "cost bound", "theorem", "enlarging" or "not shown".
    `floor_reason` is "no backorders", "not reached", "enlarging" or "not shown".
    If `is_proved`, the optimum's lower bound holds for every policy, however far it goes outside the levels.
    """

    levels: Levels
    top_reason: str
    floor_reason: str
    is_proved: bool = False
    notes: tuple[str, ...] = ()


def find_optimum(
    model: Model,
    solver: Solver = policy_iteration,
    progress: Progress | None = None,
    prices: Mapping[str, float] | None = None,
    levels: Levels | None = None,
) -> tuple[Optimum, Range]:
    """The optimum without constraints, or with `prices` for them, on `levels` or a wider range that does not bind."""
    check_capacity(model)
    guess = estimate(model)
    if levels is None and model.tracks_pipeline:
        check_size(model, first_levels(model, guess))
        guess = guess._replace(largest_batch=max(guess.largest_batch, _batch_without_lead_time(model)))
        levels = first_levels(model, guess)
        if needs := pipeline_range.morton_needs(model, {}):
            proved = levels_with_room(model, levels, needs)
            if count_states(model, proved) <= max(AFFORDABLE_STATES, 1.1 * count_states(model, levels)):
                levels = proved

    def solve(levels: Levels) -> Optimum:
        period = Period(model, levels, prices)
        return solver(period, safe_states(period), first_values(period, guess))

    return widen_until_slack(model, levels or first_levels(model, guess), solve, progress)


def _without_lead_time(model: Model, prices: Mapping[str, float]) -> tuple[Optimum, Range] | None:
    """A relaxation: each order can be placed when it would have arrived."""
    try:
        return find_optimum(model.replace(regular=model.regular.replace(lead_time=0)), prices=prices)
    except (ModelError, InfeasibleError, SolverError):
        return None


def _batch_without_lead_time(model: Model) -> int:
    if (found := _without_lead_time(model, {})) is None:
        return 0
    units = found[0].evaluation.choices["regular"].units
    return int(units[units > 0][-1]) if units.any() else 0


def widen_until_slack(
    model: Model, levels: Levels, solve: Callable[[Levels], Optimum], progress: Progress | None = None
) -> tuple[Optimum, Range]:
    """`solve` raises `NoPolicyFoundError` if a wider range might have a policy, and this one has none."""

    @lru_cache(maxsize=1)
    def solve_on(levels: Levels) -> Optimum:
        check_size(model, levels)
        if progress:
            progress(_forecast(model, levels))
        return solve(levels)

    previous: Optimum | None = None
    widenings = 0
    while True:
        try:
            optimum = solve_on(levels)
        except NoPolicyFoundError:
            if (wider := _range_for_feasibility(model, levels)) == levels:
                raise
            levels = wider
            continue
        if not optimum.converged:
            return optimum, Range(levels, "not shown", "not shown")
        proof = _prove(optimum)
        top, floor = _top_reason(optimum, previous, widenings, proof), _floor_reason(optimum, previous, proof)
        order_is_slack = top == "theorem" or all(map(bounds.order_bound_is_slack, optimum.policies))
        headroom = max(map(bounds.headroom_needed, optimum.policies))
        # A policy that rushes at every level never has enough, and there only the cost can be compared.
        has_headroom = headroom <= levels.headroom or (widenings > 2 and is_unchanged(optimum, previous))
        if top and floor and order_is_slack and has_headroom:
            found = Range(levels, top, floor)
            if proof.lower_bound is not None:
                is_finite = levels.top == model.max_stock and model.backorder is None
                is_proved = is_finite or not model.has_function
                return replace(optimum, lower_bound=proof.lower_bound), replace(found, is_proved=is_proved)
            if not model.tracks_pipeline:
                return optimum, found
            found, wider = _second_opinion(optimum, found)
            if wider == levels or not is_cheaper(solve_on(wider), optimum):
                return optimum, found
            previous, levels = optimum, wider
            continue
        # A reward can be earned by ever rarer and larger purchases, and then no range is wide enough.
        if optimum.has_rewards and widenings > 4 and levels.count > 2000 and not is_unchanged(optimum, previous):
            return optimum, Range(levels, top or "not shown", floor or "not shown")
        previous, widenings = optimum, widenings + (not top or not floor or not has_headroom)
        # Keep widening an end that is settled only by comparison, or the next comparison would say nothing of it.
        top_again = not top or (top == "enlarging" and not model.tracks_pipeline)
        headroom = levels.headroom if has_headroom else headroom + headroom // 3 + 1
        levels = widened(model, levels, top_again, not order_is_slack, headroom, floor in (None, "enlarging"))


def is_proved_above(period: Period, amount: float) -> bool:
    """Whether every policy, inside the range or not, costs more than this at the period's prices."""
    model, levels, prices = period.model, period.levels, period.prices
    optimum = optimum_at_prices(period, safe_states(period), prices)
    if optimum.lower_bound <= amount:
        return False
    if not period.pipeline:
        return prove_range(optimum, amount).lower_bound is not None
    if pipeline_range.is_bounded_by_theorem(model, levels, prices):
        return True
    if optimum.has_rewards:
        return False
    # Relax the lead time. No order helps for that long, and after it an order may as well arrive at once.
    lead_time, levels = model.regular.lead_time, Levels(levels.floor, levels.top, model.pmf.high)
    if not model.is_average:
        waiting = Period(model.replace(regular=Regular(capacity=0)), levels, prices)
        if least_cost_of_periods(waiting, lead_time) > amount:
            return True
    interest = min(model.discount**-lead_time, 1e6)
    prices = {name: price * (interest if name.startswith("regular.") else 1) for name, price in prices.items()}
    return is_proved_above(Period(model.replace(regular=model.regular.replace(lead_time=0)), levels, prices), amount)


def _prove(optimum: Optimum) -> Proof:
    period = optimum.period
    if not period.pipeline:
        return prove_range(optimum)
    holds = pipeline_range.is_bounded_by_theorem(period.model, period.levels, period.prices)
    return Proof(optimum.lower_bound if holds else None, holds, holds)


def _second_opinion(optimum: Optimum, found: Range) -> tuple[Range, Levels]:
    """With open orders: the range as far as it is shown, and a wider one on which to look for a better policy."""
    model, levels = optimum.period.model, found.levels
    relaxed, relaxed_range = (None if optimum.has_rewards else _without_lead_time(model, optimum.period.prices)) or (
        None,
        None,
    )
    if relaxed and relaxed_range and relaxed_range.is_proved and relaxed.lower_bound >= close_enough(optimum):
        return replace(found, is_proved=True), levels
    states, needs = count_states(model, levels), pipeline_range.competing_needs(optimum, relaxed)
    wider = levels_with_room(model, levels, needs, min(MAX_STATES, 10 * max(AFFORDABLE_STATES, states)))
    if wider != (wanted := levels_with_room(model, levels, needs)):
        note = f"A policy on levels {wanted.floor:,} to {wanted.top:,} might cost less, but that is too many states."
        found, wider = replace(found, notes=(note,)), levels_with_room(model, levels, needs, AFFORDABLE_STATES)
    if not pipeline_range.is_regular_in_shape(optimum):
        wider = levels_with_room(model, wider, pipeline_range.needs_for_a_lump(optimum), AFFORDABLE_STATES)
        wider = much_wider(model, wider, QUICK_STATES, factor=3)
    return found, wider


def much_wider(model: Model, levels: Levels, most_states: float, factor: int = 8) -> Levels:
    """So many times the range at both ends, or as much of that as fits."""
    backlog, position, order, rushed = (factor * size + model.pmf.high for size in needs_met_by(levels))
    backlog = 0 if model.backorder is None else backlog
    if model.tracks_pipeline:
        can_rush = bool(model.stocking_sources.keys() - {"regular"})
        needs = Needs(backlog, position, order, rushed if can_rush else 0)
        return levels_with_room(model, levels, needs, most_states)
    share = min(max(most_states - levels.depth, 0) / (backlog + position + 1), 1.0)
    floor, top = min(-math.floor(share * backlog), levels.floor), max(math.floor(share * position), levels.top)
    return within_max_stock(model, Levels(floor, top, levels.depth))


def _range_for_feasibility(model: Model, levels: Levels) -> Levels:
    """The next range on which to look for any policy at all; the same one if the search is at its end."""
    wider = widened(model, levels, top=True, order=True, floor=bool(model.constraint) and model.backorder is not None)
    if not model.tracks_pipeline:
        effort = _FUNCTION_EFFORT if model.has_function else PROOF_EFFORT / 4
        is_worth_it = levels.count < effort or levels.top < room_for_any_demand(model)
        return wider if is_worth_it else levels
    if not model.constraint:
        is_roomy = needs_met_by(levels).position >= room_for_any_demand(model) and levels.largest_order >= levels.room
        return levels if is_roomy else wider
    needs = pipeline_range.needs_for_constraints(model)
    next_needs = Needs(*(min(2 * have + 2, want) for have, want in zip(needs_met_by(levels), needs, strict=True)))
    return levels_with_room(model, levels, next_needs, AFFORDABLE_STATES / 4)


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


def _saving(optimum: Optimum, other: Optimum) -> float:
    """How much less the first costs, in units of the least difference that is not rounding."""
    now = optimum.evaluation
    saving = other.evaluation.cost - other.rebate - (now.cost - optimum.rebate)
    return saving / ((1e-8 if optimum.period.prices else 1e-12) * (abs(now.cost) + now.scale) + 1e-300)


def is_unchanged(optimum: Optimum, previous: Optimum | None) -> bool:
    return previous is not None and abs(_saving(optimum, previous)) <= 1


def is_cheaper(optimum: Optimum, other: Optimum) -> bool:
    return optimum.converged and _saving(optimum, other) > 1


def _is_worth_proving(optimum: Optimum) -> bool:
    period, model = optimum.period, optimum.period.model
    # Where stock costs nothing, a wider range need not bring the bound any nearer.
    is_free = not model.holding.final_slope and (model.is_average or period.terms.shift <= 0)
    effort = _FUNCTION_EFFORT if model.has_function or optimum.has_rewards or is_free else PROOF_EFFORT
    return not period.pipeline and period.levels.count < effort


def _top_reason(optimum: Optimum, previous: Optimum | None, widenings: int, proof: Proof) -> str | None:
    model, levels = optimum.period.model, optimum.period.levels
    if levels.top == model.max_stock:
        return "max_stock"
    if might_want_endless_stock(optimum, widenings):
        return None
    if proof.top_holds and model.tracks_pipeline:
        return "theorem"
    if proof.top_holds and not model.has_function:
        return "cost bound"
    if not proof.top_holds and _is_worth_proving(optimum):
        return None
    if model.tracks_pipeline and all(map(bounds.pipeline_top_is_slack, optimum.policies)):
        return "enlarging"
    was_raised = previous is not None and _ordering_top(previous.period.levels) < _ordering_top(levels)
    return "enlarging" if was_raised and is_unchanged(optimum, previous) else None


def _floor_reason(optimum: Optimum, previous: Optimum | None, proof: Proof) -> str | None:
    """Besides the bound, the policy's own cost must not rest on what a backlog under the floor is charged."""
    evaluation, model, levels = optimum.evaluation, optimum.period.model, optimum.period.levels
    if model.backorder is None:
        return "no backorders"
    if not proof.floor_holds and _is_worth_proving(optimum):
        return None
    is_unreached = all(map(bounds.floor_is_unreached, optimum.policies))
    if not bounds.floor_is_past_bends(evaluation):
        has_function = any(source.function is not None for source in model.sources.values())
        effort = _FUNCTION_BENDS_EFFORT if has_function else _BENDS_EFFORT
        can_afford = not model.tracks_pipeline and levels.count < effort and not optimum.has_rewards
        if can_afford or (not is_unreached and model.is_average and model.backorder.last_bend > -levels.floor):
            return None
    if is_unreached:
        return "not reached"
    was_lowered = previous is not None and previous.period.levels.floor > levels.floor
    # A source that clears the floor is charged exactly, but the metrics are right only if it is seldom reached.
    is_settled = (
        optimum.period.absorber == WAITS or evaluation.measures["below_floor"] < 1e-9 or levels.count > _BENDS_EFFORT
    )
    return "enlarging" if was_lowered and is_settled and is_unchanged(optimum, previous) else None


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
