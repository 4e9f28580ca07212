"""Changing demand, suppliers and service against a brute force, and the models that must be refused."""

import itertools
import math

import pytest

import mdp_exp
from tests import changing_models as models
from tests.changing_brute_force import optimum
from tests.support import cases, small


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", models.KINDS, ids=lambda kind: kind.__name__)
def test_against_brute_force(kind, seed):
    document = models.model_of(kind, seed)
    model, best = mdp_exp.load(document), optimum(document, top=9, floor=-12 if "periods" in document else -7)
    for method in ["auto", "lp"] if model.constraint else ["auto"]:
        if best is None:
            with pytest.raises(mdp_exp.InfeasibleError):
                mdp_exp.solve(model, method)
            continue
        found = mdp_exp.solve(model, method)
        assert (found.status, found.cost) == ("optimal", pytest.approx(best, rel=2e-6 if model.constraint else 1e-8))
        assert max(found.lower_bound, found.unavoidable_cost) <= best + 1e-7
        assert found.levels["proved"] or model.tracks_pipeline
        assert sum(found.controllable_costs.values()) == pytest.approx(found.controllable_cost, abs=1e-7)


@pytest.mark.parametrize(("kind", "seed"), [(models.three_suppliers, 6), (models.salvage_on_a_backlog, 16)])
def test_a_small_model_keeps_a_small_range(kind, seed):
    levels = mdp_exp.solve(mdp_exp.load(models.model_of(kind, seed))).levels
    assert levels["top"] - levels["floor"] < 100


def test_the_dual_index_rule_is_the_best_of_its_neighbourhood():
    (case,) = (case for case in cases("dual_sourcing") if case["name"] == "dual-L2-u4-c20-h5-b495-K0")
    model = mdp_exp.load(case["model"])
    rule = mdp_exp.solve(model).simple_rule
    tried = [
        {"s": slow - 1, "S": slow, "cap": cap, "suppliers": {"express": {"s": quick - 1, "S": quick}}}
        for slow, quick, cap in itertools.product(range(8, 12), range(3, 6), range(2, 5))
    ]
    assert rule.cost == pytest.approx(min(mdp_exp.evaluate(model, levels).cost for levels in tried), rel=1e-9)
    assert rule.gap == pytest.approx(rule.cost / case["expect"]["cost"] - 1, abs=1e-6)
    assert mdp_exp.evaluate(model, rule.to_dict()).cost == pytest.approx(rule.cost, rel=1e-9)


def test_one_period_is_the_newsvendor():
    demand = {"distribution": "uniform", "min": 0, "max": 9}
    model = mdp_exp.Model(periods=1, salvage=1, demand=demand, regular={"unit": 3}, expedite=[models.LOST])
    found = mdp_exp.solve(model)
    assert math.ceil(10 * (7 - 3) / (7 - 1)) - 1 == found.policy.S
    assert "Expected total cost of 1 period from stock 0, less salvage" in str(found)


def regimes(following):
    return {"demand.regime": [{"name": "calm", "next": following}]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (regimes({"calm": 0.9}), r"regime\[0\].next of 'calm' sums to 0.9"),
        (regimes({"clam": 1}), r"regime\[0\].next names 'clam'"),
        ({"periods": 3, "demand.mean": None, "demand.forecast": [{"mean": 2}]}, "demand.forecast has 1 entries"),
        ({"overtime.kind": "advance"}, "no lead_time"),
        ({"regular.price_breaks": [{"at_least": q, "unit": 1} for q in (9, 5)]}, r"price_breaks\[1\].at_least"),
        ({"periods": 10_001}, "10,000"),
        ({"demand.regime": [{}] * 101}, "limit is 100"),
        ({"demand.season": [{}, {}], "demand.season.7.mean": 1}, "There are 2"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(mdp_exp.ModelError, match=words):
        small(changes)
