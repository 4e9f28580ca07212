"""`InventoryBlock`: one item's LP as a Pyomo block, for use with the modeller's own rows and variables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr.numeric_expr import LinearExpression

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError, SolverError
from mdp_exp.lp import highs
from mdp_exp.lp.compact import complete, find_range
from mdp_exp.lp.compiling import Compiled
from mdp_exp.lp.constrained import SEVERAL_CLASSES
from mdp_exp.lp.network import Network, check_lp_size
from mdp_exp.lp.pricing import Pricing, check_range, implied_prices
from mdp_exp.lp.rows import Rows
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.flows import choices_from_flows
from mdp_exp.mdp.levels import Levels
from mdp_exp.mdp.period import Period, check_size
from mdp_exp.mdp.safety import safe_states
from mdp_exp.model import Constraint, Model
from mdp_exp.result.solution import Solution, solution_from
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.policy_iteration import optimum_at_prices
from mdp_exp.solvers.ranging import Range
from mdp_exp.solvers.rounding import best_deterministic

if TYPE_CHECKING:
    InventoryBlock: Any  # the decorator below puts it in this module

_AGREEMENT = 2e-5  # other solvers keep rows only to 1e-7 each


@declare_custom_block(name="InventoryBlock", rule="build")  # type: ignore[misc]
class InventoryBlockData(BlockData):  # type: ignore[misc]
    """`InventoryBlock(model=model, top=None, floor=None)`. With an index set, each may be a dict by index.

    It has the expressions `cost`, `metric[name]` and `flow[point, level]`, the sets `levels` and `points`, and
    the model's own constraints as `budget[i]`. docs/pyomo.md has examples.
    """

    def build(self, *index: Any, model: Any = None, top: Any = None, floor: Any = None) -> None:
        key = index[0] if len(index) == 1 else index
        model, top, floor = (
            value.get(key) if key not in (None, ()) and isinstance(value, Mapping) else value
            for value in (model, top, floor)
        )
        if not isinstance(model, Model):
            raise ModelError(f"InventoryBlock needs model=mdp_exp.load(...), but has a {type(model).__name__}.")
        found, _ = find_range(model)
        levels = _levels_for_block(model, found.levels, top, floor)
        check_size(model, levels)
        check_lp_size(period := Period(model, levels))
        safe = safe_states(period)
        start = optimum_at_prices(period, safe, {}).evaluation.choices
        self._floor_reason = found.floor_reason if levels.floor <= found.levels.floor else "not reached"
        self._rows = Rows(self, Network(period, safe), start, model.metric_names)
        self._pricing: Pricing | None = None
        self._add_flows(period)

    def _add_flows(self, period: Period) -> None:
        network, arcs = self._rows.network, self._rows.arcs
        points = ["start", "ordered", "after_demand", *(f"after_{stage.name}" for stage in period.modes)]
        stages = dict(zip(points, (stage.name for stage in period.stages), strict=True)) | {"end": "carry"}
        if not period.levels.depth:  # plain lost sales with a pipeline store no level below 0
            del stages["after_demand"]
        columns = {point: network.columns_by_level(name) for point, name in stages.items()}
        self.points = pyo.Set(initialize=list(stages))
        self.levels = pyo.RangeSet(period.levels.lowest, period.levels.top)

        def flow(_: Any, point: str, level: int) -> Any:
            return LinearExpression([arcs[column] for column in columns[point].get(level, ())] or [0 * arcs[0]])

        self.flow = pyo.Expression(self.points, self.levels, rule=flow)

    def solution(self) -> Solution:
        """The policy that the solved flows describe, evaluated apart from the LP. Any LP solver may have solved it."""
        network, flows = self._rows.network, self._rows.flows()
        period, safe = network.period, network.safe
        if flows is None:
            raise ModelError(f"{self.name} has not been solved. Call SolverFactory(...).solve(model) first.")
        if self._pricing is None or not np.array_equal(self._pricing.flows, flows):
            _price_foreign_solution(self.model())
        pricing = self._pricing
        assert pricing is not None
        priced, top_reason = self._check_range()
        levels, value = Range(period.levels, top_reason, self._floor_reason), float(pyo.value(self.cost))
        evaluation = Evaluation(
            period, choices_from_flows(period, network.actions(flows), priced.evaluation.choices), safe
        )
        if pricing.is_exact and not priced.period.prices and self._is_matched_by(priced.evaluation, flows):
            plain = complete(period, safe, priced.evaluation.choices, value, levels, "lp")
            return replace(plain, _shadow_prices=pricing.shadow_prices)
        if not self._is_matched_by(evaluation, flows):
            if period.model.is_average:
                raise SolverError(f"{self.name}: {SEVERAL_CLASSES.format(value)} Use a discount below 1.")
            raise SolverError(f"The flows of {self.name} do not balance. Check that the solver found an optimum.")
        optimum = replace(priced, evaluation=evaluation, lower_bound=value * (1 - pricing.gap))
        find_deterministic = None
        if pricing.is_exact:
            find_deterministic = partial(best_deterministic, evaluation, priced, _as_bounds(evaluation, priced))
        extras = {"_shadow_prices": pricing.shadow_prices, "_find_deterministic": find_deterministic}
        notes = ["The rows of the Pyomo model apply as well."]
        return solution_from(optimum, levels, "lp", notes, priced=priced.period, lp_objective=value, **extras)

    def _is_matched_by(self, evaluation: Evaluation, flows: Floats) -> bool:
        period = self._rows.network.period
        pairs = [(evaluation.measures[name], pyo.value(self.metric[name]), 0.1) for name in period.model.metric_names]
        pairs.append((evaluation.cost, pyo.value(self.cost), 0.0))
        return all(
            abs(exact - claimed) <= _AGREEMENT * (abs(exact) + least) + 1e-300 for exact, claimed, least in pairs
        )

    def _check_range(self) -> tuple[Optimum, str]:
        assert self._pricing is not None
        return check_range(self.name, self._rows.network, self._pricing, self._floor_reason == "enlarging")


def _levels_for_block(model: Model, own: Levels, top: Any, floor: Any) -> Levels:
    """By default, well beyond what the model needs alone: rows that are added later tend to push stock up."""
    for name, value in (("top", top), ("floor", floor)):
        if value is not None and not isinstance(value, int | np.integer):
            raise ModelError(f"{name} is {value!r}, but must be a whole number.")
    if top is None:
        top = own.top + (own.top // 5 if model.tracks_pipeline else max(min(2 * own.top, 150), own.top // 3))
    if floor is None:
        floor = own.floor if model.tracks_pipeline else 2 * own.floor
    top = int(top if model.max_stock is None else min(top, model.max_stock))
    floor = 0 if model.backorder is None else int(floor)
    if not floor <= min(model.initial_stock, 0) <= max(model.initial_stock, 0) <= top:
        raise ModelError(f"The levels from floor = {floor} to top = {top} must include 0 and initial_stock.")
    headroom = min(own.headroom, top // 2 - floor) * (top != model.max_stock)
    return Levels(floor, top, own.depth, top - floor, headroom)


def _as_bounds(evaluation: Evaluation, priced: Optimum) -> list[Constraint]:
    """The block's own constraints, and no more than its present share of each metric that has a price."""
    shares = [
        Constraint(metric=name, **{"max" if price > 0 else "min": evaluation.measures[name]})  # type: ignore[arg-type]
        for name, price in priced.period.prices.items()
    ]
    return [*evaluation.period.model.constraint, *shares]


def inventory_blocks(model: Any) -> list[InventoryBlockData]:
    return [block for block in model.block_data_objects(active=True) if isinstance(block, InventoryBlockData)]


def record_prices(blocks: list[InventoryBlockData], compiled: Compiled, duals: Floats, gap: float) -> None:
    by_row = compiled.duals(duals)
    for block in blocks:
        shadows = tuple(by_row.get(row, 0.0) + 0.0 for row in block.budget.values())
        if (flows := block._rows.flows()) is not None:
            block._pricing = Pricing(flows, *implied_prices(compiled, duals, block._rows), shadows, gap)


def _price_foreign_solution(model: Any) -> None:
    """Another solver may have given no duals, so the LP is solved again here, with integers as they stand."""
    compiled, blocks = Compiled(model), inventory_blocks(model)
    values = np.array([variable.value or 0.0 for variable in compiled.variables])
    outcome = highs.run(compiled.with_integers_fixed(values), compiled.basis([block._rows for block in blocks]))
    if outcome.duals is None:
        raise SolverError(f"The model has no optimum as it stands ({outcome.message}). Solve it again.")
    reached = compiled.program.costs @ values + compiled.program.offset
    gap = abs(reached - outcome.objective) / (abs(outcome.objective) + 1e-300)
    record_prices(blocks, compiled, outcome.duals, gap)
