"""Time and memory of `mdp-exp plan` on weekly retail sales, with lost sales and a lead time of two weeks.

    python benchmarks/weekly_catalogue.py [--items 599] [--sales FILE.csv]

The sales are generated unless a file is given. The peer is the same plan without a lead time, which shows what reading
and fitting take.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from catalogue import measure
from lead_times import lost_sales

import mdp_exp

WEEKS = 157
COSTS = """
holding = {{unit = 0.2}}
regular = {{lead_time = {lead_time}}}
expedite = [{{kind = "penalty", unit = 1}}]
"""


def weekly_sales(items: int) -> pd.DataFrame:
    """Most items sell one or two units a week, and a few sell dozens. All vary more than a Poisson would."""
    rng = np.random.default_rng(1)
    means, shapes = rng.lognormal(0.3, 1.1, (items, 1)) + 0.1, rng.uniform(0.7, 4, (items, 1))
    demand = rng.negative_binomial(shapes, shapes / (shapes + means), (items, WEEKS))
    weeks = pd.date_range("2021-04-12", periods=WEEKS, freq="7D").strftime("%Y-%m-%d")
    return pd.DataFrame(demand, pd.Index([f"P{item:06}" for item in range(items)], name="Item"), weeks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=599)
    parser.add_argument("--sales", type=Path)
    options = parser.parse_args()
    mdp_exp.solve(mdp_exp.load(lost_sales("poisson", 4, 2))).to_dict()  # compiles the loops
    with tempfile.TemporaryDirectory() as folder:
        sales, costs, plan = (Path(folder, name) for name in ("sales.csv", "costs.toml", "plan.csv"))
        if options.sales is None:
            weekly_sales(options.items).to_csv(sales)
        for lead_time in (2, 0):
            costs.write_text(COSTS.format(lead_time=lead_time), encoding="utf-8")
            seconds, processor, peak = measure("plan", options.sales or sales, "--model", costs, "--out", plan)
            statuses = pd.read_csv(plan)["status"].value_counts().to_dict()
            print(f"Lead time {lead_time}: {seconds:.1f} s, {processor:.1f} s of CPU, {peak / 1e6:.0f} MB, {statuses}")


if __name__ == "__main__":
    main()
