"""Models that aim at the range of stock levels, each solved by mdp_exp and by an independent brute force.

    python benchmarks/range_check.py --count 500 [--first 0] [--cache FILE] [--method auto] [--workers 1]

Lists each disagreement, sums up by family, and exits with 1 if there was any. Times are CPU seconds. To look into
one, `tests.range_models.range_model(seed)` is the model.
"""

import argparse
import hashlib
import json
import multiprocessing
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.range_models import FAMILIES, family_of, range_model
from tests.wide_brute_force import Optimum, wide_brute_force

SLOW_SECONDS = 5
WRONG_ANSWERS = {
    "wrong cost called optimal",
    "cost below the optimum",
    "false InfeasibleError",
    "answer to an infeasible model",
    "lower_bound above the optimum",
}


class Outcome(NamedTuple):
    status: str  # the solution's, or "infeasible", "refusal", "crash" or "time limit"
    seconds: float = 0
    cost: float | None = None
    lower_bound: float | None = None
    proved: bool = False
    message: str = ""


def fingerprint(model: dict[str, Any]) -> str:
    text = json.dumps(model, sort_keys=True, default=lambda function: [function.func.__name__, function.keywords])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class Optima:
    """The brute force's answers. A line of the cache counts only while its seed still gives the same model."""

    def __init__(self, cache: Path | None) -> None:
        self.cache = cache
        self.known: dict[tuple[int, str], Optimum] = {}
        lines = cache.read_text().splitlines() if cache and cache.exists() else []
        for line in lines:
            try:
                row = json.loads(line)
            except json.JSONDecodeError:  # another run is writing it, or was stopped while doing so
                continue
            self.known[row["seed"], row["model"]] = Optimum(*(row[field] for field in Optimum._fields))

    def of(self, seed: int) -> Optimum:
        model = range_model(seed)
        key = seed, fingerprint(model)
        if key not in self.known:
            self.known[key] = wide_brute_force(model)
            if self.cache:
                with self.cache.open("a") as file:
                    file.write(json.dumps({"seed": seed, "model": key[1], **self.known[key]._asdict()}) + "\n")
        return self.known[key]


def serve(connection: Connection, method: str) -> None:
    # Only workers import the package, so filling the cache does not depend on it.
    import mdp_exp

    warnings.simplefilter("ignore")
    connection.send(None)
    while True:
        model = range_model(connection.recv())
        started = time.process_time()
        try:
            solution = mdp_exp.solve(mdp_exp.load(model), method=method)
            proved = bool(solution.levels and solution.levels["proved"])
            outcome = Outcome(solution.status, 0, solution.cost, solution.lower_bound, proved)
        except mdp_exp.InfeasibleError as error:
            outcome = Outcome("infeasible", message=str(error))
        except (mdp_exp.ModelError, mdp_exp.SolverError) as error:
            outcome = Outcome("refusal", message=f"{type(error).__name__}: {error}")
        except Exception as error:
            outcome = Outcome("crash", message=f"{type(error).__name__}: {error}")
        connection.send(outcome._replace(seconds=time.process_time() - started))


class Worker:
    """A process of its own, since a signal cannot stop a solver in compiled code."""

    def __init__(self, method: str) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, other_end = context.Pipe()
        self.process = context.Process(target=serve, args=(other_end, method), daemon=True)
        self.process.start()
        other_end.close()
        self.connection.recv()  # so that importing does not count against the first model

    def begin(self, seed: int, time_limit: float) -> None:
        self.seed, self.time_limit, self.deadline = seed, time_limit, time.monotonic() + time_limit
        self.connection.send(seed)

    def outcome(self) -> Outcome | None:
        """None while it is still solving."""
        if self.connection.poll():
            try:
                return self.connection.recv()
            except (EOFError, ConnectionError):
                self.stop()
                return Outcome("crash", message=f"the process ended with {self.process.exitcode}")
        if time.monotonic() < self.deadline:
            return None
        self.stop()
        return Outcome("time limit", self.time_limit)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


def outcomes(seeds: range, method: str, workers: int, time_limit: float) -> Iterator[tuple[int, Outcome]]:
    waiting = list(reversed(seeds))
    idle: list[Worker] = []
    busy: list[Worker] = []
    while waiting or busy:
        while waiting and len(busy) < workers:
            busy.append(idle.pop() if idle else Worker(method))
            busy[-1].begin(waiting.pop(), time_limit)
        wait([worker.connection for worker in busy], timeout=0.2)
        for worker in list(busy):
            if outcome := worker.outcome():
                busy.remove(worker)
                if worker.process.is_alive():
                    idle.append(worker)
                yield worker.seed, outcome
    for worker in idle:
        worker.stop()


def disagreements(model: dict[str, Any], optimum: Optimum, outcome: Outcome, method: str) -> list[str]:
    kinds = []
    # A cost of zero has no relative error.
    tolerance = (2e-6 if model.get("constraint") else 1e-7) * abs(optimum.cost or 0) + 1e-9
    if optimum.cost is not None and outcome.lower_bound is not None and outcome.lower_bound > optimum.cost + tolerance:
        kinds.append("lower_bound above the optimum")
    if outcome.status in ("crash", "time limit"):
        return [outcome.status]
    if method == "approximate":
        return kinds
    if outcome.status == "refusal":
        kinds.append("refusal")
    elif outcome.status == "infeasible":
        if optimum.status == "optimal":
            kinds.append("false InfeasibleError")
    elif optimum.status == "infeasible":
        kinds.append("answer to an infeasible model")
    else:
        if outcome.status != "optimal":
            kinds.append("status not optimal")
        if optimum.cost is not None and outcome.cost is not None:
            if outcome.cost < optimum.cost - tolerance:  # a policy is misvalued, or the brute force missed it
                kinds.append("cost below the optimum")
            elif outcome.status == "optimal" and not outcome.cost <= optimum.cost + tolerance:
                kinds.append("wrong cost called optimal")
    if outcome.seconds > SLOW_SECONDS:
        kinds.append(f"slower than {SLOW_SECONDS} s")
    return kinds


def describe(optimum: Optimum, outcome: Outcome) -> str:
    given = outcome.status
    if outcome.cost is not None:
        given += f" {outcome.cost:.10g}" + " (proved)" * outcome.proved
    if outcome.lower_bound is not None:
        given += f", lower_bound {outcome.lower_bound:.10g}"
    right = optimum.status if optimum.cost is None else f"{optimum.cost:.10g}"
    return f"{given}, {outcome.seconds:.1f} s; brute force {right}. {' '.join(outcome.message.split())[:140]}".strip()


def print_summary(tallies: dict[str, Counter[str]], kinds: Counter[str]) -> None:
    headings = ("models", "unsettled", "infeasible", "answered", "proved", "wrong", "other", "seconds")
    print(f"\n{'':30}" + "".join(f"{heading:>11}" for heading in headings))
    names = [family + suffix for family in FAMILIES for suffix in ("", ", constrained") if family + suffix in tallies]
    for name in [*names, "all"]:
        print(f"{name:30}" + "".join(f"{tallies[name][heading]:11.0f}" for heading in headings))
    print("\nUnsettled and infeasible are the brute force's verdicts. Other: a disagreement, but no wrong answer.")
    for kind, count in kinds.most_common():
        print(f"{count:6}  {kind}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cache", type=Path, help="a JSON-lines file that keeps the brute force's answers")
    parser.add_argument("--method", default="auto", help="with approximate, only lower_bound is checked")
    parser.add_argument("--workers", type=int, default=1, help="processes that run mdp_exp")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds on the clock for each model")
    parser.add_argument("--fill-cache", action="store_true", help="run only the brute force, in this process")
    arguments = parser.parse_args()
    if arguments.workers < 1:
        parser.error("--workers must be 1 or more")
    if arguments.fill_cache and not arguments.cache:
        parser.error("--fill-cache needs --cache")
    seeds, optima = range(arguments.first, arguments.first + arguments.count), Optima(arguments.cache)
    if arguments.fill_cache:
        print(dict(Counter(optima.of(seed).status for seed in seeds)), f"in {time.process_time():.0f} s")
        return 0

    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    all_kinds: Counter[str] = Counter()
    for seed, outcome in outcomes(seeds, arguments.method, arguments.workers, arguments.time_limit):
        model, optimum = range_model(seed), optima.of(seed)
        family = family_of(model) + ", constrained" * ("constraint" in model)
        kinds = disagreements(model, optimum, outcome, arguments.method)
        if kinds:
            print(f"seed {seed} ({family}): {'; '.join(kinds)}: {describe(optimum, outcome)}", flush=True)
        all_kinds.update(kinds)
        is_wrong = not WRONG_ANSWERS.isdisjoint(kinds)
        for name in (family, "all"):
            tallies[name].update(["models", optimum.status])
            tallies[name].update(answered=outcome.cost is not None, proved=outcome.proved, seconds=outcome.seconds)
            tallies[name].update(wrong=is_wrong, other=bool(kinds) and not is_wrong)
    print_summary(tallies, all_kinds)
    return int(bool(all_kinds))


if __name__ == "__main__":
    sys.exit(main())
