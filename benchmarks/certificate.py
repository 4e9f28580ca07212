"""The time to make, write and recheck a certificate, beside the time to solve, and how near its bounds are.

Run: python benchmarks/certificate.py
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import mdp_exp
from mdp_exp.checks.certificate import make_certificate, write_certificate
from mdp_exp.checks.recheck import recheck_file

LARGEST = {
    "discount": 0.9999,
    "demand": {"distribution": "normal", "mean": 25, "sd": 5, "max": 50},
    "holding": {"unit": 0.01},
    "regular": {"fixed": 200, "unit": 10},
    "expedite": [{"name": "overtime", "fixed": 250, "unit": 10.1}],
}
MODELS: dict[str, dict[str, Any]] = {
    "the paper's largest": {},
    "with a budget": {"constraint": [{"metric": "stock", "max": 300}]},
    "capacity and backorders": {"regular.capacity": 28, "expedite": [], "backorder": {"unit": 2}},
    "demand 20 times as large": {"demand": {"distribution": "normal", "mean": 500, "sd": 100}},
    "holding 100 times cheaper": {"holding.unit": 0.0001},
}


def measure(changes: dict[str, Any], path: Path) -> tuple[list[float], int, float]:
    model = mdp_exp.load(LARGEST, changes)
    clock = [time.perf_counter()]
    policy = mdp_exp.solve(model).policy
    clock.append(time.perf_counter())
    write_certificate(make_certificate(model, policy), path)
    clock.append(time.perf_counter())
    result = recheck_file(path)
    clock.append(time.perf_counter())
    if not result.holds:
        raise SystemExit(result.reason)
    seconds = [clock[step + 1] - clock[step] for step in range(3)]
    return seconds, policy.mdp.space.count, float(1 - result.lower / result.upper)


def main() -> None:
    print(f"{'best of 3':28}{'levels':>8}{'solve s':>9}{'write s':>9}{'recheck s':>11}{'kB':>7}{'gap':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.json"
        for name, changes in MODELS.items():
            runs = [measure(changes, path) for _ in range(3)]
            (solve, write, recheck), levels, gap = min(runs, key=lambda run: sum(run[0]))
            size = path.stat().st_size / 1000
            print(f"{name:28}{levels:8,}{solve:9.3f}{write:9.3f}{recheck:11.3f}{size:7.0f}{gap:10.1e}")


if __name__ == "__main__":
    main()
