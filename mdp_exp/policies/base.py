"""What every policy can answer: how much each source adds in a state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Bools, Ints
from mdp_exp.errors import ModelError
from mdp_exp.model import Model


class MixedAction(NamedTuple):
    """At this state, `source` adds each number of units in `probabilities` with its probability."""

    source: str
    stock: int
    on_order: tuple[int, ...]
    probabilities: dict[int, float]


class UnknownStates(ModelError):
    """`Policy.units` has no answer for some of the states asked about; `which` marks them."""

    which: Bools


class Policy(ABC):
    """A stationary policy for a model.

    `s` and `S` are the reorder point and the order-up-to level, both None if the policy has no such form,
    and −1 and None if it never orders. `S_expedite` is the paper's S̃, the level that rush production goes
    up to after a shortage, or None if there is no one such level.
    """

    model: Model
    mixed: tuple[MixedAction, ...] = ()

    @property
    def s(self) -> int | None:
        return None

    @property
    def S(self) -> int | None:
        return None

    @property
    def S_expedite(self) -> int | None:
        return None

    @abstractmethod
    def units(self, source: str, stock: Ints, on_order: Ints) -> Ints:
        """What one source adds in many states at once; the likeliest action where the policy is `mixed`.

        `stock` is the level as that source finds it, and `on_order` has one row for each state.
        """

    def draw(self, source: str, stock: Ints, on_order: Ints, rng: np.random.Generator | None) -> Ints:
        """Like `units`, but a mixed action is drawn at random if there is a generator."""
        units = self.units(source, stock, on_order)
        for action in self.mixed:
            if action.source == source and rng is not None:
                here = np.flatnonzero(self.is_at(action, stock, on_order))
                options = action.probabilities
                units[here] = rng.choice(list(options), len(here), p=list(options.values()))
        return units

    def is_at(self, action: MixedAction, stock: Ints, on_order: Ints) -> Bools:
        if not self.model.tracks_pipeline:
            return np.asarray(stock + on_order.sum(axis=1) == action.stock)
        return np.asarray((stock == action.stock) & (on_order == action.on_order).all(axis=1))

    def order(self, stock: int, on_order: Sequence[int] = (), *, rng: np.random.Generator | None = None) -> int:
        """Units to order. `stock` includes this period's arrival; `on_order` lists the rest, soonest first."""
        level, pipeline = self.state(stock, on_order, after_order=False)
        if level[0] < 0 and self.model.backorder is None:
            raise ModelError(f"stock is {stock}, but without [backorder] no period starts short. Use expedite().")
        return int(self.draw("regular", level, pipeline, rng)[0])

    def expedite(
        self, stock: int, on_order: Sequence[int] = (), *, rng: np.random.Generator | None = None
    ) -> dict[str, int]:
        """Units from each mode, given the level after demand. This period's order is last in `on_order`."""
        level, pipeline = self.state(stock, on_order, after_order=True)
        added = {}
        for mode in self.model.modes:
            added[mode.name] = int(self.draw(mode.name, level, pipeline, rng)[0])
            level = level + added[mode.name]
        return added

    def state(self, stock: int, on_order: Sequence[int], after_order: bool) -> tuple[Ints, Ints]:
        """One state, checked, in the form that `units` takes."""
        entries = max(self.model.regular.lead_time - (not after_order), 0)
        orders = list(on_order) or [0] * entries
        if len(orders) != entries:
            raise ModelError(f"on_order is {orders}, but with this lead_time it must have {entries} entries.")
        for name, value in [("stock", stock), *(("on_order", units) for units in orders)]:
            if not (isinstance(value, int | float | np.number) and abs(value) < 1e15 and value == int(value)):
                raise ModelError(f"{name} has the value {value!r}, but must be in whole numbers.")
        if min(orders, default=0) < 0:
            raise ModelError(f"on_order is {orders}, but an order cannot be negative.")
        return np.array([stock], dtype=np.intp), np.array([orders], dtype=np.intp)
