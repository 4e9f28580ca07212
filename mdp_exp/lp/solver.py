"""`SolverFactory("mdp_exp")`: HiGHS with a fast load and a starting basis for each `InventoryBlock`."""

import logging
import time
from collections.abc import Mapping
from typing import Any, Self

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from mdp_exp.arrays import Floats
from mdp_exp.lp import highs
from mdp_exp.lp.block import InventoryBlockData, check_ranges, inventory_blocks, record_prices
from mdp_exp.lp.compiling import Compiled
from mdp_exp.lp.warm_start import starting_basis

_log = logging.getLogger("pyomo.mdp_exp")
_ENDINGS = {
    highs.Status.kOptimal: (SolverStatus.ok, TerminationCondition.optimal),
    highs.Status.kModelEmpty: (SolverStatus.ok, TerminationCondition.optimal),
    highs.Status.kInfeasible: (SolverStatus.warning, TerminationCondition.infeasible),
    highs.Status.kUnbounded: (SolverStatus.warning, TerminationCondition.unbounded),
    highs.Status.kUnboundedOrInfeasible: (SolverStatus.warning, TerminationCondition.infeasibleOrUnbounded),
    highs.Status.kTimeLimit: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    highs.Status.kIterationLimit: (SolverStatus.aborted, TerminationCondition.maxIterations),
}


@SolverFactory.register("mdp_exp", doc="HiGHS, tuned for models with InventoryBlock")
class MdpExpSolver:
    """Solves any linear or mixed-integer Pyomo model. `options` are those of HiGHS."""

    name = "mdp_exp"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, int, int]:
        return (highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH)

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
    ) -> Any:
        """Returns Pyomo's `SolverResults`. Raises `ModelError` if the optimum is held back by a block's range."""
        began, blocks = time.perf_counter(), inventory_blocks(model)
        settings = {**self.options, **(options or {})}
        if (seconds := timelimit if time_limit is None else time_limit) is not None:
            settings["time_limit"] = float(seconds)
        results = SolverResults()
        results.solver.name = self.name
        try:
            compiled = Compiled(model)
        except InfeasibleConstraintException as error:
            results.solver.status, results.solver.termination_condition = _ENDINGS[highs.Status.kInfeasible]
            results.solver.message = str(error)
            return results
        basis = starting_basis(compiled, [block._rows for block in blocks])
        outcome = highs.run(compiled.program, basis, settings, tee)
        _describe(results, compiled, outcome, blocks)
        if outcome.values is not None:
            duals = outcome.duals
            if duals is None and outcome.is_optimal:  # a MIP has prices only with its integers fixed
                duals = highs.run(compiled.with_integers_fixed(outcome.values), basis).duals
            if load_solutions:
                compiled.load(model, outcome.values, duals)
                _check_blocks(blocks, compiled, outcome, duals)
            else:
                _attach(results, compiled, outcome.values, duals)
        elif load_solutions:
            for block in blocks:  # values from an earlier solve must not pass for this one's
                block.arc.set_values(dict.fromkeys(block.arc, None))
            _log.warning("No solution was loaded. %s", results.solver.message)
        results.solver.wallclock_time = time.perf_counter() - began
        return results


def _describe(results: Any, compiled: Compiled, outcome: highs.Outcome, blocks: list[InventoryBlockData]) -> None:
    solver, problem = results.solver, results.problem
    solver.status, solver.termination_condition = _ENDINGS.get(
        outcome.status, (SolverStatus.error, TerminationCondition.error)
    )
    solver.message = f"HiGHS: {outcome.message}."
    if outcome.status == highs.Status.kInfeasible and blocks:
        tops = ", ".join(f"{block.name} at {block.levels.last()}" for block in blocks[:5])
        solver.message += (
            f" If the rows need more stock, widen the range with InventoryBlock(top=...); it ends for {tops}."
        )
    problem.sense = pyo.minimize if compiled.sense > 0 else pyo.maximize
    problem.lower_bound, problem.upper_bound = sorted(
        compiled.sense * end for end in (outcome.bound, outcome.objective)
    )
    problem.number_of_constraints, problem.number_of_variables = compiled.program.matrix.shape
    problem.number_of_nonzeros = compiled.program.matrix.nnz


def _check_blocks(
    blocks: list[InventoryBlockData], compiled: Compiled, outcome: highs.Outcome, duals: Floats | None
) -> None:
    gap = min((outcome.objective - outcome.bound) / (abs(outcome.objective) + 1e-300), 1.0)
    assert outcome.values is not None
    record_prices(
        blocks, compiled, outcome.values, np.zeros(len(compiled.constraints)) if duals is None else duals, max(gap, 0.0)
    )
    if duals is not None:
        check_ranges(blocks)


def _attach(results: Any, compiled: Compiled, values: Floats, duals: Floats | None) -> None:
    """For `model.solutions.load_from(results)`."""
    solution, symbols = results.solution.add(), SymbolMap()
    is_optimal = results.solver.termination_condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    for column, (variable, value) in enumerate(zip(compiled.variables, values.tolist(), strict=True)):
        symbols.addSymbol(variable, f"x{column}")
        solution.variable[f"x{column}"] = {"Value": max(value, compiled.program.lower[column])}
    for row, (constraint, dual) in enumerate(() if duals is None else compiled.duals(duals).items()):
        symbols.addSymbol(constraint, f"c{row}")
        solution.constraint[f"c{row}"] = {"Dual": dual}
    results._smap = symbols
