"""Evidence that the ends of a range of levels do not bind."""

from functools import partial

from mdp_exp.mdp.backlog import WAITS, deep_unit_price
from mdp_exp.mdp.first_guess import pipeline_margin
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.policies.evaluation import NEGLIGIBLE_SHARE
from mdp_exp.mdp.stages.decision import Move
from mdp_exp.policies.reorder_form import positions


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
    can_rush = bool(period.model.stocking_sources.keys() - {"regular"})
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
