"""Evidence that the ends of a range of levels do not bind."""

from dataclasses import replace
from functools import partial

import numpy as np

from mdp_exp.arrays import Ints
from mdp_exp.mdp.backlog import WAITS, deep_unit_price, least_slope_beyond
from mdp_exp.mdp.estimate import has_cost_bound, pipeline_margin, stocking_sources
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.following import NEGLIGIBLE_SHARE
from mdp_exp.mdp.period import Period
from mdp_exp.mdp.stages.base import tie
from mdp_exp.mdp.stages.decision import Move
from mdp_exp.mdp.stages.lag import lag_of
from mdp_exp.mdp.thresholds import positions
from mdp_exp.model import Source
from mdp_exp.model.curves import ENDLESS
from mdp_exp.model.sizes import MAX_LEVELS
from mdp_exp.solvers.optimum import Optimum


def corner_quantities(source: Source) -> Ints:
    """The quantities at which a curve bends or its limits cut it off."""
    ends = [end for piece in source.pieces(0) for end in piece[:2] if end < ENDLESS]
    ends += [*range(1, len(source.table or ()) + 1), source.largest if source.capacity is not None else 1]
    return np.clip(ends, source.smallest, source.largest)


def lowest_mean_price(source: Source, extra_fixed: float) -> float:
    """A lower bound on cost(q) / q over the quantities that the limits allow."""
    sizes = corner_quantities(source)
    lowest = float(((source.probe(sizes) + extra_fixed) / sizes).min())
    return min(lowest, source.final_slope) if source.capacity is None else lowest


def can_prove_top(optimum: Optimum) -> bool:
    return has_cost_bound(optimum.period.model) and optimum.has_one_gain


def top_is_proved(optimum: Optimum) -> bool:
    """Whether no policy gains by going above the top, however far.

    Continue the values above the top as if stock there could be sold at the lowest price that it can be
    bought for. If a Bellman step lowers them nowhere, they bound the unrestricted optimum from below. The step
    is taken on a margin wide enough that, beyond it, costs only rise and the inequality carries on.
    """
    period = optimum.period
    model, levels, prices = period.model, period.levels, period.prices
    sources = stocking_sources(model)
    lumps = sum(source.smallest + source.multiple + len(source.table or ()) for source in sources.values())
    # A capacity within the margin lets a fixed cost count toward the lowest price, which tightens the bound.
    lumps += sum(source.largest for source in sources.values() if source.largest <= 2 * levels.count)
    margin = model.pmf.high + model.pmf.over(lag_of(model)).high + lumps + len(model.holding.table or ())
    if margin > MAX_LEVELS:
        return False
    salvage = min(
        (
            min(lowest_mean_price(source, prices.get(f"{name}.uses", 0)), _slope_beyond(source, lumps))
            + prices.get(f"{name}.units", 0)
            for name, source in sources.items()
        ),
        default=period.terms.shift,
    )
    holding = least_slope_beyond(model.holding, levels.top + len(model.holding.table or ()))
    if (holding + prices.get("stock", 0)) * model.discount ** lag_of(model) + (1 - model.discount) * salvage < 0:
        return False
    extension = optimum.values[-1] + (period.terms.shift - salvage) * np.arange(1, margin + 1)
    values = np.concatenate([optimum.values, extension])
    stepped = Period(model, replace(levels, top=levels.top + margin), prices).backward(values)
    allowed = (optimum.evaluation.cost - optimum.lower_bound) / model.horizon
    return bool(np.all(stepped + allowed + 4 * tie(stepped, optimum.evaluation.scale) >= values + optimum.gains[0]))


def _slope_beyond(source: Source, quantity: int) -> float:
    return least_slope_beyond(source, quantity) if source.largest > quantity else np.inf


def pipeline_top_is_slack(evaluation: Evaluation) -> bool:
    """Whether orders keep clear of their bound from every state, so that a range without the margin does as well."""
    period, units = evaluation.period, evaluation.choices["regular"].units
    bound = period.levels.top - period.levels.headroom
    highest = int((positions(period.order) + units).max(initial=0, where=units > 0))
    return highest + pipeline_margin(period.model, bound) <= bound


def headroom_needed(evaluation: Evaluation) -> int:
    """What keeps the highest level that expediting reaches, plus a full pipeline, clear of the top."""
    period, highest = evaluation.period, 0
    if not period.pipeline or period.levels.top == period.model.max_stock:
        return 0
    for stage in period.modes:
        units = evaluation.choices[stage.name].units
        used = (units > 0) & (positions(stage) <= period.levels.top)
        highest = max(highest, int((stage.levels + units).max(initial=0, where=used)))
    can_rush = bool(stocking_sources(period.model).keys() - {"regular"})
    return highest + can_rush - period.levels.floor


def order_bound_is_slack(evaluation: Evaluation) -> bool:
    model, levels = evaluation.period.model, evaluation.period.levels
    if not model.tracks_pipeline or levels.largest_order >= min(levels.room, model.regular.largest):
        return True
    largest = int(evaluation.choices["regular"].units.max())
    return largest + pipeline_margin(model, levels.largest_order) <= levels.largest_order


def floor_is_unreached(evaluation: Evaluation) -> bool:
    period, order = evaluation.period, evaluation.steps[0]
    assert isinstance(order, Move)
    if not period.pipeline and order.choice.mix is None and order.targets.min() >= period.model.pmf.high:
        return True
    return evaluation.measures["below_floor"] <= 10 * NEGLIGIBLE_SHARE


def floor_is_past_bends(evaluation: Evaluation) -> bool:
    """Whether a deeper backlog would only repeat what the policy does at the floor."""
    period = evaluation.period
    model, depth = period.model, -period.levels.floor
    assert model.backorder is not None
    if max(curve.last_bend for curve in (model.backorder, *model.sources.values())) > depth:
        return False
    active = [stage for stage in period.decisions if stage.grows_with_depth(evaluation.choices[stage.name].units)[0]]
    unlimited = [stage.name for stage in active if stage.source.capacity is None]
    if model.is_average and period.absorber == WAITS:
        return True  # waiting costs nothing more, or nothing else can take the unit: depth changes no price
    if model.is_average and not unlimited:
        return False
    price = partial(deep_unit_price, model, period.levels.floor, period.prices)
    return price([*unlimited, WAITS][0]) <= price(period.absorber) * (1 + 1e-12)
