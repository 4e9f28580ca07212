"""A lead time without a pipeline.

With backorders and no expediting, stock L periods from now is today's inventory position less the demand
in between. So the position is the whole state, and each period is charged for what it causes L periods on.
"""

from collections.abc import Callable, Mapping

import numpy as np

from mdp_exp.arrays import Ints, convolve
from mdp_exp.mdp.stages.base import Measures
from mdp_exp.model import Model


def lag_of(model: Model) -> int:
    return 0 if model.tracks_pipeline else model.regular.lead_time


def shortage_slope(model: Model, prices: Mapping[str, float]) -> float:
    """What the price on `shortage.units` adds to a period for each further unit of backlog."""
    return prices.get("shortage.units", 0.0) * model.discount ** lag_of(model)


def expected_later(model: Model, levels: Ints, measure: Callable[[Ints], Measures]) -> Measures:
    """Measures of the stock level, as discounted expectations for each position in a run of levels."""
    if not (lag := lag_of(model)):
        return measure(levels)
    later = model.pmf.over(lag)
    outcomes = np.arange(levels[0] - later.high, levels[-1] - later.low + 1)
    weights = model.discount**lag * later.probabilities
    return {
        name: np.maximum(convolve(amounts, weights, len(weights) - 1, len(amounts)), 0.0)
        for name, amounts in measure(outcomes).items()
    }


def before_first_arrival(model: Model, measure: Callable[[Ints], Measures]) -> dict[str, float]:
    """What the periods that no order can reach add to each discounted mean."""
    if not (lag := lag_of(model)) or model.is_average:
        return {}
    weights = (1 - model.discount) * model.pmf.discounted_totals(lag, model.discount)
    outcomes = measure(model.initial_stock - np.arange(len(weights)))
    return {name: float(amounts @ weights) for name, amounts in outcomes.items()}
