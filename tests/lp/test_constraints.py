"""`[[constraint]]` rows: prices, randomised policies, and bounds that cannot be met."""

import re

import numpy as np
import pytest

import mdp_exp
from tests.support import cases, small


def bounded(*bounds, **changes):
    return small(
        {"constraint": [dict(zip(("metric", key), (name, limit), strict=True)) for name, key, limit in bounds]}
        | changes
    )


@pytest.mark.parametrize("method", ["auto", "lp"])
@pytest.mark.parametrize("discount", [0.95, 1])
@pytest.mark.parametrize(
    ("name", "key", "limit"), [("overtime.uses", "max", 0.004), ("stock", "min", 11), ("regular.uses", "max", 0.1)]
)
def test_shadow_prices_match_finite_differences(name, key, limit, discount, method):
    step = limit * 1e-5
    here, there = (mdp_exp.solve(bounded((name, key, at), discount=discount), method) for at in (limit, limit + step))
    (row,) = here.constraints
    assert (row.value, row.slack) == pytest.approx((limit, 0), abs=1e-7)
    assert row.shadow_price == pytest.approx((there.cost - here.cost) / step, rel=1e-3)


@pytest.mark.parametrize("case", cases("budgets"), ids=lambda case: case["name"])
def test_few_levels_mix_and_a_deterministic_policy_meets_the_bounds(case):
    model = mdp_exp.load(case["model"])
    solution = mdp_exp.solve(model)
    assert 1 <= len(solution.policy.mixed) <= 3
    assert [sum(action.probabilities.values()) for action in solution.policy.mixed] == pytest.approx(
        [1] * len(solution.policy.mixed)
    )
    plain = mdp_exp.evaluate(model.replace(constraint=[]), solution.deterministic.policy)
    assert solution.deterministic.policy.mixed == ()
    assert plain.cost == pytest.approx(solution.cost + solution.deterministic.extra_cost, rel=1e-9)
    assert all(plain.metrics[bound.metric] <= bound.max + 1e-10 for bound in model.constraint)


def test_a_mixed_action_is_drawn_with_its_probabilities():
    policy = mdp_exp.solve(bounded(("shortage.periods", "max", 0.01))).policy
    (action,), rng = policy.mixed, np.random.default_rng(1)
    draws = [policy.order(action.stock, rng=rng) for _ in range(2000)]
    assert {units: draws.count(units) / 2000 for units in set(draws)} == pytest.approx(action.probabilities, abs=0.04)


def test_a_bound_can_push_stock_far_above_the_usual_range():
    changes = {"demand": {"distribution": "table", "values": [4], "probabilities": [1]}, "discount": 1}
    solution = mdp_exp.solve(bounded(("regular.uses", "max", 0.005), ("overtime.uses", "max", 0), **changes))
    assert solution.cost == pytest.approx(20 / 200 + 8 + 0.5 * 398)


def test_a_bound_applies_even_if_the_free_optimum_never_orders():
    solution = mdp_exp.solve(bounded(("shortage.periods", "max", 0.5), expedite=None, backorder={"unit": 0.01}))
    assert solution.metrics["shortage.periods"] == pytest.approx(0.5)


def test_constraints_with_a_pipeline():
    model = bounded(("overtime.units", "max", 0.2), **{"regular.lead_time": 1, "regular.fixed": 3, "demand.max": 6})
    by_lp = mdp_exp.solve(model, "lp")
    assert mdp_exp.solve(model).cost == pytest.approx(by_lp.lp_objective, rel=1e-8)
    assert by_lp.constraints[0].shadow_price < 0


def test_a_conflict_is_named_with_the_nearest_bounds():
    rest = ("shortage.periods", "max", 0.01)
    with pytest.raises(mdp_exp.InfeasibleError) as caught:
        mdp_exp.solve(bounded(("regular.uses", "max", 1), ("stock", "max", 0.5), rest))
    assert "regular.uses" not in str(caught.value)
    nearest = float(re.search(r"is stock at most ([\d.]+),", str(caught.value))[1])
    assert mdp_exp.solve(bounded(("stock", "max", nearest), rest)).is_optimal
    with pytest.raises(mdp_exp.InfeasibleError):
        mdp_exp.solve(bounded(("stock", "max", nearest * 0.999), rest))


def test_no_shortage_at_all_needs_bounded_demand():
    with pytest.raises(mdp_exp.InfeasibleError):
        mdp_exp.solve(bounded(("shortage.periods", "max", 0)))
    assert mdp_exp.solve(bounded(("shortage.periods", "max", 0), **{"demand.max": 9})).policy.s == 8


def test_flow_over_several_recurrent_classes_is_reported():
    steady = {"demand": {"distribution": "table", "values": [1], "probabilities": [1]}, "regular": {"unit": 2}}
    curve = {"holding": {"table": [5, 5, 5, 5, 50]}, "discount": 1}
    with pytest.warns(RuntimeWarning, match="several recurrent classes"):
        solution = mdp_exp.solve(bounded(("stock", "min", 1), **steady, **curve))
    # A quarter of the time at stock 4 and the rest at 0 would cost 2 + 5/4.
    assert solution.cost - solution.error_bound == pytest.approx(3.25)
    assert solution.metrics["stock"] >= 1
