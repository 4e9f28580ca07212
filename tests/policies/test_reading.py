"""Every way of giving a policy."""

import json
import random
from contextlib import suppress

import pandas as pd
import pytest

import mdp_exp
from mdp_exp.interop.exports import export
from mdp_exp.policies.reading.forms import as_policy
from tests.support import cases, run, small

RULE = {"s": 2, "S": 9, "S_expedite": 4}
TWO_MODES = {"expedite.1": {"name": "lost", "kind": "penalty", "unit": 9}}
BACKORDERS = {"expedite": None, "backorder.unit": 6}


def cost(model, policy):
    return mdp_exp.evaluate(model, policy).cost


def saved(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '\ufeff{"format": 1, "s": 2, "S": 9.0, "S_expedite": 4}'),
        ("a.toml", "reorder_point = 2\norder_up_to = 9\nexpedite_up_to = 4"),
        ("a.csv", "level,order,overtime\n-1,,5\n0,9,\n1,8,0\n2,7,0\n3,0,0"),
        ("a.csv", "My rule\nStock;Order-up-to level;Expedite up to\n2;9;\n1;9;\n0;9;\n-1;;4\n"),
        ("a.csv", "x,y\n-2,4\n-1,4\n0,9\n1,9\n2,9\n3,3\n4,4"),
        ("a.py", "order = lambda x, s=2: (9 - x) * (x <= s)\nexpedite = lambda x: {'overtime': (4 - x) * (x < 0)}"),
        ("a.py", "policy = dict(s=2, S=9, S_expedite=4)"),
    ],
)
def test_files_that_say_the_same(tmp_path, name, text):
    assert cost(small(), saved(tmp_path, name, text)) == pytest.approx(cost(small(), RULE), rel=1e-12)


def test_a_column_headed_action_says_how_it_is_read():
    frame = pd.DataFrame({"level": [-1, 0, 1, 2], "action": [5, 9, 8, 7]})
    with pytest.warns(UserWarning, match="action is read as units"):
        assert cost(small(), frame) == pytest.approx(cost(small(), RULE), rel=1e-12)


def test_below_a_table_the_lowest_rows_carry_on():
    model = small(BACKORDERS)
    assert as_policy(model, pd.DataFrame({"level": [0, 1], "order": [9, 8]})).order(-30) == 39
    assert as_policy(model, pd.DataFrame({"level": [0, 1], "order": [9, 9]})).order(-30) == 9


def test_a_total_is_split_the_cheapest_way():
    policy = as_policy(small(TWO_MODES), (lambda stock: 0, lambda stock: max(-stock, 0)))
    # Losing q sales costs 9q, and overtime costs 25 + 2.1q.
    assert [policy.expedite(level) for level in (-3, -4)] == [{"lost": 3, "overtime": 0}, {"lost": 0, "overtime": 4}]


def test_modes_that_disagree_about_a_level_are_refused():
    def expedite(stock):
        return {"lost": -stock, "overtime": 5} if stock < 0 else {}

    with pytest.raises(mdp_exp.ModelError, match="overtime finds stock at 0"):
        cost(small(TWO_MODES), (lambda stock: 0, expedite))


@pytest.mark.parametrize("changes", [{}, BACKORDERS], ids=["pipeline", "position"])
def test_a_lead_time_counts_what_is_on_order(changes):
    model = small(changes | {"regular.lead_time": 2, "demand.max": 7})

    def order(stock, on_order):
        return (14 - stock - sum(on_order)) * (stock + sum(on_order) <= 8)

    expected = pytest.approx(cost(model, {"s": 8, "S": 14}), rel=1e-10)
    assert cost(model, order) == expected
    assert cost(model, lambda position: order(position, ())) == expected
    assert cost(model, pd.DataFrame({"position": range(9), "order up to": 14})) == expected


def test_a_function_of_more_than_the_position_is_not_misread():
    with pytest.raises(mdp_exp.ModelError, match="that total alone"):
        cost(small(BACKORDERS | {"regular.lead_time": 2}), lambda stock, on_order: max(10 - stock, 0))


@pytest.mark.parametrize("changes", [{"demand.mean": 6}, {"regular.lead_time": 1}, {"holding.unit": 3}])
def test_a_solution_serves_for_another_model(changes):
    solution, model = mdp_exp.solve(small()), small(changes)
    rule = {"s": solution.policy.s, "S": solution.policy.S, "S_expedite": solution.policy.S_expedite}
    assert cost(model, solution) == pytest.approx(cost(model, rule), rel=1e-10)


@pytest.mark.parametrize(
    "case",
    cases("core")[:6] + cases("limits")[:8] + cases("backorder")[:6] + cases("lead_time")[:5],
    ids=lambda case: case["name"],
)
def test_stored_optima_read_back(case, tmp_path):
    model = mdp_exp.load(case["model"])
    export(model, tmp_path / "policy.csv")
    stored = saved(tmp_path, "result.json", json.dumps(mdp_exp.solve(model).to_dict()))
    for path in [tmp_path / "policy.csv", *[stored] * (not model.tracks_pipeline)]:
        found = mdp_exp.evaluate(model, path)
        assert found.cost == pytest.approx(case["expect"]["cost"], rel=1e-8)
        assert found.is_optimal_everywhere
    if model.tracks_pipeline:
        with pytest.raises(mdp_exp.ModelError, match="holds no table"):
            as_policy(model, stored)


@pytest.mark.parametrize("lead_time", [1, 2, 3])
def test_lost_sales_with_a_lead_time_read_back(tmp_path, lead_time):
    model = small({"overtime.kind": "penalty", "demand.max": 6, "regular.fixed": 0, "regular.lead_time": lead_time})
    export(model, tmp_path / "policy.csv")
    assert mdp_exp.evaluate(model, tmp_path / "policy.csv").is_optimal_everywhere


def test_a_workbook_reads_back_whatever_the_mode_is_called(tmp_path):
    for name in ("=1+1", "order"):
        setting = ("--set", f'overtime.name="{name}"')
        for path in (tmp_path / "policy.xlsx", tmp_path / "policy.csv"):
            assert run("export", path, *setting).status == 0
            assert "It is optimal, at every level" in run("evaluate", "--policy", path, *setting).out


def test_an_edited_summary_is_not_ignored_in_silence():
    stored = mdp_exp.solve(small()).to_dict()["policy"]
    with pytest.warns(UserWarning, match="differ from ranges"):
        as_policy(small(), stored | {"S": 30})


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"s": 2, "S": 9, "S_expidite": 4}, "Did you mean 'S_expedite'"),
        ({"S": 9}, "s is missing"),
        ({"s": 2}, "S is missing"),
        ({"s": 2.5, "S": 9}, "s is 2.5"),
        ({"s": 9, "S": 2}, "must be above s"),
        ({"format": 2, "s": 2, "S": 9}, "reads format 1"),
        ("s=2,s=9", "twice"),
        (7, "not a policy"),
        (lambda stock: 1 / stock, "At level 0 the order function fails"),
        (lambda stock: None, "At level 0 the result of order is None"),
        ({"order": lambda stock: 0, "expedite": lambda stock: {"overtme": 1}}, "Did you mean 'overtime'"),
        (pd.DataFrame({"level": [0, 2], "order": [9, 7]}), "no row for level 1"),
        (pd.DataFrame({"level": [0, 0], "order": [9, 7]}), "already has another action"),
        (pd.DataFrame({"level": [1], "order": [9], "order up to": [9]}), "both 8 and 9"),
        (pd.DataFrame({"level": [0], "order": [9], "on order": [1]}), "this model takes none"),
        (pd.DataFrame({"level": [0], "amount": [9]}), "needs a column headed 'order'"),
        (mdp_exp.solve(small({"overtime.name": "truck"})), "same names"),
    ],
)
def test_bad_policies(policy, message):
    with pytest.raises(mdp_exp.ModelError, match=message):
        cost(small(), policy)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["policy.csv", "result.json", "rule.toml"])
def test_damaged_files_give_a_cost_or_a_clear_error(tmp_path, name):
    model, rng = small(TWO_MODES | {"demand.max": 6}), random.Random(1)
    export(model, tmp_path / "policy.csv")
    saved(tmp_path, "result.json", json.dumps(mdp_exp.solve(model).to_dict()["policy"]))
    saved(tmp_path, "rule.toml", "s = 2\nS = 9\nS_expedite = 4\ncap = 8\n")
    text, best = (tmp_path / name).read_text(), mdp_exp.solve(model).cost
    whole = cost(model, {"s": 2, "S": 9, "S_expedite": 4, "cap": 8}) if name == "rule.toml" else best
    assert cost(model, saved(tmp_path, f"damaged-{name}", text)) == pytest.approx(whole, rel=1e-12)
    scraps = ["", "-", "9", ",", "\n", '"', "null", "[]", "{}", ".5", "e99", "nan", "true", "\0", "99999999999"]
    costs = []
    for _ in range(120):
        at = rng.randrange(len(text))
        damaged = text[:at] + rng.choice(scraps) + text[at + rng.randrange(3) :]
        if damaged != text:
            with suppress(mdp_exp.ModelError):
                costs.append(cost(model, saved(tmp_path, f"damaged-{name}", damaged)))
    # Some damage leaves a valid policy, such as a new line or another digit. Most does not.
    assert 0 < len(costs) < 60
    assert all(found >= best * (1 - 1e-12) for found in costs)
