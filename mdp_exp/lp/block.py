"""`InventoryBlock`: one item's LP as a Pyomo block, for use with the modeller's own rows and variables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr.numeric_expr import LinearExpression

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError, SolverError
from mdp_exp.lp import highs
from mdp_exp.lp.compact import find_range
from mdp_exp.lp.compiling import Compiled
from mdp_exp.lp.network import Network, check_lp_size
from mdp_exp.lp.pricing import Pricing, check_range, implied_prices
from mdp_exp.lp.reading import are_close, read_solution
from mdp_exp.lp.rows import Rows
from mdp_exp.lp.warm_start import starting_basis
from mdp_exp.mdp.estimate import estimate, first_levels
from mdp_exp.mdp.levels import Levels
from mdp_exp.mdp.period import Period, check_size
from mdp_exp.mdp.safety import safe_states
from mdp_exp.model import Model
from mdp_exp.result.solution import Solution
from mdp_exp.solvers.policy_iteration import optimum_at_prices

if TYPE_CHECKING:
    InventoryBlock: Any  # the decorator below puts it in this module

_NOISE = 1e-3  # other solvers keep each of thousands of rows only to 1e-7


@declare_custom_block(name="InventoryBlock", rule="build")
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
        found, absorber = find_range(model)
        levels = _levels_for_block(model, found.levels, top, floor)
        check_size(model, levels)
        check_lp_size(period := Period(model, levels, absorber=absorber))
        safe = safe_states(period)
        start = optimum_at_prices(period, safe, {}).values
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
        if (flows := self._rows.flows()) is None:
            raise ModelError(
                f"{self.name} has not been solved. If the solver found no solution, the rows may need stock above "
                f"its highest level, {self.levels.last()}. Widen the range with InventoryBlock(model=model, top=...)."
            )
        if self._pricing is None or not np.array_equal(self._pricing.loaded, flows):
            _price_foreign_solution(self.model())
        assert self._pricing is not None
        return read_solution(self.name, self._rows.network, self._pricing, self._floor_reason)


def _levels_for_block(model: Model, own: Levels, top: Any, floor: Any) -> Levels:
    """By default, well beyond what the model needs alone: rows that are added later tend to push stock up."""
    for name, value in (("top", top), ("floor", floor)):
        if value is not None and not isinstance(value, int | np.integer):
            raise ModelError(f"{name} is {value!r}, but must be a whole number.")
    if top is None:
        top = own.top + (own.top // 5 if model.tracks_pipeline else max(min(2 * own.top, 150), own.top // 3))
        # Rows may make any source worth using. One that is priced out altogether must not make the LP huge.
        top = max(top, min(first_levels(model, estimate(model, is_priced=True)).top, max(4 * top, 500)))
    if floor is None:
        floor = own.floor if model.tracks_pipeline else 2 * own.floor
    top = int(top if model.max_stock is None else min(top, model.max_stock))
    floor = 0 if model.backorder is None else int(floor)
    if not floor <= min(model.initial_stock, 0) <= max(model.initial_stock, 0) <= top:
        raise ModelError(f"The levels from floor = {floor} to top = {top} must include 0 and initial_stock.")
    headroom = min(own.headroom, top // 2 - floor) * (top != model.max_stock)
    return Levels(floor, top, own.depth, top - floor, headroom)


def inventory_blocks(model: Any) -> list[InventoryBlockData]:
    return [block for block in model.block_data_objects(active=True) if isinstance(block, InventoryBlockData)]


def record_prices(
    blocks: list[InventoryBlockData], compiled: Compiled, values: Floats, duals: Floats, gap: float
) -> None:
    """Keep what a solve by HiGHS says of each block. Its flows replace loaded ones that differ only by noise."""
    by_row = compiled.duals(duals)
    for block in blocks:
        rows, shadows = block._rows, tuple(by_row.get(row, 0.0) + 0.0 for row in block.budget.values())
        if (loaded := rows.flows()) is not None:
            columns = compiled.columns_of(rows.arcs)
            own = np.where(columns >= 0, values[columns], loaded)
            flows = own if are_close(rows.network.totals(own), rows.network.totals(loaded), _NOISE) else loaded
            block._pricing = Pricing(loaded, flows, *implied_prices(compiled, duals, rows), shadows, gap)


def check_ranges(blocks: list[InventoryBlockData]) -> None:
    for block in blocks:
        if block._pricing is not None:
            check_range(block.name, block._rows.network, block._pricing, block._floor_reason)


def _price_foreign_solution(model: Any) -> None:
    """Another solver may have given no duals, so the LP is solved again here, with integers as they stand."""
    compiled, blocks = Compiled(model), inventory_blocks(model)
    values = np.array([variable.value or 0.0 for variable in compiled.variables])
    outcome = highs.run(
        compiled.with_integers_fixed(values), starting_basis(compiled, [block._rows for block in blocks])
    )
    if outcome.values is None or outcome.duals is None:
        raise SolverError(f"The model has no optimum as it stands ({outcome.message}). Solve it again.")
    reached = compiled.program.costs @ values + compiled.program.offset
    gap = abs(reached - outcome.objective) / (abs(outcome.objective) + 1e-300)
    record_prices(blocks, compiled, outcome.values, outcome.duals, gap * (gap > _NOISE / 100))
