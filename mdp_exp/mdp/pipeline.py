"""The open orders that a state holds when there is a lead time, numbered as rows."""

import numpy as np

from mdp_exp.arrays import Bools, Ints, convolve
from mdp_exp.mdp.space import Levels
from mdp_exp.model import Model

NO_ORDERS = np.zeros((1, 0), dtype=np.intp)


def order_sizes(model: Model, levels: Levels) -> Ints:
    sizes = np.arange(min(levels.largest_order, levels.room) + 1)
    return sizes[model.regular.allows(sizes)]


def count_pipelines(model: Model, levels: Levels, enough: float) -> float:
    """How many rows there would be, without listing them. Counting stops once past `enough`."""
    sizes = np.bincount(order_sizes(model, levels)).astype(float)
    by_total = np.ones(1)
    for _ in range(model.regular.lead_time):
        by_total = np.round(convolve(by_total, sizes, 0, levels.room + 1))
        if by_total.sum() > enough:
            break
    return float(by_total.sum())


class Pipeline:
    """`waiting` lists the open orders before this period's order, and `placed` after it, soonest first.

    `waiting` is sorted by total, so the rows that have room for an order are its first ones. `placed` has
    one block of those for each order size, which makes ordering a matter of slices.
    """

    def __init__(self, model: Model, levels: Levels) -> None:
        self.sizes = order_sizes(model, levels)
        self.room = levels.room
        self._size_index = np.full(self.room + 2, -1)
        self._size_index[self.sizes] = np.arange(len(self.sizes))
        self._block_starts: list[Ints] = []
        self._sorted_rows: list[Ints] = []
        self.waiting = NO_ORDERS
        self.placed = self._extend(self.waiting)
        for _ in range(model.regular.lead_time - 1):
            by_total = np.argsort(self.placed.sum(axis=1), kind="stable")
            self._sorted_rows.append(np.argsort(by_total))
            self.waiting = self.placed[by_total]
            self.placed = self._extend(self.waiting)
        self.block_starts = self._block_starts[-1]
        self.next_row = self.row_of(self.placed[:, 1:])

    def _extend(self, orders: Ints) -> Ints:
        counts = np.searchsorted(orders.sum(axis=1), self.room - self.sizes, side="right")
        starts = np.concatenate([[0], counts.cumsum()])
        self._block_starts.append(starts)
        parents = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
        return np.column_stack([orders[parents], np.repeat(self.sizes, counts)])

    def holds(self, orders: Ints) -> Bools:
        """Which of these lists of open orders have a row."""
        known = self._size_index[np.clip(orders, -1, self.room + 1)] >= 0
        return np.asarray(known.all(axis=1) & (orders.sum(axis=1) <= self.room))

    def row_of(self, orders: Ints) -> Ints:
        """Rows of `waiting` or of `placed`, by the number of columns."""
        rows = np.zeros(len(orders), dtype=np.intp)
        for age in range(orders.shape[1]):
            rows = self._block_starts[age][self._size_index[orders[:, age]]] + rows
            if age < len(self._sorted_rows):
                rows = self._sorted_rows[age][rows]
        return rows

    def row_after(self, rows: Ints, sizes: Ints) -> Ints:
        """The rows of `placed` that follow rows of `waiting` when these sizes are ordered."""
        return np.asarray(self.block_starts[self._size_index[sizes]] + rows)
