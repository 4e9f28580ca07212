"""What a second, quicker supplier saves, and how near a capped dual-index rule comes."""

from pathlib import Path

import mdp_exp

model = mdp_exp.load(Path(__file__).parent.parent / "models" / "sea_and_air.toml")
both, sea = mdp_exp.solve(model), mdp_exp.solve(model.replace(supplier=[]))
print(f"Sea alone costs {sea.cost:.2f} a period, and with air {both.cost:.2f}.")
print(f"With 1 in stock and 2 due in each of the next two periods: {both.policy.orders(1, [2, 2])}")
for levels in both.simple_rule.policy.levels.values():
    print(f"{levels.name}: order up to {levels.S}, with the cap {levels.cap}")
print(f"That rule has a gap of {both.simple_rule.controllable_gap:.2%}.")
