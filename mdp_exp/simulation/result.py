"""What a simulation or a replay found."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

from mdp_exp.arrays import Floats, Ints
from mdp_exp.model import Model
from mdp_exp.model.unavoidable import Unavoidable

FORMAT = 1
Interval = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`cost`, `costs` and `metrics` estimate those of a `Solution`; `interval` and `metric_intervals` bracket them.

    For a replay they are what happened, and there are no intervals. `trace` has a column for each thing that
    happens in a period, for the first replication. `is_settled` is false if the run was too short to forget its
    start, so that the intervals may miss.
    """

    model: Model
    cost: float
    interval: Interval | None
    costs: dict[str, float]
    metrics: dict[str, float]
    metric_intervals: dict[str, Interval]
    trace: dict[str, Ints | Floats]
    periods: int
    replications: int
    seed: int
    confidence: float | None
    is_settled: bool = True
    notes: tuple[str, ...] = ()

    @property
    def is_replay(self) -> bool:
        return self.interval is None

    @cached_property
    def controllable_costs(self) -> dict[str, float] | None:
        """An estimate of a solution's. None for a replay, whose cost includes whatever stock it ends with."""
        return None if self.is_replay else Unavoidable(self.model).split(self.costs, self.metrics)

    @property
    def controllable_cost(self) -> float | None:
        return None if self.controllable_costs is None else sum(self.controllable_costs.values())

    def to_dict(self) -> dict[str, Any]:
        """The object that `mdp-exp simulate --json` prints. It leaves out the trace."""
        return {
            "format": FORMAT,
            "name": self.model.name,
            "method": "replay" if self.is_replay else "simulation",
            "criterion": "average" if self.model.is_average else "discounted",
            "cost": self.cost,
            "interval": self.interval and list(self.interval),
            "confidence": self.confidence,
            "costs": self.costs,
            "controllable_cost": self.controllable_cost,
            "controllable_costs": self.controllable_costs,
            "metrics": self.metrics,
            "metric_intervals": {name: list(ends) for name, ends in self.metric_intervals.items()},
            "periods": self.periods,
            "replications": self.replications,
            "seed": self.seed,
            "is_settled": self.is_settled,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        model, level = self.model, f"{100 * (self.confidence or 0):g}%"
        if self.interval is None:
            title = f"Replay of {self.periods:,} periods of demand, from stock {model.initial_stock}."
            what = "Cost per period" if model.is_average else "Discounted cost of these periods"
            heading = "Means per period"
        else:
            title = f"Estimates from {self.replications:,} runs of {self.periods:,} periods (seed {self.seed})."
            start = f"Expected discounted cost from stock {model.initial_stock}"
            what = "Average cost per period" if model.is_average else start
            heading = f"{'Long-run' if model.is_average else 'Discounted'} means per period, with {level} intervals"
        cost = f"{what}: {_figure(self.cost, 6)}"
        if self.interval is not None:
            cost += f" ({level} confidence interval {_range(self.interval, 6)})"
        if self.controllable_cost is not None:
            cost += f"\nThe controllable cost is {_figure(self.controllable_cost, 6)}:"
        split = self.controllable_costs or self.costs
        width = max(map(len, [*self.metrics, *self.costs])) + 2
        costs = [f"  {name:<{width}}{_figure(amount, 6)}" for name, amount in split.items()]
        spans = {name: _range(ends, 4) for name, ends in self.metric_intervals.items()}
        metrics = [
            f"  {name:<{width}}{_figure(mean, 4):<12}{spans.get(name, '')}".rstrip()
            for name, mean in self.metrics.items()
        ]
        return "\n".join([title, *self.notes, "", cost, *costs, "", heading, *metrics])

    def __repr__(self) -> str:
        return f"Simulation(cost={self.cost:.8g}, interval={self.interval}, periods={self.periods})"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def _figure(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e15 else f"{value:,.{digits}g}"


def _range(ends: Interval, digits: int) -> str:
    return f"{_figure(ends[0], digits)} to {_figure(ends[1], digits)}"
