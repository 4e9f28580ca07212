"""Running a policy through many paths of demand at once, event by event."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.mdp.formulation import formulate
from mdp_exp.mdp.paths import Log, Paths
from mdp_exp.model import Model
from mdp_exp.policies.base import Policy

# Past this lead time, a policy that can only depend on the total on order is shown only the total.
_LONGEST_LISTED = 50


class Draws(NamedTuple):
    """A block of periods, with a row for each and a column for each path."""

    demand: Ints
    regimes: Ints | None = None


def run(
    model: Model, policy: Policy, demands: Iterable[Ints | Draws], stock: Ints, rng: np.random.Generator
) -> Iterator[tuple[Log, dict[str, Floats]]]:
    """What happened in each block of demand, and its measures. A path starts with its `stock` and nothing on order."""
    formulation = formulate(model)
    is_listed = formulation.has_open_orders or model.lead_time <= _LONGEST_LISTED
    paths = Paths(model, lambda source, states: policy.sample(source, states, rng), stock, is_listed, rng)
    for block in demands:
        demand, regimes = block if isinstance(block, Draws) else Draws(block)
        paths.begin(demand, regimes)
        for _ in range(len(demand)):
            paths.note("opening_stock", paths.stock)
            paths.note("on_order", paths.on_order)
            for event in formulation.events:
                event.advance(paths)
            paths.end_period()
        measures = {name: each for event in formulation.events for name, each in event.measures(paths.log).items()}
        if model.salvage:
            measures["salvage.cost"] = np.zeros(demand.shape)
            if paths.period == model.periods:
                measures["salvage.cost"][-1] = -model.discount * model.salvage * paths.log["position"][-1]
        yield paths.log, measures


def total_cost(measures: dict[str, Floats]) -> Floats:
    return np.asarray(sum(amounts for name, amounts in measures.items() if name.endswith(".cost")))


def trace_of(model: Model, log: Log, measures: dict[str, Floats]) -> dict[str, Any]:
    """The first path, with a column for each thing that happens in a period."""
    units = [f"{name}.units" for name in model.sources]
    ordered = len(model.suppliers)
    names = ["opening_stock", "on_order", *units[:ordered], "demand", "after_demand", *units[ordered:], "closing_stock"]
    cost = total_cost({name: amounts[:, 0] for name, amounts in measures.items()})
    trace = {**{name: log[name][:, 0].copy() for name in names}, "cost": cost}
    if "regime" not in log:
        return trace
    return {"regime": np.array([regime.name for regime in model.demand.regime])[log["regime"][:, 0]]} | trace
