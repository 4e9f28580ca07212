"""Certificates of models with known answers."""

import json
from fractions import Fraction

import pytest

import mdp_exp
from mdp_exp.checks.certificate import NotCovered, make_certificate, write_certificate
from mdp_exp.checks.recheck import recheck, recheck_file
from mdp_exp.errors import ModelError
from mdp_exp.mdp.stages.base import Choice
from mdp_exp.policies.table import TablePolicy
from tests.support import SMALL, cases, small

KNOWN = cases("paper_one_mode", "core", "limits", "edge", "backorder", "zheng_federgruen", "budgets")
DICE = {"distribution": "uniform", "min": 1, "max": 6}
BACKLOG = {"demand": DICE, "holding": {"unit": 0.5}, "regular": {"fixed": 3, "unit": 2}, "backorder": {"unit": 4}}


def certify(model, resolve=None):
    solution = mdp_exp.solve(model)
    certificate = make_certificate(model, solution.policy, resolve)
    result = recheck(json.loads(json.dumps(certificate)))
    assert result.holds
    assert 0 <= result.upper - result.lower <= 1e-6 * solution.cost
    assert float(result.upper) == pytest.approx(solution.cost, rel=1e-6)
    return certificate, result


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_bounds_meet_at_the_known_cost(case):
    _, result = certify(mdp_exp.load(case["model"]))
    if "cost" in case["expect"]:
        # Zheng and Federgruen's costs come from a printed table.
        printed = 1e-3 * case["name"].startswith("z")
        assert float(result.lower) == pytest.approx(case["expect"]["cost"], rel=1e-7, abs=printed)


def test_bounds_enclose_a_cost_known_as_a_fraction():
    # Order 15 every five periods: (20 + 2 × 15 + 0.5 × (12 + 9 + 6 + 3)) / 5 = 13.
    demand = {"distribution": "table", "values": [3], "probabilities": [1]}
    _, result = certify(mdp_exp.load(BACKLOG | {"demand": demand, "regular": {"fixed": 20, "unit": 2}}))
    assert result.lower <= 13 <= result.upper


def test_a_backlog_that_grows_for_ever():
    # Never ordering costs 0.05 × 3.5 × (t + 1) in period t.
    certificate, result = certify(mdp_exp.load(BACKLOG | {"discount": 0.9, "backorder": {"unit": 0.05}}))
    assert result.lower <= Fraction(35, 2) <= result.upper
    assert "below" in certificate["upper_proof"]


@pytest.mark.parametrize("discount", [0.9, 0.999999, 1])
@pytest.mark.parametrize("constraint", [[], [{"metric": "stock", "max": 1.5}]])
def test_a_capacity_lets_the_backlog_reach_any_depth(discount, constraint):
    changes = {"discount": discount, "regular": {"unit": 2, "capacity": 4}, "constraint": constraint}
    certificate, _ = certify(mdp_exp.load(BACKLOG | changes))
    assert "below" in certificate["upper_proof"]


def test_a_price_on_shortages_is_charged_below_the_floor_too():
    changes = {"discount": 0.5, "backorder": {"fixed": 3}, "constraint": [{"metric": "shortage.periods", "max": 0.66}]}
    changes |= {
        "demand": {"distribution": "table", "values": [0, 3], "probabilities": [0.3, 0.7]},
        "regular": {"unit": 4},
    }
    certify(mdp_exp.load(BACKLOG | changes))


def test_unsafe_levels_have_no_value():
    changes = {"expedite": [{"unit": 3, "capacity": 1, "kind": "penalty"}]}
    changes |= {"demand": {"distribution": "table", "values": [3, 6], "probabilities": [0.5, 0.5]}}
    changes |= {"regular": {"unit": 2, "minimum": 6, "capacity": 6}, "max_stock": 9}
    certificate, _ = certify(mdp_exp.load(SMALL | changes))
    assert certificate["lower_proof"]["values"][4] is None  # no room to order, and 4 + 1 cannot meet 6


@pytest.mark.parametrize(
    "constraint",
    [{"metric": "overtime.uses", "min": 0.3}, {"metric": "overtime.uses", "max": 0}, {"metric": "stock", "min": 9}],
)
def test_constraints_of_either_sign(constraint):
    _, result = certify(mdp_exp.load(SMALL | {"demand": DICE, "constraint": [constraint]}))
    assert "meets the constraints" in result.statement


def test_a_tighter_model_is_solved_when_the_policy_cannot_be_nudged():
    model = mdp_exp.load(SMALL | {"demand": DICE, "constraint": [{"metric": "stock", "max": 3}]})
    unconstrained = mdp_exp.solve(model.replace(constraint=())).policy
    with pytest.raises(NotCovered, match="stock"):
        make_certificate(model, unconstrained)
    result = recheck(make_certificate(model, unconstrained, lambda tighter: mdp_exp.solve(tighter).policy))
    assert result.holds
    assert float(result.upper) == pytest.approx(mdp_exp.solve(model).cost, rel=1e-6)


def test_a_poor_policy_gets_true_bounds_that_do_not_meet():
    solution = mdp_exp.solve(small())
    best = solution.policy
    choices = best.choices | {"regular": Choice(best.choices["regular"].units * 0)}
    result = recheck(make_certificate(small(), TablePolicy(best.mdp, choices, best.values, best.scale)))
    assert result.holds
    assert float(result.lower) == pytest.approx(solution.cost)
    assert result.upper > 1.001 * solution.cost


def test_the_statement_says_for_which_probabilities():
    assert "exact probabilities" in certify(mdp_exp.load(SMALL | {"demand": DICE}))[1].statement
    assert "probabilities in the file, on demands of 0 to" in certify(small())[1].statement


@pytest.mark.parametrize(
    "demand",
    [
        {"distribution": "binomial", "trials": 2000, "probability": 0.013},
        {"distribution": "binomial", "trials": 60, "probability": 0.1, "max": 50},
        {"distribution": "binomial", "trials": 3, "probability": 1},
        {"distribution": "poisson", "mean": 900},
        {"distribution": "poisson", "mean": 900, "max": 10},
        {"distribution": "geometric", "mean": 3, "max": 10**9},
        {"distribution": "negative_binomial", "mean": 4, "sd": 2.0000001},
        {"distribution": "gamma", "mean": 200, "sd": 2},
        {"distribution": "gamma", "mean": 1, "sd": 3},
        {"distribution": "normal", "mean": 0, "sd": 3},
        {"distribution": "table", "values": [1, 2, 2], "probabilities": [0.333333, 0.333333, 0.333333]},
    ],
    ids=str,
)
def test_the_rechecker_agrees_on_awkward_distributions(demand):
    certify(mdp_exp.load(SMALL | {"demand": demand}))


def test_what_is_not_covered_says_why():
    from scipy import stats

    packs = {"distribution": "table", "values": [2], "probabilities": [1]}
    two_classes = {"demand": packs, "regular": {"unit": 2, "multiple": 2}, "initial_stock": 1}
    for reason, document in [
        ("advance", BACKLOG | {"regular": {"lead_time": 1}, "expedite": [{"kind": "advance", "unit": 1}]}),
        (
            "constraints in a model with a finite",
            BACKLOG | {"periods": 2, "constraint": [{"metric": "stock", "max": 1}]},
        ),
        ("fill_rate", SMALL | {"constraint": [{"metric": "fill_rate", "min": 0.99}]}),
        ("any depth", BACKLOG | {"regular": {"capacity": 5, "lead_time": 1}}),
        ("limit is 2,000,000", BACKLOG | {"regular": {"lead_time": 8}}),
        ("limit is 2,000\\.", BACKLOG | {"periods": 2001}),
        ("scipy", SMALL | {"demand": DICE | {"season": [{}, stats.poisson(4)]}}),
        ("Python function", SMALL | {"holding": lambda q: 0.5 * q}),
        ("scipy", SMALL | {"demand": stats.poisson(4)}),
        ("starting level", SMALL | two_classes | {"discount": 1, "expedite": [{"unit": 3, "multiple": 2}]}),
        ("limit is 250,000", SMALL | {"initial_stock": 300_000}),
    ]:
        model = mdp_exp.load(document)
        with pytest.raises(NotCovered, match=reason):
            make_certificate(model, mdp_exp.solve(model).policy)


def test_the_file_rechecks_and_a_bad_path_is_explained(tmp_path):
    certificate, result = certify(small({"name": "Träger ☃"}))
    write_certificate(certificate, tmp_path / "proof.json")
    assert recheck_file(tmp_path / "proof.json") == result
    with pytest.raises(ModelError, match="does not exist"):
        write_certificate(certificate, tmp_path / "missing" / "proof.json")
