"""What every policy can answer: how much each source adds in a state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Bools, Ints
from mdp_exp.errors import ModelError
from mdp_exp.mdp.grid import States
from mdp_exp.model import Model


class MixedAction(NamedTuple):
    """At this state, `source` adds each number of units in `probabilities` with its probability."""

    source: str
    stock: int
    on_order: tuple[int, ...]
    probabilities: dict[int, float]


class UnknownStates(ModelError):
    """A policy has no answer for some of the states asked about; `which` marks them."""

    which: Bools


class Policy(ABC):
    """What each source adds in each state. `solve` and `evaluate` make one; subclass it to write your own.

    Attributes
    ----------
    s, S : int or None
        The reorder point and the order-up-to level. Both are None if the policy has no such form, and they are −1
        and None if it never orders.
    S_expedite : int or None
        The paper's S̃: the one level that rush production goes up to after a shortage, if there is one.
    mixed : tuple of MixedAction
        The states at which the action is drawn at random.

    Examples
    --------
    >>> policy = mdp_exp.solve(mdp_exp.load()).policy
    >>> policy.order(10), policy.expedite(-3)
    (260, {'overtime': 231})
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

    def act(self, source: str, states: States) -> Ints:
        """The same at any node of the graph. This is what evaluation and simulation ask."""
        return self.units(source, states.stock, states.on_order)

    def draw(self, source: str, stock: Ints, on_order: Ints, rng: np.random.Generator | None) -> Ints:
        """Like `units`, but a mixed action is drawn at random if there is a generator."""
        return self.sample(source, States(stock, on_order), rng)

    def sample(self, source: str, states: States, rng: np.random.Generator | None) -> Ints:
        """Like `act`, but a mixed action is drawn at random if there is a generator."""
        units = self.act(source, states)
        for action in self.mixed:
            if action.source == source and rng is not None:
                here = np.flatnonzero(self.is_at(action, states.stock, states.on_order))
                options = action.probabilities
                units[here] = rng.choice(list(options), len(here), p=list(options.values()))
        return units

    def is_at(self, action: MixedAction, stock: Ints, on_order: Ints) -> Bools:
        folded = on_order.shape[1] - len(action.on_order)
        levels = stock + on_order[:, :folded].sum(axis=1)
        return np.asarray((levels == action.stock) & (on_order[:, folded:] == action.on_order).all(axis=1))

    def order(self, stock: int, on_order: Sequence[int] = (), *, rng: np.random.Generator | None = None) -> int:
        """The units to order at the start of a period.

        Parameters
        ----------
        stock : int
            On hand, with this period's arrival. A backlog is negative.
        on_order : sequence of int, optional
            The units due in each later period, soonest first. Left out, nothing is on order.
        rng : numpy.random.Generator, optional
            Draws a mixed action. Without it, the likeliest is taken.

        Raises
        ------
        ModelError
            If the model has no such state.
        """
        level, pipeline = self.state(stock, on_order, after_order=False)
        if level[0] < 0 and self.model.backorder is None:
            raise ModelError(f"stock is {stock}, but without [backorder] no period starts short. Use expedite().")
        return int(self.draw("regular", level, pipeline, rng)[0])

    def expedite(
        self, stock: int, on_order: Sequence[int] = (), *, rng: np.random.Generator | None = None
    ) -> dict[str, int]:
        """The units from each mode. As `order`, but `stock` is after demand and `on_order` ends with today's order."""
        level, pipeline = self.state(stock, on_order, after_order=True)
        added = {}
        for mode in self.model.modes:
            added[mode.name] = int(self.draw(mode.name, level, pipeline, rng)[0])
            level = level + added[mode.name]
        return added

    def state(self, stock: int, on_order: Sequence[int], after_order: bool) -> tuple[Ints, Ints]:
        """One state, checked, in the form that `units` takes."""
        entries = self.model.lead_time if after_order else max(self.model.lead_time - 1, 0)
        orders = list(on_order) or [0] * entries
        if len(orders) != entries:
            raise ModelError(f"on_order is {orders}, but with this lead_time it must have {entries} entries.")
        for name, value in [("stock", stock), *(("on_order", units) for units in orders)]:
            if not (isinstance(value, int | float | np.number) and abs(value) < 1e15 and value == int(value)):
                raise ModelError(f"{name} has the value {value!r}, but must be in whole numbers.")
        if min(orders, default=0) < 0:
            raise ModelError(f"on_order is {orders}, but an order cannot be negative.")
        return np.array([stock], dtype=np.intp), np.array([orders], dtype=np.intp)

    def with_nothing_on_order(self, source: str, stock: Ints) -> Ints:
        """`units` at each of these levels."""
        return self.units(source, stock, np.zeros((len(stock), self.model.entries_on_order(source)), dtype=np.intp))
