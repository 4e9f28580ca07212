"""The exact cost of anyone's policy, and how it compares with the best."""

import math
from dataclasses import asdict
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

from mdp_exp.appraisal.regret import Loss, Regrets
from mdp_exp.policies.reading.forms import as_policy
from mdp_exp.errors import SolverError, TooLargeError
from mdp_exp.policies.evaluation import follow
from mdp_exp.policies.base import Policy
from mdp_exp.policies.rule import Rule
from mdp_exp.policies.table import TablePolicy
from mdp_exp.model import Constraint, Model
from mdp_exp.model.unavoidable import Unavoidable
from mdp_exp.results.solution import Solution, metrics_of, policy_as_dict, without_infinity
from mdp_exp.solvers.optimum import Progress
from mdp_exp.solving import solve

if TYPE_CHECKING:
    from mdp_exp.structure.check import Structure
    from mdp_exp.solvers.rules.best_rule import SimpleRule
    from mdp_exp.simulation.result import Simulation

FORMAT = 1
_LOSSES_STORED = 100
_SAME_COST = 1e-9
_LP_TOLERANCE = 1e-7  # an LP meets its constraints, and so finds its cost, only this closely


class Appraisal:
    """A policy's exact `cost`. What needs the optimum is worked out when first asked for."""

    def __init__(self, model: Model, policy: Policy, progress: Progress | None = None) -> None:
        self.model, self.policy, self._progress = model, policy, progress
        evaluation = follow(model, policy)
        # A solver's own evaluation may include the prices of constraints.
        self._evaluation = follow(model, policy, evaluation.period.levels) if evaluation.period.prices else evaluation
        self.cost = max(self._evaluation.cost, 0.0)

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Each metric as a mean per period."""
        return metrics_of(self._evaluation)

    @cached_property
    def costs(self) -> dict[str, float]:
        """`cost`, split by source, holding and backorders."""
        return Solution(self.model, "", "", self.policy, self.cost, math.inf, (), self._evaluation).costs

    @cached_property
    def _unavoidable(self) -> Unavoidable:
        return Unavoidable(self.model)

    @property
    def unavoidable_cost(self) -> float:
        """What the demand costs at the least price of a unit. No policy avoids it."""
        return self._unavoidable.cost

    @property
    def controllable_cost(self) -> float:
        """`cost` less `unavoidable_cost`."""
        return self._unavoidable.controllable(self.cost)

    @cached_property
    def controllable_costs(self) -> dict[str, float]:
        """`controllable_cost`, split by source, holding and backorders."""
        return self._unavoidable.split(self.costs, self.metrics)

    @cached_property
    def broken_constraints(self) -> tuple[Constraint, ...]:
        def is_broken(row: Constraint) -> bool:
            value = self.metrics[row.metric]
            nearest = min(max(value, row.min or 0.0), math.inf if row.max is None else row.max)
            return abs(value - nearest) > _LP_TOLERANCE * nearest + 1e-9

        return tuple(filter(is_broken, self.model.constraint))

    @cached_property
    def optimum(self) -> Solution:
        solution = solve(self.model, progress=self._progress)
        if not solution.is_optimal:
            raise SolverError(f"There is no optimum to compare with: the solver's policy is {solution.status}.")
        return solution

    @property
    def extra_cost(self) -> float:
        """`cost` less the optimal cost. It is negative only for a policy that breaks a constraint."""
        extra = self.cost - self.optimum.cost
        return extra if self.broken_constraints else max(extra, 0.0)

    @property
    def gap(self) -> float:
        """`extra_cost` as a fraction of the optimal cost."""
        if self.optimum.cost:
            return self.extra_cost / self.optimum.cost
        return 0.0 if self.is_optimal else math.inf

    @property
    def controllable_gap(self) -> float:
        """`extra_cost` as a fraction of the optimum's controllable cost."""
        return self._unavoidable.gap(self.optimum.cost + self.extra_cost, self.optimum.cost)

    @cached_property
    def _regrets(self) -> Regrets:
        assert isinstance(self.optimum.policy, TablePolicy)
        return Regrets(self.policy, self._evaluation, self.optimum.policy)

    @cached_property
    def losses(self) -> tuple[Loss, ...]:
        """The states at which the policy loses, the dearest first. Without constraints they sum to `extra_cost`."""
        return tuple(self._regrets.losses())

    @cached_property
    def is_optimal(self) -> bool:
        """Whether the policy meets the constraints and no policy costs less from `initial_stock`."""
        best, regrets = self.optimum, self._regrets
        if self.model.constraint:
            return not self.broken_constraints and self.extra_cost <= _LP_TOLERANCE * best.cost + regrets.rounding
        # The losses show differences that subtracting two large costs would round away.
        return self.extra_cost <= _SAME_COST * best.cost + regrets.rounding and regrets.total <= regrets.rounding

    @cached_property
    def worst_mistake(self) -> Loss | None:
        """The action that is furthest from the best at any level, visited or not."""
        return self._regrets.worst_mistake()

    @property
    def is_optimal_everywhere(self) -> bool | None:
        """Whether it is also optimal from every other level. None with constraints, which hold from one start."""
        return None if self.model.constraint else self.is_optimal and self.worst_mistake is None

    @cached_property
    def simple_rule(self) -> "SimpleRule | None":
        """The best threshold rule found for the model, with its cost and gap. None with constraints."""
        from mdp_exp.solvers.rules.best_rule import best_rule

        if self.model.constraint:
            return None
        return best_rule(self.model, self.optimum.policy, follow(self.model, self.optimum.policy), search=True)

    @cached_property
    def why_not_compared(self) -> str | None:
        """If the model is too large to find the optimum, the reason. `cost` and `metrics` are exact all the same."""
        try:
            _ = self._regrets
        except TooLargeError as error:
            return str(error)
        return None

    def shown_policy(self) -> Policy:
        """The policy in a form that can be put into words."""
        if isinstance(self.policy, Rule | TablePolicy):
            return self.policy
        found = self._evaluation
        return TablePolicy(found.period, found.choices, found.values, found.scale, allow_ties=False)

    def to_dict(self) -> dict[str, Any]:
        """The object that `mdp-exp evaluate --json` prints."""
        keys = ("gap", "extra_cost", "optimal_cost", "is_optimal", "is_optimal_everywhere", "losses", "worst_mistake")
        found: dict[str, Any] = {"format": FORMAT, "name": self.model.name, "cost": self.cost}
        found |= (
            dict.fromkeys((*keys, "controllable_gap", "simple_rule")) if self.why_not_compared else self._comparison()
        )
        return found | {
            "criterion": "average" if self.model.is_average else "discounted",
            "policy": policy_as_dict(self.shown_policy()),
            "costs": self.costs,
            "unavoidable_cost": self.unavoidable_cost,
            "controllable_cost": self.controllable_cost,
            "controllable_costs": self.controllable_costs,
            "metrics": without_infinity(self.metrics),
            "broken_constraints": [
                without_infinity(row.to_dict() | {"value": self.metrics[row.metric]}) for row in self.broken_constraints
            ],
            "notes": [self.why_not_compared] if self.why_not_compared else [],
        }

    def _comparison(self) -> dict[str, Any]:
        def stored(loss: Loss) -> dict[str, Any]:
            return without_infinity(asdict(loss) | {"on_order": list(loss.on_order)})

        return without_infinity({"gap": self.gap, "controllable_gap": self.controllable_gap}) | {
            "extra_cost": self.extra_cost,
            "optimal_cost": self.optimum.cost,
            "is_optimal": self.is_optimal,
            "is_optimal_everywhere": self.is_optimal_everywhere,
            "losses": [stored(loss) for loss in self.losses[:_LOSSES_STORED]],
            "worst_mistake": self.worst_mistake and stored(self.worst_mistake),
            "simple_rule": self.simple_rule and self.simple_rule.to_dict(),
        }

    def __str__(self) -> str:
        from mdp_exp.text.appraisal import describe

        return describe(self)

    def __repr__(self) -> str:
        return f"Appraisal(cost={self.cost:.10g}, policy={self.policy!r})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def evaluate(model: Model, policy: Any, *, progress: Progress | None = None) -> Appraisal:
    """The exact cost of a policy, its gap to the optimum, and the levels at which it loses.

    `policy` is thresholds such as `{"s": 20, "S": 250}`, a `Policy` or `Solution`, a table of level and action,
    a function of stock, or a file that holds one of these.
    """
    return Appraisal(model, as_policy(model, policy), progress)


def check_structure(model: Model, policy: Any) -> "Structure":
    """Whether a policy, in any form that `evaluate` takes, has the structure that the paper predicts."""
    from mdp_exp.checks import structure

    return structure.check_structure(model, as_policy(model, policy))


def simulate(model: Model, policy: Any, **options: Any) -> "Simulation":
    """Simulate a policy, in any form that `evaluate` takes.

    The options are `seed`, `periods`, `replications`, and `demand` to replay a history.
    """
    from mdp_exp.rules import simulation

    return simulation.simulate(model, as_policy(model, policy), **options)
