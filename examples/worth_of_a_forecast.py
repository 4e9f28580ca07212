"""What it is worth to know a forecast: plan with it, and without it, and judge both plans on the real demand."""

import mdp_exp

means = [10, 10, 12, 40, 55, 30, 12, 10, 10, 25, 10, 10]
demand = {"distribution": "poisson", "forecast": [{"mean": mean} for mean in means]}
real = mdp_exp.load(changes={"periods": len(means), "salvage": 9, "demand": demand})
# Without the forecast, a planner knows only how demand is spread over all periods together.
pooled = {"distribution": "table", "values": real.pmf.values, "probabilities": real.pmf.probabilities}
blind = mdp_exp.evaluate(real, mdp_exp.solve(real.replace(demand=pooled)))
print(f"With the forecast the cost is {blind.optimum.cost:,.2f}.")
print(f"It is worth {blind.extra_cost:.2f}, or {blind.controllable_gap:.1%} of the controllable cost.")
