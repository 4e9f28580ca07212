"""How far the simple rule and the approximate method are from the optimum, and how long they take.

    python benchmarks/simple_rules.py [--longest-lead-time 3]

Gaps are exact: each rule is evaluated on the full model. They are shares of the optimum's controllable cost. The
peer is the plain base-stock rule, at its best level. Times are CPU seconds, each from a newly loaded model.
"""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from typing import Any, TypeVar

import mdp_exp
from mdp_exp.policies.evaluation import evaluate_policy
from mdp_exp.policies.rule import Rule, Thresholds

CASES = Path(__file__).parent.parent / "tests" / "cases"
T = TypeVar("T")

ZIPKIN: list[dict[str, Any]] = [
    {
        "demand": {"distribution": distribution, "mean": 5},
        "holding": {"unit": 1},
        "regular": {"lead_time": lead_time},
        "expedite": [{"kind": "penalty", "unit": penalty}],
    }
    for distribution in ("poisson", "geometric")
    for penalty in (4, 9, 19, 39)
    for lead_time in (1, 2, 3, 4)
]
_WEEKLY = {"demand": {"distribution": "poisson", "mean": 100}}
PAST_THE_LIMIT: dict[str, dict[str, Any]] = {
    "lost sales": _WEEKLY
    | {"holding": {"unit": 1}, "regular": {"lead_time": 8}, "expedite": [{"kind": "penalty", "unit": 19}]},
    "overtime with fixed costs": _WEEKLY
    | {
        "discount": 0.999,
        "holding": {"unit": 0.05},
        "regular": {"lead_time": 8, "fixed": 200, "unit": 10},
        "expedite": [{"fixed": 250, "unit": 14}],
    },
}


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def best_base_stock(model: mdp_exp.Model, level: int) -> float:
    """With lost sales the cost is convex in the level, so walking downhill finds the best."""
    costs: dict[int, float] = {}
    while True:
        for near in {level - 1, level, level + 1} - costs.keys():
            costs[near] = evaluate_policy(model, Rule(model, Thresholds(near - 1, near))).cost
        if (best := min(costs, key=costs.__getitem__)) == level:
            return costs[level]
        level = best


def measure(document: dict[str, Any], with_peer: bool) -> dict[str, float]:
    model = mdp_exp.load(document)
    exact, solving = timed(lambda: mdp_exp.solve(model))
    rule, searching = timed(lambda: exact.simple_rule)
    tuned, tuning = timed(lambda: mdp_exp.solve(mdp_exp.load(document), "approximate"))
    assert rule is not None
    assert tuned.cost_interval is not None
    true_cost, (low, high) = evaluate_policy(tuned.model, tuned.policy).cost, tuned.cost_interval
    percent = exact.controllable_cost / 100
    found = {
        "simple rule gap %": 100 * rule.controllable_gap,
        "approximate gap %": (true_cost - exact.cost) / percent,
        "bound below optimum %": (exact.cost - tuned.lower_bound) / percent,
        "interval covers": float(low <= true_cost <= high),
        "solve s": solving,
        "search s": searching,
        "approximate s": tuning,
    }
    if with_peer and rule.policy.S is not None:
        found["base stock gap %"] = (best_base_stock(model, rule.policy.S) - exact.cost) / percent
    return found


def report(title: str, rows: list[dict[str, float]]) -> None:
    print(f"{title}: {len(rows)} models")
    for name in rows[0]:
        values = [row[name] for row in rows if name in row]
        print(f"  {name:<24}mean {mean(values):7.2f}   least {min(values):7.2f}   most {max(values):7.2f}", end="")
        print(f"   total {sum(values):6.1f}" * name.endswith(" s"), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--longest-lead-time", type=int, default=4)
    longest = parser.parse_args().longest_lead_time
    lines = (CASES / "lead_time.jsonl").read_text(encoding="utf-8").splitlines()
    for name, documents in {"zipkin": ZIPKIN, "mixed": [json.loads(line)["model"] for line in lines]}.items():
        groups = defaultdict(list)
        for document in documents:
            if (lead_time := document["regular"]["lead_time"]) <= longest:
                groups[lead_time].append(measure(document, with_peer=name == "zipkin" and lead_time <= 2))
        for lead_time, rows in sorted(groups.items()) if name == "zipkin" else ():
            report(f"{name}, lead time {lead_time}", rows)
        rows = [row for rows in groups.values() for row in rows]
        report(f"{name}, all", [{key: row[key] for key in row if key != "base stock gap %"} for row in rows])
    for name, document in PAST_THE_LIMIT.items():
        start = time.process_time()
        found = mdp_exp.solve(mdp_exp.load(document), "approximate")
        print(f"Demand 100, lead time 8, {name}: {time.process_time() - start:.1f} s, {found.policy}")
        print(f"  cost {found.cost:.6g}, at most {found.error_bound:.4g} above the optimum")
        print(f"  controllable cost {found.controllable_cost:.6g}, a gap of at most {found.controllable_gap:.1%}")


if __name__ == "__main__":
    main()
