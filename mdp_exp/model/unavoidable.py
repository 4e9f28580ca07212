"""The part of the cost that no policy avoids. Gaps and cost splits are shown on the rest, the controllable cost.

Each unit of demand comes from the initial stock, from a source, or not at all. So it costs at least the lowest
price of any source, or of waiting for ever. Getting it early only adds interest, and getting it late pays more in
backorders than it saves in interest.
"""

import math
from collections.abc import Mapping

import numpy as np

from mdp_exp.model.curves import ENDLESS, Cost
from mdp_exp.model.item import Model

_FUNCTION_REACH = 10_000
_ROUNDING = 1e-10  # as a share of the cost: less than this is what subtracting two equal costs leaves


class Unavoidable:
    """`cost` is all demand, less the initial stock if there is a discount, at the least `price` of a unit."""

    def __init__(self, model: Model) -> None:
        self._model = model
        price = least_price(model, model.pmf.high)
        owned = 0 if model.is_average else model.initial_stock
        self.cost = price * max(model.pmf.mean * model.horizon - owned, 0.0)
        self.price = price if self.cost else 0.0

    def controllable(self, cost: float) -> float:
        return beyond(cost, self.cost)

    def gap(self, cost: float, best: float) -> float:
        return controllable_gap(cost, best, self.cost)

    def split(self, costs: Mapping[str, float], metrics: Mapping[str, float]) -> dict[str, float]:
        """The controllable cost by owner: what each source costs beyond `price`, and interest as the paper counts it.

        Stock bears interest, and so does an order until it arrives. A backlog earns it.
        """
        model, price, parts = self._model, self.price * self._model.horizon, dict(costs)
        for name in model.supplies:
            lead_time = model.suppliers[name].lead_time if name in model.suppliers else 0
            parts[name] -= price * model.discount**lead_time * metrics[f"{name}.units"]
        parts["holding"] += price * (1 - model.discount) * metrics["stock"]
        # What is left is the backlog's interest, or else noise in how much a simulation bought.
        main = max(model.supplies, key=lambda name: metrics[f"{name}.units"])
        rest = "backorder" if math.isfinite(_price_of_waiting(model, model.pmf.high)) else main
        total = sum(costs.values())
        controllable = self.controllable(total)
        parts[rest] += controllable - sum(parts.values())
        parts = {name: part if part > _ROUNDING * total else 0.0 for name, part in parts.items()}
        scale = controllable / (sum(parts.values()) or 1)
        return {name: part * scale for name, part in parts.items()}


def beyond(cost: float, unavoidable: float) -> float:
    """The controllable part of a cost."""
    return cost - unavoidable if cost - unavoidable > _ROUNDING * cost else 0.0


def controllable_gap(cost: float, best: float, unavoidable: float) -> float:
    """The extra cost as a fraction of the controllable part of `best`. Infinite if there is no such part."""
    if base := beyond(best, unavoidable):
        return max((cost - best) / base, -1.0)
    return math.inf if beyond(cost, unavoidable) else 0.0


def least_price(model: Model, largest_demand: int) -> float:
    """No way of meeting a unit of demand costs less. The regular fixed cost is left to the policy."""
    prices = [_price_of_waiting(model, largest_demand)]
    for supplier in model.suppliers.values():
        if supplier.largest:
            prices.append(_least_mean(supplier, supplier.smallest, supplier.largest, with_fixed=False))
    for mode in (mode for mode in model.modes if mode.kind != "advance"):
        meets_one_period = mode.kind == "penalty" and model.backorder is None
        largest = min(mode.largest, largest_demand) if meets_one_period else mode.largest
        if largest >= mode.smallest:
            prices.append(_least_mean(mode, mode.smallest, largest, with_fixed=True))
    return min(prices) if math.isfinite(min(prices)) else 0.0


def _price_of_waiting(model: Model, largest_demand: int) -> float:
    """For a unit that is never supplied. One fixed cost covers at most a period's demand and the initial backlog."""
    curve = model.backorder
    if curve is None or (model.is_average and curve.final_slope):
        return math.inf
    if model.periods is not None:  # the last period's demand need hardly wait
        waiting = 0.0 if model.lead_time else _least_mean(curve, 1, ENDLESS, with_fixed=False)
        return min(
            waiting + model.discount * model.salvage, waiting / (1 - model.discount) if model.discount < 1 else math.inf
        )
    shared_by = max(largest_demand - min(model.initial_stock, 0), 1)
    return curve.fixed / shared_by + model.horizon * _least_mean(curve, 1, ENDLESS, with_fixed=False)


def _least_mean(curve: Cost, smallest: int, largest: int, with_fixed: bool) -> float:
    """The lowest cost per unit of any quantity in a range. On a straight stretch it is at one of the ends."""
    listed = _FUNCTION_REACH if curve.function is not None else len(curve.table or ())
    far = [] if largest == ENDLESS else [largest]
    ends = np.array([smallest, *range(1, listed + 1), *curve.bends, *far])
    ends = ends[(ends >= smallest) & (ends <= largest)]
    means = (curve.probe(ends) - (0.0 if with_fixed else curve.fixed)) / ends
    return max(min(float(means.min()), math.inf if far else curve.final_slope), 0.0)
