"""Models on which the choice of a range of levels is easy to get wrong."""

import math

import pytest

import mdp_exp
from tests.brute_force import brute_force

DEMAND = {"distribution": "table", "values": [1, 3], "probabilities": [0.5, 0.5]}


def test_a_price_per_truck_does_not_push_the_floor_down_for_ever():
    regular = {"function": lambda units: units + 20 * math.ceil(units / 3)}
    model = {"demand": DEMAND, "holding": {"unit": 1}, "regular": regular, "backorder": {"unit": 0.5}}
    solution = mdp_exp.solve(mdp_exp.load(model))
    assert solution.cost == pytest.approx(brute_force(model, bottom=-200).cost)
    assert solution.levels["floor"] > -1000
    assert solution.policy.order(-5000) == pytest.approx(5000, abs=10)


def test_a_policy_with_a_pipeline_is_evaluated_on_a_wider_range_than_its_own():
    model = {
        "demand": DEMAND,
        "holding": {"unit": 1},
        "regular": {"fixed": 4, "lead_time": 2},
        "expedite": [{"fixed": 3, "unit": 9}],
    }
    policy = mdp_exp.solve(mdp_exp.load(model)).policy
    moved = mdp_exp.evaluate(mdp_exp.load(model | {"initial_stock": 40}), policy)
    assert moved.cost == pytest.approx(brute_force(model).cost)


def test_large_orders_are_tried_when_only_the_spread_of_demand_makes_shortages_dear():
    model = {
        "demand": {"distribution": "table", "values": [0, 8], "probabilities": [0.8, 0.2]},
        "holding": {"unit": 1},
        "regular": {"fixed": 100, "unit": 1, "lead_time": 1},
        "expedite": [{"kind": "penalty", "unit": 4, "tiers": [{"above": 2, "unit": 30}]}],
    }
    assert mdp_exp.solve(mdp_exp.load(model)).cost == pytest.approx(brute_force(model, largest_order=40).cost)
