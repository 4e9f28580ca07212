"""Constraints make dear sources worth using, and the range of levels must have room for them."""

import pyomo.environ as pyo
import pytest

import mdp_exp
from mdp_exp.lp import InventoryBlock

DEMAND = {"distribution": "uniform", "min": 0, "max": 3}
WAITING = {"demand": DEMAND, "holding": {"unit": 1}, "backorder": {"unit": 1}}


def seldom_ordered(regular):
    mode = {"name": "lost", "kind": "penalty", "unit": 2, "fixed": 4}
    return {"demand": DEMAND, "holding": {"unit": 1}, "regular": regular | {"lead_time": 1}, "expedite": [mode]}


@pytest.mark.parametrize("regular", [{"fixed": 100, "unit": 1}, {"fixed": 40, "unit": 1, "minimum": 15}])
def test_a_budget_brings_in_orders_that_are_otherwise_never_placed(regular):
    free = seldom_ordered(regular)
    assert mdp_exp.solve(mdp_exp.load(free)).metrics["regular.uses"] == 0
    costs = []
    for top in (60, None):  # the first is far more than is needed, and leaves nothing to the choice of range
        program = pyo.ConcreteModel()
        program.item = InventoryBlock(model=mdp_exp.load(free), top=top)
        program.budget = pyo.Constraint(expr=program.item.metric["lost.uses"] <= 0.225)
        program.total = pyo.Objective(expr=program.item.cost)
        pyo.SolverFactory("mdp_exp").solve(program)
        costs.append(program.item.solution().cost)
        assert "not optimal" not in str(program.item.solution())
    bounded = mdp_exp.load(free | {"constraint": [{"metric": "lost.uses", "max": 0.225}]})
    assert [costs[1], mdp_exp.solve(bounded).cost] == pytest.approx([costs[0]] * 2, rel=1e-7)


@pytest.mark.parametrize(("metric", "bound", "nearest"), [("uses", 0.03, "0.3"), ("units", 1.4, "1.5")])
def test_a_budget_that_cannot_keep_up_with_demand_is_infeasible(metric, bound, nearest):
    model = WAITING | {"regular": {"capacity": 5}, "constraint": [{"metric": f"regular.{metric}", "max": bound}]}
    with pytest.raises(mdp_exp.InfeasibleError, match=rf"keeps up is regular.{metric} at most {nearest}\."):
        mdp_exp.solve(mdp_exp.load(model))


def test_a_mixture_that_gives_up_on_the_backlog_costs_what_it_says():
    model = WAITING | {"discount": 0.9, "regular": {"unit": 2, "capacity": 2, "lead_time": 3}}
    solution = mdp_exp.solve(mdp_exp.load(model | {"constraint": [{"metric": "regular.uses", "max": 0.48}]}))
    assert mdp_exp.evaluate(mdp_exp.load(model), solution.policy).cost == pytest.approx(solution.cost, rel=1e-8)


def test_a_charge_on_flows_brings_in_a_source_with_a_large_minimum():
    free = seldom_ordered({}) | {"discount": 0.9, "regular": {"fixed": 10, "unit": 1, "minimum": 90}}

    def optimum(top):
        program = pyo.ConcreteModel()
        program.item = item = InventoryBlock(model=mdp_exp.load(free), top=top)
        program.total = pyo.Objective(expr=item.cost + 3000 * sum(item.flow["ordered", level] for level in range(13)))
        pyo.SolverFactory("mdp_exp").solve(program)
        return program.total()

    assert optimum(220) < 3000  # less than the charge for never ordering
    for top in (None, 40):
        with pytest.raises(mdp_exp.ModelError, match="Widen"):
            optimum(top)


def test_noise_in_the_flows_does_not_choose_the_action_at_rare_levels():
    model = WAITING | {
        "discount": 0.99,
        "demand": {"distribution": "poisson", "mean": 6},
        "regular": {"fixed": 20, "unit": 1, "capacity": 18},
        "constraint": [{"metric": "shortage.periods", "max": 0.3013094937847151}],
    }
    by_lp, exact = (mdp_exp.solve(mdp_exp.load(model), method).policy for method in ("lp", "auto"))
    assert [by_lp.order(stock) for stock in range(-60, -10)] == [exact.order(stock) for stock in range(-60, -10)]
