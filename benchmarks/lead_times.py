"""The 32 lost-sales instances of Zipkin (2008), checked against his published optima where the tests have them."""

import json
import time

from measuring import agree, measure
from simple_rules import CASES, ZIPKIN

import mdp_exp


def solve_all():
    """The seconds spent on the optima. The rest goes to the metrics, the structure check and the simple rule."""
    cases = map(json.loads, (CASES / "zipkin.jsonl").read_text(encoding="utf-8").splitlines())
    published = {repr(mdp_exp.load(case["model"], {"expedite.name": None})): case["expect"]["cost"] for case in cases}
    solving = 0.0
    for document in ZIPKIN:
        began = time.perf_counter()
        solution = mdp_exp.solve(mdp_exp.load(document))
        solving += time.perf_counter() - began
        assert solution.to_dict()["status"] == "optimal"
        if (cost := published.pop(repr(solution.model), None)) is not None:
            agree(solution.cost, cost, 0.006 / cost)
    assert not published
    return solving


def main():
    found = measure(solve_all)
    print(f"Zipkin's {len(ZIPKIN)} instances with full results: {found}; the optima alone {found.answer:.1f} s")


if __name__ == "__main__":
    main()
