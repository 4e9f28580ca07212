"""The cost, gap and losses of other people's policies."""

import json

import numpy as np
import pytest

import mdp_exp
from tests.support import cases, run, small

TWO_MODES = {"expedite.1": {"name": "lost", "kind": "penalty", "unit": 9}}


def cost_by_matrix(model, order, expedite, top=40):
    """One rush mode and no backorders: write out the chain on 0..top and solve it."""
    moves, costs = np.zeros((top + 1, top + 1)), np.zeros(top + 1)

    def pay(curve, units):
        return (curve.fixed + curve.unit * units) * (units > 0)

    for stock in range(top + 1):
        costs[stock] = pay(model.regular, order(stock))
        for demand, chance in zip(model.pmf.values, model.pmf.probabilities, strict=True):
            left = stock + order(stock) - demand
            end = left + expedite(left)
            moves[stock, end] += chance
            costs[stock] += chance * (pay(model.expedite[0], end - left) + pay(model.holding, end))
    if model.is_average:
        return (np.linalg.matrix_power(moves, 4096) @ costs)[model.initial_stock]
    return np.linalg.solve(np.eye(top + 1) - model.discount * moves, costs)[model.initial_stock]


@pytest.mark.parametrize("seed", range(12))
def test_any_function_has_the_cost_of_its_chain_and_its_losses_add_up(seed):
    rng = np.random.default_rng(seed)
    model = small({"discount": [0.9, 0.999, 1][seed % 3], "initial_stock": int(rng.integers(10))})
    orders, targets = rng.integers(0, 25, 8), rng.integers(0, 20, 5)

    def order(stock):
        return orders[stock] if stock < len(orders) else 0

    def expedite(stock):
        return targets[stock % 5] - stock if stock < 0 else 0

    found = mdp_exp.evaluate(model, (order, expedite))
    expected, best = cost_by_matrix(model, order, expedite), mdp_exp.solve(model).cost
    assert found.cost == pytest.approx(expected, rel=1e-9)
    assert found.gap == pytest.approx(expected / best - 1, rel=1e-6)
    assert sum(loss.loss for loss in found.losses) == pytest.approx(expected - best, rel=1e-6)
    assert [loss.loss for loss in found.losses] == sorted((loss.loss for loss in found.losses), reverse=True)
    assert sum(found.costs.values()) == pytest.approx(expected, rel=1e-9)
    assert not found.is_optimal


@pytest.mark.parametrize("case", cases("backorder")[:5] + cases("lead_time")[:4], ids=lambda case: case["name"])
def test_losses_add_up_with_backorders_and_lead_times(case):
    found = mdp_exp.evaluate(mdp_exp.load(case["model"]), {"s": 5, "S": 12})
    assert sum(loss.loss for loss in found.losses) == pytest.approx(found.cost - case["expect"]["cost"], rel=1e-6)


def test_one_wrong_action_is_the_only_loss():
    model = small()
    best = mdp_exp.solve(model).policy
    found = mdp_exp.evaluate(model, (lambda stock: 3 if stock == 7 else best.order(stock), best.expedite))
    (loss,) = found.losses
    assert (loss.source, loss.stock, loss.units, loss.best_units) == ("regular", 7, 3, 0)
    assert loss.loss == pytest.approx(found.extra_cost) == loss.regret * loss.share * model.horizon


def test_optimal_from_the_start_is_not_optimal_everywhere():
    model = small()
    best = mdp_exp.solve(model).policy
    assert mdp_exp.evaluate(model, best).is_optimal_everywhere
    unvisited = best.S + 2
    found = mdp_exp.evaluate(model, (lambda stock: best.order(stock) + (stock == unvisited), best.expedite))
    assert (found.is_optimal, found.is_optimal_everywhere, found.worst_mistake.stock) == (True, False, unvisited)
    assert f"not at every level: at level {unvisited}" in str(found)


def test_a_loss_of_a_hundred_millionth_is_seen():
    model = mdp_exp.load(None, {"discount": 0.9999, "holding.unit": 0.01})
    best = mdp_exp.solve(model).policy
    found = mdp_exp.evaluate(model, {"s": best.s, "S": best.S, "S_expedite": best.S_expedite + 1})
    assert found.gap < 1e-8
    assert not found.is_optimal


def test_cost_alone_does_not_solve(monkeypatch):
    monkeypatch.setattr("mdp_exp.appraisal.evaluate.solve_exactly", None)
    expected = cost_by_matrix(small(), lambda x: (15 - x) * (x <= 3), lambda x: max(-x, 0))
    assert mdp_exp.evaluate(small(), {"s": 3, "S": 15}).cost == pytest.approx(expected)


def test_constraints():
    model = small({"constraint": [{"metric": "overtime.uses", "max": 0.01}]})
    free = mdp_exp.evaluate(model, mdp_exp.solve(small()))
    assert [row.metric for row in free.broken_constraints] == ["overtime.uses"]
    assert free.gap < 0
    assert not free.is_optimal
    assert "breaks a constraint" in str(free)
    best = mdp_exp.solve(model)
    stored = mdp_exp.evaluate(model, json.loads(json.dumps(best.to_dict())))
    assert stored.policy.mixed
    assert stored.is_optimal
    assert stored.metrics["overtime.uses"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("changes", "policy", "message"),
    [
        ({"regular.capacity": 10}, {"s": 2, "S": 18}, "At level 2 .* regular.capacity is 10"),
        ({"max_stock": 10}, {"s": 2, "S": 18}, "At level 2 .* max_stock is 10"),
        ({}, (lambda x: 5 * (x < 3), lambda x: max(-x, 0) * (x != -2)), "At level -2 .* shortage unmet"),
        (TWO_MODES, (lambda x: 0, lambda x: {"lost": (1 - x) * (x < 0)}), "At level -1 .* penalty mode"),
    ],
)
def test_a_forbidden_action_names_its_level(changes, policy, message):
    with pytest.raises(mdp_exp.ModelError, match=message):
        mdp_exp.evaluate(small(changes), policy)


def test_the_best_rule_is_given_when_the_optimum_has_another_form():
    model = small({"overtime.tiers": [{"above": 15, "unit": 9}], "regular.multiple": 4})
    found = mdp_exp.evaluate(model, {"s": 1, "S": 8, "within_limits": True})
    again = mdp_exp.evaluate(model, found.to_dict()["simple_rule"])
    assert again.gap == pytest.approx(found.simple_rule.gap, abs=1e-10)
    assert again.gap < found.gap


def test_the_other_fronts_take_any_form():
    assert mdp_exp.check_structure(small(), {"s": 2, "S": 18, "S_expedite": 13}).holds
    assert not mdp_exp.check_structure(small(), lambda stock: 5 * (stock < 3)).holds
    forms = "s=2,S=18", lambda stock: (18 - stock) * (stock <= 2)
    first, second = (mdp_exp.simulate(small(), form, seed=1, periods=50, replications=4) for form in forms)
    assert first.cost == second.cost


def test_command_line(tmp_path):
    (tmp_path / "mine.py").write_text(
        "print('hello')\ndef order(stock):\n    return 250 - stock if stock <= 20 else 0\n"
    )
    result = run("evaluate", "--policy", tmp_path / "mine.py", "--json")
    found = json.loads(result.out)
    assert (result.status, found["policy"]["S"]) == (0, 250)
    assert found["gap"] == pytest.approx(found["cost"] / 29067.9325 - 1, rel=1e-5)
    assert "a gap of 7.84%" in run("evaluate", "--policy", "s=20,S=250").out
    assert run("evaluate", "--policy", tmp_path / "absent.csv").status == 2
