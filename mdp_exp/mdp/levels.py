"""The finite range of states on which a model is solved."""

from dataclasses import dataclass

import numpy as np

from mdp_exp.arrays import Ints


@dataclass(frozen=True)
class Levels:
    """A period starts at a level from `floor` to `top`. Demand can take it `depth` lower.

    With a pipeline, no order exceeds `largest_order`, and no more than `top - floor` is on order.
    """

    floor: int
    top: int
    depth: int
    largest_order: int = 0

    @property
    def count(self) -> int:
        return self.top - self.floor + 1

    @property
    def lowest(self) -> int:
        return self.floor - self.depth

    @property
    def at_start(self) -> Ints:
        return np.arange(self.floor, self.top + 1)

    @property
    def after_demand(self) -> Ints:
        return np.arange(self.lowest, self.top + 1)
