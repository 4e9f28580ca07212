"""`SolverFactory("mdp_exp")` beside `SolverFactory("highs")`, on models without a block."""

import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import base, factory, solution_loader, util

import mdp_exp
import mdp_exp.lp

SENSES = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=["min", "max"])


def covering(seed=0, domain=pyo.NonNegativeIntegers, sense=pyo.minimize, unit=1.0, size=12):
    """The least cost, or the most of its negation."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), within=domain, bounds=(0, 3))
    m.rows = pyo.ConstraintList()
    for weights in random.integers(1, 100, (5, size)).tolist():
        m.rows.add(sum(weight * m.x[i] for i, weight in enumerate(weights)) >= sum(weights) + 0.5)
    costs = random.integers(1000, 1100, size).tolist()
    m.total = pyo.Objective(expr=sense * unit * (70 + sum(c * m.x[i] for i, c in enumerate(costs))), sense=sense)
    return m


def solve(m, solver="mdp_exp", **arguments):
    return pyo.SolverFactory(solver).solve(m, **arguments)


def optimum(m):
    solve(m, "highs", options={"mip_rel_gap": 0})
    return m.total()


def is_feasible(m):
    return all(row.slack() >= -1e-6 for row in m.rows.values())


def infeasible(m):
    m.rows.add(m.x[0] + m.x[1] >= 7)


def unbounded(m):
    m.free = pyo.Var()
    m.total.expr += m.free


def fixed_too_low(m):
    m.x.fix(0)
    m.rows.add(m.x[0] + 0 * m.x[1] >= 1)
    m.x[2].unfix()


def fixed_within_rounding(m):
    m.y = pyo.Var([1, 2], initialize={1: 0.1, 2: 0.2})
    m.y.fix()
    m.rows.add(m.y[1] + m.y[2] == 0.3)


def no_objective(m):
    m.total.deactivate()


LP, MIP = pyo.NonNegativeReals, pyo.NonNegativeIntegers
ENDINGS = [
    *((domain, None, {}, "optimal") for domain in (LP, MIP)),
    *((domain, no_objective, {}, "optimal") for domain in (LP, MIP)),
    *((domain, fixed_within_rounding, {}, "optimal") for domain in (LP, MIP)),
    *((domain, infeasible, {}, "infeasible") for domain in (LP, MIP)),
    *((domain, fixed_too_low, {}, "infeasible") for domain in (LP, MIP)),
    *((domain, None, {"time_limit": 0.0}, "maxTimeLimit") for domain in (LP, MIP)),
    (LP, unbounded, {}, "unbounded"),
    (MIP, unbounded, {}, "infeasibleOrUnbounded"),
    (LP, None, {"simplex_iteration_limit": 1, "presolve": "off"}, "maxIterations"),
    (LP, None, {"solver": "ipm"}, "optimal"),
    (MIP, None, {"mip_max_nodes": 1}, "maxIterations"),
    (MIP, None, {"mip_max_improving_sols": 1}, "maxIterations"),
    (MIP, None, {"solve_relaxation": True}, "optimal"),
]


@SENSES
@pytest.mark.parametrize(("domain", "change", "options", "ending"), ENDINGS)
def test_each_ending(domain, change, options, ending, sense):
    results = {}
    for solver in ("highs", "mdp_exp"):
        m = covering(domain=domain, sense=sense, size=25 if "mip_max_nodes" in options else 12)
        if change:
            change(m)
        results[solver] = solve(m, solver, options=options, load_solutions=False)
        assert results[solver].solver.termination_condition == ending
    ours, theirs = results["mdp_exp"], results["highs"]
    assert ours.solver.status == {"error": "warning"}.get(str(theirs.solver.status), theirs.solver.status)
    assert all(row.active for row in m.rows.values())
    if ending == "optimal" or len(theirs.solution):
        m.solutions.load_from(ours)
        assert is_feasible(m)
    if ending == "optimal" and m.total.active:
        assert m.total() == pytest.approx(theirs.problem[0]["Upper bound" if sense > 0 else "Lower bound"], rel=1e-9)


@SENSES
@pytest.mark.parametrize("seed", range(3))
def test_an_absolute_gap_is_in_the_units_of_the_objective(seed, sense):
    m = covering(seed, sense=sense)
    results = solve(m, options={"mip_abs_gap": 1})
    assert results.problem.upper_bound - results.problem.lower_bound <= 1
    assert m.total() == pytest.approx(optimum(covering(seed, sense=sense)), abs=1)


@SENSES
@pytest.mark.parametrize("unit", [1, 1e-8])
def test_a_target_is_in_the_units_and_sense_of_the_objective(sense, unit):
    best = optimum(covering(sense=sense)) * unit
    for target in (1.2 * best, 0.8 * best):
        ours, theirs = (
            solve(covering(sense=sense, unit=unit), solver, options={"objective_target": target})
            for solver in ("mdp_exp", "highs")
        )
        assert ours.solver.termination_condition == theirs.solver.termination_condition


@pytest.mark.parametrize("domain", [LP, MIP])
@pytest.mark.parametrize("unit", [1e-14, 1e-8, 1e6, 1e19])
def test_extreme_costs(domain, unit):
    m = covering(domain=domain, unit=unit)
    results, best = solve(m), optimum(covering(domain=domain))
    found = [m.total(), results.problem.lower_bound, results.problem.upper_bound]
    assert [value / unit for value in found] == pytest.approx([best] * 3, rel=1e-8)


def test_many_large_penalties_do_not_hide_small_costs():
    m = covering(unit=1e-3)
    m.unused = pyo.Var(range(60), bounds=(0, 1))
    m.total.expr += 1e12 * sum(m.unused.values())
    solve(m)
    assert m.total() == pytest.approx(optimum(covering()) * 1e-3, rel=1e-9)


@SENSES
def test_the_log_goes_to_a_file_without_tee_and_shows_the_real_objective(tmp_path, capfd, sense):
    m = covering(sense=sense)
    solve(m, options={"log_file": str(tmp_path / "log")})
    assert capfd.readouterr().out == ""
    assert float(re.search(r"Primal bound +(\S+)", (tmp_path / "log").read_text())[1]) == pytest.approx(m.total())


def test_a_relaxation_is_not_rounded():
    m = covering()
    solve(m, options={"solve_relaxation": True})
    assert is_feasible(m)
    assert m.total() == pytest.approx(optimum(covering(domain=LP)), rel=1e-9)


@SENSES
@pytest.mark.parametrize("load", [True, False])
def test_duals_and_reduced_costs(load, sense):
    found = []
    for solver in ("mdp_exp", "highs"):
        m = covering(domain=LP, sense=sense)
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        results = solve(m, solver, load_solutions=load)
        if not load:
            m.solutions.load_from(results)
        found.append([*(m.dual[row] for row in m.rows.values()), *(m.rc[x] for x in m.x.values())])
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_a_failed_solve_leaves_no_old_duals():
    m = covering(domain=LP)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    infeasible(m)
    solve(m)
    assert len(m.dual) == 0


def test_a_model_with_nothing_left_to_choose():
    m = covering()
    m.x.fix(3)
    results = solve(m)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == m.total()


@pytest.mark.parametrize(
    "make", [lambda: pyo.RangeSet(0, 20, 5), lambda: pyo.RangeSet(0.5, 3.5, 1), lambda: pyo.Set(initialize=[0, 1, 7])]
)
def test_a_domain_with_gaps_is_refused(make):
    m = pyo.ConcreteModel()
    m.allowed = make()
    m.x = pyo.Var(within=m.allowed)
    m.row = pyo.Constraint(expr=m.x >= 3)
    with pytest.raises(mdp_exp.ModelError, match="domain of x"):
        solve(m)


def test_what_is_not_a_built_linear_model_is_refused():
    off, square, ordered = covering(), covering(), covering()
    off.deactivate()
    square.total.expr += square.x[0] ** 2
    ordered.one = pyo.SOSConstraint(var=ordered.x, sos=1)
    refused = {
        "abstract": pyo.AbstractModel(),
        "a str": "model.lp",
        "deactivated": off,
        "nonlinear": square,
        "one": ordered,
    }
    for words, model in refused.items():
        with pytest.raises(mdp_exp.ModelError, match=words):
            solve(model)


def test_usual_arguments_are_taken_and_do_not_outlast_the_call(capsys):
    solver, m = pyo.SolverFactory("mdp_exp"), covering(domain=LP)
    solver.options.update({"presolve": "off"})
    solver.options.update({"threads": 1})
    solver.solve(m, timelimit=0, options={"simplex_iteration_limit": 0})
    results = solver.solve(m, keepfiles=True, symbolic_solver_labels=True, report_timing=True)
    assert pyo.check_optimal_termination(pickle.loads(pickle.dumps(results)))
    assert "optimize" in capsys.readouterr().out
    assert dict(pickle.loads(pickle.dumps(solver)).options) == {"presolve": "off", "threads": 1}
    assert pyo.check_optimal_termination(solver.solve(m, options={"threads": 2}))


@pytest.mark.parametrize("solver", ["mdp_exp", "highs"])
def test_the_newer_names_of_arguments(solver):
    assert pyo.check_optimal_termination(solve(covering(), solver, raise_exception_on_nonoptimal_result=True))
    with pytest.raises(util.NoOptimalSolutionError):
        solve(covering(), solver, solver_options={"time_limit": 0.0}, raise_exception_on_nonoptimal_result=True)


def test_the_contrib_interface():
    solver, m = factory.SolverFactory("mdp_exp"), covering()
    assert solver.solve(m, abs_gap=0.5).incumbent_objective == pytest.approx(optimum(covering()))
    infeasible(m)
    with pytest.raises(util.NoOptimalSolutionError):
        solver.solve(m)
    with pytest.raises(util.NoFeasibleSolutionError):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)


def test_pyomo_solve(tmp_path):
    (tmp_path / "item.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(within=pyo.Integers, bounds=(1.5, 9))\n"
        "model.total = pyo.Objective(expr=7 * model.x)\n"
    )
    launch = "import mdp_exp.lp; from pyomo.scripting.pyomo_main import main; main()"
    arguments = [
        "solve",
        "--solver=mdp_exp",
        "--solver-options=solve_relaxation=true",
        "--results-format=json",
        "item.py",
    ]
    done = subprocess.run([sys.executable, "-c", launch, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert "ERROR" not in done.stdout + done.stderr
    assert "Upper bound: 10.5" in (tmp_path / "results.json").read_text().replace('"', "")


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        (base.LegacySolverWrapper._map_results, "self model results"),
        (base.LegacySolverWrapper._solution_handler, "self load_solutions model results legacy_results legacy_soln"),
        (solution_loader.SolutionLoader._collect_and_clear_import_suffixes, "self"),
    ],
)
def test_the_private_parts_of_pyomo_that_are_used(method, parameters):
    assert list(inspect.signature(method).parameters) == parameters.split()
