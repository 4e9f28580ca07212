"""The last-time buy of a spare part, and how it grows with the scrap value."""

from pathlib import Path

import mdp_exp

for salvage in (0, 5, 30):
    model = mdp_exp.load(Path(__file__).parent.parent / "models" / "end_of_life.toml", {"salvage": salvage})
    solution = mdp_exp.solve(model)
    print(f"Scrap value {salvage:>2}: buy {solution.policy.order(model.initial_stock)}, at {solution.cost:,.0f} in all")
