"""The graph of time: what demand is, and who can be ordered from, in each period.

A node is a *phase* and a *regime*. Phases follow each other in a line whose end loops back to `cycle_start`, and
regimes follow a Markov chain. The paper's model is one node; a season is a cycle; a forecast is the line before it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.model.pmf import Pmf


class Phase(NamedTuple):
    demands: tuple[Pmf, ...]  # by regime
    closed: frozenset[str] = frozenset()  # the suppliers that take no order


@dataclass(frozen=True, eq=False)
class Graph:
    """`transitions[i, j]` is the chance that regime j follows regime i."""

    phases: tuple[Phase, ...]
    cycle_start: int = 0
    transitions: Floats = field(default_factory=lambda: np.ones((1, 1)))
    initial_regime: int = 0

    @property
    def regime_count(self) -> int:
        return len(self.transitions)

    @property
    def node_count(self) -> int:
        return len(self.phases) * self.regime_count

    def phase_of(self, period: int) -> int:
        if period < len(self.phases):
            return period
        return self.cycle_start + (period - self.cycle_start) % (len(self.phases) - self.cycle_start)

    def demand_from(self, period: int, count: int) -> tuple[Pmf, ...]:
        """The total demand of `count` periods from this one on, by the regime of this one."""
        key = phase, _ = self.phase_of(period), count
        if key not in self._totals:
            if self.node_count == 1 or not count:
                self._totals[key] = (self.phases[phase].demands[0].over(count),) * self.regime_count
            else:
                totals = self.phases[self.phase_of(phase + count - 1)].demands
                for earlier in reversed(range(phase, phase + count - 1)):
                    totals = tuple(map(Pmf.plus, self.phases[self.phase_of(earlier)].demands, self._mixed(totals)))
                self._totals[key] = totals
        return self._totals[key]

    def demand_after(self, period: int, count: int) -> tuple[Pmf, ...]:
        """The total demand of the `count` periods that follow this one, by the regime of this one."""
        return self._mixed(self.demand_from(period + 1, count))

    def _mixed(self, by_next_regime: tuple[Pmf, ...]) -> tuple[Pmf, ...]:
        return tuple(Pmf.mixture(by_next_regime, chances) for chances in self.transitions)

    @cached_property
    def _totals(self) -> dict[tuple[int, int], tuple[Pmf, ...]]:
        return {}
