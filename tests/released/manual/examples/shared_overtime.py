"""Three items share one overtime budget, and the plant chooses how many overtime crews to keep."""

import pyomo.environ as pyo

import mdp_exp
from mdp_exp.lp import InventoryBlock

HOURS_PER_UNIT = {"bracket": 0.5, "housing": 1.0, "rail": 2.0}
MEANS = {"bracket": 12, "housing": 8, "rail": 4}
HOURS_PER_CREW, COST_PER_CREW = 0.5, 0.1

costs = {
    "holding": {"unit": 0.4},
    "regular": {"fixed": 30, "unit": 10},
    "expedite": [{"name": "overtime", "fixed": 8, "unit": 11}],
}
models = {
    name: mdp_exp.load(costs, {"demand": {"distribution": "poisson", "mean": mean}}) for name, mean in MEANS.items()
}

m = pyo.ConcreteModel()
m.item = InventoryBlock(list(models), model=models)
m.crews = pyo.Var(within=pyo.PositiveIntegers)
hours = sum(HOURS_PER_UNIT[name] * m.item[name].metric["overtime.units"] for name in models)
m.overtime = pyo.Constraint(expr=hours <= HOURS_PER_CREW * m.crews)
m.total = pyo.Objective(expr=sum(m.item[name].cost for name in models) + COST_PER_CREW * m.crews)
pyo.assert_optimal_termination(pyo.SolverFactory("mdp_exp").solve(m))

print(f"Keep {m.crews.value:.0f} crews. Overtime averages {pyo.value(hours):.2f} hours a period.")
for name in models:
    solution = m.item[name].solution()
    policy = solution.deterministic.policy if solution.deterministic else solution.policy
    print(f"{name}: cost {solution.cost:.2f}, s = {policy.s}, S = {policy.S}")
