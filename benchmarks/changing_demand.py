"""Forecasts, seasons, regimes and two suppliers, beside stockpyl and idinn where those are installed."""

import json
import math
import sys
import tracemalloc
from importlib.util import find_spec

from measuring import agree, measure
from simple_rules import CASES

import mdp_exp

DUAL = {
    case["name"]: case
    for case in map(json.loads, (CASES / "dual_sourcing.jsonl").read_text(encoding="utf-8").splitlines())
}
FIVE_PERIODS = {
    "periods": 5,
    "demand": {"distribution": "normal", "mean": 100, "sd": 20},
    "holding": {"unit": 1},
    "backorder": {"unit": 20},
    "regular": {"fixed": 50, "unit": 2},
}
REGIMES = [
    {"name": f"r{now}", "mean": 10 + 3 * now, "next": {f"r{then}": 0.82 if then == now else 0.02 for then in range(10)}}
    for now in range(10)
]


def weeks(count):
    return [{"mean": 25 + 15 * math.sin(2 * math.pi * week / 52)} for week in range(count)]


def solve(document, changes=None):
    return mdp_exp.solve(mdp_exp.load(document, changes)).cost


def megabytes_to_solve(changes):
    solve(None)
    tracemalloc.start()
    solve(None, changes)
    return tracemalloc.get_traced_memory()[1] / 1e6


def all_dual():
    for case in DUAL.values():
        found = mdp_exp.solve(mdp_exp.load(case["model"])).to_dict()
        agree(found["cost"], case["expect"]["cost"], case["tolerance"])
    return len(DUAL)


def by_stockpyl():
    """Its documented example. It also charges holding and backorders once more at the end, which adds about 3%."""
    from stockpyl.finite_horizon import finite_horizon_dp

    return finite_horizon_dp(5, 1, 20, 1, 20, 2, 50, 100, 20)[2]


def by_idinn():
    from idinn.demand import UniformDemand
    from idinn.dual_controller import DynamicProgrammingController
    from idinn.sourcing_model import DualSourcingModel

    controller = DynamicProgrammingController()
    controller.fit(DualSourcingModel(2, 0, 0, 20, 5, 495, 0, UniformDemand(low=0, high=4)), tolerance=1e-6)
    return float(controller.vf)


def beside(title, document, peer, work, tolerance):
    ours = measure(solve, document, repeats=9)
    print(f"{title}: {ours}")
    if find_spec(peer) and "--no-peers" not in sys.argv:
        theirs = measure(work)
        agree(ours.answer, theirs.answer, tolerance)
        costs = f"{ours.answer:.6g} against {theirs.answer:.6g}"
        print(f"  {peer}: {theirs}, {theirs.seconds / ours.seconds:,.0f} times as long; costs {costs}")


def main():
    beside("Five periods", FIVE_PERIODS, "stockpyl", by_stockpyl, 0.04)
    beside("Two suppliers", DUAL["dual-L2-u4-c20-h5-b495-K0"]["model"], "idinn", by_idinn, 1e-3)
    print(f"All {len(DUAL)} dual-sourcing cases with full results: {measure(all_dual)}")
    print(f"A season of 52 weeks: {measure(solve, None, {'demand.season': weeks(52)}, repeats=3)}")
    print(f"Ten regimes: {measure(solve, None, {'demand.regime': REGIMES}, repeats=3)}")
    for count in (100, 1000):
        changes = {"periods": count, "demand.forecast": weeks(count)}
        found, memory = measure(solve, None, changes, repeats=2), measure(megabytes_to_solve, changes).answer
        print(f"A forecast of {count:,} periods: {found}, of which the solve takes {memory:.1f} MB")


if __name__ == "__main__":
    main()
