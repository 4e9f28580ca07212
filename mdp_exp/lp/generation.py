"""Solving a model with constraints by column generation, and explaining it when they cannot be met."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from mdp_exp.errors import InfeasibleError
from mdp_exp.lp.constrained import Shadow, constrained_solution
from mdp_exp.lp.master import Bound, Mixture, generate
from mdp_exp.mdp.backlog import WAITS
from mdp_exp.mdp.estimate import levels_with_prices
from mdp_exp.mdp.flows import mixture_flows
from mdp_exp.mdp.levels import Levels
from mdp_exp.mdp.period import Period
from mdp_exp.mdp.safety import check_capacity, describe_limits
from mdp_exp.model import Model
from mdp_exp.result.solution import Solution, solution_from
from mdp_exp.solvers.optimum import Optimum, Progress
from mdp_exp.solvers.ranging import Range, find_optimum, widen_until_slack, widened

_SIZE_OF_ZERO = 1e-3


def solve_by_column_generation(model: Model, progress: Progress | None = None) -> Solution:
    if not model.constraint:
        return solution_from(*find_optimum(model, progress=progress), "column_generation")
    mixture, levels = find_mixture(model, progress)
    prices = [0.0] * len(model.constraint)
    for bound, multiplier in zip(mixture.bounds, mixture.multipliers.tolist(), strict=True):
        prices[bound.number] -= bound.sign * multiplier * model.horizon
    shadows = [Shadow(*pair) for pair in zip(model.constraint, prices, strict=True)]
    period = Period(model, levels.levels, absorber=mixture.priced.period.absorber)
    flows = mixture_flows(mixture.policies, mixture.weights)
    return constrained_solution(period, flows, mixture.priced, shadows, mixture.cost, levels, "column_generation")


def find_mixture(model: Model, progress: Progress | None = None) -> tuple[Mixture, Range]:
    """The constrained optimum as a mixture of deterministic policies, on a range that does not bind."""
    check_capacity(model)
    bounds = [
        Bound(index, constraint.metric, sign, limit, max(limit, 1e-9) if limit else _SIZE_OF_ZERO)
        for index, constraint in enumerate(model.constraint)
        for sign, limit in ((1, constraint.max), (-1, constraint.min))
        if limit is not None
    ]
    _check_keeps_up(model, bounds)
    mixture, levels = _attempt(model, bounds, levels_with_prices(model), progress)
    while mixture.is_feasible and _leans_on_the_floor(mixture):
        mixture, levels = _attempt(model, bounds, widened(model, levels.levels, floor=True), progress)
    if not mixture.is_feasible:
        raise InfeasibleError(_explain(model, mixture, progress))
    return mixture, levels


def _must_keep_up(model: Model) -> bool:
    return model.is_average and model.backorder is not None and model.backorder.final_slope > 0


def _check_keeps_up(model: Model, bounds: Sequence[Bound]) -> None:
    """Refuse budgets that hold supply below demand. On any finite range, the floor would hide the endless backlog."""
    if not _must_keep_up(model):
        return
    supply: dict[str, float] = {}
    tightest: dict[str, tuple[Bound, float]] = {}  # with the units that go with one unit of its metric
    for name, source in model.sources.items():
        supply[name] = lot = math.inf if source.capacity is None else source.largest
        for bound in bounds:
            rate = {f"{name}.units": 1.0, f"{name}.uses": lot}.get(bound.metric)
            if rate and bound.sign > 0 and (most := bound.limit and bound.limit * rate) < supply[name]:
                supply[name], tightest[name] = most, (bound, rate)
    total, mean = sum(supply.values()), model.pmf.mean
    if total >= mean * (1 - 1e-9):
        return
    cures = [
        _in_words(bound._replace(limit=_rounded_outward((supply[name] + mean - total) / rate, 1)))
        for name, (bound, rate) in tightest.items()
        if rate < math.inf and supply[name] + mean - total <= model.sources[name].largest
    ]
    limits = _within_limits(model)
    raise InfeasibleError(
        f"No policy has {' and '.join(_in_words(bound) for bound, _ in tightest.values())}{limits} at a finite "
        f"average cost: supply is then at most {total:.6g} a period and mean demand is {mean:.6g}, so the backlog "
        "grows without bound. "
        + (f"The nearest bound that keeps up is {', or '.join(cures)}." if cures else "Loosen these bounds.")
    )


def _leans_on_the_floor(mixture: Mixture) -> bool:
    """Prices decide what becomes of a backlog below the floor, so the policies in a mixture may disagree on it."""
    period = mixture.priced.period
    shares = [
        (policy, weight * policy.measures.get("below_floor", 0.0))
        for policy, weight in zip(mixture.policies, mixture.weights, strict=True)
    ]
    if any(policy.period.absorber != period.absorber and share > 1e-12 for policy, share in shares):
        return True
    at_floor = {int(policy.choices["regular"].units.flat[0]) for policy, share in shares if share > 1e-9}
    # A backlog that waits there is charged rightly only if they all do the same, and never if it costs without end.
    return period.absorber == WAITS and len(at_floor) > (0 if _must_keep_up(period.model) else 1)


def _attempt(model: Model, bounds: Sequence[Bound], levels: Levels, progress: Progress | None) -> tuple[Mixture, Range]:
    mixtures: list[Mixture] = []
    oversteps: list[float] = []

    def solve(levels: Levels) -> Optimum:
        mixtures[:] = [mixture := generate(Period(model, levels), bounds, progress)]
        oversteps.append(mixture.overstep)
        rebate = sum(bound.sign * bound.limit * price for bound, price in zip(bounds, mixture.multipliers, strict=True))
        return replace(mixture.priced, rebate=float(rebate) * model.horizon, mixed_with=tuple(mixture.policies))

    def is_hopeless() -> bool:
        period = mixtures[0].priced.period
        if any(bound.is_soft for bound in bounds) and len(oversteps) > 6:
            return True  # the nearest bound may be approached without end, and one that can be met will do
        if oversteps[-1] < 1e-7:
            # A lower bound can be met by ever rarer and larger purchases, and then no range is wide enough.
            is_rewarded = mixtures[0].priced.has_rewards
            return is_rewarded and period.levels.count > 2000 and sum(size < 1e-7 for size in oversteps) > 5
        lumps = sum(source.smallest for source in model.sources.values())
        is_roomy = period.pipeline or period.levels.top > (model.regular.lead_time + 1) * model.pmf.high + lumps
        gains = [before - after for before, after in pairwise(oversteps[-3:])]
        return bool(is_roomy) and len(gains) == 2 and gains[1] <= min(abs(gains[0]) + 1e-12, 1e-4 * oversteps[-1])

    _, found = widen_until_slack(model, levels, solve, progress, is_hopeless)
    return mixtures[0], found


def _explain(model: Model, failed: Mixture, progress: Progress | None) -> str:
    levels = levels_with_prices(model)
    conflict = list(failed.bounds)
    for bound in failed.bounds:
        others = [other for other in conflict if other is not bound]
        if others and not _attempt(model, others, levels, progress)[0].is_feasible:
            conflict = others
    cures = []
    for bound in conflict:
        soft = bound._replace(is_soft=True, size=max(bound.size, failed.value(bound.metric), _SIZE_OF_ZERO))
        others = [other for other in conflict if other is not bound]
        nearest = _attempt(model, [soft, *others], levels, progress)[0]
        if nearest.is_feasible:
            cures.append(_in_words(bound._replace(limit=_rounded_outward(nearest.value(bound.metric), bound.sign))))
    wanted = " and ".join(map(_in_words, conflict))
    limits = _within_limits(model)
    problem = f"No policy has {wanted}{limits}." + " Each of these constraints can be met without the rest." * (
        len(conflict) == 2
    )
    keeping = ", keeping the others as they are," * (len(conflict) > 1)
    return problem + f" The nearest bound that can be met{keeping} is {', or '.join(cures)}." * bool(cures)


def _within_limits(model: Model) -> str:
    return f" within the hard limits ({limits})" if (limits := describe_limits(model)) else ""


def _in_words(bound: Bound) -> str:
    return f"{bound.metric} {'at most' if bound.sign > 0 else 'at least'} {bound.limit:.10g}"


def _rounded_outward(value: float, sign: int) -> float:
    """To four figures, on the side that can still be met."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return sign * math.ceil(sign * value / step - 1e-6) * step
