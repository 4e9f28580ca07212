"""A demand distribution as the solvers see it: probabilities on a run of whole numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_exp.arrays import Floats, Ints, convolve

# Each tail is cut where it holds less than this, a hundredth of what a double can add to 1.
NEGLIGIBLE = 1e-18


@dataclass(frozen=True, eq=False)
class Pmf:
    """P(D = low + i) is `probabilities[i]`. `largest` is the true bound of D, or None if it has none."""

    low: int
    probabilities: Floats
    largest: int | None

    @staticmethod
    def from_weights(low: int, weights: Floats, largest: int | None, cut: float = NEGLIGIBLE) -> "Pmf":
        least = cut * weights.sum()
        first = int(np.searchsorted(weights.cumsum(), least, side="right"))
        stop = len(weights) - int(np.searchsorted(weights[::-1].cumsum(), least, side="right"))
        kept = weights[first:stop]
        return Pmf(low + first, kept / kept.sum(), largest)

    @staticmethod
    def mixture(parts: Sequence["Pmf"], chances: Floats) -> "Pmf":
        """One of the parts, drawn by these chances."""
        used = [(part, chance) for part, chance in zip(parts, chances.tolist(), strict=True) if chance > 0]
        if len(used) == 1:
            return used[0][0]
        low = min(part.low for part, _ in used)
        weights = np.zeros(max(part.high for part, _ in used) - low + 1)
        for part, chance in used:
            weights[part.low - low : part.high - low + 1] += chance * part.probabilities
        bounds = [part.largest for part, _ in used if part.largest is not None]
        return Pmf(low, weights / weights.sum(), max(bounds) if len(bounds) == len(used) else None)

    @property
    def high(self) -> int:
        return self.low + len(self.probabilities) - 1

    @property
    def values(self) -> Ints:
        return np.arange(self.low, self.high + 1)

    @cached_property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @cached_property
    def variance(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.probabilities)

    @cached_property
    def from_zero(self) -> Floats:
        """P(D = k) for k = 0 to `high`."""
        return np.concatenate([np.zeros(self.low), self.probabilities])

    def quantile(self, probability: float) -> int:
        """The least k with P(D ≤ k) ≥ probability."""
        return min(self.low + int(np.searchsorted(self.probabilities.cumsum(), probability)), self.high)

    def plus(self, other: "Pmf") -> "Pmf":
        """The sum of two independent demands."""
        size = len(self.probabilities) + len(other.probabilities) - 1
        weights = np.maximum(convolve(self.probabilities, other.probabilities, 0, size), 0.0)
        largest = None if self.largest is None or other.largest is None else self.largest + other.largest
        return Pmf.from_weights(self.low + other.low, weights, largest)

    def over(self, periods: int) -> "Pmf":
        """Total demand over some periods."""
        if periods <= 1:
            return self if periods else Pmf(0, np.ones(1), 0)
        if periods not in self._totals:
            twice = (half := self.over(periods // 2)).plus(half)
            self._totals[periods] = twice.plus(self) if periods % 2 else twice
        return self._totals[periods]

    @cached_property
    def _totals(self) -> dict[int, "Pmf"]:
        return {}

    def discounted_totals(self, periods: int, discount: float) -> Floats:
        """Σ discountᵗ P(demand over t + 1 periods = k), for t below `periods` and k from 0."""
        if periods == 1:
            return self.from_zero
        count = periods // 2 if periods % 2 == 0 else 1
        rest = self.discounted_totals(periods - count, discount)
        first = rest if periods % 2 == 0 else self.from_zero
        shift = self.over(count).from_zero
        total = discount**count * convolve(rest, shift, 0, len(rest) + len(shift) - 1)
        total[: len(first)] += first
        return total
