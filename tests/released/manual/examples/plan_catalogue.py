"""From invoice lines to min and max levels, with a backtest. The sales in examples/data are synthetic."""

from pathlib import Path

import pandas as pd

import mdp_exp

HERE = Path(__file__).resolve().parent

sales = pd.read_csv(HERE / "data" / "sales.csv", dtype={"Item": str})  # as text, to keep leading zeros
plan = mdp_exp.plan(
    sales,
    model=HERE.parent / "models" / "costs.toml",
    items=HERE / "data" / "items.csv",
    period="week",
    backtest=True,
).set_index("item")

print(plan[["mean_demand", "distribution", "s", "S", "S_expedite", "cost", "service", "status"]].round(3).to_string())
print("\nCost per week on the last third of the history, with each rule fitted on the rest:")
costs = {f"backtest_{rule}_cost": rule for rule in ("plan", "textbook", "heuristic", "current")}
print(plan[list(costs)].rename(columns=costs).round(2).to_string())
