"""Solving a model with constraints by column generation, and explaining it when they cannot be met."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from mdp_exp.errors import InfeasibleError
from mdp_exp.lp.constrained import Shadow, constrained_solution
from mdp_exp.lp.master import Bound, Mixture, generate
from mdp_exp.mdp.estimate import estimate, first_levels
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
    mixture, levels = _attempt(model, bounds, first_levels(model, estimate(model)), progress)
    while mixture.is_feasible and _leans_on_the_floor(mixture):
        mixture, levels = _attempt(model, bounds, widened(model, levels.levels, floor=True), progress)
    if not mixture.is_feasible:
        raise InfeasibleError(_explain(model, mixture, progress))
    return mixture, levels


def _leans_on_the_floor(mixture: Mixture) -> bool:
    """Prices decide what becomes of a backlog below the floor, so the policies in a mixture may disagree on it."""
    absorber = mixture.priced.period.absorber
    return any(
        policy.period.absorber != absorber and weight * policy.measures["below_floor"] > 1e-12
        for policy, weight in zip(mixture.policies, mixture.weights, strict=True)
    )


def _attempt(model: Model, bounds: Sequence[Bound], levels: Levels, progress: Progress | None) -> tuple[Mixture, Range]:
    mixtures: list[Mixture] = []
    oversteps: list[float] = []

    def solve(levels: Levels) -> Optimum:
        mixtures[:] = [mixture := generate(Period(model, levels), bounds, progress)]
        oversteps.append(mixture.overstep)
        rebate = sum(bound.sign * bound.limit * price for bound, price in zip(bounds, mixture.multipliers, strict=True))
        return replace(mixture.priced, rebate=float(rebate) * model.horizon)

    def is_hopeless() -> bool:
        period = mixtures[0].priced.period
        if oversteps[-1] < 1e-7:
            # A lower bound can be met by ever rarer and larger purchases, and then no range is wide enough.
            is_rewarded = min(period.prices.values(), default=0) < 0
            return is_rewarded and period.levels.count > 2000 and sum(size < 1e-7 for size in oversteps) > 5
        lumps = sum(source.smallest for source in model.sources.values())
        is_roomy = period.pipeline or period.levels.top > (model.regular.lead_time + 1) * model.pmf.high + lumps
        gains = [before - after for before, after in pairwise(oversteps[-3:])]
        return bool(is_roomy) and len(gains) == 2 and gains[1] <= min(abs(gains[0]) + 1e-12, 1e-4 * oversteps[-1])

    _, found = widen_until_slack(model, levels, solve, progress, is_hopeless)
    return mixtures[0], found


def _explain(model: Model, failed: Mixture, progress: Progress | None) -> str:
    levels = first_levels(model, estimate(model))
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
    limits = f" within the hard limits ({limits})" if (limits := describe_limits(model)) else ""
    problem = f"No policy has {wanted}{limits}." + " Each of these constraints can be met without the rest." * (
        len(conflict) == 2
    )
    keeping = ", keeping the others as they are," * (len(conflict) > 1)
    return problem + f" The nearest bound that can be met{keeping} is {', or '.join(cures)}." * bool(cures)


def _in_words(bound: Bound) -> str:
    return f"{bound.metric} {'at most' if bound.sign > 0 else 'at least'} {bound.limit:.10g}"


def _rounded_outward(value: float, sign: int) -> float:
    """To four figures, on the side that can still be met."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return sign * math.ceil(sign * value / step - 1e-6) * step
