"""HiGHS on arrays, with the checks that it leaves out and with Ctrl-C."""

import sys
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from mdp_exp.arrays import Bools, Floats
from mdp_exp.errors import ModelError, SolverError

Status = highspy.HighsModelStatus
_DEFAULTS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_rel_gap": 1e-9,  # the usual 1e-4 is a whole period's cost at a discount of 0.9999
    "mip_feasibility_tolerance": 1e-8,
}
_LARGEST_ENTRY = 1e15
_QUICK_COLUMNS = 1000
_SETTLED = (Status.kOptimal, Status.kInfeasible, Status.kUnbounded, Status.kTimeLimit, Status.kIterationLimit)


@dataclass(frozen=True)
class Program:
    """Minimise `costs @ x + offset` with `row_lower ≤ matrix @ x ≤ row_upper` and `lower ≤ x ≤ upper`."""

    costs: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    is_integer: Bools | None = None
    offset: float = 0.0


class Basis(NamedTuple):
    basic_columns: Bools
    basic_rows: Bools


class Outcome(NamedTuple):
    """`values` is None without a feasible point, and `duals` without an optimal LP basis."""

    status: Any
    message: str
    values: Floats | None
    duals: Floats | None
    objective: float
    bound: float

    @property
    def is_optimal(self) -> bool:
        return bool(self.status == Status.kOptimal)


def run(
    program: Program,
    basis: Basis | None = None,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    scale: float | None = None,
) -> Outcome:
    """Costs are divided by `scale`, by default their median, because the tolerances of HiGHS are absolute."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", tee)
    highs.setOptionValue("log_to_console", False)
    if tee:  # through Python's stream, so that a notebook shows it
        highs.cbLogging += lambda event: sys.stdout.write(event.message)
    for name, value in (_DEFAULTS | dict(options or {})).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ModelError(f"HiGHS does not accept the option {name} = {value!r}. Check its name and type.")
    if scale is None:
        scale = float(np.median(sizes)) if len(sizes := np.abs(program.costs[program.costs != 0])) else 1.0
    is_mip = program.is_integer is not None and bool(program.is_integer.any())
    _load(highs, program, scale)
    if basis is not None and not is_mip:
        # Exact steepest-edge weights for a given basis take one solve for each row, often more than all the pivots.
        if "simplex_dual_edge_weight_strategy" not in (options or {}):
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        highs.setBasis(_highs_basis(program, basis))
    is_quick = not is_mip and len(program.costs) < _QUICK_COLUMNS
    start = highs.run if is_quick else partial(_run_interruptibly, highs)
    start()
    # From a given basis the simplex can lose its way. Presolve from scratch, then interior point, are steadier.
    for solver in ("simplex", "ipm"):
        if highs.getModelStatus() not in _SETTLED and not is_mip:
            highs.clearSolver()
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("simplex_strategy", 1)
            start()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    is_optimal = status == Status.kOptimal
    values = np.array(solution.col_value) if is_optimal or info.primal_solution_status == 2 else None
    duals = scale * np.array(solution.row_dual) if is_optimal and not is_mip else None
    objective = np.inf if values is None else scale * info.objective_function_value
    bound = scale * info.mip_dual_bound if is_mip else objective if is_optimal else -np.inf
    return Outcome(status, highs.modelStatusToString(status), values, duals, objective, bound)


def _load(highs: Any, program: Program, scale: float) -> None:
    matrix = program.matrix
    ends = (program.row_lower, program.row_upper, program.lower, program.upper)
    if any(np.isnan(part).any() for part in ends) or not np.isfinite(program.costs + program.offset).all():
        raise ModelError("The model has a cost or a bound that is NaN or infinite.")
    if not np.abs(matrix.data).max(initial=0) < _LARGEST_ENTRY:
        raise ModelError(f"The model has a coefficient that is NaN or at least {_LARGEST_ENTRY:g}. Rescale that row.")
    rows, columns = matrix.shape
    kinds = np.zeros(columns, np.int32) if program.is_integer is None else program.is_integer.astype(np.int32)
    sizes = (columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize))
    by_column = (program.offset / scale, program.costs / scale, program.lower, program.upper)
    entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
    status = highs.passModel(*sizes, *by_column, program.row_lower, program.row_upper, *entries, kinds)
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS could not load the model.")


def _highs_basis(program: Program, basis: Basis) -> Any:
    kinds = highspy.HighsBasisStatus
    choices = (kinds.kBasic, kinds.kLower, kinds.kUpper, kinds.kZero)

    def statuses(is_basic: Bools, lower: Floats, upper: Floats) -> list[Any]:
        return [
            choices[index] for index in np.select([is_basic, lower > -np.inf, upper < np.inf], [0, 1, 2], 3).tolist()
        ]

    found = highspy.HighsBasis()
    found.col_status = statuses(basis.basic_columns, program.lower, program.upper)
    found.row_status = statuses(basis.basic_rows, program.row_lower, program.row_upper)
    found.valid = found.alien = True  # HiGHS repairs an alien basis if it is singular
    return found


def _run_interruptibly(highs: Any) -> None:
    """Python sees Ctrl-C only while it runs, so HiGHS gets a thread of its own and is told when to stop."""
    stop = threading.Event()

    def check(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    def work() -> None:
        highs.run()
        highspy.Highs.resetGlobalScheduler(False)  # as highspy does, against a deadlock on Windows

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(check)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        try:
            while wait([running], timeout=0.05).not_done:
                pass
            running.result()
        except BaseException:
            stop.set()
            raise
