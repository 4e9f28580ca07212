"""The best threshold rule that can be found for a model that has been solved exactly."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from mdp_exp.errors import ModelError, SolverError
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.following import follow, levels_for
from mdp_exp.mdp.period import count_states
from mdp_exp.mdp.policy import Policy
from mdp_exp.mdp.rule import Rule, Thresholds
from mdp_exp.model import Model
from mdp_exp.rules.imitation import cautious_rule, near_rules, same_rule
from mdp_exp.rules.search import OutOfBudget, Search

# Work is counted in states, not seconds, so that the answer is the same on every machine.
_OVERHEAD, _LEAST_BUDGET = 4_000, 600_000
_EVALUATIONS_PER_SOLVE = 6
_DESCENTS = 3


@dataclass(frozen=True)
class SimpleRule:
    """A rule with its exact `cost`, and its `gap` to the optimum as a fraction of that.

    `is_the_optimum` means that the optimal policy is this rule in every state, visited or not.
    """

    policy: Rule
    cost: float
    gap: float
    is_the_optimum: bool

    @property
    def thresholds(self) -> Thresholds:
        return self.policy.thresholds

    def to_dict(self) -> dict[str, Any]:
        gap = self.gap if math.isfinite(self.gap) else None
        return asdict(self.thresholds) | {"cost": self.cost, "gap": gap, "is_the_optimum": self.is_the_optimum}


def best_rule(
    model: Model, optimal_policy: Policy, optimal_evaluation: Evaluation, *, search: bool = False
) -> SimpleRule | None:
    """The optimum itself if it is a rule, else the best that a local search finds. None if none can be run.

    An optimum that orders by (s, S) and expedites by a short table is simple enough as it is. For that the
    answer is None, unless `search` is set.
    """
    optimum = max(optimal_evaluation.cost, 0.0)
    if (rule := same_rule(optimal_policy, optimal_evaluation)) is not None:
        return SimpleRule(rule, optimum, 0.0, True)
    if not search and not model.tracks_pipeline and optimal_policy.s is not None:
        return None
    costing = _ExactCosting(model, count_states(model, optimal_evaluation.period.levels))
    finder, step = Search(model, costing), max(round(math.sqrt(model.pmf.variance) / 4), 1)
    best = finder.run(near_rules(optimal_evaluation), step, _DESCENTS)
    best = best or finder.run([cautious_rule(optimal_evaluation)], step, 1)
    if best is None:
        return None
    cost = finder.costs[best]
    if abs(cost - optimum) <= 1e-11 * (optimum + optimal_evaluation.scale):
        return SimpleRule(Rule(model, best), optimum, 0.0, False)
    return SimpleRule(Rule(model, best), cost, cost / optimum - 1 if optimum else math.inf, False)


class _ExactCosting:
    def __init__(self, model: Model, solved_states: float) -> None:
        self._model = model
        self._left = _LEAST_BUDGET + _EVALUATIONS_PER_SOLVE * solved_states
        self._most_states = self._left / 2

    def __call__(self, thresholds: Thresholds) -> float:
        model, rule = self._model, Rule(self._model, thresholds)
        if self._left <= 0:
            raise OutOfBudget
        self._left -= _OVERHEAD
        try:
            evaluation = follow(model, rule, most_states=self._most_states)
            levels = evaluation.period.levels
            # A range that had to be widened was evaluated several times.
            self._left -= count_states(model, levels) * (1 if levels == levels_for(model, rule) else 3)
            if not model.tracks_pipeline:
                return max(evaluation.cost, 0.0)
            # The distribution is known by now, and the values would take as long again.
            return model.horizon * sum(mean for name, mean in evaluation.measures.items() if name.endswith(".cost"))
        except (ModelError, SolverError):
            return math.inf
