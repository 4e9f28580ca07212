"""The result of a solve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.policies.base import Policy
from mdp_exp.policies.intervals import ranges_as_dicts
from mdp_exp.policies.table import TablePolicy
from mdp_exp.model import Model
from mdp_exp.model.unavoidable import Unavoidable
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.truncation.growth import Range

if TYPE_CHECKING:
    from mdp_exp.structure.check import Structure
    from mdp_exp.solvers.rules.best_rule import SimpleRule

FORMAT = 1
# A result whose error bound is a larger share of its cost than this is not called optimal.
OPTIMAL_WITHIN = 1e-6


@dataclass(frozen=True)
class ConstraintResult:
    """`slack` is the distance to the nearer bound. `shadow_price` is the change of `cost` per unit added to it."""

    metric: str
    min: float | None
    max: float | None
    value: float
    slack: float
    shadow_price: float


@dataclass(frozen=True)
class Deterministic:
    """A policy without randomisation that meets the constraints, and what it costs beyond the optimum."""

    policy: Policy
    cost: float
    extra_cost: float
    metrics: dict[str, float]
    controllable_gap: float

    def to_dict(self) -> dict[str, Any]:
        found = {"cost": self.cost, "extra_cost": self.extra_cost, "metrics": without_infinity(self.metrics)}
        gap = without_infinity({"controllable_gap": self.controllable_gap})
        return {"policy": policy_as_dict(self.policy)} | found | gap


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy with its exact cost. `status` is "optimal", "not converged", "not optimal" or "approximate".

    `cost` is that of `policy`, and at most `error_bound` above the optimum. The other results are worked out
    when first asked for. docs/results.md describes them all.
    """

    model: Model
    method: str
    status: str
    policy: Policy
    cost: float
    error_bound: float
    notes: tuple[str, ...] = ()
    _evaluation: Evaluation | None = None
    _range: Range | None = None
    _shadow_prices: tuple[float, ...] = ()
    _find_deterministic: Callable[[], Evaluation | None] | None = None
    _is_constrained: bool = False
    _simulated: dict[str, float] = field(default_factory=dict)
    _lower_bound: float | None = None
    cost_interval: tuple[float, float] | None = None
    lp_objective: float | None = None

    @property
    def is_optimal(self) -> bool:
        return self.status == "optimal"

    @property
    def lower_bound(self) -> float:
        """No policy costs less than this."""
        return self.cost - self.error_bound if self._lower_bound is None else self._lower_bound

    @property
    def criterion(self) -> str:
        return "average" if self.model.is_average else "discounted"

    @property
    def normalized_cost(self) -> float | None:
        """The paper's f*: the cost less that of buying all demand at `regular.unit`. None without such a price."""
        model, regular = self.model, self.model.regular
        if regular.table is not None or regular.function is not None:
            return None
        owned = 0 if model.is_average else model.initial_stock
        return self.cost + regular.unit * (owned - model.pmf.mean * model.horizon)

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Each metric as a mean per period."""
        return metrics_of(self._evaluation) if self._evaluation else self._pick(self.model.metric_names)

    @cached_property
    def costs(self) -> dict[str, float]:
        """`cost`, split by source, holding and backorders."""
        owners = [*self.model.sources, "holding", *["backorder"] * (self.model.backorder is not None)]
        means = self._pick([f"{owner}.cost" for owner in owners])
        return {owner: means[f"{owner}.cost"] * self.model.horizon for owner in owners}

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

    @property
    def controllable_gap(self) -> float:
        """`error_bound` as a fraction of the controllable part of `lower_bound`. It is 0 for an optimal result."""
        return 0.0 if self.is_optimal else self._unavoidable.gap(self.lower_bound + self.error_bound, self.lower_bound)

    def _pick(self, names: list[str]) -> dict[str, float]:
        measures = self._evaluation.measures if self._evaluation else self._simulated
        return {name: measures.get(name, 0.0) for name in names}

    @cached_property
    def constraints(self) -> tuple[ConstraintResult, ...]:
        found = []
        for bound, price in zip(self.model.constraint, self._shadow_prices, strict=True):
            value = self.metrics[bound.metric]
            above = math.inf if bound.min is None else value - bound.min
            below = math.inf if bound.max is None else bound.max - value
            found.append(ConstraintResult(bound.metric, bound.min, bound.max, value, min(above, below), price))
        return tuple(found)

    @cached_property
    def structure(self) -> "Structure | None":
        """The paper's assumptions and claims, checked. None for an approximate result."""
        from mdp_exp.structure.check import check_structure

        found = check_structure(self.model, self.policy) if self._evaluation else None
        # Pyomo rows are not in the model, yet the policy gives up cost for them on purpose.
        return replace(found, improvement=None, passes_bellman_test=None) if found and self._is_constrained else found

    @cached_property
    def deterministic(self) -> Deterministic | None:
        """For a randomised optimum, the best policy found without randomisation that meets the constraints."""
        found = self._find_deterministic() if self._find_deterministic and self.policy.mixed else None
        if found is None:
            return None
        policy = TablePolicy(found.period, found.choices, found.values, found.scale, allow_ties=False)
        extra = max(found.cost - self.cost, 0.0)
        gap = self._unavoidable.gap(self.cost + extra, self.cost)
        return Deterministic(policy, found.cost, extra, metrics_of(found), gap)

    @cached_property
    def simple_rule(self) -> "SimpleRule | None":
        """The best threshold rule found, with its exact cost and gap. None with constraints, or if none is found."""
        from mdp_exp.solvers.rules.best_rule import best_rule

        if self._evaluation is None or self._is_constrained:
            return None
        return best_rule(self.model, self.policy, self._evaluation)

    def value(self, stock: int, on_order: Sequence[int] = ()) -> float:
        """The policy's expected discounted cost from a state at the start of a period.

        With average cost it is the bias: the extra total cost of starting there instead of at `initial_stock`.
        """
        if self._evaluation is None:
            raise ModelError("An approximate result has no value function.")
        return self._evaluation.real_value(*self.policy.state(stock, on_order, after_order=False))

    def to_dict(self) -> dict[str, Any]:
        """The object that `mdp-exp solve --json` prints."""
        structure, rule, deterministic = self.structure, self.simple_rule, self.deterministic
        return {
            "format": FORMAT,
            "name": self.model.name,
            "method": self.method,
            "criterion": self.criterion,
            "status": self.status,
            "cost": self.cost,
            "cost_interval": self.cost_interval and list(self.cost_interval),
            "normalized_cost": self.normalized_cost,
            "error_bound": self.error_bound,
            "lower_bound": self.lower_bound,
            "unavoidable_cost": self.unavoidable_cost,
            "controllable_cost": self.controllable_cost,
            **without_infinity({"controllable_gap": self.controllable_gap}),
            "policy": policy_as_dict(self.policy),
            "costs": self.costs,
            "controllable_costs": self.controllable_costs,
            "metrics": without_infinity(self.metrics),
            "constraints": [without_infinity(asdict(constraint)) for constraint in self.constraints],
            "deterministic": deterministic and deterministic.to_dict(),
            "simple_rule": rule and rule.to_dict(),
            "structure": structure.to_dict() if structure else {"holds": None},
            "levels": self.levels,
            "notes": list(self.notes),
        }

    @property
    def levels(self) -> dict[str, Any] | None:
        """The range of levels that was solved, and why its ends do not bind."""
        if self._range is None:
            return None
        levels = self._range.levels
        found = {
            "floor": levels.floor,
            "top": levels.top,
            "floor_reason": self._range.floor_reason,
            "top_reason": self._range.top_reason,
            "proved": self._range.is_proved,
        }
        return found | ({"largest_order": levels.largest_order} if self.model.tracks_pipeline else {})

    def __str__(self) -> str:
        from mdp_exp.text.solution import describe

        return describe(self)

    def __repr__(self) -> str:
        return f"Solution(status={self.status!r}, cost={self.cost:.10g}, policy={self.policy!r})"

    def _repr_html_(self) -> str:
        rule, *rest = str(self).split("\n\n", 1)
        return (
            f'<pre style="font-weight:bold;white-space:pre-wrap">{escape(rule)}</pre><pre>{escape("".join(rest))}</pre>'
        )


def solution_from(
    optimum: Optimum, levels: Range, method: str, notes: Sequence[str] = (), priced: Period | None = None, **extras: Any
) -> Solution:
    """Judge a solver's answer by its error bound, and wrap it. `priced` is the period that its values are of."""
    evaluation = optimum.evaluation
    model, cost = evaluation.period.model, max(evaluation.cost, 0.0)
    error_bound = max(cost - max(optimum.lower_bound, 0.0), 0.0)
    is_tight = error_bound <= OPTIMAL_WITHIN * cost + 1e-11 * evaluation.scale * model.horizon
    status = "optimal" if optimum.converged and is_tight else "not optimal" if optimum.converged else "not converged"
    notes = [*notes, *levels.notes]
    if not optimum.converged:
        notes = [*notes, f"{method} stopped after {optimum.iterations:,} iterations without converging."]
    if "not shown" in (levels.top_reason, levels.floor_reason):
        error_bound = cost  # a better policy may lie outside the range
        if optimum.converged:
            status = "not optimal"
            notes = [*notes, "The cost kept changing as the range of levels grew. Set max_stock to settle it."]
    is_plain = priced is None and optimum.converged
    policy = TablePolicy(
        priced or optimum.period, evaluation.choices, optimum.values, evaluation.scale, allow_ties=is_plain
    )
    policy.evaluation = evaluation
    extras["_is_constrained"] = priced is not None or bool(model.constraint)
    return Solution(model, method, status, policy, cost, error_bound, tuple(notes), evaluation, levels, **extras)


def metrics_of(evaluation: Evaluation) -> dict[str, float]:
    model, measures = evaluation.period.model, evaluation.measures
    metrics = {name: measures.get(name, 0.0) for name in model.metric_names}
    if evaluation.backlog_is_endless:
        metrics["shortage.units"] = math.inf
    return metrics


def policy_as_dict(policy: Policy) -> dict[str, Any]:
    found: dict[str, Any] = {"s": policy.s, "S": policy.S, "S_expedite": policy.S_expedite}
    if thresholds := getattr(policy, "thresholds", None):
        return found | asdict(thresholds)
    if isinstance(policy, TablePolicy) and not policy.model.tracks_pipeline:
        stages = policy.period.decisions
        found["ranges"] = {
            stage.name: ranges_as_dicts(stage.levels, policy.choices[stage.name].units) for stage in stages
        }
    found["mixed"] = [
        {
            "source": action.source,
            "stock": action.stock,
            "on_order": list(action.on_order),
            "actions": [{"units": units, "probability": share} for units, share in action.probabilities.items()],
        }
        for action in policy.mixed
    ]
    return found


def without_infinity(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {
        key: None if isinstance(value, float) and not np.isfinite(value) else value for key, value in values.items()
    }
