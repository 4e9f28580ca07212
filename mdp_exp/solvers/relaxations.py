"""Lower bounds on the optimal cost, from easier models in which any policy can be imitated for no more.

Without the lead time. Place each order when it would have arrived, at its price plus L periods of interest.
Stock, expediting and cost are then the same as before. All curves and limits stay.

With backorders in place of expediting. Stock at the end of period t + L is the position after ordering in t,
less demand, plus the E units expedited in t to t + L. Split the cost of expediting e units into a concave
premium P(e) and a rest. Charge the rest for raising the position, as if e were part of the next regular order.
Spread P(e) evenly over the L + 1 periods whose stock those units help. Each period then pays at least
P(E) / (L + 1), and E has to make up what the position left short. So that is a backorder cost, in a model whose
state is the position alone. Every split gives a bound. Janakiraman, Seshadri and Shanthikumar (2007) make
this comparison for lost sales with linear costs. Limits are dropped, and each curve gives way to a line below it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mdp_exp.errors import ModelError, SolverError, TooLargeError
from mdp_exp.mdp.formulation import formulate
from mdp_exp.model import Cost, Model
from mdp_exp.model.curves import ENDLESS
from mdp_exp.solvers.truncation.growth import find_optimum

_MOST_INTEREST = 1e6  # charging less than is due only weakens a bound
_FARTHEST_BEND = 10**12
_MOST_STATES_SEARCHED = 100_000


class Line(NamedTuple):
    fixed: float
    unit: float


def lower_bound(model: Model) -> float:
    """The largest of the bounds."""
    return max(without_lead_time(model), with_backorders(model) if formulate(model).conserves_stock else 0.0)


def without_lead_time(model: Model) -> float:
    regular, factor = model.regular, _interest(model)
    function = regular.function
    dearer = {
        "lead_time": 0,
        "fixed": regular.fixed * factor,
        "unit": regular.unit * factor,
        "tiers": [{"above": tier.above, "unit": tier.unit * factor} for tier in regular.tiers],
        "table": regular.table and [total * factor for total in regular.table],
        "function": function and (lambda quantity: function(quantity) * factor),
    }
    try:
        return _optimum(model.replace(regular=regular.replace(**dearer)))[0]
    except (TooLargeError, SolverError):
        return 0.0


def with_backorders(model: Model) -> float:
    """The best split found. The bound is concave in both shares, so a few halvings come close to the best."""
    states = 0.0

    @cache
    def bound(unit_share: float, fixed_share: float) -> float:
        nonlocal states
        if states > _MOST_STATES_SEARCHED:
            return 0.0
        try:
            relaxed, constant = backorder_model(model, unit_share, fixed_share)
            cost, size = _optimum(relaxed)
        except (ModelError, SolverError):
            states += _MOST_STATES_SEARCHED / 4
            return 0.0
        states += size
        return cost + constant

    modes = [mode for mode in model.expedite if mode.largest]
    unit_share, fixed_share = 1.0, 0.0
    if modes and all(line_below(mode).fixed for mode in modes):
        # The natural split leaves expediting the fixed cost of a regular order.
        natural = max(1 - line_below(model.regular).fixed / min(line_below(mode).fixed for mode in modes), 0.0)
        fixed_share = _best_share(lambda share: bound(1.0, share), natural)
    if modes and model.regular.fixed:
        unit_share = _best_share(lambda share: bound(share, fixed_share), 1.0)
    return bound(unit_share, fixed_share)


def _best_share(bound: Callable[[float], float], start: float) -> float:
    for step in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        start = max((start, min(start + step, 1.0), max(start - step, 0.0)), key=bound)
    return start


def backorder_model(model: Model, unit_share: float, fixed_share: float) -> tuple[Model, float]:
    """The relaxation whose premium takes these shares of the costs of expediting, and what to add to its cost."""
    discount, lead_time, interest = model.discount, model.lead_time, _interest(model)
    regular, holding = line_below(model.regular), line_below(model.holding)
    modes = [line_below(mode) for mode in model.expedite if mode.largest]
    waiting = [] if model.backorder is None else [line_below(model.backorder)]
    # Every unit of demand is bought sooner or later. Take that price out first, or the relaxation would find it
    # cheaper never to buy. Stock pays the interest on it, and a backlog earns that.
    prices = [regular.unit * interest, *(mode.unit for mode in modes)]
    prices += [line.unit * model.horizon for line in waiting if not (model.is_average and line.unit)]
    price = min(prices)
    carrying = (1 - discount) * price
    raising = [Line(regular.fixed, regular.unit - price / interest)]
    short = [Line(line.fixed, line.unit - carrying) for line in waiting]
    if modes:
        fixed = fixed_share * min(mode.fixed for mode in modes)
        unit = unit_share * (min(mode.unit for mode in modes) - price)
        spread = float(np.sum(discount ** np.arange(lead_time + 1)))
        raising += [Line(mode.fixed - fixed, mode.unit - price - unit) for mode in modes]
        short.append(Line(fixed / spread, unit / spread))
    relaxed = model.replace(
        max_stock=None,
        holding={"fixed": holding.fixed, "unit": holding.unit + carrying},
        regular=_lowest_of(raising) | {"lead_time": lead_time},
        expedite=(),
        backorder=_lowest_of(short),
    )
    return relaxed, price * (model.pmf.mean * model.horizon - (0 if model.is_average else model.initial_stock))


def line_below(curve: Cost) -> Line:
    """A fixed and a unit cost that together never exceed the curve. Of a function, only `fixed` is known."""
    if curve.function is not None:
        return Line(curve.fixed, 0.0)
    ends = [end for piece in curve.pieces(0) for end in piece[:2] if end < ENDLESS]
    sizes = np.array([*ends, *range(1, len(curve.table or ()) + 1)])
    totals = curve.at(sizes)
    unit = max(min(float(((totals - curve.fixed) / sizes).min()), curve.final_slope), 0.0)
    return Line(max(float((totals - unit * sizes).min()), 0.0), unit)


def _lowest_of(lines: Sequence[Line]) -> dict[str, Any]:
    """A concave curve that is nowhere above a line, and at whole quantities is the lowest of them."""
    fixed, unit = np.maximum(np.array(lines), 0.0).T
    crossings = [(b.fixed - a.fixed) / (a.unit - b.unit) for a in lines for b in lines if a.unit > b.unit]
    bends = sorted({math.floor(at) + side for at in crossings if 1 <= at < _FARTHEST_BEND for side in (0, 1)} | {1})
    if any(at >= _FARTHEST_BEND for at in crossings):
        return {"fixed": float(fixed.min()), "unit": float(unit.min())}
    totals = (fixed + unit * np.array(bends)[:, None]).min(axis=1)
    slopes = np.maximum([*(np.diff(totals) / np.diff(bends)), unit.min()], 0.0).tolist()
    tiers = [{"above": above, "unit": slope} for above, slope in zip(bends[1:], slopes[1:], strict=True)]
    return {"fixed": max(float(totals[0]) - slopes[0], 0.0), "unit": slopes[0], "tiers": tiers}


def _interest(model: Model) -> float:
    return math.exp(min(-model.lead_time * math.log(model.discount), math.log(_MOST_INTEREST)))


def _optimum(model: Model) -> tuple[float, float]:
    """The solver's own lower bound on a model's optimum, and how many states it took."""
    optimum, found = find_optimum(model)
    return max(optimum.lower_bound, 0.0) if found.is_proved else 0.0, found.space.count_states()
