"""What every result with a cost offers, and the forms in which results are stored."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mdp_exp.model import Model
from mdp_exp.model.unavoidable import Unavoidable
from mdp_exp.policies.base import Policy
from mdp_exp.policies.intervals import ranges_as_dicts
from mdp_exp.policies.projected import ProjectedPolicy
from mdp_exp.policies.rule import Rule
from mdp_exp.policies.table import TablePolicy
from mdp_exp.text.figures import Page


class Costed(Page):
    model: Model
    cost: float

    @property
    @abstractmethod
    def _means(self) -> Mapping[str, float]:
        """Each metric, and each cost as `<owner>.cost`, as a mean per period."""

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Each metric as a mean per period."""
        return {name: self._means[name] for name in self.model.metric_names}

    @cached_property
    def costs(self) -> dict[str, float]:
        """`cost`, split by source, holding and backorders."""
        return {owner: self._means.get(f"{owner}.cost", 0.0) * self.model.horizon for owner in self.model.cost_owners}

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

    def _costs_as_dict(self) -> dict[str, Any]:
        keys = ("cost", "costs", "unavoidable_cost", "controllable_cost", "controllable_costs")
        found = {"name": self.model.name, "criterion": self.model.criterion}
        return found | {key: getattr(self, key) for key in keys} | {"metrics": without_infinity(self.metrics)}


def policy_as_dict(policy: Policy) -> dict[str, Any]:
    """Where time matters, the `schedule` has each period and regime, and the keys beside it are those of the start."""
    model, found = policy.model, _node_as_dict(policy)
    if isinstance(policy, ProjectedPolicy):
        return found | policy.thresholds.to_dict() | {"projection": dict(policy.settings)}
    if isinstance(policy, Rule):
        return found | policy.thresholds.to_dict()
    if not model.graph.is_stationary:
        found["schedule"] = [model.when(*one.node) | _node_as_dict(one) for one in policy.at_each_node()]
        found["repeats_from"] = None if model.periods else model.graph.cycle_start
    found["mixed"] = [
        {
            **model.when(*action.node),
            "source": action.source,
            "stock": action.stock,
            "on_order": list(action.on_order),
            "actions": [{"units": units, "probability": share} for units, share in action.probabilities.items()],
        }
        for action in policy.mixed
    ]
    return found


def _node_as_dict(policy: Policy) -> dict[str, Any]:
    found: dict[str, Any] = {"s": policy.s, "S": policy.S, "S_expedite": policy.S_expedite}
    if isinstance(policy, TablePolicy) and not policy.mdp.grid.orders:
        found["ranges"] = {
            stage.name: ranges_as_dicts(stage.levels, policy.at_node(policy.choices[stage.key].units))
            for stage in policy.period.orders + policy.period.modes
        }
    return found


def without_infinity(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {key: None if isinstance(one, float) and not math.isfinite(one) else one for key, one in values.items()}
