"""Every method against answers from brute force and from published tables."""

import pytest

import mdp_exp
from tests.support import cases

PLAIN = cases("core", "edge", "backorder", "limits", "lead_time", "other_published")
QUICK_ZIPKIN = [case for case in cases("zipkin") if case["model"]["regular"]["lead_time"] <= 2]
QUICK_LP = [case for case in PLAIN if case["model"]["regular"].get("lead_time", 0) < 2 or case["name"] == "lead_time-9"]
RUNS = [
    *(("policy_iteration", case) for case in PLAIN + QUICK_ZIPKIN + cases("paper_one_mode", "zheng_federgruen")),
    *(("policy_iteration", case) for case in cases("paper_two_modes")[::7]),
    *(("value_iteration", case) for case in PLAIN + QUICK_ZIPKIN[:2] + cases("paper_one_mode")[::25]),
    *(("lp", case) for case in QUICK_LP + cases("paper_one_mode")[::40] + cases("zheng_federgruen")[::5]),
    *((method, case) for method in ("auto", "lp") for case in cases("budgets")),
    *(("auto", case) for case in cases("ranges", "changing_demand", "supply", "service")),
    *(("value_iteration", case) for case in cases("changing_demand", "supply")[::9]),
]


@pytest.mark.parametrize(("method", "case"), RUNS, ids=[f"{method}-{case['name']}" for method, case in RUNS])
def test_agrees(method, case):
    expect, solution = case["expect"], mdp_exp.solve(mdp_exp.load(case["model"]), method)
    got = solution.to_dict()
    assert got["status"] == "optimal"
    assert got["notes"] == []
    assert got["error_bound"] <= 1e-7 * got["cost"]
    assert sum(got["costs"].values()) == pytest.approx(got["cost"], rel=1e-9)
    close = {"rel": 2e-6 if "constraint" in case["model"] else 1e-9, "abs": case.get("tolerance", 0)}
    for key in {"cost", "normalized_cost"} & expect.keys():
        assert got[key] == pytest.approx(expect[key], **close)
    for key in {"s", "S", "S_expedite"} & expect.keys():
        assert got["policy"][key] == expect[key]
    if "holds" in expect:
        assert got["structure"]["holds"] == expect["holds"]
    for level, units in expect.get("order_quantity", {}).items():
        assert solution.policy.order(int(level)) == units
    for row in expect.get("orders", []):
        when = {key: row[key] for key in ("period", "regime") if key in row}
        assert solution.policy.at(**when).order(row["stock"]) == row["units"]
    for name, value in expect.get("metrics", {}).items():
        assert got["metrics"][name] == pytest.approx(value, abs=2e-6)
    for row, price in zip(got["constraints"], expect.get("shadow_prices", []), strict=False):
        assert row["shadow_price"] == pytest.approx(price, rel=1e-3, abs=1e-4)
    if not solution.model.tracks_pipeline:
        assert got["levels"]["proved"]
    if method == "lp":
        assert solution.lp_objective == pytest.approx(got["cost"], rel=1e-6)


@pytest.mark.parametrize("case", cases("bad"), ids=lambda case: case["name"])
def test_refuses(case):
    kind = {"model": mdp_exp.ModelError, "infeasible": mdp_exp.InfeasibleError}[case["expect"]["error"]]
    method = "policy_iteration" if case["name"].endswith("to solve exactly") else "auto"  # which would approximate
    with pytest.raises(kind) as caught:
        mdp_exp.solve(mdp_exp.load(case["model"]), method)
    assert [word for word in case["expect"]["mentions"] if word not in str(caught.value)] == []
