"""Check stockpyl's exact (s, S) routine, which is for backorders and average cost."""

import sys

import mdp_exp

HOLDING, BACKORDER, FIXED = 1, 9, 64


def main():
    try:
        from stockpyl.ss import s_s_discrete_exact
    except ImportError:
        # Its own requirements pin old versions, and this routine needs only NumPy and SciPy.
        print("This example needs stockpyl: pip install --no-deps stockpyl")
        return 0
    all_agree = True
    print(f"{'mean':>4}  {'stockpyl':<20}  {'mdp-exp':<20}  its rule is optimal")
    for mean in (4, 10, 21):
        s, up_to, cost = s_s_discrete_exact(HOLDING, BACKORDER, FIXED, use_poisson=True, demand_mean=mean)
        model = mdp_exp.load(
            {
                "demand": {"distribution": "poisson", "mean": mean},
                "holding": {"unit": HOLDING},
                "regular": {"fixed": FIXED},
                "backorder": {"unit": BACKORDER},
            }
        )
        theirs = mdp_exp.evaluate(model, {"s": s, "S": up_to})
        ours = theirs.optimum
        all_agree &= theirs.is_optimal and abs(cost - theirs.cost) <= 1e-8 * theirs.cost
        answers = f"({s:.0f}, {up_to:.0f}) {cost:.6f}", f"({ours.policy.s}, {ours.policy.S}) {ours.cost:.6f}"
        print(f"{mean:>4}  {answers[0]:<20}  {answers[1]:<20}  {theirs.is_optimal}")
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
