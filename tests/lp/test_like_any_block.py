"""What modellers do with any Pyomo block. Expected costs come from dynamic programming, which uses no LP."""

import copy
import pickle
import runpy
from functools import cache

import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction

import mdp_exp
from mdp_exp.lp import InventoryBlock
from tests.lp.test_plugin import program, solve
from tests.support import ROOT

TINY = {
    "discount": 0.9,
    "max_stock": 4,
    "demand": {"distribution": "uniform", "min": 0, "max": 2},
    "holding": {"unit": 0.5},
    "regular": {"fixed": 3, "unit": 2},
    "expedite": [{"name": "lost", "kind": "penalty", "unit": 6}],
}
REGIMES = [
    {"name": "calm", "next": {"calm": 0.8, "busy": 0.2}},
    {"name": "busy", "max": 3, "next": {"calm": 0.5, "busy": 0.5}},
]
KINDS = {
    "plain": {},
    "limited": {
        "max_stock": 5,
        "constraint": [{"metric": "fill_rate", "min": 0.97}, {"metric": "regular.uses", "max": 0.3}],
    },
    "season": {"demand.season": [{}, {"max": 3}], "discount": 1},
    "regimes": {"demand.regime": REGIMES},
    "finite": {"periods": 2, "salvage": 1},
    "lead time": {"regular.lead_time": 2, "max_stock": 3},
    "supplier": {"regular.lead_time": 1, "supplier": [{"name": "air", "unit": 4.5}]},
}
EACH_KIND = pytest.mark.parametrize("kind", KINDS)
EACH_SOLVER = pytest.mark.parametrize("solver", ["mdp_exp", "highs"])
EACH_FORM = pytest.mark.parametrize("form", ["gdp.bigm", "gdp.hull"])


def tiny(kind="plain", unit=2):
    return mdp_exp.load(TINY, {**KINDS[kind], "regular.unit": unit})


@cache
def alone(kind="plain", unit=2):
    return mdp_exp.solve(tiny(kind, unit))


def assert_same(block, expected):
    found = block.solution()
    assert (found.status, found.cost) == ("optimal", pytest.approx(expected.cost, rel=1e-7))
    prices = [[row.shadow_price for row in one.constraints] for one in (found, expected)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-5, abs=1e-7)
    return found


def pickled(m):
    return pickle.loads(pickle.dumps(m))


@EACH_KIND
@pytest.mark.parametrize(
    ("twin", "solver"),
    [(pickled, "mdp_exp"), (pickled, "highs"), (BlockData.clone, "mdp_exp"), (copy.deepcopy, "highs")],
)
def test_copies_before_and_after_a_solve(twin, solver, kind):
    m = program(tiny(kind))
    solve(other := twin(m), solver)
    assert m.item.arc[0].value is None
    assert_same(other.item, alone(kind))
    assert_same(twin(other).item, alone(kind))


def either(models, form=None, **options):
    m = pyo.ConcreteModel()
    m.cost = pyo.Var(bounds=(0, 1000))
    m.use = Disjunct(range(len(models)))
    for index, model in enumerate(models):
        m.use[index].item = InventoryBlock(model=model, **options)
        m.use[index].pay = pyo.Constraint(expr=m.cost >= m.use[index].item.cost)
    m.choice = Disjunction(expr=list(m.use.values()))
    m.total = pyo.Objective(expr=m.cost)
    if form:
        pyo.TransformationFactory(form).apply_to(m)
    return m


@EACH_KIND
@EACH_SOLVER
@EACH_FORM
def test_a_disjunction_picks_the_cheaper_item(form, solver, kind):
    solve(m := either([tiny(kind, 2.5), tiny(kind)], form), solver)
    assert m.cost.value == pytest.approx(alone(kind).cost, rel=1e-6)
    assert (assert_same(m.use[1].item, alone(kind)).deterministic is None) == (alone(kind).deterministic is None)
    with pytest.raises(mdp_exp.ModelError, match=r"use\[0\] was not chosen"):
        m.use[0].item.solution()


@EACH_FORM
def test_a_transformed_model_pickles_and_takes_a_fixed_choice(form):
    m = pickled(either([tiny("limited", 2.5), tiny()], form))
    m.use[0].indicator_var.fix(True)
    m.solutions.load_from(solve(m, load_solutions=False))
    assert_same(m.use[0].item, alone("limited", 2.5))


@EACH_FORM
def test_nested_disjuncts(form):
    m = pyo.ConcreteModel()
    m.make, m.buy = Disjunct(), Disjunct()
    m.make.inner = either([tiny("limited", 2.5), tiny("limited")])
    m.make.inner.total.deactivate()
    m.buy.pay = pyo.Constraint(expr=m.make.inner.cost >= 900)
    m.choice = Disjunction(expr=[m.make, m.buy])
    m.total = pyo.Objective(expr=m.make.inner.cost)
    pyo.TransformationFactory(form).apply_to(m)
    solve(m)
    assert_same(m.make.inner.use[1].item, alone("limited"))


@EACH_SOLVER
@EACH_FORM
def test_the_range_is_checked_in_a_disjunct(form, solver):
    m = either([tiny().replace(max_stock=None), tiny(unit=5)], form, top=1)
    with pytest.raises(mdp_exp.ModelError, match="held back"):  # noqa: PT012
        solve(m, solver)
        m.use[0].item.solution()


def test_the_example_picks_the_supplier_that_is_cheaper_alone():
    names = runpy.run_path(str(ROOT / "examples" / "choose_a_supplier.py"))
    each = {name: mdp_exp.solve(model) for name, model in names["models"].items()}
    cost, best = min((one.cost + names["FEE"][name], name) for name, one in each.items())
    assert (names["chosen"], names["m"].cost.value) == (best, pytest.approx(cost, rel=1e-6))
    assert (names["policy"].s, names["policy"].S) == (each[best].policy.s, each[best].policy.S)


@EACH_FORM
def test_no_choice_outlives_an_infeasible_solve(form):
    solve(m := either([tiny(unit=2.5), tiny()], form))
    m.cost.setub(1)
    assert solve(m).solver.termination_condition == "infeasible"
    for disjunct in m.use.values():
        with pytest.raises(mdp_exp.ModelError, match="has not been solved"):
            disjunct.item.solution()


def test_a_relaxed_disjunction_gives_no_policy():
    solve(m := either([tiny(), tiny()], "gdp.bigm"), options={"solve_relaxation": True})
    with pytest.raises(mdp_exp.ModelError, match=r"its indicator is 0\.\d"):
        m.use[0].item.solution()


def test_a_disjunction_must_be_transformed():
    with pytest.raises(mdp_exp.ModelError, match=r"gdp\.hull"):
        solve(either([tiny(), tiny()]))


@EACH_KIND
@EACH_SOLVER
def test_a_scaled_model_and_its_original(solver, kind):
    m = program(tiny(kind))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.total, 0.01), (m.item.balance, 5), (m.item.budget, 7)])
    m.scaling_factor.update((arc, 0.1 + 10 * (index % 3)) for index, arc in m.item.arc.items())
    scaling = pyo.TransformationFactory("core.scale_model")
    solve(scaled := scaling.create_using(m), solver)
    found = assert_same(scaled.item, alone(kind))
    scaling.propagate_solution(scaled, m)
    assert found.levels == assert_same(m.item, alone(kind)).levels


def priced(m, name):
    return tiny(m.kind.value, m.unit[name])


@EACH_KIND
@EACH_SOLVER
def test_an_abstract_model_with_a_rule_and_a_param(solver, kind):
    m = pyo.AbstractModel()
    m.names, m.kind = pyo.Set(), pyo.Param(within=pyo.Any)
    m.unit, m.top = pyo.Param(m.names), pyo.Param(m.names, mutable=True)
    m.item = InventoryBlock(m.names, model=priced, top=m.top)
    m.total = pyo.Objective(rule=lambda m: sum(m.item[:].cost))
    data = {"names": {None: ["a", "b"]}, "kind": {None: kind}, "unit": {"a": 2, "b": 2.5}, "top": {"a": 5, "b": 9.0}}
    solve(built := m.create_instance({None: data}), solver)
    assert_same(built.item["a"], alone(kind))
    assert_same(built.item["b"], alone(kind, 2.5))


def test_each_form_of_an_argument():
    m, model = pyo.ConcreteModel(), tiny().replace(max_stock=None)
    m.top, m.tops = pyo.Param(initialize=11), pyo.Param([1], [2], initialize=12)
    m.models = pyo.Param([1], initialize={1: model}, within=pyo.Any, mutable=True)
    m.a = InventoryBlock(model=lambda m: model, top=m.top)
    m.b = InventoryBlock([1], [2], model=lambda m, i, j: model, top=m.tops)
    m.c = InventoryBlock([1], model=m.models, top=lambda m, i: m.top + 2 * i)
    assert [block.levels.last() for block in (m.a, m.b[1, 2], m.c[1])] == [11, 12, 13]
    for name, top, words in [("d", m.tops, "no entry"), ("e", m.top / 2, "whole number")]:
        with pytest.raises(mdp_exp.ModelError, match=words):
            m.add_component(name, InventoryBlock(model=model, top=top))


def sites(kind="plain"):
    m = pyo.ConcreteModel()
    m.north, m.south = program(tiny(kind)), program(tiny(kind, 2.5))
    return m


@EACH_KIND
@EACH_SOLVER
def test_sub_blocks_solved_alone(solver, kind):
    m = sites(kind)
    m.shared = pyo.Constraint(expr=m.north.item.metric["stock"] + m.south.item.metric["stock"] <= -1)
    solve(m.north, solver)
    assert_same(m.north.item, alone(kind))
    with pytest.raises(mdp_exp.ModelError, match="has not been solved"):
        m.south.item.solution()
    solve(m.south, solver)
    assert_same(m.south.item, alone(kind, 2.5))
    assert_same(m.north.item, alone(kind))


@EACH_SOLVER
def test_a_block_that_holds_its_own_objective(solver):
    m = sites()
    m.north.item.own = pyo.Objective(expr=m.north.item.cost)
    m.north.deactivate()
    solve(m.north.item, solver)
    assert_same(m.north.item, alone())


@EACH_SOLVER
@pytest.mark.parametrize("name", ["north", "north.item"])
def test_a_deactivated_block_explains_itself(name, solver):
    m = sites()
    m.north.total.deactivate()
    solve(m, solver)
    m.find_component(name).deactivate()
    with pytest.raises(mdp_exp.ModelError, match=f"^{name} is deactivated"):
        m.north.item.solution()
    solve(m, solver)
    assert_same(m.south.item, alone(unit=2.5))
