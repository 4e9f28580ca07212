"""Values that bound the optimum from below at every level, however far outside the solved range."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.checks import recheck
from mdp_exp.checks.proofs.common import MOST_WIDENINGS, ContinuedPeriod, as_decimals, close_enough, rounded_down
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.feasibility import finite_states
from mdp_exp.policies.table import TablePolicy
from mdp_exp.model import Model

_REPAIRS = 4
_IMPROVEMENTS = 60


def prove_lower(
    problem: recheck.Problem, model: Model, policy: TablePolicy, upper: float
) -> tuple[Fraction, dict[str, Any]]:
    """The best lower bound found, with its proof. The search ends near `upper`, or when widening stops helping."""
    goal = upper - 5 * close_enough(policy, upper)
    prices = {name: float(price) for name, price in policy.period.prices.items()}
    salvage = rounded_down(_salvage(problem, prices))
    fixed = {"salvage": str(salvage), "prices": {name: repr(price) for name, price in prices.items()}}
    found: list[tuple[Fraction, dict[str, Any]]] = []
    failure: Exception | None = None
    for first, values in _candidates(model, policy, prices, float(salvage)):
        try:
            found.append(_repaired(problem, {"first": first} | fixed, values, goal))
        except recheck.Unproved as error:
            failure = error
            continue
        except recheck.Malformed as error:  # past a size limit, as any wider range would be
            failure = error
            break
        has_settled = len(found) > 3 and abs(found[-1][0] - found[-3][0]) < 1e-12 * upper
        if found[-1][0] >= goal or has_settled:
            break
    if failure and not found:
        raise failure
    return max(found, key=lambda attempt: attempt[0])


def _salvage(problem: recheck.Problem, prices: Mapping[str, float]) -> Fraction:
    """The least that a unit beyond the range can cost. At this value nothing is gained by going there."""
    options = []
    stocking = [source for source in problem.sources if source.pieces and source.ceiling != 0]
    for source in stocking if stocking and not problem.backorder else problem.sources:
        use, unit = (Fraction(repr(prices.get(f"{source.name}.{what}", 0.0))) for what in ("uses", "units"))
        for first, last, fixed, slope in source.pieces:
            far = 0 if last == recheck.ENDLESS else (fixed + use) / last
            options.append(slope + unit + min((fixed + use) / first, far))
    if problem.backorder:
        waiting = problem.backorder.pieces[-1].slope
        if problem.discount < 1 or waiting == 0:
            options.append(waiting / (1 - problem.discount or 1))
    return min(options, default=Fraction(0))


def _candidates(
    model: Model, policy: TablePolicy, prices: Mapping[str, float], salvage: float
) -> Iterator[tuple[int, Floats]]:
    """The policy's own values, and then the optimal ones of ever wider ranges, each with a level margin."""
    period, values, depth = policy.period, policy.values, model.pmf.high
    for _ in range(MOST_WIDENINGS + 1):
        old = period.levels
        under, over = _room(model, old, depth + 1, depth + 1)
        held = values + (salvage - period.terms.shift) * old.at_start
        yield old.floor - under, np.pad(held, (under, over), mode="edge")
        under, over = _room(model, old, depth - old.floor + 8, old.top + depth + 8)
        if old.count + under + over > recheck.MAX_LEVELS:
            return
        period = ContinuedPeriod(model, Levels(old.floor - under, old.top + over, depth), prices, salvage)
        guess = np.pad(held, (under, over), mode="edge") - (salvage - period.terms.shift) * period.levels.at_start
        values = _optimal_values(period, guess)


def _room(model: Model, levels: Levels, under: int, over: int) -> tuple[int, int]:
    over = over if model.max_stock is None else min(over, model.max_stock - levels.top)
    return (0 if model.backorder is None else under), over


def _optimal_values(period: Period, guess: Floats) -> Floats:
    """Policy iteration from a good guess."""
    safe = finite_states(period.backward, period.order.shape)
    values = np.where(safe, np.where(np.isfinite(guess), guess, guess[np.isfinite(guess)].max()), np.inf)
    _, choices = period.greedy(values, 0.0)
    for _ in range(_IMPROVEMENTS):
        evaluation = Evaluation(period, choices, None if safe.all() else safe)
        values, spread = evaluation.values, float(np.ptp(evaluation.gains[safe]))
        if spread > 1e-11 * evaluation.scale:  # a class with a lower gain comes before any difference in values
            values = values + 1e3 * (np.ptp(values[safe]) + evaluation.scale) / spread * (
                evaluation.gains - evaluation.gain
            )
        _, better = period.greedy(values, evaluation.scale, choices)
        if all(np.array_equal(better[name].units, choice.units) for name, choice in choices.items()):
            break
        choices = better
    return values


def _repaired(
    problem: recheck.Problem, proof: dict[str, Any], values: Floats, goal: float
) -> tuple[Fraction, dict[str, Any]]:
    """Lower the values where a step gains less than it does at the start. That mends the ends of the range."""
    for _ in range(_REPAIRS):
        proof = proof | {"values": as_decimals(values)}
        problem.work = 0
        bound, exact = recheck.lower_bound(problem, proof)
        if bound >= goal:
            break
        gains = np.array([np.inf if gain is None else float(gain) for gain in exact])
        values = values + np.minimum(gains - gains[problem.start - proof["first"]], 0)
    return bound, proof
