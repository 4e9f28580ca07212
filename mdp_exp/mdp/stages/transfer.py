"""A decision that changes what is on order."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Floats, Ints, ones_where
from mdp_exp.mdp.grid import Grid
from mdp_exp.mdp.stages.base import Arcs, Mix, Terms, tie
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.model import Source


class Options(NamedTuple):
    """Option i takes row `rows[i]` to row `targets[i]` by `units[i]`. A row's options start at 0 units and grow."""

    rows: Ints
    units: Ints
    targets: Ints | None  # None if option i leads to row i


class Ordering(Decision):
    """An order that joins the pipeline. None takes the inventory position above the top level."""

    def __init__(self, name: str, source: Source, terms: Terms, grid: Grid, next_grid: Grid) -> None:
        self._sizes = next_grid.rows.sizes
        super().__init__(name, source, terms, int(self._sizes[-1]), grid, next_grid)

    @cached_property
    def _options(self) -> Options:
        return Options(self.next_grid.rows.parents, self.next_grid.rows.newest, None)

    @cached_property
    def _starts(self) -> Ints:
        return self.next_grid.rows.starts

    @cached_property
    def _room(self) -> Ints:
        """The most that each state has room for."""
        return np.arange(len(self.levels))[::-1] - self.grid.rows.totals[:, None]

    def _offers(self, values: Floats) -> Floats:
        """The cost of each option at each level."""
        rows, units, targets = self._options
        offers = (values if targets is None else values[..., targets, :]) + self.costs[units][:, None]
        last = np.where(units > 0, self._room[rows, 0] - units, len(self.levels))
        np.copyto(offers, np.inf, where=np.arange(len(self.levels)) > last[:, None])
        return offers

    def backward(self, values: Floats) -> Floats:
        return np.minimum.reduceat(self._offers(values), self._starts[:-1], axis=-2)

    def choose(self, values: Floats, scale: float) -> tuple[Floats, Ints]:
        offers, (rows, units, _) = self._offers(values), self._options
        best = np.minimum.reduceat(offers, self._starts[:-1], axis=-2)
        tied = np.where(offers <= (best + tie(best, scale))[..., rows, :], units[:, None], self.reach)
        return best, np.minimum.reduceat(tied, self._starts[:-1], axis=-2)

    def destination(self, states: Ints, units: Ints) -> Ints:
        count, targets = len(self.levels), self._options.targets
        rows, columns = np.divmod(states, count)
        regimes, rows = np.divmod(rows, self.grid.rows.count)
        options = self._starts[rows] + np.searchsorted(self._sizes, units)
        rows = regimes * self.next_grid.rows.count + (options if targets is None else targets[options])
        return np.asarray(rows * count + columns)

    def most_units(self) -> Ints:
        fitting = np.searchsorted(self._sizes, np.maximum(self._room, 0), side="right")
        return np.broadcast_to(self._sizes[np.minimum(fitting, np.diff(self._starts)[:, None]) - 1], self.shape)

    def _actions(self) -> tuple[Ints, Ints]:
        states, index = np.nonzero(self._sizes <= self.most_units().reshape(-1, 1))
        return states, self._sizes[index]

    def arcs(self) -> Arcs:
        states, units = self._actions()
        every, heads = np.arange(len(states)), self.size + self.destination(states, units)
        return Arcs(states, every, heads, np.ones(len(states)), self.costs[units], self.measures_of(units))

    def actions_from_flows(self, flows: Floats) -> Mix:
        return Mix(*self._actions(), flows)

    def arc_preference(self, units: Ints, after: Floats) -> Floats:
        states, sizes = self._actions()
        return ones_where(units.ravel()[states] == sizes)

    def count_nonzeros(self) -> int:
        return 2 * self.next_grid.size
