"""Where a policy loses money.

The extra cost of a policy is the sum, over the decisions that it faces, of how often it faces each times what
its action there costs beyond the best one, with the best policy followed afterwards.
"""

from dataclasses import astuple, dataclass

import numpy as np

from mdp_exp.arrays import Bools, Floats
from mdp_exp.mdp.first_guess import estimate, first_values
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.policies.evaluation import follow
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period
from mdp_exp.policies.base import Policy
from mdp_exp.mdp.feasibility import safe_states
from mdp_exp.mdp.stages.base import Choice, tie
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.policies.table import TablePolicy
from mdp_exp.policies.reorder_form import positions
from mdp_exp.solvers.policy_iteration import policy_iteration

_TIES = 8  # the solver stops within four ties of the best, and so may the policy under test


@dataclass(frozen=True)
class Loss:
    """At this state `source` adds `units`, though `best_units` is better by `regret`.

    `share` is the share of periods, discounted or in the long run, in which that happens, and `loss` is what
    it adds to the policy's cost.
    """

    source: str
    stock: int
    on_order: tuple[int, ...]
    units: int
    best_units: int
    regret: float
    share: float
    loss: float


class Regrets:
    """A policy and the optimum side by side, on a range of levels that holds both."""

    def __init__(self, policy: Policy, evaluation: Evaluation, optimum: TablePolicy) -> None:
        model, self._searched = optimum.model, optimum.period.levels
        own, best = astuple(evaluation.period.levels), astuple(self._searched)
        both = Levels(min(own[0], best[0]), *map(max, own[1:], best[1:]))
        if both != evaluation.period.levels:
            evaluation = follow(model, policy, both)
        if evaluation.period.levels != self._searched:
            period = Period(model, evaluation.period.levels, optimum.period.prices)
            found = policy_iteration(period, safe_states(period), first_values(period, estimate(model)))
            optimum = TablePolicy(period, found.evaluation.choices, found.values, found.evaluation.scale)
        self._evaluation, self._optimum = evaluation, optimum
        self._masses, self._after = evaluation.masses(), optimum.period.values_after(optimum.values)
        self._regrets = {stage.name: self._regret(stage) for stage in optimum.period.decisions}
        self.rounding = _TIES * float(tie(np.zeros(1), optimum.scale)[0]) * model.horizon

    def _regret(self, stage: Decision) -> Floats:
        after, choice = self._after[stage.name], self._evaluation.choices[stage.name]
        best, own = stage.backward(after), _value(stage, choice, after)
        with np.errstate(invalid="ignore"):
            return np.where(own - best > _TIES * tie(best, self._optimum.scale), own - best, 0.0)

    def _losses(self, stage: Decision) -> Floats:
        regret = self._regrets[stage.name]
        # An infinite regret marks a state that the policy never reaches, whatever rounding left there.
        weighted = np.where(np.isfinite(regret), regret, 0.0) * np.maximum(self._masses[stage.name], 0.0)
        return np.asarray(weighted * self._optimum.model.horizon)

    @property
    def total(self) -> float:
        return sum(float(self._losses(stage).sum()) for stage in self._optimum.period.decisions)

    def losses(self) -> list[Loss]:
        """Every state that adds to the cost, the dearest first."""
        found = []
        for stage in self._optimum.period.decisions:
            found += self._describe(stage, self._losses(stage) > 1e-3 * self.rounding)
        return sorted(found, key=lambda loss: -loss.loss)

    def worst_mistake(self) -> Loss | None:
        """The action with the largest regret among all the states that were searched, visited or not."""
        period, steps, found = self._optimum.period, self._evaluation.steps, []
        reached = np.ones(period.order.shape)
        for stage, step in zip(period.stages, steps, strict=True):
            if isinstance(stage, Decision):
                lowest = self._searched.floor if stage is period.order else self._searched.lowest
                inside = (reached > 0) & (stage.levels >= lowest) & (positions(stage) <= self._searched.top)
                regret = np.where(inside, self._regrets[stage.name], 0.0)
                found += self._describe(stage, (stage.states == regret.argmax()) & (regret > 0))
            # Any level may follow demand, but a later mode meets only those that the earlier ones leave.
            reached = np.ones(period.carry.shape) if stage is period.demand else step.push(reached)
        return max(found, key=lambda loss: loss.regret, default=None)

    def _describe(self, stage: Decision, chosen: Bools) -> list[Loss]:
        name, states = stage.name, np.flatnonzero(chosen)
        rows, columns = np.divmod(states, len(stage.levels))
        _, best_units = stage.choose(self._after[name], self._optimum.scale)
        units, share = self._evaluation.choices[name].units, np.maximum(self._masses[name], 0.0)
        figures = (units, best_units, self._regrets[name], share, self._losses(stage))
        places = stage.levels[columns].tolist(), map(tuple, stage.on_order[rows].tolist())
        return [Loss(name, *row) for row in zip(*places, *(f.ravel()[states].tolist() for f in figures), strict=True)]


def _value(stage: Decision, choice: Choice, after: Floats) -> Floats:
    values = stage.value_of(choice.units, after)
    if choice.mix is not None:
        states, units, shares = choice.mix
        values.flat[states] = 0.0
        each = stage.costs[units] + after.ravel()[stage.destination(states, units)]
        np.add.at(values.reshape(-1), states, shares * each)
    return values
