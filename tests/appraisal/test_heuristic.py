"""The paper's closed-form policy."""

import json
import runpy

import numpy as np
import pytest

import mdp_exp
from mdp_exp.appraisal.heuristic import heuristic_thresholds
from mdp_exp.policies.rule import Thresholds
from tests.support import ROOT, cases, small

UNIFORM = {
    "discount": 0.9,
    "demand": {"distribution": "uniform", "min": 0, "max": 10},
    "holding": {"unit": 0.3},
    "regular": {"fixed": 20, "unit": 2},
    "expedite": [{"fixed": 6, "unit": 2.9}],
}


def test_the_equations_by_hand():
    # μ = 5, variance 10, so the overshoot is 3.5. Q = √(200 / 0.5) = 20, and φ = 1/11.
    # s is the quantile at (4.5 + 30/11) / (4.5 + 6) = 0.688, which is 7. S = 23.5. Q_e = (1 + 0.6 − 0.9) · 5/0.3.
    assert heuristic_thresholds(mdp_exp.load(UNIFORM)) == Thresholds(7, 24, 8)
    assert heuristic_thresholds(mdp_exp.load(UNIFORM, {"rush.kind": "penalty"})) == Thresholds(7, 24, None)


@pytest.mark.parametrize(
    ("other", "kind", "switch"),
    [
        ({"fixed": 13, "unit": 2.1}, "penalty", -9),
        ({"fixed": 13, "unit": 2.1}, "rush", -9),
        ({"fixed": 13, "unit": 9}, "rush", None),
    ],
)
def test_two_modes_use_the_costs_of_the_one_for_small_shortages(other, kind, switch):
    for_small = UNIFORM["expedite"][0] | {"kind": "rush" if kind == "penalty" else "penalty"}
    found = mdp_exp.heuristic(mdp_exp.load(UNIFORM, {"expedite": [for_small, other | {"kind": kind}]}))
    assert (found.s, found.S, found.S_expedite, found.s_switch) == (7, 24, 0, switch)
    assert (found.policy.expedite(-8)[kind], found.policy.expedite(-9)[kind]) == (0, 9 if switch else 0)


def test_the_result_is_a_policy_with_its_gap():
    model = mdp_exp.load()
    found = mdp_exp.heuristic(model)
    assert mdp_exp.evaluate(model, found).cost == found.cost
    assert found.gap == pytest.approx(found.cost / 29067.9325 - 1, rel=1e-4)
    assert found.normalized_gap == pytest.approx((found.cost - 29067.9325) / 4067.9325, rel=1e-4)
    assert json.loads(json.dumps(found.to_dict()))["status"] == "approximate"
    assert "approximate" in str(found)


def test_it_is_about_half_a_percent_above_the_optimum_in_the_study():
    study = runpy.run_path(str(ROOT / "examples" / "paper_study.py"))
    results = [mdp_exp.heuristic(model) for model in study["one_mode_models"](study["DEMANDS"]["normal"])]
    known = sorted(case["expect"]["cost"] for case in cases("paper_one_mode"))
    assert sorted(found.optimum.cost for found in results) == pytest.approx(known, rel=1e-9)
    assert sum(found.optimum.policy.S_expedite > 0 for found in results) == 44
    assert np.mean([found.normalized_gap for found in results]) == pytest.approx(0.0046, abs=0.0005)


def test_estimates_that_make_no_rule_are_mended_and_noted():
    found = mdp_exp.heuristic(small({"regular.fixed": 0.25}))
    assert found.s + 1 == found.S
    assert found.s < 20  # not the far end of the Poisson's tail
    assert [note.split()[1] for note in found.notes] == ["16", "17"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"regular.lead_time": 1}, "lead time"),
        ({"backorder.unit": 1}, "backorders"),
        ({"regular.capacity": 30}, "hard limits"),
        ({"regular.fixed": 0}, "regular.fixed"),
        ({"holding.unit": 0}, "holding"),
        ({"holding.fixed": 1}, "holding"),
        ({"overtime.unit": 1}, "overtime.unit"),
        ({"overtime.tiers": [{"above": 5, "unit": 2.05}]}, "not fixed plus linear"),
    ],
)
def test_it_says_when_it_does_not_apply(changes, words):
    with pytest.raises(mdp_exp.ModelError, match=f"does not apply.*{words}"):
        mdp_exp.heuristic(small(changes))
