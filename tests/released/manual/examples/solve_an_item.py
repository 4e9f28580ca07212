"""Build a model from Python objects, solve it, and ask the policy what to do."""

from scipy import stats

import mdp_exp
from mdp_exp import Cost, Demand, Expedite, Model, Regular

model = Model(
    discount=0.99,
    demand=Demand(scipy=stats.binom(40, 0.5)),
    holding=Cost(unit=0.1),
    regular=Regular(fixed=100, unit=10),
    expedite=[Expedite(name="overtime", fixed=100, function=lambda units: 10.1 * units + 4 * units**0.5)],
)
solution = mdp_exp.solve(model)
print(solution)
print("\nWith 12 in stock, order", solution.policy.order(12))
print("When 5 short, expedite", solution.policy.expedite(-5))
