"""The time of the structure check beside that of the solve, as the number of levels grows."""

import time

import mdp_exp

CASES = {
    "built-in example": {},
    "the paper's largest": {"discount": 0.9999, "holding.unit": 0.01},
    "ten times the levels": {"discount": 1, "holding.unit": 1e-4},
    "a hundred times": {"discount": 1, "holding.unit": 1e-6},
    "a thousand times": {"discount": 1, "holding.unit": 1e-8},
}
REPEATS = 3


def main():
    print(f"{'case':<24}{'levels':>10}{'solve, ms':>12}{'check, ms':>12}")
    for name, changes in CASES.items():
        solving, checking = [], []
        for _ in range(REPEATS):
            model = mdp_exp.load(None, changes)
            start = time.perf_counter()
            solution = mdp_exp.solve(model)
            solved = time.perf_counter()
            floor, top = solution.structure.levels
            solving.append(solved - start)
            checking.append(time.perf_counter() - solved)
        print(f"{name:<24}{top - floor + 1:>10,}{1e3 * min(solving):>12.1f}{1e3 * min(checking):>12.1f}")


if __name__ == "__main__":
    main()
