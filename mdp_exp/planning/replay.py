"""What a rule would have cost on a stretch of real demand, fairly for long and short order cycles alike.

A slow mover may order once in years, so one replay says more about where the stock happened to start than
about the rule. Each rule is therefore run from stock levels spread over its own cycle, all at once.
"""

from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Ints
from mdp_exp.errors import InfeasibleError
from mdp_exp.policies.rule import Rule

_MOST_STARTS = 256


class Outcome(NamedTuple):
    """Means per period."""

    cost: float
    shortage_periods: float
    shortage_units: float


def cycle_levels(rule: Rule) -> Ints:
    """The levels from just above the reorder point to the top of the cycle, evenly thinned if they are many."""
    levels = rule.thresholds
    if levels.S is None:
        low, high = max(levels.s_expedite + 1, 0), levels.S_expedite or 0
    else:
        batch = rule.units("regular", np.array([levels.s]), np.zeros((1, 0), dtype=np.intp))
        low, high = levels.s + 1, levels.s + max(int(batch[0]), 1)
    count = min(high - low + 1, _MOST_STARTS)
    spread = low + ((np.arange(count) + 0.5) * ((high - low + 1) / count)).astype(np.intp)
    return np.clip(spread, None if rule.model.backorder is not None else 0, rule.model.max_stock or 2**62)


def replay(rule: Rule, demand: Ints, starts: Ints, warm_up: int = 0) -> Outcome:
    """The first `warm_up` periods are not counted.

    Stock on hand and on order is charged at the start and credited at the end, at `stock_price`. With a discount,
    the cost is the level amount per period that has the same present value.
    """
    model, stock, price = rule.model, starts, stock_price(rule)
    pipeline = np.zeros((len(starts), model.regular.lead_time), dtype=np.intp)
    cost, weight, weights, short_periods, short_units = 0.0, 1.0, 0.0, 0.0, 0.0
    for period, units in enumerate(demand.tolist()):
        if period == warm_up:
            cost, weight, weights = price * float(stock.sum() + pipeline.sum()), 1.0, 0.0
            short_periods = short_units = 0.0
        stock = stock + pipeline[:, :1].sum(axis=1)
        order = rule.units("regular", stock, pipeline[:, 1:])
        if model.regular.lead_time:
            pipeline = np.column_stack([pipeline[:, 1:], order])
        else:
            stock = stock + order
        stock, paid = stock - units, model.regular.at(order)
        short_periods += np.count_nonzero(stock < 0)
        short_units += float(np.maximum(-stock, 0).sum())
        for mode in model.modes if stock.min() <= max(rule.thresholds.s_expedite, -1) else ():
            added = rule.units(mode.name, stock, pipeline)
            stock, paid = stock + added, paid + mode.at(added)
        if model.backorder is not None:
            paid = paid + model.backorder.at(np.maximum(-stock, 0))
        elif stock.min() < 0:
            raise InfeasibleError(f"demand of {units:,} leaves a shortage that the limits do not let it cover")
        cost += weight * float((paid + model.holding.at(np.maximum(stock, 0))).sum())
        weights, weight = weights + weight, weight * model.discount
    cost -= weight * price * float(stock.sum() + pipeline.sum())
    counted = len(starts) * (len(demand) - warm_up)
    return Outcome(cost / (len(starts) * weights), float(short_periods / counted), short_units / counted)


def stock_price(rule: Rule) -> float:
    """What a unit costs in a regular order of the rule's usual size, leaving out the fixed cost."""
    regular, size = rule.model.regular, 1 if rule.S is None else rule.S - rule.s
    return (float(regular.at(np.array([size]))[0]) - regular.fixed) / size
