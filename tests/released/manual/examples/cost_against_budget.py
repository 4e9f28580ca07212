"""The curve of cost against an overtime budget, by changing a Param and solving again."""

import pyomo.environ as pyo

import mdp_exp
from mdp_exp.lp import InventoryBlock

m = pyo.ConcreteModel()
m.item = InventoryBlock(model=mdp_exp.load(None, {"holding.unit": 0.5}))
m.budget = pyo.Param(initialize=0, mutable=True)
m.overtime = pyo.Constraint(expr=m.item.metric["overtime.units"] <= m.budget)
m.total = pyo.Objective(expr=m.item.cost)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

print("budget       cost   shadow price")
for budget in (0.01, 0.03, 0.1, 0.3, 1, 3, 10):
    m.budget = budget
    pyo.assert_optimal_termination(pyo.SolverFactory("mdp_exp").solve(m))
    print(f"{budget:6} {pyo.value(m.total):10,.1f} {m.dual[m.overtime]:14,.1f}")
