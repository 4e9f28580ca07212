"""The whole model of one item."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mdp_exp.errors import ModelError, TooLargeError, did_you_mean
from mdp_exp.model.curves import Cost, Expedite, Regular, Source
from mdp_exp.model.demand import Demand
from mdp_exp.model.distributions import too_large
from mdp_exp.model.graph import Graph, Phase
from mdp_exp.model.pmf import Pmf
from mdp_exp.model.sizes import MAX_LEVELS, MAX_MODES
from mdp_exp.model.spec import Amount, Count, Fault, Listed, Number, Spec, Whole

_RESERVED_NAMES = ("regular", "shortage", "demand", "holding", "backorder")
_SMALLEST_DISCOUNT_GAP = 1e-12
_SMALL_BOUND = 1e-2  # a bound below this, such as 0, has the tolerance of this one


def _curve(value: Any) -> Any:
    if type(value) is Cost:
        return value.to_dict()
    return {"function": value} if callable(value) else value


def _demand(value: Any) -> Any:
    return {"scipy": value} if hasattr(value, "ppf") else value


Curve = BeforeValidator(_curve)


class Constraint(Spec):
    """A bound on the mean of a metric. It holds on average, not in every period."""

    metric: str
    max: Amount | None = None
    min: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max is None and self.min is None:
            raise Fault((), f" on {self.metric} has no bound. Give it max or min.")
        if self.max is not None and self.min is not None and self.min > self.max:
            raise Fault(("min",), f" is {self.min:g}, but must be at most max ({self.max:g}).")
        return self

    def excess(self, value: float, tolerance: float = 1e-9) -> float:
        """How far a value is outside the bounds, as a share of the nearer one, beyond a tolerance for rounding."""
        nearest = min(max(value, self.min or 0.0), math.inf if self.max is None else self.max)
        return max(abs(value - nearest) / max(nearest, _SMALL_BOUND) - tolerance, 0.0) if value != nearest else 0.0


class Model(Spec):
    """One item: its demand, what everything costs, and its limits. docs/model.md describes each field."""

    format: Literal[1] = 1
    name: str = ""
    discount: Number = 1.0
    initial_stock: Whole = 0
    max_stock: Count | None = None
    demand: Annotated[Demand, BeforeValidator(_demand)]
    holding: Annotated[Cost, Curve] = Field(default_factory=Cost)
    regular: Annotated[Regular, Curve] = Field(default_factory=Regular)
    expedite: Annotated[tuple[Annotated[Expedite, Curve], ...], Listed] = ()
    backorder: Annotated[Cost | None, Curve] = None
    constraint: Annotated[tuple[Constraint, ...], Listed] = ()

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (version := fields.get("format")) not in (1, None):
            raise Fault(("format",), f" is {version!r}, but this release reads format 1. Upgrade mdp-exp.")
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_settings()
        self._check_modes()
        for index, constraint in enumerate(self.constraint):
            if constraint.metric not in self.metric_names:
                hint = did_you_mean(constraint.metric, self.metric_names)
                raise Fault(("constraint", index, "metric"), f" is {constraint.metric!r}, not a metric. {hint}")
        return self

    def _check_settings(self) -> None:
        if not 0 < self.discount <= 1:
            hint = f" For {self.discount:g}% write {self.discount / 100:g}." * (50 <= self.discount <= 100)
            rule = "but must be above 0 and at most 1 (1 means average cost)."
            raise Fault(("discount",), f" is {self.discount:g}, {rule}{hint}")
        if 0 < 1 - self.discount < _SMALLEST_DISCOUNT_GAP:
            raise Fault(("discount",), f" is {self.discount!r}, too near 1 to compute with. Use 1.")
        start = f" is {self.initial_stock}, "
        if self.initial_stock < 0 and self.backorder is None:
            raise Fault(("initial_stock",), start + "but stock can be negative only with [backorder].")
        if self.max_stock is not None and self.initial_stock > self.max_stock:
            raise Fault(("initial_stock",), start + f"but must be at most max_stock ({self.max_stock}).")
        if abs(self.initial_stock) > MAX_LEVELS:
            raise Fault(("initial_stock",), start + f"past the limit of {MAX_LEVELS:,}. Count in packs.", True)

    def _check_modes(self) -> None:
        if not self.expedite and self.backorder is None:
            raise Fault((), " has nothing to handle a shortage. Add an [[expedite]] mode or [backorder].")
        if len(self.expedite) > MAX_MODES:
            raise Fault(("expedite",), f" has {len(self.expedite)} modes, but the limit is {MAX_MODES}.", True)
        names = [mode.name for mode in self.expedite]
        for index, name in enumerate(names):
            if name in names[:index] or name in _RESERVED_NAMES:
                owner = "another mode has" if name in names[:index] else "results use for something else"
                raise Fault(("expedite", index, "name"), f" is {name!r}, which {owner}. Choose another name.")

    @property
    def is_average(self) -> bool:
        """Whether the aim is average cost per period, not total discounted cost."""
        return self.discount == 1

    @property
    def criterion(self) -> str:
        return "average" if self.is_average else "discounted"

    @property
    def horizon(self) -> float:
        """What turns a cost per period into `cost`: 1 / (1 − α), or 1 for average cost."""
        return 1.0 if self.is_average else 1 / (1 - self.discount)

    @property
    def modes(self) -> tuple[Expedite, ...]:
        """The modes in the order in which they act: penalty first, then rush."""
        return tuple(sorted(self.expedite, key=lambda mode: mode.kind == "rush"))

    @property
    def suppliers(self) -> dict[str, Regular]:
        """The sources that are ordered from before demand, by name, in the order in which they act."""
        return {"regular": self.regular}

    @property
    def sources(self) -> dict[str, Source]:
        """Every source of supply by name, in the order in which they act."""
        return {**self.suppliers, **{mode.name: mode for mode in self.modes}}

    @property
    def lead_time(self) -> int:
        """The longest lead time of any supplier."""
        return max(supplier.lead_time for supplier in self.suppliers.values())

    def entries_on_order(self, source: str) -> int:
        """How many later periods can have units due when this source acts."""
        earlier = list(self.suppliers.values())[: list(self.sources).index(source)]
        return max([self.lead_time - 1, 0, *(supplier.lead_time for supplier in earlier)])

    @property
    def can_rush(self) -> bool:
        return any(mode.kind == "rush" and mode.largest for mode in self.expedite)

    @property
    def has_limits(self) -> bool:
        return self.max_stock is not None or any(source.is_limited for source in self.sources.values())

    @property
    def must_keep_up(self) -> bool:
        """Whether a backlog that grows for ever has an infinite cost."""
        return self.is_average and self.backorder is not None and self.backorder.final_slope > 0

    @property
    def stocking_sources(self) -> dict[str, Source]:
        """The sources that can take stock above 0."""
        rush = {mode.name: mode for mode in self.modes if mode.kind == "rush"}
        sources: dict[str, Source] = {**self.suppliers, **rush}
        return {name: source for name, source in sources.items() if source.largest}

    @property
    def curves(self) -> list[Cost]:
        """Every cost curve."""
        return [self.holding, *self.sources.values(), *([] if self.backorder is None else [self.backorder])]

    @property
    def cost_owners(self) -> list[str]:
        """What `cost` is split into."""
        return [*self.sources, "holding", *([] if self.backorder is None else ["backorder"])]

    @property
    def has_function(self) -> bool:
        """Whether a cost is a Python function, of which nothing is known where it has not been tried."""
        return any(curve.function is not None for curve in self.curves)

    def with_suppliers(self, change: Callable[[Regular], Regular]) -> Self:
        return self.replace(regular=change(self.regular))

    def without_lead_time(self) -> Self:
        """A relaxation: each order can be placed when it would have arrived."""
        return self.with_suppliers(lambda supplier: supplier.replace(lead_time=0))

    def without_costs(self) -> Self:
        """The same demand and limits, with everything free."""
        free: dict[str, Any] = {"fixed": 0.0, "unit": 0.0, "tiers": (), "table": None, "function": None}
        return self.with_suppliers(lambda supplier: supplier.replace(**free)).replace(
            holding={},
            expedite=[mode.replace(**free) for mode in self.expedite],
            backorder=None if self.backorder is None else {},
        )

    @property
    def metric_names(self) -> list[str]:
        owners = [f"{name}.{what}" for name in self.sources for what in ("uses", "units")]
        return [*owners[:2], "shortage.periods", "shortage.units", *owners[2:], "stock"]

    def metrics_from(self, measures: Mapping[str, float]) -> dict[str, float]:
        """The metrics, given the mean of each measure."""
        return {name: measures.get(name, 0.0) for name in self.metric_names}

    @property
    def tracks_pipeline(self) -> bool:
        """Whether the state needs each open order. With backorders alone, the inventory position serves."""
        return self.regular.lead_time > 0 and bool(self.expedite)

    @property
    def covers_any_shortage(self) -> bool:
        """Whether there is plainly a way out of a shortage of any size."""
        return self.backorder is not None or any(
            not mode.is_limited or (mode.capacity is None and mode.kind == "rush" and self.max_stock is None)
            for mode in self.expedite
        )

    @cached_property
    def graph(self) -> Graph:
        """What time does to demand and to the suppliers."""
        return Graph((Phase((self.pmf,)),))

    @cached_property
    def pmf(self) -> Pmf:
        """Demand, with even its least likely values kept if they decide which levels are safe."""
        pmf = self.demand.pmf
        if self.covers_any_shortage or pmf.largest is None or pmf.largest == pmf.high:
            return pmf
        if pmf.largest > MAX_LEVELS:
            raise TooLargeError("demand" + too_large(pmf.largest).rest)
        tail = np.full(pmf.largest - pmf.high, 1e-100)
        return Pmf(pmf.low, np.concatenate([pmf.probabilities, tail]), pmf.largest)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"The model is a {type(model).__name__}. Make a Model of it first, with mdp_exp.load().")
