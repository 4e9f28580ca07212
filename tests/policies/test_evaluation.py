import numpy as np
import pytest

from mdp_exp import ModelError
from mdp_exp.policies.base import Policy
from mdp_exp.policies.evaluation import evaluate_policy
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.simulation.estimates import simulate
from tests.rule_reference import Dithering, brute_force, random_model, random_rule
from tests.support import small

WAITING = {"expedite": [], "backorder": {"unit": 3}}


def assert_agrees(model, policy, **options):
    cost, short = brute_force(model, policy, **options)
    found = evaluate_policy(model, policy)
    assert found.cost == pytest.approx(cost, rel=1e-8)
    assert found.measures["shortage.units"] == pytest.approx(short, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(50))
def test_random_rules_cost_what_the_written_out_chain_does(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    assert_agrees(model, random_rule(rng, model))


@pytest.mark.parametrize("lead_time", [0, 1, 2])
@pytest.mark.parametrize("changes", [{}, WAITING])
def test_a_randomised_order_above_the_usual_range(lead_time, changes):
    model = small({"demand.mean": 1, "demand.max": 3, "regular.lead_time": lead_time} | changes)
    assert_agrees(model, Dithering(model, Thresholds(1, 4), 2, {0: 0.7, 9: 0.3}))


def test_covering_a_backlog_takes_the_position_above_the_order_up_to_level():
    changes = {"initial_stock": -4, "demand.max": 6, "regular.lead_time": 1, "backorder": {"unit": 4}}
    model = small(changes | {"expedite": [{"kind": "penalty", "unit": 6}]})
    assert_agrees(model, Rule(model, Thresholds(2, 3, 0)))


def test_a_lumpy_mode_is_not_relied_on_where_max_stock_may_leave_it_no_room():
    modes = [{"kind": "penalty", "unit": 9}, {"unit": 1, "multiple": 2}]
    model = small({"max_stock": 7, "demand.max": 6, "regular.lead_time": 1, "expedite": modes})
    assert_agrees(model, Rule(model, Thresholds(1, 7, 0, within_limits=True)))


@pytest.mark.parametrize("lead_time", [0, 3])
def test_never_ordering_with_backorders_has_the_closed_form_cost(lead_time):
    model = small(WAITING | {"regular.lead_time": lead_time})
    assert evaluate_policy(model, Rule(model, Thresholds(-1, None))).cost == pytest.approx(3 * 4 / 0.05**2)


def test_never_ordering_or_expediting_with_a_pipeline():
    model = small({"backorder": {"unit": 3}, "regular.lead_time": 2})
    assert evaluate_policy(model, Rule(model, Thresholds(-1, None))).cost == pytest.approx(3 * 4 / 0.05**2)


def test_an_endless_backlog_with_only_a_fixed_cost_is_finite():
    model = small({"discount": 1, "expedite": [], "backorder": {"fixed": 3}})
    assert evaluate_policy(model, Rule(model, Thresholds(-1, None))).cost == pytest.approx(3)


def test_a_cap_just_above_mean_demand():
    model = small(WAITING | {"discount": 1, "demand.mean": 3.8, "demand.max": 12})
    assert_agrees(model, Rule(model, Thresholds(7, 8, cap=4)), deepest=-400)


class Disguised(Policy):
    """A rule that cannot be recognised as one."""

    def __init__(self, model, thresholds):
        self.model, self._rule = model, Rule(model, thresholds)

    def units(self, source, stock, on_order):
        return self._rule.units(source, stock, on_order)


@pytest.mark.parametrize("kind", [Rule, Disguised])
@pytest.mark.parametrize("changes", [WAITING, {"backorder": {"unit": 3}, "regular.lead_time": 2}])
@pytest.mark.parametrize("thresholds", [Thresholds(-1, None), Thresholds(5, 9, cap=3)])
def test_infinite_average_cost_is_an_error(kind, changes, thresholds):
    model = small(changes | {"discount": 1})
    with pytest.raises(ModelError, match="average cost is infinite"):
        evaluate_policy(model, kind(model, thresholds))


class StandingOrder(Policy):
    def __init__(self, model):
        self.model = model

    def units(self, source, stock, on_order):
        return np.full_like(stock, 5) if source == "regular" else np.maximum(-stock, 0)


@pytest.mark.parametrize("lead_time", [0, 2])
def test_stock_that_grows_for_ever_has_an_infinite_average_cost(lead_time):
    model = small({"discount": 1, "regular.lead_time": lead_time})
    with pytest.raises(ModelError, match="stock grows without bound"):
        evaluate_policy(model, StandingOrder(model))


def test_a_policy_that_waits_very_long_is_not_taken_for_one_that_never_orders():
    model, thresholds = small(WAITING | {"discount": 1}), Thresholds(-40_000, 5)
    assert evaluate_policy(model, Disguised(model, thresholds)).cost == pytest.approx(
        evaluate_policy(model, Rule(model, thresholds)).cost
    )


@pytest.mark.parametrize("kind", [Rule, Disguised])
@pytest.mark.parametrize(
    ("changes", "thresholds"),
    [
        (WAITING, Thresholds(-150, 5)),
        ({"backorder": {"unit": 3}}, Thresholds(-1, None, 0, s_expedite=-150)),
        (WAITING | {"backorder": {"unit": 3, "tiers": [{"above": 150, "unit": 30}]}}, Thresholds(-1, None)),
    ],
)
def test_what_happens_far_down_a_backlog_is_counted(kind, changes, thresholds):
    model = small(changes | {"discount": 0.9, "demand.max": 6})
    assert_agrees(model, kind(model, thresholds), deepest=-900)


@pytest.mark.parametrize("seed", range(100, 120))
def test_any_policy_costs_the_same_as_the_rule_that_it_follows(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    rule = random_rule(rng, model)
    assert evaluate_policy(model, Disguised(model, rule.thresholds)).cost == pytest.approx(
        evaluate_policy(model, rule).cost, rel=1e-9
    )


@pytest.mark.parametrize("run", [evaluate_policy, simulate])
@pytest.mark.parametrize("lead_time", [0, 2])
@pytest.mark.parametrize(
    ("changes", "thresholds", "message"),
    [
        ({"regular.capacity": 8}, Thresholds(0, 9), "At level 0.* adds 9 by regular, but regular.capacity is 8"),
        ({"regular.minimum": 10}, Thresholds(0, 9), "At level 0.*regular.minimum is 10"),
        ({"regular.multiple": 2}, Thresholds(0, 9), "At level 0.*regular.multiple is 2"),
        ({"max_stock": 8}, Thresholds(0, 9), "At level 0.*max_stock is 8"),
        ({"overtime.capacity": 8}, Thresholds(-1, None, 8), r"At level -\d+.*overtime.capacity is 8"),
        ({"overtime.capacity": 2}, Thresholds(0, 3, within_limits=True), r"At level -\d+.* leaves a shortage unmet"),
    ],
)
def test_errors_name_the_level(run, lead_time, changes, thresholds, message):
    model = small(changes | {"demand.max": 8, "regular.lead_time": lead_time})
    with pytest.raises(ModelError, match=message):
        run(model, Rule(model, thresholds))


def test_quantities_are_fitted_to_the_limits_without_passing_the_cap():
    model = small({"regular.multiple": 4, "regular.minimum": 8, "max_stock": 21})
    rule = Rule(model, Thresholds(14, 15, cap=14, within_limits=True))
    assert [rule.order(stock) for stock in (0, 6, 10, 13, 14, 15)] == [12, 12, 8, 8, 0, 0]


def test_expediting_may_stop_short_of_zero_only_with_backorders():
    thresholds = Thresholds(0, 5, S_expedite=-2, s_expedite=-5)
    rule = Rule(small({"backorder": {"unit": 1}}), thresholds)
    assert [rule.expedite(stock)["overtime"] for stock in (-9, -5, -4)] == [7, 3, 0]
    with pytest.raises(ModelError, match="at least 0"):
        Rule(small(), thresholds)
