"""A regular order that joins the pipeline and arrives later."""

from collections.abc import Iterator

import numpy as np

from mdp_exp.arrays import Floats, Ints, ones_where
from mdp_exp.mdp.pipeline import Pipeline
from mdp_exp.mdp.stages.base import Arcs, Mix, Terms, tie
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.model import Source


class Ordering(Decision):
    """No order takes the inventory position above the top level."""

    def __init__(self, source: Source, terms: Terms, levels: Ints, pipeline: Pipeline) -> None:
        self.levels, self.on_order, self._pipeline = levels, pipeline.waiting, pipeline
        self.next_shape = (len(pipeline.placed), len(levels))
        super().__init__("regular", source, terms, int(pipeline.sizes[-1]))
        self._room = np.minimum(np.arange(len(levels))[::-1], pipeline.room) - pipeline.waiting.sum(axis=1)[:, None]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.on_order), len(self.levels)  # one row, even when no earlier order can be open

    def _offers(self, values: Floats) -> Iterator[tuple[int, tuple[slice, slice], Floats]]:
        """For each order size above 0, its cost over the corner of states that may have room for it."""
        starts = self._pipeline.block_starts.tolist()
        for index, size in enumerate(self._pipeline.sizes.tolist()[1:], start=1):
            corner = np.s_[: starts[index + 1] - starts[index], : len(self.levels) - size]
            yield size, corner, values[starts[index] :][corner] + self.costs[size]

    def backward(self, values: Floats) -> Floats:
        best = values[: len(self.on_order)].copy()
        for size, corner, offered in self._offers(values):
            np.minimum(best[corner], offered, out=best[corner], where=self._room[corner] >= size)
        return best

    def choose(self, values: Floats, scale: float) -> tuple[Floats, Ints]:
        best = self.backward(values)
        limit = best + tie(best, scale)
        chosen = np.where(values[: len(best)] <= limit, 0, -1)
        for size, corner, offered in self._offers(values):
            chosen[corner][(chosen[corner] < 0) & (offered <= limit[corner]) & (self._room[corner] >= size)] = size
        return best, chosen

    def destination(self, states: Ints, units: Ints) -> Ints:
        rows, columns = np.divmod(states, len(self.levels))
        return np.asarray(self._pipeline.row_after(rows, units) * len(self.levels) + columns)

    def most_units(self) -> Ints:
        sizes = self._pipeline.sizes
        return np.asarray(sizes[np.searchsorted(sizes, np.maximum(self._room, 0), side="right") - 1])

    def _actions(self) -> tuple[Ints, Ints]:
        sizes = self._pipeline.sizes
        states, index = np.nonzero(sizes <= self.most_units().reshape(-1, 1))
        return states, sizes[index]

    def arcs(self) -> Arcs:
        return self._direct_arcs(*self._actions())

    def actions_from_flows(self, flows: Floats) -> Mix:
        return Mix(*self._actions(), flows)

    def arc_preference(self, units: Ints, after: Floats) -> Floats:
        states, sizes = self._actions()
        return ones_where(units.ravel()[states] == sizes)

    def count_nonzeros(self) -> int:
        return 2 * self.next_shape[0] * self.next_shape[1]
