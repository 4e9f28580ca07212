"""A space that holds only a few open orders is accepted only where that loses nothing."""

import random
from dataclasses import replace

import pytest

import mdp_exp
from mdp_exp.mdp.feasibility import feasible_states
from mdp_exp.mdp.formulation import formulate
from mdp_exp.mdp.process import MDP
from mdp_exp.mdp.space import Extent
from mdp_exp.solvers.policy_iteration import optimum_at_prices
from mdp_exp.solvers.truncation.joining import can_join, joining_gains_nothing
from tests.brute_force import brute_force
from tests.changing_brute_force import optimum

MOST_STOCK = 8


def batch_model(seed):
    """`max_stock` keeps every state within the brute force's reach."""
    rng = random.Random(seed)
    rare = rng.uniform(0.1, 0.6)
    values = [rng.randint(0, 1), rng.randint(2, 4)]
    regular = {"fixed": rng.choice([0, 1, 3, 6]), "unit": 1, "lead_time": rng.randint(2, 3)}
    lost = {"name": "lost", "kind": "penalty", "unit": rng.uniform(4, 12)}
    rush = {"name": "rush", "kind": "rush", "fixed": rng.uniform(0, 12), "unit": rng.uniform(2, 7)}
    return {
        "discount": rng.choice([0.85, 0.95, 1]),
        "max_stock": MOST_STOCK,
        "demand": {"distribution": "table", "values": values, "probabilities": [1 - rare, rare]},
        "holding": {"unit": rng.uniform(0.2, 1)},
        "regular": regular | rng.choice([{}, {}, {"multiple": 2}, {"minimum": 3}]),
        "expedite": [rng.choice([lost, rush])],
    }


def with_open_orders(model, most_open):
    space = formulate(model).space(Extent(0, MOST_STOCK, MOST_STOCK))
    mdp = MDP(model, replace(space, most_open=most_open))
    return optimum_at_prices(mdp, feasible_states(mdp), {})


def test_where_joining_gains_nothing_the_restricted_optimum_is_the_optimum():
    accepted = dearer = 0
    for seed in range(30):
        document = batch_model(seed)
        model, best = mdp_exp.load(document), optimum(document, MOST_STOCK, 0)
        assert can_join(model)
        for most_open in range(1, model.lead_time):
            found = with_open_orders(model, most_open)
            assert found.evaluation.cost >= best * (1 - 1e-7), seed
            dearer += found.evaluation.cost > best * (1 + 1e-7)
            if joining_gains_nothing(found):
                assert found.evaluation.cost == pytest.approx(best, rel=1e-7), (seed, most_open)
                accepted += 1
    assert min(accepted, dearer) >= 8, (accepted, dearer)


def test_orders_are_not_joined_where_early_stock_can_split_a_shortage():
    lost = {"name": "lost", "kind": "penalty", "fixed": 10, "unit": 2}
    document = {
        "demand": {"distribution": "table", "values": [1, 10], "probabilities": [0.9, 0.1]},
        "holding": {"unit": 1},
        "regular": {"unit": 1, "lead_time": 2},
        "expedite": [lost],
    }
    model = mdp_exp.load(document)
    assert not can_join(model)
    assert can_join(mdp_exp.load(document | {"expedite": [lost | {"fixed": 0}]}))
    assert mdp_exp.solve(model).cost == pytest.approx(brute_force(document, top=30, largest_order=10).cost)
