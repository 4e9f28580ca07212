"""What the user's own rows do to a block: the prices that they put on it, and whether its range binds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError
from mdp_exp.lp.compiling import Compiled
from mdp_exp.lp.network import Network
from mdp_exp.lp.rows import Rows
from mdp_exp.mdp.estimate import levels_with_prices, stocking_sources
from mdp_exp.mdp.period import Period, count_states
from mdp_exp.mdp.safety import safe_states
from mdp_exp.model.sizes import MAX_STATES
from mdp_exp.solvers import bounds
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.policy_iteration import optimum_at_prices

_NOTICEABLE = 1e-8


class Pricing(NamedTuple):
    """A block's flows in a solved model, with the charge per period that the other rows put on each metric.

    `is_exact` is false if those charges are not the whole story, as with a row on the flows by level.
    `gap` is how much better the whole model's objective could be, as a share of it.
    """

    loaded: Floats  # as the Pyomo variables had them, to tell when they change
    flows: Floats
    prices: dict[str, float]
    is_exact: bool
    shadow_prices: tuple[float, ...]
    gap: float


def implied_prices(compiled: Compiled, duals: Floats, rows: Rows) -> tuple[dict[str, float], bool]:
    """Write each arc's cost, less the duals of the other rows, as a multiple of its own cost plus priced metrics."""
    network, model = rows.network, rows.network.period.model
    own, others = compiled.rows_of(rows.balances), duals.copy()
    others[own[own >= 0]] = 0.0
    columns = compiled.columns_of(rows.arcs)
    felt = (compiled.program.costs - compiled.program.matrix.T @ others)[columns] / model.horizon
    terms = decompose(network, felt, 1.0) if columns.min() >= 0 else None
    if terms is None or terms[0] <= 1e-9:
        return {}, False
    return dict(zip(model.metric_names, (terms[1:] / terms[0]).tolist(), strict=True)), True


def decompose(network: Network, coefficients: Floats, likely_weight: float) -> Floats | None:
    """Coefficients on the arcs as a multiple of the cost and of each metric, if that is what they are.

    A linear cost is itself a sum of metrics, so the answer is not unique. The likely multiple is tried first.
    """
    metrics = np.column_stack([network.measures[name] for name in network.period.model.metric_names])
    noise = 1e-9 * (np.abs(coefficients).max() + 1e-300)
    for weight in (likely_weight, None):
        if weight is None:
            weight = float(_fit(np.column_stack([network.costs, metrics]), coefficients)[0])
        prices = _fit(metrics, coefficients - weight * network.costs)
        prices[np.abs(prices) * np.abs(metrics).max(axis=0) < 1e-3 * noise] = 0.0
        if np.abs(weight * network.costs + metrics @ prices - coefficients).max() <= noise:
            return np.append(weight, prices)
    return None


def _fit(columns: Floats, target: Floats) -> Floats:
    norms = np.linalg.norm(columns, axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(columns / norms, target, rcond=1e-12)[0] / norms)


def check_range(name: str, network: Network, pricing: Pricing, floor_reason: str) -> tuple[Optimum, str]:
    """The block's optimum at the prices, and why its top does not bind. It is an error if an end does."""
    period = network.period
    model, levels = period.model, period.levels
    priced = optimum_at_prices(period, network.safe, pricing.prices)
    below = float(pricing.flows @ network.measures["below_floor"]) if model.backorder is not None else 0.0
    if below > _NOTICEABLE and not (floor_reason == "enlarging" and priced.period.absorber == period.absorber):
        raise ModelError(
            f"The backlog of {name} falls below its lowest level, {levels.floor}, so this may not be the optimum. "
            f"Widen the range, as in InventoryBlock(model=model, floor={3 * levels.floor - 10}), and solve again."
        )
    if levels.top == model.max_stock:
        return priced, "max_stock"
    if pricing.is_exact and bounds.can_prove_top(priced) and bounds.top_is_proved(priced):
        return priced, "cost bound"
    if _gains_from_more_room(priced) if pricing.is_exact else _crowds_the_top(network, pricing.flows):
        raise ModelError(
            f"Stock in {name} is held back by its highest level, {levels.top}, so this is not the optimum. "
            f"Widen the range, as in InventoryBlock(model=model, top={_wider_top(period, 2)}), and solve again."
        )
    return priced, "enlarging" if pricing.is_exact else "not reached"


def _wider_top(period: Period, factor: int) -> int:
    top = period.levels.top
    wider = top + top // 3 + 2 if period.pipeline else factor * top + period.model.pmf.high
    wider = max(wider, levels_with_prices(period.model).top)
    return wider if period.model.max_stock is None else min(wider, period.model.max_stock)


def _gains_from_more_room(priced: Optimum) -> bool:
    period, evaluation = priced.period, priced.evaluation
    top = _wider_top(period, 8)
    levels = replace(period.levels, top=top, largest_order=top - period.levels.floor)
    if count_states(period.model, levels) > MAX_STATES:
        return True
    wider = Period(period.model, levels)
    cost = optimum_at_prices(wider, safe_states(wider), period.prices).evaluation.cost
    return cost < evaluation.cost - _NOTICEABLE * (abs(evaluation.cost) + evaluation.scale * period.model.horizon)


def _crowds_the_top(network: Network, flows: Floats) -> bool:
    period = network.period
    if any(source.smallest > period.levels.count for source in stocking_sources(period.model).values()):
        return True  # a source that does not fit at all leaves no trace in the flows
    lumps = max(source.multiple for source in period.model.sources.values())
    clear = period.levels.top - max(period.levels.top // 20, lumps)
    if period.pipeline:  # orders have a lower bound of their own
        clear = min(clear, period.levels.room - lumps)
    return bool(flows[network.positions_before_demand > max(clear, period.model.initial_stock)].sum() > _NOTICEABLE)
