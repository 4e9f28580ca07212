"""Solve a model with QuantEcon, and check its answer here.

The first run takes a few seconds longer, while Numba compiles QuantEcon.
"""

import sys
from importlib.util import find_spec

import mdp_exp

MODEL = {
    "discount": 0.98,
    "demand": {"distribution": "poisson", "mean": 5, "max": 15},
    "holding": {"unit": 0.2},
    "regular": {"fixed": 30, "unit": 4},
    "expedite": [{"name": "overtime", "fixed": 35, "unit": 4.1}],
}


def main():
    if find_spec("quantecon") is None:
        print("This example needs QuantEcon: pip install quantecon")
        return 0
    model = mdp_exp.load(MODEL)
    mdp = mdp_exp.build_mdp(model)
    print(mdp)

    result = mdp.to_quantecon().solve("policy_iteration")
    their_cost = mdp.cost_from_values(result.v, rewards=True)
    theirs = mdp.policy_from_actions(result.sigma)
    ours = mdp_exp.solve(model)
    print(f"QuantEcon: {theirs}, cost {their_cost:.6f}")
    print(f"mdp-exp:   {ours.policy}, cost {ours.cost:.6f}")

    is_optimal = mdp_exp.evaluate(model, theirs).is_optimal_everywhere
    print(f"QuantEcon's policy is optimal at every level: {is_optimal}")
    print(mdp_exp.check_structure(model, theirs))
    return 0 if is_optimal and abs(their_cost - ours.cost) <= 1e-9 * ours.cost else 1


if __name__ == "__main__":
    sys.exit(main())
