"""Relative value iteration, stopped by the bounds of MacQueen and Odoni."""

import numpy as np

from mdp_exp.arrays import Bools, Floats
from mdp_exp.mdp.chains.of_steps import infinite_unless
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import MDP
from mdp_exp.solvers.optimum import BellmanTest, Optimum, Progress

MOST_SWEEPS = 1_000_000
_FIRST_TEST = 256


class Sweeps:
    """Damped Bellman steps. Order cycles make a chain periodic or nearly so, and plain steps then oscillate."""

    def __init__(self, mdp: MDP, feasible: Bools | None, values: Floats) -> None:
        self._period, self._live = mdp, ... if feasible is None else feasible
        self.values = infinite_unless(feasible, values.copy())
        self.count = 0
        self._step = 0.6 if any(source.fixed for source in mdp.model.sources.values()) else 0.9

    def advance(self, progress: Progress | None) -> float:
        """One sweep. Returns the gap between the bounds on the gain, relative to the values."""
        mdp, live = self._period, self._live
        current = self.values[live]
        change = mdp.backward(self.values)[live] - current
        low, high = float(change.min()), float(change.max())
        self.values[live] = current + self._step * change
        reference = self.values.flat[mdp.start]
        self.values -= reference if reference < np.inf else self.values.min()
        self.count += 1
        if progress:
            progress(f"sweep {self.count}: the cost per period is known to within {high - low:.2g}")
        return (high - low) / (abs(high) + float(np.abs(current).max()) + 1e-300)


def value_iteration(
    mdp: MDP,
    feasible: Bools | None,
    values: Floats,
    limit: int | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Sweep until the bounds meet. The greedy policy is then evaluated, and must pass the Bellman test.

    The bounds never meet if the gain differs between states, so the test is also made at doubling intervals.
    """
    sweeps, limit = Sweeps(mdp, feasible, values), limit or MOST_SWEEPS
    target, next_test = 1e-9, _FIRST_TEST
    while True:
        gap = sweeps.advance(progress)
        if gap > target and sweeps.count < min(next_test, limit):
            continue
        _, choices = mdp.greedy(sweeps.values, 0.0)
        test = BellmanTest(Evaluation(mdp, choices, feasible, sweeps.values))
        if test.saving_in_ties <= 16 or test.repeats(choices):
            return test.optimum(True, sweeps.count)
        # A policy with several classes fixes its values only up to a constant in each. The sweeps' own serve.
        if mdp.model.is_average and (found := _from_sweeps(test.evaluation, sweeps)):
            return found
        if sweeps.count >= limit or gap <= 1e-15:
            return test.optimum(False, sweeps.count)
        target, next_test = min(target, gap / 30), 2 * sweeps.count


def _from_sweeps(evaluation: Evaluation, sweeps: Sweeps) -> Optimum | None:
    mdp, live = evaluation.mdp, ... if evaluation.feasible is None else evaluation.feasible
    best, choices = mdp.greedy(sweeps.values, evaluation.scale)
    choices |= mdp.greedy(sweeps.values, evaluation.scale, stages=mdp.opening)[1]
    final = Evaluation(mdp, choices, evaluation.feasible)
    error = float(np.abs(best[live] - sweeps.values[live] - final.gains[live]).max())
    if error > 1e-12 * final.scale:
        return None
    return Optimum(final, sweeps.values, final.gains, final.cost - error, True, sweeps.count)
