"""Simulated paths of stock and open orders. Unlike a grid, they have no bounds."""

from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from mdp_exp.arrays import Bools, Ints
from mdp_exp.errors import ModelError
from mdp_exp.mdp.grid import States, describe_state
from mdp_exp.model import Expedite, Model

Log = dict[str, Ints]  # each array has a row for each period and a column for each path


class Paths:
    """Many paths, all in the same period. Events move them on, and `note` what happened."""

    def __init__(
        self, model: Model, act: Callable[[str, States], Ints], stock: Ints, listed: bool, rng: np.random.Generator
    ) -> None:
        """Unless the open orders are `listed`, a policy is shown only their total."""
        self.model, self.rng, self._act, self._is_listed = model, rng, act, listed
        self._entries = {name: model.entries_on_order(name) for name in model.sources}
        self.stock, self.on_order, self.period = stock, np.zeros_like(stock), 0
        self.log: Log = {}
        self.due = np.zeros((model.lead_time + 1, len(stock)), dtype=np.intp)  # row k arrives in k periods
        self._row = 0

    def begin(self, demand: Ints, regimes: Ints | None) -> None:
        """Start a new log, for as many periods as there are rows of demand."""
        self.log, self._row = {"demand": demand}, 0
        if regimes is not None:
            self.log["regime"] = regimes
        self.due = np.concatenate([self.due, np.zeros_like(demand)])

    def note(self, name: str, values: Ints) -> None:
        if name not in self.log:
            self.log[name] = np.zeros_like(self.log["demand"])
        self.log[name][self._row] = values

    def noted(self, name: str) -> Ints:
        return np.asarray(self.log[name][self._row])

    def end_period(self) -> None:
        self.period, self._row, self.due = self.period + 1, self._row + 1, self.due[1:]
        if self.model.lead_time:
            self.stock, self.on_order = self.stock + self.due[0], self.on_order - self.due[0]

    def ask(self, source: str) -> Ints:
        """What the policy adds by this source, checked against its limits."""
        on_order = self.due[1 : 1 + self._entries[source]].T if self._is_listed else self.on_order[:, None]
        regimes = self.noted("regime") if "regime" in self.log else None
        units = self._act(source, States(self.stock, on_order, self.period, regimes))
        for reason, broken in broken_limits(self.model, source, units, self.stock, self.stock + self.on_order):
            if broken.any():
                path = int(broken.argmax())
                self.refuse(
                    self.stock[path], on_order[path], f"the policy adds {units[path]} by {source}, but {reason}"
                )
        self.note(f"{source}.units", units)
        return units

    def refuse(self, level: int, on_order: Ints, fault: str) -> NoReturn:
        raise ModelError(f"At {describe_state(level, on_order.tolist())} {fault}.")


def broken_limits(model: Model, name: str, units: Ints, stock: Ints, positions: Ints) -> Iterator[tuple[str, Bools]]:
    """Each hard limit on a source in words, and where these units break it."""
    source = model.sources[name]
    yield "a quantity cannot be negative", units < 0
    if source.capacity is not None:
        yield f"{name}.capacity is {source.capacity}", units > source.largest
    if source.minimum > 1:
        yield f"{name}.minimum is {source.minimum}", (units > 0) & (units < source.minimum)
    if source.multiple > 1:
        yield f"{name}.multiple is {source.multiple}", units % source.multiple != 0
    if isinstance(source, Expedite) and source.kind == "advance":
        yield "it cannot advance more than is on order", units > positions - stock
    elif model.max_stock is not None:
        yield f"max_stock is {model.max_stock}", (units > 0) & (positions + units > model.max_stock)
    if isinstance(source, Expedite) and source.kind == "penalty":
        yield "a penalty mode cannot take stock above 0", units > np.maximum(-stock, 0)
