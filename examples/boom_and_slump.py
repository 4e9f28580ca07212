"""Levels that follow the market, against keeping those of one regime throughout."""

from pathlib import Path

import mdp_exp

model = mdp_exp.load(Path(__file__).parent.parent / "models" / "boom_and_slump.toml")
solution = mdp_exp.solve(model)
for regime in ("slump", "boom"):
    policy = solution.policy.at(regime=regime)
    levels = {"s": policy.s, "S": policy.S, "S_expedite": policy.S_expedite}
    print(
        f"{regime}: {levels}. Always using these has a gap of {mdp_exp.evaluate(model, levels).controllable_gap:.1%}."
    )
