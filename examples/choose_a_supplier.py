"""A disjunction picks one of two suppliers. The far one is cheaper, but slower, and its contract has a fee."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import mdp_exp
from mdp_exp.lp import InventoryBlock

TERMS = {"near": {"fixed": 4, "unit": 10}, "far": {"fixed": 12, "unit": 7.5, "lead_time": 2}}
FEE = {"near": 0, "far": 1}  # for each period

item = {"demand": {"distribution": "poisson", "mean": 2}, "holding": {"unit": 0.5}, "backorder": {"unit": 6}}
models = {name: mdp_exp.load(item, {"regular": terms}) for name, terms in TERMS.items()}


def buy_from(disjunct: Disjunct, name: str) -> None:
    disjunct.item = InventoryBlock(model=models[name], top=30, floor=-20)
    # The flows of a block that is not chosen mean nothing, so its cost must count only inside the disjunct.
    disjunct.pay = pyo.Constraint(expr=disjunct.model().cost == disjunct.item.cost + FEE[name])


m = pyo.ConcreteModel()
m.cost = pyo.Var(bounds=(0, 1000))
m.supplier = Disjunct(list(models), rule=buy_from)
m.choice = Disjunction(expr=list(m.supplier.values()))
m.total = pyo.Objective(expr=m.cost)
pyo.TransformationFactory("gdp.hull").apply_to(m)
pyo.assert_optimal_termination(pyo.SolverFactory("mdp_exp").solve(m))

chosen = next(name for name in models if m.supplier[name].indicator_var.value)
policy = m.supplier[chosen].item.solution().policy
print(f"Buy from the {chosen} supplier at {m.cost.value:.2f} a period: s = {policy.s}, S = {policy.S}")
