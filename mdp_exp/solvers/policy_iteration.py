"""Howard's policy iteration: evaluate a policy exactly, improve it at every level, and repeat."""

from collections.abc import Mapping

from mdp_exp.arrays import Bools, Floats
from mdp_exp.mdp.first_guess import estimate, first_values
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.feasibility import infinite_where_unsafe
from mdp_exp.mdp.stages.base import Choices
from mdp_exp.solvers.optimum import BellmanTest, Optimum, Progress
from mdp_exp.solvers.value_iteration import Sweeps

MOST_ITERATIONS = 500
_KEEP_TIES_FROM = 10
_WARM_UP_SWEEPS = 60


def policy_iteration(
    period: Period,
    safe: Bools | None,
    values: Floats,
    limit: int | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Start from the policy that is greedy for `values`."""
    if period.pipeline and limit is None:
        # An evaluation costs dozens of sweeps here, so sweeps that also improve the policy come first.
        sweeps = Sweeps(period, safe, values)
        while sweeps.count < _WARM_UP_SWEEPS and sweeps.advance(progress) > 1e-6:
            pass
        values = sweeps.values
    values = infinite_where_unsafe(values, safe)
    _, choices = period.greedy(values, 0.0)
    return improve(Evaluation(period, choices, safe, values), limit, progress)


def optimum_at_prices(
    period: Period, safe: Bools | None, prices: Mapping[str, float], start: Choices | None = None
) -> Optimum:
    """The optimum on the same range when each metric is also charged for, at a price per period."""
    priced = Period(period.model, period.levels, prices)
    if start is None:
        return policy_iteration(priced, safe, first_values(priced, estimate(period.model)))
    return improve(Evaluation(priced, start, safe))


def improve(evaluation: Evaluation, limit: int | None = None, progress: Progress | None = None) -> Optimum:
    period, allowance = evaluation.period, 4.0
    for iteration in range(1, (limit or MOST_ITERATIONS) + 1):
        # Switching between tied actions can cycle, so a run that goes on stops doing that.
        keep_ties = iteration >= _KEEP_TIES_FROM
        test = BellmanTest(evaluation, keep_ties)
        if progress:
            progress(f"policy iteration {iteration}: at most {test.saving:.2g} a period left to save")
        if test.saving_in_ties <= allowance or test.repeats(evaluation.choices):
            return (BellmanTest(evaluation) if keep_ties else test).optimum(True, iteration)
        if keep_ties and test.saving_in_ties < 1e4:
            allowance *= 2  # what is left is the rounding error of the evaluation; the bound includes it
        evaluation = Evaluation(period, test.choices, evaluation.safe, evaluation.values)
    return test.optimum(False, iteration)
