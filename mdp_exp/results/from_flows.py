"""From the flows of a constrained optimum to a `Solution`, checked by evaluating its policy afresh."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mdp_exp.errors import SolverError
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import MDP
from mdp_exp.mdp.stages.base import Mix
from mdp_exp.model import Constraint, Model
from mdp_exp.policies.occupation import choices_from_flows, mixture_flows
from mdp_exp.results.solution import Solution, solution_from
from mdp_exp.solvers.decomposition.lagrangian import Mixture
from mdp_exp.solvers.decomposition.rounding import best_deterministic, excess
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.truncation.judge import Range

_TOLERATED_FLOW, _LP_NOISE = 1e-7, 1e-6
SEVERAL_CLASSES = (
    "The LP's optimum, {:.9g}, spreads its flow over several recurrent classes, so no one stationary policy attains "
    "it from initial_stock."
)


class Shadow(NamedTuple):
    """A constraint, and the change of `cost` per unit added to its bound."""

    constraint: Constraint
    price: float

    @staticmethod
    def prices(shadows: Sequence["Shadow"], model: Model) -> dict[str, float]:
        """The same as a charge per period for each unit of a metric."""
        prices: dict[str, float] = {}
        for constraint, price in shadows:
            prices[constraint.metric] = prices.get(constraint.metric, 0.0) - price / model.horizon
        return prices

    @property
    def worth(self) -> float:
        """The price times the bound that it belongs to. A price of the wrong sign is rounding, and bounds nothing."""
        limit = self.constraint.max if self.price < 0 else self.constraint.min
        return self.price * (limit or 0.0)


def without_noise(flows: dict[str, Mix], priced: Optimum) -> dict[str, Mix]:
    """Drop flows within an LP solver's tolerance of 0, at states where they go on an action that the prices reject."""
    mdp, best = priced.mdp, priced.evaluation.choices
    chosen, after, kept = choices_from_flows(mdp, flows, best), mdp.values_after(priced.values), {}
    for stage in (stage for stage in mdp.decisions if stage.key in flows):
        name, own = stage.key, flows[stage.key]
        least = stage.value_of(best[name].units, after[name])
        is_worse = stage.value_of(chosen[name].units, after[name]) > least + 10 * _LP_NOISE * priced.evaluation.scale
        is_faint = np.bincount(own.states, own.shares, minlength=stage.size) < _TOLERATED_FLOW
        kept[name] = own.where(~(is_worse.ravel() & is_faint)[own.states])
    return kept


def constrained_solution(
    mdp: MDP,
    flows: dict[str, Mix],
    priced: Optimum,
    shadows: Sequence[Shadow],
    value: float,
    levels: Range,
    method: str,
) -> Solution:
    """`priced` is the optimum at the shadow prices. It bounds the cost from below and acts where there is no flow."""
    model, feasible = mdp.model, priced.evaluation.feasible
    evaluation = Evaluation(mdp, choices_from_flows(mdp, flows, priced.evaluation.choices), feasible)
    lower_bound = priced.lower_bound + sum(shadow.worth for shadow in shadows)
    find_deterministic = partial(best_deterministic, evaluation, priced)
    notes = []
    if excess(evaluation, model.constraint, _LP_NOISE) or evaluation.cost > value + 10 * _LP_NOISE * abs(value):
        cause = SEVERAL_CLASSES if model.is_average else "The LP's optimum, {:.9g}, could not be turned into a policy."
        if (plain := find_deterministic()) is None:
            cure = " Use a discount below 1, or loosen a bound." if model.is_average else ""
            raise SolverError(f"{cause.format(value)} No other policy was found that meets the constraints.{cure}")
        evaluation, notes = plain, [f"{cause.format(value)} This is the best policy found that meets the constraints."]
    optimum = replace(priced, evaluation=evaluation, lower_bound=lower_bound)
    prices = tuple(shadow.price + 0.0 for shadow in shadows)
    extras = {"_shadow_prices": prices, "_find_deterministic": find_deterministic}
    return solution_from(optimum, levels, method, notes, priced=priced.mdp, **extras)


def mixture_solution(mixture: Mixture, levels: Range) -> Solution:
    priced = mixture.priced.mdp
    prices = [0.0] * len(priced.model.constraint)
    for bound, multiplier in zip(mixture.bounds, mixture.multipliers.tolist(), strict=True):
        prices[bound.number] -= bound.sign * multiplier * priced.model.horizon
    shadows = [Shadow(*pair) for pair in zip(priced.model.constraint, prices, strict=True)]
    mdp, flows = (
        MDP(priced.model, levels.space, absorber=priced.absorber),
        mixture_flows(mixture.policies, mixture.weights),
    )
    return constrained_solution(mdp, flows, mixture.priced, shadows, mixture.cost, levels, "column_generation")
