"""The front door to every method."""

import warnings
from functools import partial

from mdp_exp.errors import ModelError, did_you_mean
from mdp_exp.model import Model
from mdp_exp.results.solution import Solution, solution_from
from mdp_exp.solvers.optimum import Progress
from mdp_exp.solvers.policy_iteration import policy_iteration
from mdp_exp.solvers.truncation.growth import find_optimum
from mdp_exp.solvers.value_iteration import value_iteration

METHODS = (
    "auto",
    "policy_iteration",
    "value_iteration",
    "lp",
    "lp_literal",
    "column_generation",
    "approximate",
)
_HANDLE_CONSTRAINTS = ("lp", "column_generation")


def solve(
    model: Model, method: str = "auto", *, max_iterations: int | None = None, progress: Progress | None = None
) -> Solution:
    """The optimal policy of a model.

    `auto` is policy iteration, or column generation if there are constraints. `max_iterations` caps policy and
    value iteration; a result that did not converge warns, and says so in its `status`. `progress` is called
    with a line of text as the work goes on.
    """
    require_model(model)
    if method not in METHODS:
        raise ModelError(f"method is {method!r}, which is not known. {did_you_mean(method, METHODS)}")
    if method == "auto":
        method = "column_generation" if model.constraint else "policy_iteration"
    if model.constraint and method not in _HANDLE_CONSTRAINTS:
        raise ModelError(f'The method {method} cannot handle [[constraint]] rows. Use "auto" or "lp".')
    if max_iterations is not None and max_iterations < 1:
        raise ModelError(f"max_iterations is {max_iterations}, but must be at least 1.")
    solution = _run(model, method, max_iterations, progress)
    if solution.status not in ("optimal", "approximate"):
        bound = f"It may cost {solution.error_bound:.3g} more than the best."
        warnings.warn(" ".join([f"The policy is {solution.status}.", bound, *solution.notes]), RuntimeWarning, 2)
    return solution


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"The model is a {type(model).__name__}. Make a Model of it first, with mdp_exp.load().")


def _run(model: Model, method: str, limit: int | None, progress: Progress | None) -> Solution:
    if method in ("policy_iteration", "value_iteration"):
        solver = policy_iteration if method == "policy_iteration" else value_iteration
        return solution_from(*find_optimum(model, partial(solver, limit=limit, progress=progress), progress), method)
    # Imported here because Pyomo and HiGHS take longer to load than most models take to solve.
    if method == "approximate":
        from mdp_exp.results.approximate import approximate_solution

        return approximate_solution(model, progress)
    if method == "column_generation":
        from mdp_exp.solvers.decomposition.column_generation import solve_by_column_generation

        return solve_by_column_generation(model, progress)
    if method == "lp_literal":
        from mdp_exp.lp.literal import solve_by_literal_lp

        return solve_by_literal_lp(model, progress)
    from mdp_exp.lp.compact import solve_by_lp

    return solve_by_lp(model, progress)
