"""The end of a period: holding or backorders are paid, and the next order in the pipeline arrives."""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mdp_exp.arrays import Floats, Ints, ones_where
from mdp_exp.mdp.levels import Levels
from mdp_exp.mdp.pipeline import Pipeline
from mdp_exp.mdp.stages.base import Arcs, FixedStage, Measures, Terms
from mdp_exp.mdp.stages.lag import expected_later
from mdp_exp.model import Model


def stock_measures(model: Model, levels: Ints) -> Measures:
    held = np.maximum(levels, 0)
    measures = {"stock": held * 1.0, "holding.cost": model.holding.at(held)}
    if model.backorder is not None:
        measures["backorder.cost"] = model.backorder.at(held - levels)
    return measures


def restart_levels(model: Model, floor: int, levels: Ints) -> Ints:
    """Where each level starts the next period. One below the floor is lifted by whole packs of supply."""
    pack = math.gcd(*(source.multiple for source in model.sources.values() if source.largest))
    pack = pack if 0 < pack <= -floor else 1
    return np.where(levels < floor, floor + (levels - floor) % pack, levels)


class Carry(FixedStage):
    """From ỹ to the next period's x. Discounting is left to the period.

    A backlog below the floor is lifted to it, and each unit cut off is charged `per_deep_unit`.
    """

    name = "carry"

    def __init__(self, model: Model, levels: Levels, terms: Terms, per_deep_unit: dict[str, float]) -> None:
        self.levels, self._range = levels.after_demand, levels
        self._measures = expected_later(model, self.levels, lambda stock: stock_measures(model, stock))
        interest = (1 - terms.discount) * terms.shift * self.levels
        self._kept = restart_levels(model, levels.floor, self.levels) - levels.floor
        if model.backorder is None:
            interest[: levels.depth] = np.inf
        else:
            cut_off = terms.discount * (self._kept + levels.floor - self.levels)
            for name, amount in per_deep_unit.items():
                self._measures[name] = self._measures.get(name, 0.0) + amount * cut_off
            self._measures["below_floor"] = ones_where(cut_off > 0)
            interest -= terms.shift * cut_off
        self._cost = terms.charge(self._measures) + interest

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
    """The same with a pipeline. Only a state whose position is above the top can overflow it; that is cut."""

    def __init__(
        self, model: Model, levels: Levels, terms: Terms, per_deep_unit: dict[str, float], pipeline: Pipeline
    ) -> None:
        super().__init__(model, levels, terms, per_deep_unit)
        self.on_order, self._pipeline = pipeline.placed, pipeline
        self._arriving = np.ascontiguousarray(pipeline.placed[:, 0])
        if interest := (1 - terms.discount) * terms.shift:
            self._cost = self._cost + interest * pipeline.placed.sum(axis=1)[:, None]

    @cached_property
    def targets(self) -> Ints:
        count = self._range.count
        columns = self._kept + self._arriving[:, None]
        return np.asarray(self._pipeline.next_row[:, None] * count + np.minimum(columns, count - 1))

    def pull(self, values: Floats) -> Floats:
        count, depth = self._range.count, self._range.depth
        padded = values[:, np.clip(np.arange(-depth, count + self._pipeline.sizes[-1]), 0, count - 1)]
        windows = sliding_window_view(np.ascontiguousarray(padded), count + depth, axis=1)
        pulled = windows[self._pipeline.next_row, self._arriving]
        pulled[:, :depth] = pulled[:, depth + self._kept[:depth]]
        return pulled

    def push(self, mass: Floats) -> Floats:
        count = self._range.count
        kept = super().push(mass) if self._range.depth else mass
        used = np.flatnonzero(kept.any(axis=1))
        columns = np.minimum(np.arange(count) + self._arriving[used, None], count - 1)
        targets = self._pipeline.next_row[used, None] * count + columns
        moved = np.bincount(targets.ravel(), kept[used].ravel(), minlength=len(self._pipeline.waiting) * count)
        return moved.astype(float, copy=False).reshape(-1, count)
