"""What the searches for both bounds use."""

import math
from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.stages.carry import Carry
from mdp_exp.policies.table import TablePolicy
from mdp_exp.model import Model

MOST_WIDENINGS = 8


def close_enough(policy: TablePolicy, cost: float) -> float:
    """How near to the cost a bound must come to end a search. The second term serves when the cost is 0."""
    period = policy.period
    typical = policy.scale + float(period.model.holding.at(period.levels.at_start[-1:])[0])
    return 2e-9 * cost + 1e-14 * typical * period.model.horizon


class ContinuedPeriod(Period):
    """A period in which a level k below the floor is worth `linear × k + square × k²` more than the floor."""

    def __init__(
        self, model: Model, levels: Levels, prices: Mapping[str, float], linear: float = 0.0, square: float = 0.0
    ) -> None:
        super().__init__(model, levels, prices)
        if model.backorder is not None:
            self.carry = self.stages[-1] = Carry(model, levels, self.terms, {})
            below = np.maximum(levels.floor - levels.after_demand, 0)
            self.carry.cost[:] += model.discount * (linear + square * below) * below


def as_decimals(values: Floats) -> list[str | None]:
    """Text to 19 digits of the largest value, so that tiny ones need no huge denominator. None if infinite."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    places = max(19 - math.ceil(math.log10(largest)), 0) if largest > 1e-200 else 0
    return [repr(round(value, places)) if math.isfinite(value) else None for value in values.tolist()]


def rounded_down(number: Fraction, digits: int = 17) -> Decimal:
    return Context(prec=digits, rounding=ROUND_FLOOR).divide(number.numerator, number.denominator)


def rounded_up(number: Fraction, digits: int = 17) -> Decimal:
    return rounded_down(-number, digits).copy_negate() if number else Decimal(0)
