"""The time of a plan with a budget that binds, against the same plan without it.

Run: python benchmarks/budget.py [ITEMS]
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import mdp_exp

ITEMS, WEEKS, CUT, MOST_TIMES = 800, 52, 0.6, 8
COSTS = {
    "holding": {"unit": 0.05},
    "regular": {"fixed": 30, "unit": 10},
    "expedite": [{"name": "overtime", "fixed": 60, "unit": 12}],
}


def catalogue(items: int) -> pd.DataFrame:
    """Many slow movers and a few fast ones."""
    rng = np.random.default_rng(1)
    means, shapes = rng.lognormal(1.4, 1.1, (items, 1)) + 0.1, rng.uniform(2, 20, (items, 1))
    demand = rng.negative_binomial(shapes, shapes / (shapes + means), (items, WEEKS))
    names = pd.Index([f"P{item:06}" for item in range(items)], name="Item")
    return pd.DataFrame(demand, names, [f"W{week + 1}" for week in range(WEEKS)])


def timed(sales: pd.DataFrame, **options: Any) -> tuple[pd.DataFrame, float]:
    """Processor seconds, in one process."""
    start = time.process_time()
    return mdp_exp.plan(sales, COSTS, workers=1, **options), time.process_time() - start


def main() -> None:
    sales = catalogue(int(sys.argv[1]) if sys.argv[1:] else ITEMS)
    timed(sales[:2], budget={"stock": 10})  # pays for the imports
    free, plain = timed(sales)
    print(f"{len(sales):,} items with no budget: {plain:.1f} s")
    unmet = np.average(1 - free["fill_rate"].fillna(1), weights=free["mean_demand"])
    for name, limit in {"stock": CUT * free["stock"].sum(), "fill_rate": 1 - CUT * unmet}.items():
        rows, seconds = timed(sales, budget={name: limit})
        print(
            f"{name} held to {limit:,.6g}: {seconds:.1f} s, {seconds / plain:.1f} times as long (the aim is at most "
            f"{MOST_TIMES}), {rows.attrs['controllable_gap']:.4%} above the bound in controllable cost"
        )


if __name__ == "__main__":
    main()
