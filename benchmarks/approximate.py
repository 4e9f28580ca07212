"""How far the approximate method is from the optimum, and what it shows where there is no optimum to compare.

    python benchmarks/approximate.py [--models 24] [--cases FILE.jsonl]

Each seeded model is also solved exactly, and the policy returned is evaluated exactly. Gaps are shares of the optimum's
controllable cost. The peer is the threshold rule that the policy refines. `--cases` replaces the large models with
lines that have a `name`, a `model` and perhaps a `best_known` cost; they are solved by `auto`.
"""

import argparse
import random
import statistics
import time
import warnings
from pathlib import Path

from lead_times import lost_sales, read_cases
from measuring import measure

import mdp_exp

KINDS = ("lost sales", "rush", "rush with fixed costs", "backorders with rush", "limits", "service")
_WEEKLY = {"demand": {"distribution": "poisson", "mean": 100}}
LARGE = [
    {"name": "Demand 100, lead time 8, lost sales", "model": lost_sales("poisson", 19, 8) | _WEEKLY},
    {
        "name": "Demand 100, lead time 8, overtime with fixed costs",
        "model": _WEEKLY
        | {
            "discount": 0.999,
            "holding": {"unit": 0.05},
            "regular": {"lead_time": 8, "fixed": 200, "unit": 10},
            "expedite": [{"fixed": 250, "unit": 14}],
        },
    },
]


def seeded(seed):
    """The kinds take turns, and each has a new variant on its next turn."""
    rng, (turn, at) = random.Random(seed), divmod(seed, len(KINDS))
    kind, mean = KINDS[at], rng.choice([2, 3, 5])
    demands = [{"distribution": "poisson"}, {"distribution": "negative_binomial", "sd": (2 * mean) ** 0.5}]
    regular = {"unit": 5, "lead_time": rng.randint(2, 3)}
    mode = {"kind": "penalty", "unit": 5 + rng.choice([4, 9, 19])}
    model = {"discount": rng.choice([0.99, 1]), "demand": rng.choice(demands) | {"mean": mean}, "holding": {"unit": 1}}
    if kind == "lost sales":
        regular |= {"fixed": 10 * (turn % 2), "lead_time": rng.randint(2, 4)}
    elif kind == "rush":
        mode["kind"] = "rush"
    elif kind == "rush with fixed costs":
        regular["fixed"] = rng.choice([5, 20])
        mode = {"kind": "rush", "fixed": rng.choice([15, 40]), "unit": rng.choice([5.5, 8])}
    elif kind == "backorders with rush":
        regular |= {"fixed": 8 * (turn % 2), "lead_time": 2}
        mode = {"kind": "rush", "fixed": rng.choice([0, 10]), "unit": 10}
        model["backorder"] = {"unit": rng.choice([4, 9])}
    elif kind == "limits":
        regular |= [{"capacity": mean + 1}, {"multiple": 4}, {"minimum": 2 * mean}, {}][turn % 4]
        model["max_stock"] = mean * (regular["lead_time"] + 1) if turn % 4 == 3 else None
    else:
        metric = ("fill_rate", "cycle_service")[turn % 2]
        regular |= {"lead_time": 2, "fixed": 10 * (turn // 2 % 2)}
        mode["unit"] = 8
        # Demand in the first periods is lost whatever the policy, so only the long run can meet these.
        model |= {"discount": 1, "constraint": [{"metric": metric, "min": rng.choice([0.95, 0.98])}]}
    return kind, model | {"regular": regular, "expedite": [mode]}


def compare(document):
    """The gaps of the policy and of its rule, the slack of the bound, and the seconds."""
    best = mdp_exp.solve(mdp_exp.load(document), "column_generation")
    assert best.is_optimal
    began = time.perf_counter()
    tuned = mdp_exp.solve(mdp_exp.load(document), "approximate")
    seconds = time.perf_counter() - began
    exact = mdp_exp.evaluate(tuned.model, tuned.policy)
    if exact.broken_constraints:
        raise SystemExit(f"The policy breaks a constraint of {document}.")
    if tuned.lower_bound > best.cost * (1 + 1e-9):
        raise SystemExit(f"The lower bound {tuned.lower_bound} is above the optimum {best.cost} of {document}.")
    rule = mdp_exp.evaluate(tuned.model, tuned.simple_rule.policy) if tuned.simple_rule else exact
    extras = exact.cost - best.cost, rule.cost - best.cost, best.cost - tuned.lower_bound
    return *(100 * extra / best.controllable_cost for extra in extras), seconds


def report(title, rows):
    names = ("policy %", "rule %", "bound below %", "seconds")
    columns = zip(names, zip(*rows, strict=True), strict=True)
    figures = (f"{name} {statistics.mean(values):5.2f} ({max(values):5.2f})" for name, values in columns)
    print(f"  {title:<22}{len(rows):3}", *figures, sep="   ", flush=True)


def answered(document):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The policy is approximate")
        found = mdp_exp.solve(mdp_exp.load(document))
    return found.status, found.cost, found.controllable_gap


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=24)
    parser.add_argument("--cases", type=Path)
    options = parser.parse_args()
    mdp_exp.solve(mdp_exp.load(lost_sales("poisson", 4, 2)), "approximate")  # compiles the loops
    if models := [seeded(seed) for seed in range(options.models)]:
        print("Against the optimum, in controllable cost: the mean, and the worst in brackets")
        rows = [(kind, compare(document)) for kind, document in models]
        for kind in KINDS[: len(rows)]:
            report(kind, [row for own, row in rows if own == kind])
        report("all", [row for _, row in rows])
    for case in read_cases(options.cases) if options.cases else LARGE:
        found = measure(answered, case["model"])
        status, cost, gap = found.answer
        line = f"{case['name']}: {found}, {status}, cost {cost:.6g}, at most {gap:.1%} above in controllable cost"
        if "best_known" in case:
            line += f", {cost / case['best_known'] - 1:.2%} above the best known cost"
        print(line, flush=True)


if __name__ == "__main__":
    main()
