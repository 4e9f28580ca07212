"""Which states are safe, and why a model or a policy cannot meet demand."""

from collections.abc import Callable

import numpy as np

from mdp_exp.arrays import Bools, Floats
from mdp_exp.errors import InfeasibleError, NoPolicyFoundError
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.stages.base import Stage, Tails
from mdp_exp.model import Model

_CURE = "add an [[expedite]] mode without limits, or allow [backorder]"


def check_capacity(model: Model) -> None:
    """Refuse a model whose capacities cannot meet demand at any stock level."""
    pmf, total = model.pmf, sum(source.largest for source in model.sources.values())
    if model.backorder is not None:
        behind = total < pmf.mean or (total < pmf.mean * (1 + 1e-12) and pmf.variance > 0)
        if model.is_average and behind and model.backorder.final_slope > 0:
            raise InfeasibleError(
                f"The average cost is infinite: capacity is {total} a period in all ({describe_limits(model)}), "
                f"and mean demand is {pmf.mean:.6g}, so the backlog grows without bound. "
                f"Raise total capacity above {pmf.mean:.6g}, or add an [[expedite]] mode without one."
            )
    elif pmf.largest is None and all(mode.capacity is not None for mode in model.expedite):
        raise InfeasibleError(
            f"Demand has no upper bound, but every mode has a capacity ({describe_limits(model)}), so at any "
            f"stock level some demand cannot be met. Set demand.max, {_CURE}."
        )
    elif pmf.largest is not None and total < pmf.largest:
        raise InfeasibleError(
            f"A run of periods with demand {pmf.largest} cannot be met from any stock level: capacity is {total} "
            f"a period in all ({describe_limits(model)}). Raise total capacity by {pmf.largest - total}, {_CURE}."
        )


def describe_limits(model: Model) -> str:
    limits = [
        f"{name}.{key} = {value}"
        for name, source in model.sources.items()
        for key, value in source.to_dict().items()
        if key in ("capacity", "minimum", "multiple", "lead_time")
    ]
    return ", ".join(limits + [f"max_stock = {model.max_stock}"] * (model.max_stock is not None))


def infinite_where_unsafe(values: Floats, safe: Bools | None) -> Floats:
    """`safe` is None if every state is safe, and then `values` itself is returned."""
    return values if safe is None else np.where(safe, values, np.inf)


def finite_states(step: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Bools:
    """The largest set of states from which a backward step never meets an infinite cost."""
    safe = np.ones(shape, dtype=bool)
    while not np.array_equal(safe, smaller := safe & np.isfinite(step(np.where(safe, 0.0, np.inf)))):
        safe = smaller
    return safe


def safe_states(period: Period) -> Bools | None:
    """The states from which some policy meets all demand for ever, or None if that is all of them."""
    model = period.model
    if model.covers_any_shortage and not _needs_room(period):
        return None
    safe = finite_states(period.backward, period.order.shape)
    after_demand = period.values_after(np.where(safe, 0.0, np.inf))["demand"]
    unmet = np.isinf(after_demand.reshape(-1, after_demand.shape[-1])[0, : period.levels.depth])
    if model.pmf.largest is None and unmet.any():
        fault = (
            f"A shortage of {period.levels.depth - np.flatnonzero(unmet)[-1]} cannot be met within the limits "
            f"({describe_limits(model)}), and demand has no upper bound. Set demand.max, {_CURE}."
        )
    elif not safe.flat[period.start]:
        enough = period.levels.at_start[safe.reshape(-1, period.levels.count)[0]]
        cure = f"Start with initial_stock = {enough[0]}, loosen" if len(enough) else "Loosen"
        fault = (
            f"From stock {model.initial_stock}, demand of up to {model.pmf.high} a period cannot always be met "
            f"within the limits ({describe_limits(model)}). {cure} a capacity or other limit, {_CURE}."
        )
    else:
        return None if safe.all() else safe
    if _more_room_cannot_help(period):
        raise InfeasibleError(fault)
    raise NoPolicyFoundError(f"No policy was found with stock up to {period.levels.top:,}; more was not tried. {fault}")


def room_for_any_demand(model: Model) -> int:
    """A position that outlasts the largest demands until an order arrives, plus the least lot of each source."""
    periods = 0 if model.pmf.largest is None else model.regular.lead_time + 1  # else no stock is enough
    return periods * model.pmf.high + sum(source.smallest for source in model.sources.values())


def _more_room_cannot_help(period: Period) -> bool:
    """Whether demand that cannot be met on this range cannot be met on any."""
    model, levels = period.model, period.levels
    if period.pipeline and levels.largest_order < min(levels.room, model.regular.largest):
        return False
    if levels.top == model.max_stock:
        return True
    if levels.top - levels.headroom < room_for_any_demand(model):
        return False
    # A policy can keep that much stock for ever, or has no use for more as it can cover every smaller shortage.
    if model.pmf.largest is None or all(mode.smallest == 1 for mode in model.expedite):
        return True
    if sum(source.largest for source in model.stocking_sources.values()) >= model.pmf.high:
        return True
    if period.pipeline:
        return False
    free = Period(model.without_costs(), levels)
    tails = Tails(None, 0.0, period.stride)
    return not finite_states(lambda values: free.optimistic(values, tails), free.order.shape).flat[period.start]


def _needs_room(period: Period) -> bool:
    """Whether covering a shortage can overshoot 0, and so depends on how high the range goes."""
    return period.model.backorder is None and all(mode.is_limited for mode in period.model.expedite)


def describe_state(stage: Stage, state: int) -> str:
    row, column = divmod(state, len(stage.levels))
    on_order = stage.on_order[row].tolist()
    return f"level {stage.levels[column]}" + (f" with {on_order} on order" if on_order else "")
