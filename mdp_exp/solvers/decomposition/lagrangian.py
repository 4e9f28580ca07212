"""Column generation on one range of levels.

The flows of any policy are a mixture of those of deterministic ones. A small master LP mixes the policies
found so far and prices each constraint; policy iteration at those prices finds a better policy, or proves
that there is none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdp_exp.arrays import Floats
from mdp_exp.errors import SolverError
from mdp_exp.lp import highs
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.feasibility import safe_states
from mdp_exp.mdp.stages.base import priced_total
from mdp_exp.model import Model
from mdp_exp.solvers.optimum import Optimum, Progress
from mdp_exp.solvers.policy_iteration import optimum_at_prices

SIZE_OF_ZERO = 1e-3  # a bound of 0 is overstepped in units of this
_MOST_COLUMNS = 600
# What it costs to overstep a bound by its own size, in costs of a period. Each is tried until one suffices.
_FINES = (3.0, 1e3, 1e6, 1e8)
_SOFT_FINE = 1e5
# Prices are those of bounds this much looser, which makes them the right-hand derivative at a kink.
_NUDGE = 1e-8
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": "off"}


class Bound(NamedTuple):
    """`sign * metric ≤ sign * limit`, from the constraint with this `number`. A soft one is only pushed toward."""

    number: int
    metric: str
    sign: int
    limit: float
    size: float
    is_soft: bool = False


@dataclass(frozen=True)
class Mixture:
    """Policies with their shares of the time, the price per period of each bound, and the optimum at those prices."""

    policies: list[Evaluation]
    weights: Floats
    bounds: Sequence[Bound]
    multipliers: Floats
    priced: Optimum

    def value(self, measure: str) -> float:
        return float(
            sum(weight * policy.measures[measure] for policy, weight in zip(self.policies, self.weights, strict=True))
        )

    @property
    def cost(self) -> float:
        return float(self.weights @ [real_cost(policy) for policy in self.policies]) * self.priced.period.model.horizon

    @property
    def overstep(self) -> float:
        """How far the bounds are missed, each as a share of its size."""
        return sum(max(bound.sign * (self.value(bound.metric) - bound.limit), 0) / bound.size for bound in self.bounds)

    @property
    def is_feasible(self) -> bool:
        return all(
            bound.is_soft or bound.sign * (self.value(bound.metric) - bound.limit) <= _NUDGE * bound.limit + 1e-15
            for bound in self.bounds
        )


def bounds_of(model: Model) -> list[Bound]:
    return [
        Bound(index, constraint.metric, sign, limit, max(limit, 1e-9) if limit else SIZE_OF_ZERO)
        for index, constraint in enumerate(model.constraint)
        for sign, limit in ((1, constraint.max), (-1, constraint.min))
        if limit is not None
    ]


def prices_of(bounds: Sequence[Bound], multipliers: Floats) -> dict[str, float]:
    """The Lagrange multipliers of the bounds, as a charge per period for each unit of a metric."""
    prices: dict[str, float] = {}
    for bound, multiplier in zip(bounds, multipliers.tolist(), strict=True):
        prices[bound.metric] = prices.get(bound.metric, 0.0) + bound.sign * multiplier
    return prices


def real_cost(evaluation: Evaluation) -> float:
    """Per period, without the charges for priced metrics."""
    return priced_total(evaluation.measures, {})


def _unit_of_cost(free: Evaluation) -> float:
    """The size of the costs that decisions move. The optimum may avoid them all, yet a bound can bring them in."""
    model = free.period.model
    size = np.array([model.pmf.high])
    costs = [float(curve.probe(size)[0]) for curve in (model.holding, *model.sources.values())]
    typical = float(np.median([cost for cost in costs if 0 < cost < np.inf] or [1.0]))
    return max(abs(free.gain), 1e-3 * typical)


def generate(period: Period, bounds: Sequence[Bound], progress: Progress | None = None) -> Mixture:
    """The cheapest mixture within the bounds or, if there is none, one that oversteps them least."""
    safe = safe_states(period)
    priced = optimum_at_prices(period, safe, {})
    columns, unit = [priced.evaluation], _unit_of_cost(priced.evaluation)
    signs, sizes = np.array([bound.sign for bound in bounds]), np.array([bound.size for bound in bounds])
    is_soft = np.array([bound.is_soft for bound in bounds])

    def scaled(evaluation: Evaluation) -> Floats:
        excess = signs * np.array([evaluation.measures[bound.metric] - bound.limit for bound in bounds]) / sizes
        return np.append((real_cost(evaluation) - real_cost(columns[0])) / unit, excess)

    table, multipliers, overstep = [scaled(columns[0])], np.zeros(len(bounds)), np.inf
    for fine in _FINES[-1:] if is_soft.any() else _FINES:
        fines = np.where(is_soft, _SOFT_FINE, fine)
        while True:
            _, slack, duals = _solve_master(np.array(table), fines, _NUDGE)
            if not np.array_equal(multipliers, multipliers := duals * unit / sizes):
                priced = optimum_at_prices(period, safe, prices_of(bounds, multipliers), priced.evaluation.choices)
            fresh, weighing = scaled(priced.evaluation), np.append(1.0, duals)
            saving = float((np.array(table) @ weighing).min() - fresh @ weighing)
            if progress:
                progress(f"column {len(columns)}: at most {max(saving, 0) * unit:.2g} a period left to save")
            if saving <= 1e-11 * (1 + duals.sum()) or not priced.converged:
                break
            if len(columns) >= _MOST_COLUMNS:
                raise SolverError(
                    f'Column generation did not converge in {_MOST_COLUMNS} policies. Try the method "lp".'
                )
            columns.append(priced.evaluation)
            table.append(fresh)
        remaining = float(slack[~is_soft].sum())
        if remaining <= 1e-12 or (fine >= 1e6 and remaining > 0.9 * overstep):
            break
        overstep = remaining
    weights, _, _ = _solve_master(np.array(table), fines, 0.0)
    used = np.flatnonzero(weights > 1e-14)
    return Mixture([columns[index] for index in used], weights[used] / weights[used].sum(), bounds, multipliers, priced)


def _solve_master(table: Floats, fines: Floats, loosening: float) -> tuple[Floats, Floats, Floats]:
    """The weights, the overstep of each bound and its price, for columns of cost and excess over each bound."""
    count, rows = len(table), len(fines)
    matrix = np.block([[table[:, 1:].T, -np.eye(rows)], [np.ones((1, count)), np.zeros((1, rows))]])
    program = highs.Program(
        costs=np.append(table[:, 0] - table[-1, 0], fines),
        matrix=sparse.csc_array(matrix),
        row_lower=np.append(np.full(rows, -np.inf), 1.0),
        row_upper=np.append(np.full(rows, loosening), 1.0),
        lower=np.zeros(count + rows),
        upper=np.full(count + rows, np.inf),
    )
    outcome = highs.run(program, options=_TIGHT, scale=1e-2)
    if outcome.values is None or outcome.duals is None:
        raise SolverError(f'HiGHS did not solve the master LP: {outcome.message}. Try the method "lp".')
    return outcome.values[:count], outcome.values[count:], np.maximum(-outcome.duals[:rows], 0.0)
