"""What is a cap on overtime worth: in every period, and only on average?"""

from pathlib import Path

import mdp_exp

FILE = Path(__file__).parent.parent / "models" / "capped_overtime.toml"

print("cap   always, units used      cost   the same units on average")
for cap in (1, 2, 4, 8):
    always = mdp_exp.solve(mdp_exp.load(FILE, {"overtime.capacity": cap}))
    used = always.metrics["overtime.units"]
    budget = {"overtime.capacity": None, "constraint": [{"metric": "overtime.units", "max": used}]}
    print(f"{cap:3}   {used:18.3f} {always.cost:9,.1f} {mdp_exp.solve(mdp_exp.load(FILE, budget)).cost:27,.1f}")
