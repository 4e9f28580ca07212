"""The range of levels with open orders in the state: the theorems that bound it, and else what it should hold.

No general proof fits in memory here. So a range that looks slack is put to a second solve, on one with room for
every batch, price break and lump of demand that could compete. That is evidence, and results say so.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.mdp.first_guess import estimate, within_max_stock
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import count_states
from mdp_exp.policies.reorder_form import positions
from mdp_exp.model import Cost, Model, Source
from mdp_exp.model.curves import FAR_QUANTITIES
from mdp_exp.model.sizes import MAX_LEVELS
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.truncation.proof import sight_of

# A batch competes if, with steady demand, it is within this share of the controllable cost of the policy found.
_COMPETES = 0.15
_RARE = 1e-9  # a share of periods that needs no room
_BACKLOG_SHARES = np.linspace(0, 1, 9)[:, None]


class Needs(NamedTuple):
    """The deepest backlog, the highest position by ordering, the largest order and the highest level by rushing."""

    backlog: int = 0
    position: int = 0
    order: int = 0
    rushed: int = 0

    def joined(self, other: "Needs") -> "Needs":
        return Needs(*map(max, self, other))


def needs_met_by(levels: Levels) -> Needs:
    order = min(levels.largest_order, levels.room)
    return Needs(-levels.floor, levels.top - levels.headroom, order, levels.headroom + levels.floor)


def levels_with_room(model: Model, levels: Levels, needs: Needs, most_states: float = math.inf) -> Levels:
    """The range, widened to hold the needs or, if that takes too many states, as large a part of them as fits."""
    met = needs_met_by(levels)
    for share in 0.8 ** np.arange(60):
        backlog, position, order, rushed = (
            have + round(share * max(want - have, 0)) for have, want in zip(met, needs, strict=True)
        )
        if (backlog, position, order, rushed) == met:
            break
        order, headroom = min(order, position + backlog), rushed + backlog
        wider = within_max_stock(model, Levels(-backlog, position + headroom, levels.depth, order, headroom))
        if count_states(model, wider) <= most_states:
            return wider
    return levels


def morton_needs(model: Model, prices: Mapping[str, float]) -> Needs | None:
    """For lost sales with linear costs, the bounds of Morton (1969) on the best order and position.

    Both are newsvendor quantiles: of one period's demand, and of the demand over the lead time and one period.
    """
    if model.backorder is not None or model.max_stock is not None or len(model.expedite) != 1:
        return None
    regular, mode = model.regular, model.expedite[0]
    if regular.is_limited or mode.is_limited or any(curve.fixed or not curve.is_straight for curve in model.curves):
        return None
    # A linear rush mode is a lost sale too: it has no reason to go above 0, unless a shortage itself has a price.
    linear = {"stock", "regular.units", f"{mode.name}.units", *(["shortage.units"] if mode.kind == "penalty" else [])}
    if prices.keys() - linear or min(prices.values(), default=0) < 0:
        return None
    interest = model.discount**regular.lead_time
    price = regular.unit + prices.get("regular.units", 0.0)
    lost = interest * (mode.unit + prices.get(f"{mode.name}.units", 0.0) + prices.get("shortage.units", 0.0))
    overage = interest * (model.holding.unit + prices.get("stock", 0.0)) + (1 - model.discount) * price
    if overage <= 0:
        return None
    underage = max(lost - price, 0.0)
    service = underage / (underage + overage) * (1 + 1e-12)  # rounding must not lower a quantile
    return Needs(position=model.pmf.over(regular.lead_time + 1).quantile(service), order=model.pmf.quantile(service))


def is_bounded_by_theorem(model: Model, levels: Levels, prices: Mapping[str, float]) -> bool:
    """Whether the range holds an optimal policy: it has every state that the limits allow, or Morton's bounds."""
    if model.backorder is None and levels.top == model.max_stock:
        return levels.largest_order >= min(levels.room, model.regular.largest)
    needs, met = morton_needs(model, prices), needs_met_by(levels)
    return needs is not None and met.position >= needs.position and met.order >= needs.order


def demand_lump(model: Model) -> int:
    """The widest step between two likely values of demand, which is 1 for any smooth distribution."""
    pmf = model.pmf
    return int(np.diff(pmf.values[pmf.probabilities > _RARE]).max(initial=1))


def is_regular_in_shape(optimum: Optimum) -> bool:
    """Whether costs are fixed plus linear, with no limit, lump or price, so that the first guess is a good one."""
    model = optimum.period.model
    is_plain = all(curve.is_straight for curve in model.curves) and not optimum.period.prices
    return is_plain and demand_lump(model) == 1 and not any(source.is_limited for source in model.sources.values())


def competing_needs(optimum: Optimum, without_lead_time: Optimum | None) -> Needs:
    """Room for the batches that might beat this policy, and for what the model does without its lead time."""
    model, prices = optimum.period.model, optimum.period.prices
    covered = model.pmf.over(model.regular.lead_time + 1)
    safety = covered.quantile(_highest_service(model, prices))
    exposed = covered.quantile(1 - _RARE) - round(covered.mean)
    batches = [batch for name in model.sources for batch in _competing_batches(optimum, name)]
    if without_lead_time is not None:
        batches += _batches_in_use(without_lead_time)
    needs = Needs(position=safety)
    for name, backlog, stock in batches:
        if backlog:
            needs = needs.joined(Needs(backlog=backlog + exposed))
        if name == "regular":
            needs = needs.joined(Needs(position=safety + stock, order=backlog + stock))
        elif name in model.stocking_sources:
            needs = needs.joined(Needs(rushed=stock))
    return needs


def needs_for_a_lump(optimum: Optimum) -> Needs:
    """Room for one more lump of demand, or one more lot, than the policy takes."""
    model, order = optimum.period.model, optimum.period.order
    lump = max(demand_lump(model), model.regular.smallest if model.regular.largest else 1)
    needs = Needs()
    for policy in optimum.policies:
        units = policy.choices["regular"].units
        position = int((positions(order) + units).max(initial=0, where=units > 0))
        needs = needs.joined(Needs(position=position + lump, order=int(units.max()) + lump))
    return needs


def needs_for_constraints(model: Model) -> Needs:
    """Room to meet any service level, in orders as rare as any budget on uses allows."""
    covered = model.pmf.over(model.regular.lead_time + 1).quantile(1 - _RARE)
    rarest = min((row.max for row in model.constraint if row.metric.endswith(".uses") and row.max), default=1.0)
    batch = min(math.ceil(2 * model.pmf.mean / rarest), MAX_LEVELS) + max(s.smallest for s in model.sources.values())
    rushed = batch + model.pmf.high if model.stocking_sources.keys() - {"regular"} else 0
    return Needs(0 if model.backorder is None else batch, covered + batch, covered + batch, rushed)


def _highest_service(model: Model, prices: Mapping[str, float]) -> float:
    """The newsvendor's service level if every unit short cost as much as it does in the dearest shortage."""
    pmf, lead_time = model.pmf, model.regular.lead_time
    sizes = np.arange(1, pmf.high + 1)
    least = np.full(len(sizes), np.inf) if model.backorder is None else model.backorder.at(sizes)
    price = max(min(source.final_slope for source in model.sources.values()), 0.0)
    for mode in model.expedite:
        costs = _priced(mode.name, mode.at(sizes), sizes, prices) - (price if math.isfinite(price) else 0.0) * sizes
        least = np.minimum(least, np.where(mode.allows(sizes), costs, np.inf))
    least += prices.get("shortage.periods", 0.0) + prices.get("shortage.units", 0.0) * sizes
    guess = estimate(model)
    overage = (guess.holding + prices.get("stock", 0.0)) * max(guess.batch / pmf.mean, 1) * (1 + lead_time / 4)
    shortage = max(float((least / sizes).max()), 0.0)
    return min(1 - overage / (overage + shortage) if overage > 0 else 1.0, 1 - _RARE)


def _priced(name: str, costs: Floats, sizes: Ints, prices: Mapping[str, float]) -> Floats:
    return costs + prices.get(f"{name}.uses", 0.0) + prices.get(f"{name}.units", 0.0) * sizes


def _competing_batches(optimum: Optimum, name: str) -> list[tuple[str, int, int]]:
    """The backlog and the stock of each order cycle from one source that is best among its neighbours, and cheap."""
    model, prices = optimum.period.model, optimum.period.prices
    source, pmf = model.sources[name], model.pmf
    if not source.largest or (model.backorder is None and name not in model.stocking_sources):
        return []
    sizes = _best_priced_sizes(source, sight_of(optimum))
    price = _priced(name, source.probe(sizes), sizes, prices) / sizes
    sizes, price = sizes[np.isfinite(price)], price[np.isfinite(price)]
    shares = _BACKLOG_SHARES[:1] if model.backorder is None else _BACKLOG_SHARES
    shares = shares if name in model.stocking_sources else shares[-1:]
    backlog = np.ceil(shares * sizes).astype(np.intp)
    lump, interest = pmf.mean + pmf.variance / pmf.mean, (1 - model.discount) * price
    costs = pmf.mean * price + (1 - shares) * _mean_cost(
        model.holding, sizes - backlog - lump, interest + prices.get("stock", 0.0)
    )
    if model.backorder is not None:
        costs += shares * _mean_cost(model.backorder, backlog - lump, prices.get("shortage.units", 0.0) - interest)
    best, backlog = costs.min(axis=0), backlog[costs.argmin(axis=0), np.arange(len(sizes))]
    found = optimum.cost_from_empty / model.horizon
    competes = best <= found + _COMPETES * max(found - optimum.period.terms.shift * pmf.mean, 0.0)
    is_dip = (best <= np.append(best[1:], np.inf)) & (best * (1 + 1e-12) < np.append(np.inf, best[:-1]))
    kept = np.flatnonzero(competes & is_dip & (sizes < MAX_LEVELS / 8))  # falling for ever is no dip
    return [(name, int(backlog[at]), int(sizes[at] - backlog[at])) for at in kept]


def _best_priced_sizes(source: Source, sight: int) -> Ints:
    """From each narrow band of the allowed quantities, the one with the lowest price a unit."""
    sizes = np.concatenate([FAR_QUANTITIES, source.corners(sight)[0]])
    sizes = np.unique(np.clip(-(-sizes // source.multiple) * source.multiple, source.smallest, source.largest))
    bands = np.searchsorted(FAR_QUANTITIES, sizes)
    by_price = np.lexsort((source.probe(sizes) / sizes, bands))
    return sizes[by_price[np.unique(bands[by_price], return_index=True)[1]]]


def _mean_cost(curve: Cost, peaks: Floats, extra_slope: Floats) -> Floats:
    """The mean cost per period while a quantity moves steadily between 0 and each peak."""
    peaks = np.maximum(peaks, 0)
    quartiles = np.stack([peaks / 4, 3 * peaks / 4]).astype(np.intp)
    costs = curve.probe(quartiles.ravel()).reshape(quartiles.shape).mean(axis=0)
    return np.asarray(np.minimum(np.maximum(costs + extra_slope * peaks / 2, 0.0), np.finfo(float).max ** 0.5))


def _batches_in_use(optimum: Optimum) -> list[tuple[str, int, int]]:
    """For each source, the backlog at which it usually acts and the stock that it usually leaves."""
    masses, batches = optimum.evaluation.masses(), []
    for stage in optimum.period.decisions:
        units = optimum.evaluation.choices[stage.name].units
        acting = masses[stage.name] * (units > 0)
        if acting.sum() > _RARE:
            usual = acting >= 0.1 * acting.max()
            backlog = 0 if optimum.period.model.backorder is None else max(-int(stage.levels[usual].min()), 0)
            reached = int((stage.levels + units)[usual].max())
            batches.append((stage.name, backlog, max(min(reached, int(units[usual].max())), 0)))
    return batches
