"""Constraints as prices.

A constraint bounds a long-run mean, which says nothing of one order. So the item is first solved with its constraints
as if the demand that today's order serves went on for ever, and the Lagrange multipliers then price the forecast.
"""

import math
from functools import lru_cache

from mdp_exp.model import Model
from mdp_exp.planning.ordering.outlook import LEAST_MEAN, distribution

_STEP = 1.1  # the mean and the dispersion are rounded to powers of this, so that similar items share one solve
_SAFE_START = 3.0  # deviations of stock, so that a discounted target does not count an empty start


def prices_for(costs: Model, mean: float, variance: float, family: str, largest: int | None) -> dict[str, float]:
    if not costs.constraint:
        return {}
    mean = max(mean, LEAST_MEAN)
    rounded = _rounded(mean)
    return _prices(costs, rounded, rounded * _rounded(max(variance / mean, LEAST_MEAN)), family, largest)


def _rounded(value: float) -> float:
    return float(_STEP ** round(math.log(value, _STEP)))


@lru_cache(maxsize=4096)
def _prices(costs: Model, mean: float, variance: float, family: str, largest: int | None) -> dict[str, float]:
    # Imported here because HiGHS takes longer to load than most items take to solve.
    from mdp_exp.solvers.decomposition.column_generation import find_mixture

    start = costs.lead_time * mean + _SAFE_START * math.sqrt(costs.lead_time * variance)
    start = 0 if costs.discount == 1 else min(math.ceil(start), costs.max_stock or math.inf)
    demand = distribution(mean, variance, family, largest)
    mixture, _ = find_mixture(costs.replace(demand=demand, periods=None, salvage=0.0, initial_stock=start))
    return dict(mixture.priced.mdp.prices)
