import csv
import json
import random

import numpy as np
import pytest

import mdp_exp
from mdp_exp import ModelError
from mdp_exp.policies.evaluation import evaluate_policy
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.simulation.estimates import simulate
from tests.rule_reference import Dithering, random_model, random_rule
from tests.support import SMALL, run, small


def covers(interval, value):
    return interval[0] <= value <= interval[1]


def test_intervals_cover_at_the_stated_rate_across_all_kinds_of_model():
    costs, metrics, tight = [], [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        model = random_model(rng)
        policy = random_rule(rng, model) if seed % 2 else mdp_exp.solve(model).policy
        exact, found = (
            evaluate_policy(model, policy),
            simulate(model, policy, seed=seed, replications=40, confidence=0.8),
        )
        costs.append(covers(found.interval, exact.cost))
        metrics += [covers(ends, exact.metrics[name]) for name, ends in found.metric_intervals.items()]
        tight.append(covers(found.interval, exact.cost * 1.1))
    # 80 of 100 are due, with a standard deviation of 4.
    assert 70 <= sum(costs) <= 95
    assert np.mean(metrics) >= 0.75
    assert sum(tight) < 20


CONSTANT = {"demand": {"distribution": "table", "values": [3], "probabilities": [1]}}


@pytest.mark.parametrize(
    ("changes", "thresholds"),
    [
        ({"discount": 0.9999}, Thresholds(2, 20, 15)),
        ({"discount": 1 - 1e-9, "regular.lead_time": 2}, Thresholds(9, 20)),
        (CONSTANT | {"discount": 1}, Thresholds(2, 51)),
        (CONSTANT | {"discount": 0.999}, Thresholds(2, 51)),
        ({"discount": 1, "demand.mean": 1}, Thresholds(2, 150)),
        ({"discount": 1, "initial_stock": 1500}, Thresholds(2, 20)),
        ({"discount": 0.999, "initial_stock": 1500}, Thresholds(2, 20)),
        ({"discount": 1, "expedite": [], "backorder.unit": 3, "demand.mean": 3.6}, Thresholds(9, 10, cap=4)),
        ({"discount": 0.99, "expedite": [], "backorder.unit": 3}, Thresholds(-1, None)),
        ({"discount": 0.999, "expedite": [], "backorder.unit": 3, "regular.lead_time": 70}, Thresholds(290, 310)),
    ],
)
def test_no_bias_from_the_start_the_discount_or_the_order_cycle(changes, thresholds):
    model = small(changes)
    rule = Rule(model, thresholds)
    found, exact = simulate(model, rule, confidence=0.999), evaluate_policy(model, rule).cost
    assert found.is_settled
    assert found.periods < 30_000
    assert covers(found.interval, exact)
    assert found.interval[1] - found.interval[0] < 0.1 * exact


def test_a_randomised_policy_is_drawn():
    model = small({"discount": 1})
    policy = Dithering(model, Thresholds(1, 6), 0, {6: 0.6, 30: 0.4})
    found = simulate(model, policy, confidence=0.999)
    assert covers(found.interval, evaluate_policy(model, policy).cost)
    assert not covers(found.interval, evaluate_policy(model, Rule(model, policy.thresholds)).cost)


def test_a_shortage_too_rare_to_be_seen_is_still_covered():
    model = small({"discount": 1, "overtime.fixed": 1e7, "regular.fixed": 0})
    rule = Rule(model, Thresholds(17, 18))
    found, exact = simulate(model, rule), evaluate_policy(model, rule)
    assert found.metrics["shortage.periods"] == 0
    assert covers(found.metric_intervals["shortage.periods"], exact.measures["shortage.periods"])
    assert covers(found.interval, exact.cost)


def test_a_run_that_is_too_short_says_so():
    model = small({"discount": 1})
    found = simulate(model, Rule(model, Thresholds(2, 400)), periods=150)
    assert not found.is_settled
    assert "too few" in str(found)


def test_the_seed_decides_the_result():
    model = small()
    rule = Rule(model, Thresholds(2, 20))
    drawn = simulate(model, rule, seed=None, replications=5)
    assert simulate(model, rule, seed=drawn.seed, replications=5).to_dict() == drawn.to_dict()
    assert simulate(model, rule, seed=drawn.seed + 1, replications=5).cost != drawn.cost


def test_a_replay_worked_out_by_hand():
    model = small({"discount": 0.5, "regular.lead_time": 2})
    found = simulate(model, Rule(model, Thresholds(3, 10, 2)), demand=[3, 1, 9, 0])
    assert {name: column.tolist() for name, column in found.trace.items()} == {
        "period": [1, 2, 3, 4],
        "opening_stock": [0, 2, 11, 2],
        "on_order": [0, 10, 0, 0],
        "regular.units": [10, 0, 0, 8],
        "demand": [3, 1, 9, 0],
        "after_demand": [-3, 1, 2, 2],
        "overtime.units": [5, 0, 0, 0],
        "closing_stock": [2, 1, 2, 2],
        "cost": [40 + 35.5 + 1, 0.5, 1, 36 + 1],
    }
    assert found.cost == pytest.approx(76.5 + 0.5 / 2 + 1 / 4 + 37 / 8)
    assert (found.interval, found.metrics["shortage.units"]) == (None, 0.75)


def test_replaying_a_trace_repeats_it_across_blocks():
    model = small({"discount": 1, "regular.lead_time": 2})
    policy = mdp_exp.solve(model).policy
    trace = simulate(model, policy, periods=300, replications=2000).trace
    again = simulate(model, policy, demand=trace["demand"]).trace
    assert all(np.array_equal(trace[name], again[name]) for name in trace)


@pytest.mark.parametrize("lead_time", [0, 2])
def test_a_history_may_hold_demand_that_the_model_rules_out(lead_time):
    model = small({"demand.max": 8, "regular.lead_time": lead_time})
    trace = simulate(model, mdp_exp.solve(model).policy, demand=[2, 500, 3, 3]).trace
    assert trace["overtime.units"][1] >= -trace["after_demand"][1] > 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed is -1"),
        ({"periods": 0}, "periods is 0"),
        ({"periods": 2.5}, "whole number"),
        ({"replications": 1}, "at least 2"),
        ({"periods": 10**6, "replications": 10**5}, "past the limit"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"demand": []}, "list of numbers"),
        ({"demand": "many"}, "list of numbers"),
        ({"demand": [1, -2]}, "period 2 is -2"),
        ({"demand": [1.5]}, "period 1 is 1.5"),
        ({"demand": [1, None]}, "period 2 is nan"),
        ({"demand": [1], "periods": 5}, "replayed once"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ModelError, match=message):
        mdp_exp.simulate(small(), {"s": 2, "S": 9}, **options)


HISTORY = "item,2024-01,2024-02,2024-03\nbolt,3,9,4\nnut,0.4,0.4,0.4\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps(SMALL))
    (tmp_path / "sales.csv").write_text(HISTORY)
    return tmp_path


def test_the_command_simulates_the_optimum(folder):
    found = json.loads(run("simulate", "model.json", "--seed", 3, "--set", "discount=1", "--json").out)
    assert found["cost"] == pytest.approx(mdp_exp.solve(small({"discount": 1})).cost, rel=0.01)
    assert (found["format"], found["seed"], found["criterion"]) == (1, 3, "average")
    assert "95% confidence interval" in run("simulate", "model.json").out


@pytest.mark.parametrize(("item", "demand"), [("bolt", ["3", "9", "4"]), ("nut", ["0", "1", "0"])])
def test_the_command_replays_an_item_and_writes_its_trace(folder, item, demand):
    arguments = f"simulate model.json --policy s=2,S=10 --history sales.csv --item {item} --trace out.csv"
    done = run(*arguments.split())
    assert done.out.startswith("Replay of 3 periods")
    assert ("rounded" in done.err) == (item == "nut")
    rows = list(csv.DictReader((folder / "out.csv").read_text().splitlines()))
    assert [row["demand"] for row in rows] == demand
    assert rows[0]["period"] == "2024-01"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--history sales.csv", "Choose one with --item"),
        ("--history sales.csv --item blot", "bolt"),
        ("--item bolt", "--history"),
        ("--history sales.csv --item bolt --trace sales.csv", "also an input"),
        ("--trace out.txt", ".csv or .xlsx"),
        ("--policy s=2,S=10 --set regular.capacity=5", "At level 0"),
    ],
)
def test_the_command_refuses(folder, arguments, message):
    done = run("simulate", "model.json", *arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert (folder / "sales.csv").read_text() == HISTORY


def test_the_command_takes_the_flags_of_the_history_reader(folder):
    done = run("simulate", "model.json", "--history", "sales.csv", "--item", "bolt", "--period", "quarter", "--json")
    assert json.loads(done.out)["periods"] == 1


def test_a_damaged_history_gives_a_result_or_a_clear_error(folder):
    rng, statuses = random.Random(0), set()
    for _ in range(40):
        text = list(HISTORY)
        for _ in range(2):
            text[rng.randrange(len(text))] = rng.choice([",", "\n", "-", "", "9e99", "x", '"', "inf", "99999999"])
        (folder / "sales.csv").write_text("".join(text))
        statuses.add(run("simulate", "model.json", "--history", "sales.csv", "--item", "bolt").status)
    assert statuses == {0, 2}
