"""The end of a period: holding or backorders are paid, and the next order in the pipeline arrives."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mdp_exp.arrays import Floats, Ints, ones_where
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.pipeline import Pipeline
from mdp_exp.mdp.stages.base import Arcs, FixedStage, Measures, Tails, Terms
from mdp_exp.mdp.stages.lag import expected_later, lag_of, shortage_slope
from mdp_exp.mdp.stages.minima import least_onward
from mdp_exp.model import Model
from mdp_exp.model.curves import ENDLESS


def stock_measures(model: Model, levels: Ints) -> Measures:
    held = np.maximum(levels, 0)
    measures = {"stock": held * 1.0, "holding.cost": model.holding.at(held)}
    if model.backorder is not None:
        measures["backorder.cost"] = model.backorder.at(held - levels)
    return measures


def restart_levels(model: Model, floor: int, levels: Ints) -> Ints:
    """Where each level starts the next period. One below the floor is lifted by whole packs of supply."""
    pack = math.gcd(*(source.pack for source in model.sources.values()))
    pack = pack if 0 < pack <= -floor else 1
    return np.where(levels < floor, floor + (levels - floor) % pack, levels)


class Carry(FixedStage):
    """From ỹ to the next period's x. Discounting is left to the period.

    A backlog below the floor is lifted to it, and each unit cut off is charged `per_deep_unit`.
    """

    name = "carry"

    def __init__(self, model: Model, levels: Levels, terms: Terms, per_deep_unit: dict[str, float]) -> None:
        self.levels, self._range, self._model, self._terms = levels.after_demand, levels, model, terms
        self._measures = expected_later(model, self.levels, lambda stock: stock_measures(model, stock))
        interest = (1 - terms.discount) * terms.shift * self.levels
        self._kept = restart_levels(model, levels.floor, self.levels) - levels.floor
        if model.backorder is None:
            interest[: levels.depth] = np.inf
        self._cost = self._within_range = terms.charge(self._measures) + interest
        if model.backorder is not None:
            cut_off = terms.discount * (self._kept + levels.floor - self.levels)
            for name, amount in per_deep_unit.items():
                self._measures[name] = self._measures.get(name, 0.0) + amount * cut_off
            self._measures["below_floor"] = ones_where(cut_off > 0)
            self._cost = terms.charge(self._measures) + (interest - terms.shift * cut_off)

    @property
    def measures(self) -> Measures:
        return self._measures

    @property
    def cost(self) -> Floats:
        return self._cost

    @cached_property
    def targets(self) -> Ints:
        return self._kept

    def pull(self, values: Floats) -> Floats:
        return values[..., self.targets]

    def with_rebates(self, rebates: Floats) -> Self:
        """A copy that refunds an amount for the state in which the next period starts."""
        rebated = copy.copy(self)
        rebated._cost = self._cost - self._terms.discount * self.pull(rebates)
        return rebated

    def optimistic(self, values: Floats, tails: Tails) -> tuple[Floats, Tails]:
        discount, shift, stride = self._terms.discount, self._terms.shift, tails.stride
        if tails.below is None:
            best = self.backward(values)
        else:
            column = self.levels - self._range.floor
            lift = np.maximum(-(column // stride * stride), 0)
            best = self._within_range + values[column + lift] + discount * tails.below * lift
            charged_later = shortage_slope(self._model, self._terms.prices)
            interest = (1 - discount) * (shift + tails.below) - charged_later
            best[:stride] -= self._saving_further_out(self.levels[:stride], -1, -interest, tails.sight)
            tails = tails._replace(below=tails.below - charged_later)
        if tails.above is not None:
            interest = (1 - discount) * (shift + tails.above)
            best[-stride:] -= self._saving_further_out(self.levels[-stride:], 1, interest, tails.sight)
        return best, tails

    def _saving_further_out(self, ends: Ints, direction: int, interest: float, sight: int) -> Floats:
        """The most that a period's cost can fall beyond these levels, if each unit further out pays `interest`."""
        model, price = self._model, self._terms.prices.get("stock", 0.0)
        curve = model.holding if direction > 0 else model.backorder
        assert curve is not None
        interest /= max(model.discount ** lag_of(model), np.finfo(float).tiny ** 0.5)
        credit = -interest - (price if direction > 0 else 0.0)

        def savings(levels: Ints) -> Measures:
            outward = np.arange(levels[0], max(levels[-1], 0) + 1) if direction > 0 else levels[::-1]
            beyond = abs(int(outward[-1])) + 1
            far = curve.least_net_cost(credit, beyond, ENDLESS, sight) - interest * beyond
            costs = np.append(self._terms.charge(stock_measures(model, outward)), far)
            return {"saving": (costs[:-1] - least_onward(costs, interest, 1)[:-1])[: len(levels)][::direction]}

        return np.nan_to_num(expected_later(model, ends, savings)["saving"], nan=np.inf)

    def push(self, mass: Floats) -> Floats:
        depth = self._range.depth
        moved = mass[..., depth:].copy()
        for column in np.unique(self._kept[:depth]).tolist():
            moved[..., column] += mass[..., :depth] @ (self._kept[:depth] == column)
        return moved

    def arcs(self) -> Arcs:
        return self._arcs_by_state(np.arange(self.size), self.targets.ravel(), np.ones(self.size))

    def count_nonzeros(self) -> int:
        return 2 * self.size


class CarryAndReceive(Carry):
    """The same with a pipeline. Only a state whose position is above the top can overflow it.

    That is cut by whole packs, or a policy would overflow on purpose to be rid of an odd remainder.
    """

    def __init__(
        self, model: Model, levels: Levels, terms: Terms, per_deep_unit: dict[str, float], pipeline: Pipeline
    ) -> None:
        super().__init__(model, levels, terms, per_deep_unit)
        self.on_order, self._pipeline = pipeline.placed, pipeline
        self._arriving = np.ascontiguousarray(pipeline.placed[:, 0])
        pack, count = math.gcd(*(source.pack for source in model.stocking_sources.values())), levels.count
        columns = np.arange(count + pipeline.sizes[-1])
        self._cut = np.where(
            columns < count, columns, count - 1 - (count - 1 - columns) % (pack if 0 < pack <= count else 1)
        )
        if interest := (1 - terms.discount) * terms.shift:
            self._cost = self._cost + interest * pipeline.placed.sum(axis=1)[:, None]

    @cached_property
    def targets(self) -> Ints:
        count = self._range.count
        columns = self._kept + self._arriving[:, None]
        return np.asarray(self._pipeline.next_row[:, None] * count + self._cut[columns])

    def pull(self, values: Floats) -> Floats:
        count, depth = self._range.count, self._range.depth
        padded = values[:, np.append(np.zeros(depth, dtype=np.intp), self._cut)]
        windows = sliding_window_view(np.ascontiguousarray(padded), count + depth, axis=1)
        pulled = windows[self._pipeline.next_row, self._arriving]
        pulled[:, :depth] = pulled[:, depth + self._kept[:depth]]
        return pulled

    def push(self, mass: Floats) -> Floats:
        count = self._range.count
        kept = super().push(mass) if self._range.depth else mass
        used = np.flatnonzero(kept.any(axis=1))
        columns = self._cut[np.arange(count) + self._arriving[used, None]]
        targets = self._pipeline.next_row[used, None] * count + columns
        moved = np.bincount(targets.ravel(), kept[used].ravel(), minlength=len(self._pipeline.waiting) * count)
        return moved.astype(float, copy=False).reshape(-1, count)
