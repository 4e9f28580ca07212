"""Time and memory of `mdp-exp plan` on synthetic slow movers, and on ten times as many.

Run: python benchmarks/catalogue.py [ITEMS ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil  # comes with the dask extra

ITEMS, MONTHS = 2674, 51
MOST_SECONDS, MOST_GROWTH, MOST_BYTES = 20, 12, 10**9


def slow_movers(items: int) -> pd.DataFrame:
    """Lumpy demand of about one unit in two months, at a rate that differs by item."""
    rng = np.random.default_rng(1)
    means, shapes = rng.gamma(1.6, 0.32, (items, 1)) + 0.04, rng.uniform(0.2, 2, (items, 1))
    demand = rng.negative_binomial(shapes, shapes / (shapes + means), (items, MONTHS))
    months = pd.period_range("2021-01", periods=MONTHS, freq="M").astype(str)
    return pd.DataFrame(demand, pd.Index([f"P{item:06}" for item in range(items)], name="Item"), months)


def measure(*arguments: str | Path) -> tuple[float, float, int]:
    """Wall seconds, processor seconds, and the peak of the resident memory of the command and its workers together."""
    start, peak, used = time.perf_counter(), 0, {}
    with subprocess.Popen(
        [sys.executable, "-m", "mdp_exp", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as command:
        root = psutil.Process(command.pid)
        while command.poll() is None:
            try:
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
                used |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
    if command.returncode:
        raise SystemExit(f"mdp-exp {arguments[0]} ended with status {command.returncode}.")
    return time.perf_counter() - start, sum(used.values()), peak


def main() -> None:
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        sales, plan = Path(folder, "sales.csv"), Path(folder, "plan.csv")
        for items in map(int, sys.argv[1:] or (ITEMS, 10 * ITEMS)):
            slow_movers(items).to_csv(sales)
            seconds, processor, peak = results[items] = measure("plan", sales, "--out", plan)
            statuses = pd.read_csv(plan)["status"].value_counts().to_dict()
            print(f"{items:7,} items: {seconds:6.1f} s, {processor:6.1f} s of CPU, {peak / 1e6:4.0f} MB, {statuses}")
    if ITEMS in results and 10 * ITEMS in results:
        (small, _, _), (large, _, peak) = results[ITEMS], results[10 * ITEMS]
        print(f"Under {MOST_SECONDS} s: {small < MOST_SECONDS}. Under 1 GB: {peak < MOST_BYTES}.")
        print(f"Ten times the items take {large / small:.1f} times as long; the aim is at most {MOST_GROWTH}.")


if __name__ == "__main__":
    main()
