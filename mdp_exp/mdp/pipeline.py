"""The open orders that a state holds when there is a lead time, numbered as rows."""

from functools import cached_property

import numpy as np

from mdp_exp.arrays import Ints, convolve


class OpenOrders:
    """Every list of the units due in each of the next periods, soonest first, with a total of at most `room`.

    With `most_open`, no list has more entries above 0.

    The lists are in lexicographic order, and row 0 has nothing on order. So the lists that extend one list of
    `shorter` are consecutive rows from its entry in `starts`, one for each of the first few `sizes`.
    """

    def __init__(
        self,
        shorter: "OpenOrders | None" = None,
        sizes: Ints | None = None,
        room: int = 0,
        most_open: int | None = None,
    ) -> None:
        self.shorter, self.room = shorter, room
        self.sizes = np.zeros(1, dtype=np.intp) if sizes is None else sizes
        self.width: int = 0 if shorter is None else shorter.width + 1
        self._spread = np.ones(1, dtype=np.intp)
        if shorter is not None:
            self._spread = np.searchsorted(self.sizes, room - shorter.totals, side="right")
            if most_open is not None:
                self._spread[shorter.open_counts >= most_open] = 1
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
    def open_counts(self) -> Ints:
        return self.newest if self.shorter is None else self.shorter.open_counts[self.parents] + (self.newest > 0)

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


def count_lists(sizes_by_entry: list[Ints], room: int, most_open: int | None, enough: float) -> float:
    """How many lists there would be, without listing them. Counting stops once past `enough`."""
    by_total = np.zeros((1 if most_open is None else most_open + 1, room + 1))  # a row for each number of open orders
    by_total[0, 0] = 1
    for sizes in sizes_by_entry:
        ordering = np.round(convolve(by_total, np.bincount(sizes, sizes > 0).astype(float), 0, room + 1))
        if most_open is None:
            by_total += ordering
        else:
            by_total[1:] += ordering[:-1]
        if by_total.sum() > enough:
            break
    return float(by_total.sum())


def joined(on_order: Ints, most_open: int) -> Ints:
    """The lists with every order past the first few added to the last of those."""
    is_kept = (on_order > 0).cumsum(axis=1) <= most_open
    found, last = np.where(is_kept, on_order, 0), (on_order > 0).cumsum(axis=1).clip(max=most_open).argmax(axis=1)
    found[np.arange(len(found)), last] += on_order.sum(axis=1) - found.sum(axis=1)
    return found
