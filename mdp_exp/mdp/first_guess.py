"""First guesses from the economic order quantity: a range of levels, and values to start from.

Nothing depends on their being right. The solvers search all actions, and the range is checked afterwards.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period, count_states, shortage_depth
from mdp_exp.policies.reorder_form import positions
from mdp_exp.model import Model, Source
from mdp_exp.model.sizes import MAX_LEVELS

_QUANTITIES = np.unique(np.geomspace(1, 1.5 * MAX_LEVELS, 220).astype(np.intp))
_AFFORDABLE_STATES = 1_000_000


class Estimate(NamedTuple):
    batch: int  # the best order size if demand were steady
    largest_batch: int  # the largest that might compete with it, as at a price break
    service: float  # the newsvendor's probability of no shortage
    holding: float  # the cost of one more unit in stock for a period


def estimate(model: Model, is_priced: bool = False) -> Estimate:
    """With `is_priced`, constraints or other rows may make any source worth using, however dear it is."""
    mean = model.pmf.mean
    room = math.inf if model.max_stock is None else max(model.max_stock, 1)
    curves = [_cycle_costs(model, source, room) for source in model.stocking_sources.values()]
    best = min([_cost_without_stock(model), *(costs.min() for sizes, costs in curves if sizes[-1] >= mean)])
    if not has_cost_bound(model):
        # Steady demand flatters small batches, which need safety stock every period.
        safety = math.ceil(2 * math.sqrt(model.pmf.variance * (model.regular.lead_time + 1)))
        best += float(model.holding.probe(np.array([safety]))[0])
    price = min(source.final_slope for source in model.sources.values())
    price = price if math.isfinite(price) else 0.0
    batch, largest, batch_cost = 1, 1, math.inf
    for sizes, costs in curves:
        dips = (costs <= np.append(costs[1:], math.inf)) & (costs * (1 + 1e-12) < np.append(math.inf, costs[:-1]))
        if not model.holding.final_slope:
            dips &= sizes < MAX_LEVELS / 8  # falling for ever is no dip
        close = np.flatnonzero(dips & (costs <= best + 0.15 * max(best - price * mean, 0)))
        if is_priced and dips.any():
            largest = max(largest, int(sizes[dips][costs[dips].argmin()]))
        if len(close):
            largest = max(largest, int(sizes[close[-1]]))
            if costs[close].min() < batch_cost:
                batch, batch_cost = int(sizes[close[costs[close].argmin()]]), costs[close].min()
    span = batch + math.ceil(mean)
    holding = float(model.holding.probe(np.array([span]))[0]) / span + (1 - model.discount) * price
    one = np.ones(1, dtype=np.intp)
    shortfalls = [float(mode.at(one)[0]) - price for mode in model.expedite if mode.capacity is None]
    shortfalls += [float(model.backorder.at(one)[0])] if model.backorder is not None else []
    shortage = max(min(shortfalls, default=math.inf), 0.0)
    overage = holding * max(batch / mean, 1)
    service = 1 - overage / (overage + shortage) if 0 < overage < math.inf else 1.0
    return Estimate(batch, largest, min(max(service, 0.5), 1 - 1e-7), holding if holding < math.inf else 0.0)


def has_cost_bound(model: Model) -> bool:
    """Whether the top of a range can be proved not to bind. If not, a batch that does not fit may go unseen."""
    curves = [model.holding, *model.stocking_sources.values()]
    return not model.tracks_pipeline and all(curve.function is None for curve in curves)


def _cycle_costs(model: Model, source: Source, room: float) -> tuple[Ints, Floats]:
    """Order sizes, and the cost per period of using each if demand were steady."""
    sizes = _QUANTITIES
    if source.is_limited or source.tiers or source.table or room < math.inf:
        bends = [tier.above for tier in source.tiers] + list(range(1, len(source.table or ()) + 1))
        sizes = -(-np.append(sizes, np.array(bends, dtype=np.intp)) // source.multiple) * source.multiple
        sizes = np.unique(np.clip(sizes, source.smallest, max(int(min(source.largest, room)), source.smallest)))
    periods = sizes / model.pmf.mean
    alpha = model.discount
    share = 1 / periods if model.is_average else (alpha - 1) / np.expm1(periods * math.log(alpha))
    held = model.holding.probe(np.concatenate([sizes // 4, sizes - sizes // 4])).reshape(2, -1)
    return sizes, share * source.probe(sizes) + (held[0] + held[1]) / 2


def _cost_without_stock(model: Model) -> float:
    pmf = model.pmf
    costs = [float(mode.at(pmf.values) @ pmf.probabilities) for mode in model.expedite if not mode.is_limited]
    if model.backorder is not None and not (model.is_average and model.backorder.final_slope):
        backlog = min(math.ceil(pmf.mean * model.horizon), MAX_LEVELS) if not model.is_average else MAX_LEVELS
        costs.append(float(model.backorder.probe(np.array([backlog]))[0]))
    return min(costs, default=math.inf)


def first_levels(model: Model, guess: Estimate) -> Levels:
    pmf, lead_time = model.pmf, model.regular.lead_time
    if lead_time * pmf.mean > MAX_LEVELS:
        return Levels(0, round(lead_time * pmf.mean), pmf.high, pmf.high)
    covered = pmf.over(lead_time + 1)
    lumps = [source.smallest for source in model.sources.values() if source.pack > 1]
    lumps += [mode.smallest for mode in model.expedite if not model.covers_any_shortage or mode.minimum < 1000]
    batch = guess.largest_batch + max(lumps, default=1) - 1
    floor = 0
    if model.backorder is not None:
        waiting = model.backorder.final_slope
        planned = guess.holding / math.sqrt(waiting * (guess.holding + waiting)) if 0 < waiting < math.inf else 0
        deepest = covered.quantile(1 - 1e-9) - round(covered.mean) if model.tracks_pipeline else pmf.high
        floor = (
            min(model.initial_stock, 0)
            - deepest
            - math.ceil(1.2 * guess.batch * min(planned, 10))
            - min(lumps, default=1)
        )
    if model.tracks_pipeline:
        return _pipeline_levels(model, guess, floor, batch)
    top = covered.quantile(max(guess.service, 0.999)) + math.ceil(1.1 * batch + pmf.mean) + 2
    return within_max_stock(model, Levels(floor, max(top, model.initial_stock), pmf.high))


def levels_with_prices(model: Model) -> Levels:
    """The range to start from when there are constraints. Where a cost bound will tell, it can start small."""
    return first_levels(model, estimate(model, is_priced=not has_cost_bound(model)))


def _pipeline_levels(model: Model, guess: Estimate, floor: int, batch: int) -> Levels:
    pmf, lead_time = model.pmf, model.regular.lead_time
    # A shortage that is met needs no refill, so the longer the pipeline, the less it has to cover.
    service = guess.service / (guess.service + (1 - guess.service) * (1 + lead_time / 4))
    top = max(pmf.over(lead_time + 1).quantile(service) + round(1.2 * batch), model.initial_stock)
    top += pipeline_margin(model, top) + 1
    headroom = -floor
    if rush := [mode for mode in model.expedite if mode.kind == "rush"]:
        premium = min(mode.final_slope for mode in rush) - model.regular.final_slope
        stocks_up = not premium * pmf.mean > 1.2 * guess.holding * batch
        headroom += pmf.quantile(guess.service) + 2 + round(1.1 * batch) * stocks_up
    levels = within_max_stock(model, Levels(floor, top + headroom, shortage_depth(model), top - floor, headroom))
    if model.backorder is None and count_states(model, levels) > _AFFORDABLE_STATES:
        largest = max(pmf.quantile(service) + 1, round(1.3 * batch + pmf.mean))
        return replace(levels, largest_order=min(largest + pipeline_margin(model, largest), levels.room))
    return levels


def within_max_stock(model: Model, levels: Levels) -> Levels:
    """The range, cut to `max_stock`. The limit itself then keeps expedited stock from overflowing."""
    if model.max_stock is None or levels.top < model.max_stock:
        return levels
    return Levels(levels.floor, model.max_stock, levels.depth, model.max_stock - levels.floor)


def pipeline_margin(model: Model, bound: int) -> int:
    """How far a policy must stay below a bound on stock or order size for the bound to count as slack."""
    return max(math.ceil(bound / 20), model.regular.multiple)


def first_values(period: Period, guess: Estimate) -> Floats:
    """The relative values of steady demand: a parabola whose lowest point is the order-up-to level."""
    model = period.model
    pmf = model.pmf
    reorder = pmf.over(model.regular.lead_time + 1).quantile(guess.service)
    up_to = reorder + max(guess.batch - pmf.mean, 0)
    above = np.maximum(positions(period.order), reorder - pmf.mean) - up_to
    return np.asarray(guess.holding / (2 * pmf.mean) * above**2, dtype=float)
