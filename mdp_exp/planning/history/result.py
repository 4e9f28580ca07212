"""What the reader returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mdp_exp.errors import ModelError, did_you_mean


@dataclass(frozen=True, eq=False, slots=True)
class ItemHistory:
    """One item. If it has an `error`, its series is all NaN, so that it cannot be used by mistake."""

    name: str
    series: NDArray[np.float64] = field(repr=False)  # read-only and unrounded; NaN is a missing period
    notes: tuple[str, ...] = ()
    error: str | None = None

    @property
    def periods(self) -> int:
        """How many periods were observed."""
        return int(np.count_nonzero(~np.isnan(self.series)))

    @property
    def mean_demand(self) -> float:
        periods = self.periods
        return float(np.nansum(self.series)) / periods if periods else math.nan


@dataclass(frozen=True, eq=False)
class History:
    items: tuple[ItemHistory, ...] = field(repr=False)  # in file order
    labels: tuple[str, ...] = field(repr=False)  # of the periods, oldest first
    period: str | None  # None if the source does not say how long a period is
    layout: str  # "lines", "rows" or "columns"
    warnings: tuple[str, ...]
    facts: tuple[str, ...] = field(repr=False)

    def describe(self) -> str:
        """What was read, and what was left out and why. The warnings are not repeated."""
        return "\n  ".join(self.facts)

    def item(self, name: str) -> ItemHistory:
        if name not in self._by_name:
            hint = did_you_mean(name, self._by_name)
            raise ModelError(f"The history has no item {name!r}. {hint if len(hint) < 300 else ''}".strip())
        return self._by_name[name]

    @cached_property
    def _by_name(self) -> dict[str, ItemHistory]:
        return {item.name: item for item in self.items}
