"""Constraints on one state space, by Lagrangian relaxation and column generation.

The occupation measure of any policy is a mixture of those of deterministic ones. The master mixes the policies found
so far, and its duals are Lagrange multipliers; policy iteration at those prices finds a better policy, or proves that
there is none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import SolverError
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.feasibility import feasible_states
from mdp_exp.mdp.process import MDP
from mdp_exp.mdp.stages.base import priced_total
from mdp_exp.model.metrics import Bound, prices_of
from mdp_exp.solvers.decomposition.master import Master, Mixing
from mdp_exp.solvers.optimum import Optimum, Progress
from mdp_exp.solvers.policy_iteration import optimum_at_prices

_NO_EXCESS = 1e-15
_MOST_COLUMNS = 600
# What it costs to overstep a bound by its own size, in costs of a period. Each is tried until one suffices.
_FINES = (3.0, 1e3, 1e6, 1e8)
_SOFT_FINE = 1e5
# Prices are those of bounds this much looser, which makes them the right-hand derivative at a kink.
_NUDGE = 1e-8
# In the master's units, where a period's cost and each bound are about 1: below these, all is rounding.
_NO_SAVING, _NO_OVERSTEP, _NO_WEIGHT = 1e-11, 1e-12, 1e-14
# HiGHS may miss a row by this much among nearly equal policies. The row is then tightened, so many times at most.
_LP_TOLERANCE, _POLISHES = 1e-5, 4
_COST_SCALE = 1e-2  # makes the absolute tolerances of HiGHS tighter still
_LEAST_UNIT = 1e-3  # of a typical cost, so that an optimum of no cost still has a scale


@dataclass(frozen=True)
class Mixture:
    """Policies with their shares of the time, the price per period of each bound, and the optimum at those prices."""

    policies: list[Evaluation]
    weights: Floats
    bounds: Sequence[Bound]
    multipliers: Floats
    priced: Optimum

    @cached_property
    def measures(self) -> dict[str, float]:
        names = {name for policy in self.policies for name in policy.measures}
        return {name: float(self.weights @ [one.measures.get(name, 0.0) for one in self.policies]) for name in names}

    def value(self, metric: str) -> float:
        return self.priced.mdp.model.metrics_from(self.measures)[metric]

    @property
    def cost(self) -> float:
        return float(self.weights @ [real_cost(policy) for policy in self.policies]) * self.priced.mdp.model.horizon

    @property
    def overstep(self) -> float:
        """How far the bounds are missed, each as a share of its size."""
        return sum(max(bound.excess(self.measures), 0) / bound.size for bound in self.bounds)

    @property
    def is_feasible(self) -> bool:
        hard = [bound for bound in self.bounds if not bound.is_soft]
        return all(bound.excess(self.measures) <= _NUDGE * bound.room + _NO_EXCESS for bound in hard)


def real_cost(evaluation: Evaluation) -> float:
    """Per period, without the charges for priced metrics."""
    return priced_total(evaluation.measures, {})


def _unit_of_cost(free: Evaluation) -> float:
    """The size of the costs that decisions move. The optimum may avoid them all, yet a bound can bring them in."""
    model = free.mdp.model
    size = np.array([model.pmf.high])
    costs = [float(curve.probe(size)[0]) for curve in (model.holding, *model.sources.values())]
    typical = float(np.median([cost for cost in costs if 0 < cost < np.inf] or [1.0]))
    moved = (free.cost - free.mdp.constant) / model.horizon if free.mdp.opening else free.gain
    return max(abs(moved), _LEAST_UNIT * typical)


def generate(mdp: MDP, bounds: Sequence[Bound], progress: Progress | None = None) -> Mixture:
    """The cheapest mixture within the bounds or, if there is none, one that oversteps them least."""
    feasible = feasible_states(mdp)
    priced = optimum_at_prices(mdp, feasible, {})
    least, unit = real_cost(priced.evaluation), _unit_of_cost(priced.evaluation)
    sizes = np.array([bound.size for bound in bounds])
    is_soft = np.array([bound.is_soft for bound in bounds])

    def scaled(evaluation: Evaluation) -> Floats:
        excess = np.array([bound.excess(evaluation.measures) for bound in bounds]) / sizes
        return np.append((real_cost(evaluation) - least) / unit, excess)

    master = Master[Evaluation](np.full(len(bounds), -np.inf), np.zeros(len(bounds)))

    def mix(fines: Floats, loosening: float) -> Mixing:
        if (mixing := master.solve(fines, loosening, _COST_SCALE)) is None:
            raise SolverError('HiGHS did not solve the master LP. Try the method "lp".')
        return mixing

    master.add(priced.evaluation, scaled(priced.evaluation))
    multipliers, overstep = np.zeros(len(bounds)), np.inf
    for fine in _FINES[-1:] if is_soft.any() else _FINES:
        fines = np.where(is_soft, _SOFT_FINE, fine)
        while True:
            mixing = mix(fines, _NUDGE)
            duals = np.maximum(-mixing.duals, 0.0)
            if not np.array_equal(multipliers, multipliers := duals * unit / sizes):
                start = priced.evaluation.choices, priced.values if priced.has_one_gain else None
                priced = optimum_at_prices(mdp, feasible, prices_of(bounds, multipliers), *start)
            fresh, weighing = scaled(priced.evaluation), np.append(1.0, duals)
            saving = float((np.array(master.columns) @ weighing).min() - fresh @ weighing)
            if progress:
                progress(f"column {len(master.columns)}: at most {max(saving, 0) * unit:.2g} a period left to save")
            if saving <= _NO_SAVING * (1 + duals.sum()) or not priced.converged:
                break
            if len(master.columns) >= _MOST_COLUMNS:
                raise SolverError(
                    f'Column generation did not converge in {_MOST_COLUMNS} policies. Try the method "lp".'
                )
            master.add(priced.evaluation, fresh)
        remaining = float(mixing.overstep[~is_soft].sum())
        if remaining <= _NO_OVERSTEP or (fine >= _FINES[-2] and remaining > 0.9 * overstep):
            break
        overstep = remaining
    tightening = 0.0
    for _ in range(_POLISHES):
        weights = mix(fines, -tightening).weights
        weights = np.where(weights > _NO_WEIGHT, weights, 0.0) / weights[weights > _NO_WEIGHT].sum()
        if not _NUDGE < (missed := float((weights @ np.array(master.columns))[1:].max())) < _LP_TOLERANCE:
            break
        tightening += 1.5 * missed
    used = np.flatnonzero(weights)
    return Mixture([master.policies[index] for index in used], weights[used], bounds, multipliers, priced)
