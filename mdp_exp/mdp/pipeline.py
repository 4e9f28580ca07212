"""The open orders that a state holds when there is a lead time, numbered as rows."""

from functools import cached_property

import numpy as np

from mdp_exp.arrays import Ints, convolve


class OpenOrders:
    """Every list of the units due in each of the next periods, soonest first, with a total of at most `room`.

    The lists are in lexicographic order, and row 0 has nothing on order. So the lists that extend one list of
    `shorter` are consecutive rows from its entry in `starts`, one for each of the first few `sizes`.
    """

    def __init__(self, shorter: "OpenOrders | None" = None, sizes: Ints | None = None, room: int = 0) -> None:
        self.shorter, self.room = shorter, room
        self.sizes = np.zeros(1, dtype=np.intp) if sizes is None else sizes
        self.width: int = 0 if shorter is None else shorter.width + 1
        self._spread = np.ones(1, dtype=np.intp)
        if shorter is not None:
            self._spread = np.searchsorted(self.sizes, room - shorter.totals, side="right")
        self.starts = np.concatenate([[0], self._spread.cumsum()])
        self.count = int(self.starts[-1])

    @cached_property
    def parents(self) -> Ints:
        """The row of `shorter` that each list extends."""
        return np.repeat(np.arange(len(self._spread)), self._spread)

    @cached_property
    def newest(self) -> Ints:
        return np.asarray(self.sizes[np.arange(self.count) - self.starts[self.parents]])

    @cached_property
    def soonest(self) -> Ints:
        return self.newest if self.shorter is None or self.width == 1 else self.shorter.soonest[self.parents]

    @cached_property
    def totals(self) -> Ints:
        return self.newest if self.shorter is None else self.shorter.totals[self.parents] + self.newest

    @cached_property
    def after_arrival(self) -> Ints:
        """The row of `shorter` that is left once the soonest entry has arrived."""
        if self.shorter is None or self.width == 1:
            return np.zeros(self.count, dtype=np.intp)
        return self.shorter.extended(self.shorter.after_arrival[self.parents], self.newest)

    @cached_property
    def table(self) -> Ints:
        if self.shorter is None:
            return np.zeros((1, 0), dtype=np.intp)
        return np.column_stack([self.shorter.table[self.parents], self.newest])

    def extended(self, parents: Ints, newest: Ints) -> Ints:
        """The rows that add an entry to rows of `shorter`; −1 where there is none."""
        index = np.minimum(np.searchsorted(self.sizes, newest), len(self.sizes) - 1)
        exists = (parents >= 0) & (self.sizes[index] == newest) & (index < self._spread[parents])
        return np.where(exists, self.starts[parents] + index, -1)

    def row_of(self, orders: Ints) -> Ints:
        """The row of each of these lists; −1 where there is none."""
        if self.shorter is None:
            return np.zeros(len(orders), dtype=np.intp)
        return self.extended(self.shorter.row_of(orders[:, :-1]), orders[:, -1])


NO_ORDERS = OpenOrders()


def count_lists(sizes_by_entry: list[Ints], room: int, enough: float) -> float:
    """How many lists there would be, without listing them. Counting stops once past `enough`."""
    by_total = np.ones(1)
    for sizes in sizes_by_entry:
        by_total = np.round(convolve(by_total, np.bincount(sizes).astype(float), 0, room + 1))
        if by_total.sum() > enough:
            break
    return float(by_total.sum())
