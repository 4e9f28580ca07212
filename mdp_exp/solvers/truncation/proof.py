"""A proof that truncating the levels loses nothing: a lower bound on every policy, however far it goes.

Let T be the Bellman operator of the model without truncation. If a function h of the level has Th ≥ h + g at
every level, no policy costs less than h(start) + g / (1 − α), or g with average cost. Here h is the solver's
values, continued past both ends at once as straight lines (`Tails`), and `Period.optimistic` bounds Th from below
at all those levels. It is the argument of a certificate's lower bound, in floating point.

Near an end, h may fall short of the inequality though the policy never goes there. Those states then get a
rebate, and policy iteration on that easier model gives a lower h. Any slopes and rebates give a true bound; poor
ones give a weak bound, and then the range grows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Bools, Floats
from mdp_exp.mdp.backlog import deep_unit_price
from mdp_exp.mdp.first_guess import estimate
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.feasibility import finite_states, infinite_where_unsafe
from mdp_exp.mdp.stages.base import TIE, Tails
from mdp_exp.mdp.stages.lag import lag_of, shortage_slope
from mdp_exp.mdp.stages.minima import least_onward
from mdp_exp.model import Source
from mdp_exp.solvers.optimum import ROUNDING, Optimum, has_one_gain
from mdp_exp.solvers.policy_iteration import improve

_SIGHTS = (1_000, 100_000)
_REBATE_ROUNDS = 5
_ITERATIONS_A_ROUND = 30
# The bound may be this share of the cost below the solver's own: well within what is called optimal.
_CLOSE_ENOUGH = 1e-10


class Proof(NamedTuple):
    """`lower_bound` is None if no bound was good enough. The flags then say which end alone is in order."""

    lower_bound: float | None
    top_holds: bool
    floor_holds: bool


def prove_range(optimum: Optimum, enough: float | None = None) -> Proof:
    """Look for a lower bound of at least `enough`, which by default is all but the solver's own."""
    period = optimum.period
    enough = close_enough(optimum) if enough is None else enough
    stride, sight = period.stride, sight_of(optimum)

    @cache
    def bound(below: float | None, above: float | None) -> float:
        if below is None and above is None:
            return optimum.lower_bound
        return _lower_bound(optimum, Tails(below, above, stride, sight), enough)

    belows, aboves = _slopes_below(optimum, sight), _slopes_above(optimum, sight)
    if bound(belows[0], aboves[0]) < enough:
        belows = next(([slope] for slope in belows if bound(slope, None) >= enough), [])
        aboves = next(([slope] for slope in aboves if bound(None, slope) >= enough), [])
        if not belows or not aboves:
            return Proof(None, bool(aboves), bool(belows))
    found = bound(belows[0], aboves[0])
    return Proof(min(found, optimum.lower_bound), True, True) if found >= enough else Proof(None, False, False)


def close_enough(optimum: Optimum) -> float:
    """The least bound that counts as meeting the solver's own."""
    noise = 8 * TIE * optimum.evaluation.scale * optimum.period.model.horizon
    return optimum.lower_bound - _CLOSE_ENOUGH * abs(optimum.lower_bound - optimum.rebate) - noise


def least_cost_of_periods(period: Period, count: int) -> float:
    """A lower bound on the discounted cost of the first periods, for a model whose costs are all prices above 0."""
    model, shift = period.model, period.terms.shift
    tails = Tails(None if model.backorder is None else -shift, -shift)
    values = shift * period.levels.at_start  # nothing, once normalised
    for _ in range(count):
        values = period.optimistic(values, tails) + shift * model.pmf.mean
    return float(values[period.start] - shift * model.initial_stock)


def sight_of(optimum: Optimum) -> int:
    """How far to scan a cost function: to the batch whose stock and backlog alone would cost more than this policy."""
    model = optimum.period.model
    if not model.has_function:
        return 0
    rates = [estimate(model).holding, *([] if model.backorder is None else [model.backorder.final_slope])]
    periods = sum(1 / rate if rate else math.inf for rate in rates)
    return int(min(max(_SIGHTS[0], 2 * abs(optimum.cost_from_empty) / model.horizon * periods), _SIGHTS[1]))


def _lower_bound(optimum: Optimum, tails: Tails, enough: float) -> float:
    period, safe = optimum.period, optimum.evaluation.safe
    horizon, solved, rebates = period.model.horizon, optimum, np.zeros(period.order.shape)
    live = np.ones(rebates.shape, dtype=bool)
    if safe is not None:  # beyond the top there may be a way to meet demand that the solver did not have
        live = finite_states(lambda values: period.optimistic(values, tails), rebates.shape)
    for _ in range(_REBATE_ROUNDS):
        values, gains = _finite_where(solved.values, live) - rebates, solved.gains
        if tails.above is not None and _stock_is_free(period):
            # The bound has no slack to spare up there, so undo what the top did to the values next to it.
            values = np.where(live, least_onward(values[::-1], -tails.above, tails.stride)[::-1], np.inf)
        if has_one_gain(gains[np.isfinite(solved.values)], solved.evaluation.scale):
            gains = np.full(gains.shape, gains.flat[period.start])
        elif not _gains_never_fall(period, infinite_where_unsafe(gains, live), tails, solved.evaluation.scale):
            break
        stepped = period.optimistic(values, tails)
        shortfall = np.zeros(values.shape)
        shortfall[live] = values[live] + gains[live] - stepped[live]
        if shortfall.max() == np.inf:
            break
        shortfall -= ROUNDING * np.abs(values, where=live, out=np.zeros(values.shape))
        head_start = 0.0 if period.model.is_average else values.flat[period.start]
        claimed = float(gains.flat[period.start] * horizon + head_start + period.constant)
        if (bound := claimed - max(float(shortfall.max()), 0.0) * horizon) >= enough:
            return bound
        shortfall[shortfall < (claimed - enough) / horizon / 2] = 0.0
        if claimed - float(np.vdot(solved.evaluation.occupancy, shortfall)) * horizon < enough:
            break  # the rebates would be collected, and so lower the cost
        rebates += 2 * shortfall  # with room to spare, since lower values open a further shortfall
        solved = improve(Evaluation(period.with_rebates(rebates), solved.evaluation.choices, safe), _ITERATIONS_A_ROUND)
    return -math.inf


def _finite_where(values: Floats, live: Bools) -> Floats:
    """A state that is safe only beyond the range needs a finite value, and one too high to attract any policy."""
    if not (unvalued := live & np.isinf(values)).any():
        return values
    finite = values[np.isfinite(values)]
    return np.where(unvalued, finite.max() + np.ptp(finite), values)


def _gains_never_fall(period: Period, gains: Floats, tails: Tails, scale: float) -> bool:
    """With several gains, that of the start is a bound only if no action leads to lower ones on average."""
    free = Period(period.model.without_costs(), period.levels)
    level = tails._replace(below=None if tails.below is None else 0.0, above=None if tails.above is None else 0.0)
    return bool(np.all(free.optimistic(gains, level) + 100 * TIE * scale >= gains))


def _stock_is_free(period: Period) -> bool:
    model = period.model
    return model.is_average and model.holding.final_slope + period.prices.get("stock", 0.0) <= 0


def _price(period: Period, name: str, source: Source, sight: int) -> float:
    prices = period.prices
    return source.lowest_mean_price(prices.get(f"{name}.uses", 0.0), sight) + prices.get(f"{name}.units", 0.0)


def _slopes_above(optimum: Optimum, sight: int) -> list[float | None]:
    """What a unit over the top may be worth: its lowest price, its price in bulk, or what the values show."""
    period, values = optimum.period, optimum.values
    model, shift, prices = period.model, period.terms.shift, period.prices
    if period.levels.top == model.max_stock:
        return [None]
    sources = model.stocking_sources
    lowest = min((_price(period, name, source, sight) for name, source in sources.items()), default=shift)
    in_bulk = [source.final_slope + prices.get(f"{name}.units", 0.0) for name, source in sources.items()]
    span = period.levels.top // 2
    with np.errstate(invalid="ignore"):
        shown = shift + (values[-1 - span] - values[-1]) / max(span, 1)
    found = [lowest, *sorted(in_bulk), *([shown] if shown > lowest else [])]
    if _stock_is_free(period):
        found = [max(price, 0.0) for price in found]  # or a stock that grows for ever would escape the bound
    return [price - shift for price in dict.fromkeys(found) if math.isfinite(price)] or [0.0]


def _slopes_below(optimum: Optimum, sight: int) -> list[float | None]:
    """What a unit under the floor may cost: the least of buying and owing it, or what the solver charges."""
    period = optimum.period
    model, shift, prices = period.model, period.terms.shift, period.prices
    if model.backorder is None:
        return [None]
    short = shortage_slope(model, prices)
    waiting = model.backorder.final_slope * model.discount ** lag_of(model) + short
    options = [
        _price(period, stage.name, stage.source, sight) + (0.0 if stage is period.order else short)
        for stage in period.decisions
    ]
    charged = deep_unit_price(model, period.levels.floor, prices, period.absorber)
    found = [min(*options, math.inf if model.is_average else waiting * model.horizon), charged]
    if model.is_average and waiting <= 0:
        found = [min(price, 0.0) for price in found]  # or a backlog that grows for ever would escape the bound
    return [price - shift for price in dict.fromkeys(found) if math.isfinite(price)] or [0.0]
