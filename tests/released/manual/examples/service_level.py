"""Meet a service level, and get a policy that needs no dice."""

from pathlib import Path

import mdp_exp

solution = mdp_exp.solve(mdp_exp.load(Path(__file__).parent.parent / "models" / "service_level.toml"))
(row,) = solution.constraints
print(f"Short in {row.value:.1%} of periods at a cost of {solution.cost:.3f}.")
print(f"A tenth of a point fewer would cost about {-row.shadow_price * 0.001:.3f} more.")
if plain := solution.deterministic:
    print(f"Run s = {plain.policy.s}, S = {plain.policy.S}. It costs {plain.extra_cost:.3f} more than the optimum.")
