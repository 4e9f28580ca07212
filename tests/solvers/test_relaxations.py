"""Each lower bound against a brute force, on lumpy demand and awkward costs."""

import random

import numpy as np
import pytest

import mdp_exp
from mdp_exp.solvers import relaxations
from tests import changing_models
from tests.brute_force import brute_force, random_model
from tests.changing_brute_force import optimum

ROUNDING = 1e-7  # of the brute force's LP


def lumpy(seed, discounts=(0.7, 0.9, 1), lead_times=(2, 3)):
    """Lost sales, with a rare lump of demand, and perhaps fixed costs, a pack or a price break."""
    rng = random.Random(seed)
    rare, unit = rng.uniform(0.15, 0.5), rng.choice([0, 1, 3])
    regular = {"unit": unit, "fixed": rng.choice([0, 0, 2]), "lead_time": rng.choice(lead_times)}
    regular |= rng.choice([{}, {}, {"multiple": 2}, {"price_breaks": [{"at_least": 3, "unit": unit / 2}]}])
    lost = {"name": "lost", "kind": "penalty", "unit": unit + rng.uniform(2, 9), "fixed": rng.choice([0, 0, 4])}
    return {
        "discount": rng.choice(discounts),
        "initial_stock": rng.choice([0, 2]),
        "demand": {"distribution": "table", "values": [rng.randint(0, 1), 3], "probabilities": [1 - rare, rare]},
        "holding": {"unit": rng.uniform(0.4, 1)},
        "regular": regular,
        "expedite": [lost],
    }


@pytest.mark.parametrize("seed", range(6))
def test_a_shorter_lead_time_with_interest_and_order_days(seed):
    document = lumpy(seed)
    document["regular"]["every"] = 1 + seed % 3
    model, best = mdp_exp.load(document), optimum(document, top=9, floor=0)
    bound, lead_time = relaxations.with_shorter_lead_time(model)
    assert lead_time == model.lead_time - 1
    assert relaxations.without_lead_time(model) <= best + ROUNDING
    assert 0 < bound <= relaxations.lower_bound(model)[0] <= best + ROUNDING


@pytest.mark.parametrize("seed", range(4))
def test_the_best_bound_with_tables_tiers_functions_and_limits(seed):
    document = random_model(seed, limits=seed % 2, lead_time=2)
    document["expedite"].append({"name": "lost", "kind": "penalty", "unit": 9})
    best = brute_force(document, top=22, bottom=-25, largest_order=8).cost
    assert 0 < relaxations.lower_bound(mdp_exp.load(document))[0] <= best + ROUNDING


@pytest.mark.parametrize("seed", range(10))
def test_the_constant_order(seed):
    document = lumpy(seed, discounts=[1])
    assert 0 < relaxations.constant_order(mdp_exp.load(document)) <= optimum(document, top=9, floor=0) + ROUNDING


def test_the_constant_order_is_the_sum_over_every_path_of_demand():
    document = lumpy(0, discounts=[1]) | {"regular": {"unit": 1, "lead_time": 2}}
    demand, lost = document["demand"], document["expedite"][0] | {"fixed": 0}
    rates = np.linspace(0, np.dot(demand["values"], demand["probabilities"]), 20_001)
    stock = 0
    for path in np.ndindex(2, 2, 2):
        left = 0
        for at in path:
            left = np.maximum(left + rates - demand["values"][at], 0)
        stock += left * np.prod(np.take(demand["probabilities"], path))
    costs = document["holding"]["unit"] * stock + rates + lost["unit"] * (rates[-1] - rates)
    bound = relaxations.constant_order(mdp_exp.load(document | {"expedite": [lost]}))
    assert bound == pytest.approx(costs.min(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_any_price_on_a_fill_rate_gives_a_bound(seed):
    document = lumpy(seed, discounts=(0.97, 1), lead_times=[2]) | {"initial_stock": 6}
    document["expedite"][0]["unit"] = document["regular"]["unit"] + 0.5
    document["constraint"] = [{"metric": "fill_rate", "min": 0.95}]
    model, best = mdp_exp.load(document), optimum(document, top=12, floor=0)
    bounds = [relaxations.lower_bound(model, np.array([price]))[0] for price in (0.0, 3, 10, 300)]
    assert max(bounds) <= best + ROUNDING
    assert max(bounds) > optimum(document | {"constraint": []}, top=12, floor=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["salvage", "advance", "both"])
def test_salvage_and_advancing_an_order(kind, seed):
    document, rng = lumpy(seed, lead_times=(1, 2)), random.Random(seed)
    if kind != "advance":
        document["regular"] |= {"unit": 3, "price_breaks": []}
        document |= {"periods": 4, "salvage": rng.uniform(2, 3)}
    if kind != "salvage":
        document["expedite"].append({"name": "hurry", "kind": "advance", "unit": rng.uniform(0, 0.5)})
    assert relaxations.lower_bound(mdp_exp.load(document))[0] <= optimum(document, top=8, floor=0) + ROUNDING


@pytest.mark.parametrize("kind", changing_models.KINDS, ids=lambda kind: kind.__name__)
def test_the_best_bound_with_changing_demand_and_supply(kind):
    document = changing_models.model_of(kind, 1)
    best = optimum(document, top=9, floor=-12 if "periods" in document else -7)
    assert relaxations.lower_bound(mdp_exp.load(document))[0] <= best + ROUNDING
