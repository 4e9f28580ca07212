"""Seeded random models, solved by every method and by a plain brute force."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdp_exp
from mdp_exp.mdp.chains import krylov, renewal
from mdp_exp.mdp.stages.minima import window_minimum
from tests.brute_force import brute_force, constrained_brute_force, random_constraints, random_model

METHODS = ("policy_iteration", "value_iteration", "lp")


def cost_by(method, model):
    try:
        solution = mdp_exp.solve(mdp_exp.load(model), method)
    except mdp_exp.InfeasibleError:
        return math.inf
    assert solution.is_optimal
    if method == "lp":
        assert solution.lp_objective == pytest.approx(solution.cost, rel=1e-6)
    return solution.cost


@pytest.mark.parametrize("seed", range(60))
def test_cost_without_a_lead_time(seed):
    model = random_model(seed, limits=seed % 3 > 0)
    expected = brute_force(model, bottom=-100).cost
    assert [cost_by(method, model) for method in METHODS] == pytest.approx([expected] * 3, rel=1e-8)


@pytest.mark.parametrize(("seed", "lead_time"), [*((seed, 1) for seed in range(16)), (200, 2), (201, 2), (204, 2)])
def test_cost_with_a_lead_time(seed, lead_time):
    model = random_model(seed, limits=seed % 3 > 0, lead_time=lead_time)
    expected = brute_force(model, top=30, bottom=-40, largest_order=16).cost
    assert [cost_by(method, model) for method in METHODS] == pytest.approx([expected] * 3, rel=1e-8)


def test_a_simple_rule_whose_floor_is_zero_with_a_backorder_function():
    model = random_model(6675, limits=True, lead_time=1)
    optimum = brute_force(model, top=30, bottom=-40, largest_order=16).cost
    rule = mdp_exp.solve(mdp_exp.load(model)).simple_rule
    assert rule.cost / (1 + rule.gap) == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(100, 116))
def test_the_policy_is_optimal_from_every_level(seed, method):
    model = random_model(seed, lead_time=int(seed % 4 == 0)) | {"discount": 0.8}
    solution, expected = mdp_exp.solve(mdp_exp.load(model), method), brute_force(model, 40, -40, 30).values
    levels = range(max(solution.levels["floor"], -3), min(solution.levels["top"], 6) + 1)
    assert [solution.value(level) for level in levels] == pytest.approx([expected[level] for level in levels], rel=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_cost_with_constraints(seed):
    model = random_model(seed)
    model["constraint"] = random_constraints(seed, mdp_exp.solve(mdp_exp.load(model)).metrics)
    expected = constrained_brute_force(model, bottom=-80 if model["discount"] < 1 else -30)
    # Seed 8 has a function cost and a reward on stock, which takes more levels than the LP has room for.
    for method in ("auto",) if seed == 8 else ("auto", "lp"):
        assert cost_by(method, model) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("form", ["sparse", "gmres", "sweeps"])
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 10])
def test_each_way_of_evaluating_a_policy(seed, form, monkeypatch):
    """Large models take these paths; here small ones are made to."""
    monkeypatch.setattr(renewal, "_FEW_ANCHORS", 0)
    monkeypatch.setattr(renewal, "_ALWAYS_DENSE", 0)
    monkeypatch.setattr(renewal, "_MOST_RUNS", 1)
    if form != "sparse":
        monkeypatch.setattr(renewal, "_SPARSE_ENTRIES", 0)
    if form == "sweeps":
        monkeypatch.setattr(renewal, "_DENSE_CELLS", 0)
        monkeypatch.setattr(krylov, "_gmres", lambda *_: None)
    model = random_model(seed, limits=True)
    solution, expected = mdp_exp.solve(mdp_exp.load(model)), brute_force(model).cost
    assert (solution.cost, sum(solution.costs.values())) == pytest.approx((expected, expected), rel=1e-8)


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.0, 5.0, math.inf]), min_size=1, max_size=30),
    st.integers(1, 12),
    st.integers(1, 5),
)
def test_window_minimum_finds_the_first_of_tied_keys(keys, width, stride):
    least, where = window_minimum(np.array(keys), width, stride, 1.0)
    for start in range(len(keys)):
        window = keys[start::stride][:width]
        assert least[start] == min(window)
        assert where[start] == start + stride * window.index(min(window))
