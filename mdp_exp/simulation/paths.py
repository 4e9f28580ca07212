"""Running a policy through many demand paths at once.

This is the model's period written out a second time, on purpose: it uses nothing of the stages, and so checks them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from mdp_exp.arrays import Bools, Floats, Ints
from mdp_exp.errors import ModelError
from mdp_exp.policies.base import Policy
from mdp_exp.model import Expedite, Model, Source

# Past this lead time, a policy that can only depend on the total on order is shown only the total.
_LONGEST_LISTED = 50


class Stretch(NamedTuple):
    """Consecutive periods. Each array has a row for each period and a column for each path."""

    opening: Ints  # stock after the arrival of an earlier order
    on_order: Ints  # before this period's order
    demand: Ints
    after_demand: Ints
    closing: Ints
    added: dict[str, Ints]  # by source


def run(
    model: Model, policy: Policy, demands: Iterable[Ints], paths: int, rng: np.random.Generator
) -> Iterator[Stretch]:
    """One stretch for each block of demand, each going on from where the last stopped."""
    lead_time = model.regular.lead_time
    is_listed = model.tracks_pipeline or lead_time <= _LONGEST_LISTED
    stock, open_total = np.full(paths, model.initial_stock), np.zeros(paths, dtype=np.intp)
    orders = np.zeros((lead_time, paths), dtype=np.intp)
    modes = model.modes

    def ask(name: str, source: Source, pipeline: Ints) -> Ints:
        units = policy.draw(name, stock, pipeline, rng)
        for reason, broken in _broken_limits(model, name, source, units, stock, open_total):
            if broken.any():
                path = int(broken.argmax())
                _refuse(stock[path], pipeline[path], f"the policy adds {units[path]} by {name}, but {reason}.")
        return units

    for demand in demands:
        opening, on_order, after_demand, closing = np.empty((4, *demand.shape), dtype=np.intp)
        # Row t of `orders` arrives in period t of this stretch.
        orders = np.concatenate([orders[len(orders) - lead_time :], np.zeros(demand.shape, dtype=np.intp)])
        added = {"regular": orders[lead_time:]} | {mode.name: np.empty_like(opening) for mode in modes}
        for t in range(len(demand)):
            if lead_time:
                stock, open_total = stock + orders[t], open_total - orders[t]
            opening[t], on_order[t] = stock, open_total
            waiting = orders[t + 1 : t + lead_time].T if is_listed else open_total[:, None]
            orders[t + lead_time] = ordered = ask("regular", model.regular, waiting)
            if lead_time:
                open_total = open_total + ordered
            else:
                stock = stock + ordered
            after_demand[t] = stock = stock - demand[t]
            placed = orders[t + 1 : t + lead_time + 1].T
            for mode in modes:
                added[mode.name][t] = units = ask(mode.name, mode, placed)
                stock = stock + units
            if model.backorder is None and stock.min() < 0:
                path = int(stock.argmin())
                cure = "Without [backorder], expediting must bring stock to 0 or more."
                _refuse(after_demand[t, path], placed[path], f"after demand the policy leaves a shortage unmet. {cure}")
            closing[t] = stock
        yield Stretch(opening, on_order, demand, after_demand, closing, added)


def _broken_limits(
    model: Model, name: str, source: Source, units: Ints, stock: Ints, on_order: Ints
) -> Iterator[tuple[str, Bools]]:
    yield "a quantity cannot be negative", units < 0
    if source.capacity is not None:
        yield f"{name}.capacity is {source.capacity}", units > source.capacity
    if source.minimum > 1:
        yield f"{name}.minimum is {source.minimum}", (units > 0) & (units < source.minimum)
    if source.multiple > 1:
        yield f"{name}.multiple is {source.multiple}", units % source.multiple != 0
    if model.max_stock is not None:
        yield f"max_stock is {model.max_stock}", stock + on_order + units > model.max_stock
    if isinstance(source, Expedite) and source.kind == "penalty":
        yield "a penalty mode cannot take stock above 0", units > np.maximum(-stock, 0)


def _refuse(level: int, on_order: Ints, fault: str) -> NoReturn:
    pipeline = f" with {on_order.tolist()} on order" if len(on_order) else ""
    raise ModelError(f"At level {level}{pipeline} {fault}")


def costs_of(model: Model, stretch: Stretch) -> dict[str, Floats]:
    """What is paid in each period, by source, holding and backorders."""
    held = np.maximum(stretch.closing, 0)
    paid = {name: source.at(stretch.added[name]) for name, source in model.sources.items()}
    paid["holding"] = model.holding.at(held)
    if model.backorder is not None:
        paid["backorder"] = model.backorder.at(held - stretch.closing)
    return paid


def metrics_of(stretch: Stretch) -> dict[str, Ints | Bools]:
    found: dict[str, Ints | Bools] = {
        "shortage.periods": stretch.after_demand < 0,
        "shortage.units": np.maximum(-stretch.after_demand, 0),
        "stock": np.maximum(stretch.closing, 0),
    }
    for name, units in stretch.added.items():
        found[f"{name}.uses"], found[f"{name}.units"] = units > 0, units
    return found


def trace_of(model: Model, stretch: Stretch) -> dict[str, Ints | Floats]:
    """The first path, with a column for each thing that happens in a period."""
    opening, on_order, demand, after_demand, closing = (array[:, 0].copy() for array in stretch[:5])
    added = {name: units[:, 0].copy() for name, units in stretch.added.items()}
    paid = costs_of(model, Stretch(opening, on_order, demand, after_demand, closing, added))
    return {
        "opening_stock": opening,
        "on_order": on_order,
        "regular.units": added["regular"],
        "demand": demand,
        "after_demand": after_demand,
        **{f"{mode.name}.units": added[mode.name] for mode in model.modes},
        "closing_stock": closing,
        "cost": np.sum(list(paid.values()), axis=0),
    }
