"""The finite range of states on which a model is solved."""

from dataclasses import dataclass

import numpy as np

from mdp_exp.arrays import Ints


@dataclass(frozen=True)
class Levels:
    """A period starts at a level from `floor` to `top`. Demand can take it `depth` lower.

    With a pipeline, no order exceeds `largest_order`, and no more than `room` is on order. `headroom` keeps
    that many levels free above it, so that stock from expediting still fits when those orders arrive.
    """

    floor: int
    top: int
    depth: int
    largest_order: int = 0
    headroom: int = 0

    @property
    def count(self) -> int:
        return self.top - self.floor + 1

    @property
    def room(self) -> int:
        return self.top - self.floor - self.headroom

    @property
    def lowest(self) -> int:
        return self.floor - self.depth

    @property
    def at_start(self) -> Ints:
        return np.arange(self.floor, self.top + 1)

    @property
    def after_demand(self) -> Ints:
        return np.arange(self.lowest, self.top + 1)
