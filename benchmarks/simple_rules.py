"""How far the simple rule of an exact result is from the optimum, and how long its search takes.

    python benchmarks/simple_rules.py [--longest-lead-time 3]

Gaps are exact: each rule is evaluated on the full model. They are shares of the optimum's controllable cost. The
peer is the plain base-stock rule, at its best level. Times are CPU seconds, each from a newly loaded model.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from statistics import mean
from typing import Any, TypeVar

from lead_times import CASES, ZIPKIN, read_cases

import mdp_exp
from mdp_exp.policies.evaluation import evaluate_policy
from mdp_exp.policies.rule import Rule, Thresholds

T = TypeVar("T")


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
    assert rule is not None
    percent = exact.controllable_cost / 100
    found = {"simple rule gap %": 100 * rule.controllable_gap, "solve s": solving, "search s": searching}
    if with_peer and rule.policy.S is not None:
        found["base stock gap %"] = (best_base_stock(model, rule.policy.S) - exact.cost) / percent
    return found


def report(title: str, rows: list[dict[str, float]]) -> None:
    print(f"{title}: {len(rows)} models")
    for name in rows[0]:
        values = [row[name] for row in rows if name in row]
        line = f"  {name:<24}mean {mean(values):7.2f}   least {min(values):7.2f}   most {max(values):7.2f}"
        print(f"{line}   total {sum(values):6.1f}" if name.endswith(" s") else line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--longest-lead-time", type=int, default=4)
    longest = parser.parse_args().longest_lead_time
    mixed = [case["model"] for case in read_cases(CASES / "lead_time.jsonl")]
    for name, documents in {"zipkin": ZIPKIN, "mixed": mixed}.items():
        groups = defaultdict(list)
        for document in documents:
            if (lead_time := document["regular"]["lead_time"]) <= longest:
                groups[lead_time].append(measure(document, with_peer=name == "zipkin" and lead_time <= 2))
        for lead_time, rows in sorted(groups.items()) if name == "zipkin" else ():
            report(f"{name}, lead time {lead_time}", rows)
        rows = [row for rows in groups.values() for row in rows]
        report(f"{name}, all", [{key: row[key] for key in row if key != "base stock gap %"} for row in rows])


if __name__ == "__main__":
    main()
