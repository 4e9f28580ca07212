"""A seasonal item: its levels by month, and what it costs to allow next to no overtime in December."""

from pathlib import Path

import pyomo.environ as pyo

import mdp_exp
from mdp_exp.lp import InventoryBlock

model = mdp_exp.load(Path(__file__).parent.parent / "models" / "seasonal.toml")
free = mdp_exp.solve(model)
for month, name in ((0, "January"), (4, "May"), (11, "December")):
    policy = free.policy.at(period=month)
    print(f"{name}: s = {policy.s}, S = {policy.S}, expedite up to {policy.S_expedite}")

m = pyo.ConcreteModel()
m.item = InventoryBlock(model=model, top=90)
m.december = pyo.Constraint(expr=m.item.metric_at("overtime.units", period=11) <= 0.01)
m.total = pyo.Objective(expr=m.item.cost)
pyo.SolverFactory("mdp_exp").solve(m)
print(f"At most 0.01 units of overtime in a mean December costs {m.item.solution().cost - free.cost:.2f} more.")
