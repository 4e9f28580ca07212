"""What a unit of backlog below the floor costs. Far enough down, each one goes the same cheapest way."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from mdp_exp.mdp.stages.base import priced_total
from mdp_exp.mdp.stages.lag import lag_of
from mdp_exp.model import Cost, Model

WAITS = "backorder"


def least_slope_beyond(curve: Cost, quantity: int) -> float:
    """The lowest price of one more unit, from this quantity on."""
    if curve.function is not None:
        quantity = max(quantity, 1)
        near, far = curve.probe(np.array([quantity, 2 * quantity])).tolist()
        return min(max((far - near) / quantity, 0.0), curve.final_slope) if math.isfinite(far) else 0.0
    return min(piece.slope for piece in curve.pieces(0) if piece.last > quantity)


def deep_unit_measures(model: Model, floor: int, absorber: str) -> dict[str, float]:
    """The costs and metrics of one such unit, if a given source clears it or if it `WAITS`."""
    assert model.backorder is not None
    depth = max(-floor, 1)
    if absorber != WAITS:
        slope = least_slope_beyond(model.sources[absorber], depth)
        cleared = {f"{absorber}.units": 1.0, f"{absorber}.cost": slope}
        return cleared if absorber == "regular" else cleared | {"shortage.units": 1.0}
    slope = least_slope_beyond(model.backorder, depth)
    if not model.is_average:
        wait = model.discount ** lag_of(model) * model.horizon
        return {"shortage.units": wait, "backorder.cost": wait * slope}
    if backlog_is_free(model, depth):
        return {}
    # The unit waits until spare capacity has worked the backlog off. The floor is moved until this is moot.
    spare = min(sum(source.largest for source in model.sources.values()), 2 * model.pmf.high) - model.pmf.mean
    wait = depth / max(spare, 1e-3 * model.pmf.mean)
    price = min(max(least_slope_beyond(source, 1) for source in model.sources.values()), 1e15)
    return {"shortage.units": wait, "backorder.cost": wait * slope, "regular.cost": price}


def backlog_is_free(model: Model, depth: int) -> bool:
    assert model.backorder is not None
    return least_slope_beyond(model.backorder, depth) == 0


def deep_unit_price(model: Model, floor: int, prices: Mapping[str, float], absorber: str) -> float:
    return priced_total(deep_unit_measures(model, floor, absorber), prices)


def cheapest_absorber(model: Model, floor: int, prices: Mapping[str, float]) -> str:
    options = [name for name, source in model.sources.items() if source.capacity is None]
    if not options or not model.is_average or backlog_is_free(model, max(-floor, 1)):
        options.insert(0, WAITS)
    return min(options, key=partial(deep_unit_price, model, floor, prices))
