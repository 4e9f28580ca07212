"""The stage in which demand occurs."""

from functools import cached_property

import numpy as np

from mdp_exp.arrays import Floats, Ints, convolution_matrix, convolve, ones_where, pad
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.stages.base import Arcs, FixedStage, Measures, Tails, Terms
from mdp_exp.mdp.stages.lag import expected_later, shortage_slope
from mdp_exp.mdp.stages.minima import least_onward
from mdp_exp.model import Model

# HiGHS silently drops matrix entries of 1e-9 or less, and the lost probability unbalances the LP.
SMALLEST_LP_ENTRY = 2e-9


def shortage_measures(levels: Ints) -> Measures:
    return {"shortage.periods": ones_where(levels < 0), "shortage.units": np.maximum(-levels, 0).astype(float)}


def prune(probabilities: Floats) -> Floats:
    """Move each probability that is too small for an LP to the nearest value that is kept."""
    kept = np.flatnonzero(probabilities >= SMALLEST_LP_ENTRY)
    nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(len(probabilities)))]
    return np.bincount(nearest, probabilities, minlength=len(probabilities)).astype(float)


class DemandStage(FixedStage):
    """From y to x̃ = y − D."""

    name = "demand"

    def __init__(self, model: Model, levels: Levels, terms: Terms, on_order: Ints) -> None:
        self.levels, self.on_order = levels.at_start, on_order
        self._model, self._range, self._terms, self._pmf = model, levels, terms, model.pmf

    @cached_property
    def measures(self) -> Measures:
        outcomes = expected_later(self._model, self._range.after_demand, shortage_measures)
        return {
            name: np.maximum(self._expect(amounts, self._pmf.probabilities), 0) for name, amounts in outcomes.items()
        }

    @cached_property
    def cost(self) -> Floats:
        priced = any(name.startswith("shortage.") for name in self._terms.prices)
        return self._terms.charge(self.measures) if priced else np.zeros(len(self.levels))

    def _expect(self, values: Floats, weights: Floats) -> Floats:
        pmf, depth = self._pmf, self._range.depth
        used = values[..., depth - pmf.high : values.shape[-1] - pmf.low]
        return convolve(used, weights, len(weights) - 1, used.shape[-1])

    def pull(self, values: Floats) -> Floats:
        probabilities = self._pmf.probabilities
        if values.max() < np.inf:
            return self._expect(values, probabilities)
        lost = np.isinf(values)
        doomed = self._expect(ones_where(lost), ones_where(probabilities > 0)) > 0.5
        return np.where(doomed, np.inf, self._expect(np.where(lost, 0.0, values), probabilities))

    def optimistic(self, values: Floats, tails: Tails) -> tuple[Floats, Tails]:
        best, stride, prices = self.backward(values), tails.stride, self._terms.prices
        window = self._range.depth + stride
        if tails.above is not None:
            # From over the top, demand ends no lower than from the top. Shortages only grow rarer up there.
            onward = self.pull(least_onward(values[-window:], tails.above, stride))
            for name in ("shortage.periods", "shortage.units"):
                if prices.get(name, 0) < 0:
                    onward += prices[name] * self.measures[name][-stride:]
            best[-stride:] = onward
        if tails.below is not None:
            onward = self.pull(least_onward(values[window - 1 :: -1], -tails.below, stride)[::-1])
            best[:stride] = np.minimum(best[:stride], onward + self.cost[:stride])
            tails = tails._replace(below=tails.below + shortage_slope(self._model, prices))
        return best, tails

    def push(self, mass: Floats) -> Floats:
        return self._spread(mass, self._pmf.probabilities)

    def reach(self, marked: Floats) -> Floats:
        """1 at each next state that a state marked 1 can lead to, however rarely."""
        return ones_where(self._spread(marked, ones_where(self._pmf.probabilities > 0)) > 0.5)

    def _spread(self, mass: Floats, weights: Floats) -> Floats:
        pmf = self._pmf
        moved = convolve(mass, weights[::-1], 0, mass.shape[-1] + len(weights) - 1)
        return pad(moved, self._range.depth - pmf.high, pmf.low, 0.0)

    def arcs(self) -> Arcs:
        probabilities = prune(self._pmf.probabilities)
        drops = np.flatnonzero(probabilities)
        states = np.arange(self.size)
        rows, columns = np.divmod(states, len(self.levels))
        heads = self._landing(rows[:, None], columns[:, None] - self._pmf.low - drops)
        return self._arcs_by_state(
            np.repeat(states, len(drops)), heads.ravel(), np.tile(probabilities[drops], self.size)
        )

    def _landing(self, rows: Ints, columns: Ints) -> Ints:
        return rows * (len(self.levels) + self._range.depth) + columns + self._range.depth

    def count_nonzeros(self) -> int:
        return self.size * (1 + int(np.count_nonzero(self._pmf.probabilities >= SMALLEST_LP_ENTRY)))


class LostSales(DemandStage):
    """Demand and a lone penalty mode in one. That mode has no choice, so no level below 0 need be stored."""

    def __init__(self, model: Model, levels: Levels, terms: Terms, on_order: Ints) -> None:
        super().__init__(model, levels, terms, on_order)
        high = self._pmf.high
        outcomes = convolution_matrix(self._pmf.from_zero, levels.count + high, high, levels.count + high)
        self._short = outcomes[:high]
        self._matrix = outcomes[high:].copy()
        self._matrix[0] += self._short.sum(axis=0)

    @cached_property
    def measures(self) -> Measures:
        mode, below = self._model.expedite[0], np.arange(-self._pmf.high, 0)
        outcomes = shortage_measures(below)
        outcomes[f"{mode.name}.uses"], outcomes[f"{mode.name}.units"] = outcomes.values()
        outcomes[f"{mode.name}.cost"] = mode.at(-below)
        return {name: amounts @ self._short for name, amounts in outcomes.items()}

    @cached_property
    def cost(self) -> Floats:
        return self._terms.charge(self.measures) - self._terms.shift * self.measures["shortage.units"]

    def pull(self, values: Floats) -> Floats:
        if values.max() < np.inf:
            return values @ self._matrix
        lost = np.isinf(values)
        return np.where(lost @ self._matrix > 0, np.inf, np.where(lost, 0.0, values) @ self._matrix)

    def push(self, mass: Floats) -> Floats:
        used = np.flatnonzero(mass.any(axis=1))  # a policy reaches few of the rows
        moved = np.zeros(mass.shape)
        moved[used] = mass[used] @ self._matrix.T
        return moved

    def reach(self, marked: Floats) -> Floats:
        return ones_where(self.push(marked) > 0)

    def _landing(self, rows: Ints, columns: Ints) -> Ints:
        return rows * len(self.levels) + np.maximum(columns, 0)
