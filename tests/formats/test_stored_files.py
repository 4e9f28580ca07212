"""Files in every released format must open whole in every later release. Never regenerate these samples."""

import json
from pathlib import Path

import pytest

import mdp_exp

HERE = Path(__file__).parent


def test_a_model_and_its_randomised_result():
    model, stored = mdp_exp.load(HERE / "model_1.toml"), json.loads((HERE / "result_1.json").read_text())
    found = mdp_exp.evaluate(model, HERE / "result_1.json")
    assert found.cost == pytest.approx(stored["cost"], rel=1e-9)
    assert {name: found.metrics[name] for name in stored["metrics"]} == pytest.approx(stored["metrics"], rel=1e-8)
    assert stored.keys() <= mdp_exp.solve(model).to_dict().keys()


def test_a_policy_table_with_a_lead_time():
    model = mdp_exp.load(
        {
            "demand": {"distribution": "poisson", "mean": 0.5, "max": 2},
            "holding": {"unit": 1},
            "regular": {"fixed": 5, "unit": 20, "lead_time": 1},
            "expedite": [{"name": "courier", "fixed": 15, "unit": 26}],
        }
    )
    assert mdp_exp.evaluate(model, HERE / "policy_1.csv").cost == pytest.approx(mdp_exp.solve(model).cost, rel=1e-9)


@pytest.mark.parametrize("name", ["policy_2.csv", "schedule_1.json"])
def test_a_policy_by_period_regime_and_supplier(name):
    stored = json.loads((HERE / "schedule_1.json").read_text())
    assert mdp_exp.evaluate(mdp_exp.load(HERE / "model_2.toml"), HERE / name).cost == pytest.approx(
        stored["cost"], rel=1e-9
    )
