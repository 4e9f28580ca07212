"""A deterministic policy near a randomised optimum that still meets the constraints."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, product

import numpy as np

from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.stages.base import Choice, Choices
from mdp_exp.model import Constraint
from mdp_exp.solvers.optimum import Optimum
from mdp_exp.solvers.policy_iteration import optimum_at_prices

_MOST_ROUNDINGS = 32
_MOST_PRICE_CHANGES = 40
_MOST_RULES = 250
_RULE_CELLS = 600_000


def excess(evaluation: Evaluation, constraint: Constraint) -> float:
    """How far the metric is above its max (positive) or below its min (negative), else 0."""
    value = evaluation.measures[constraint.metric]
    return value - float(np.clip(value, constraint.min, constraint.max))


def meets(evaluation: Evaluation, constraints: Sequence[Constraint], slack: float = 1e-12) -> bool:
    return all(
        abs(excess(evaluation, bound)) <= slack * (evaluation.measures[bound.metric] + 1e-2) for bound in constraints
    )


def best_deterministic(
    mixed: Evaluation, priced: Optimum, constraints: Sequence[Constraint] | None = None
) -> Evaluation | None:
    """The cheapest that is found among roundings, optima at stiffer prices, and (s, S) rules nearby."""
    constraints = mixed.period.model.constraint if constraints is None else constraints
    roundings = (Evaluation(mixed.period, choices, mixed.safe) for choices in _roundings(mixed.choices))
    candidates = chain(roundings, _at_stiffer_prices(mixed, priced, constraints), _nearby_rules(mixed, constraints))
    return min((found for found in candidates if meets(found, constraints)), key=lambda found: found.cost, default=None)


def _roundings(choices: Choices) -> Iterator[Choices]:
    places = [
        (name, state, choice.mix.units[choice.mix.states == state].tolist())
        for name, choice in choices.items()
        if choice.mix is not None
        for state in np.unique(choice.mix.states)[: 10 * _MOST_ROUNDINGS].tolist()
    ]
    options = [units for _, _, units in places]
    is_few = math.prod(map(len, options)) <= _MOST_ROUNDINGS
    for picks in product(*options) if is_few else ([], list(map(min, options)), list(map(max, options))):
        rounded = {name: Choice(choice.units.copy()) for name, choice in choices.items()}
        for (name, state, _), units in zip(places, picks, strict=False):
            rounded[name].units.flat[state] = units
        yield rounded


def _at_stiffer_prices(mixed: Evaluation, priced: Optimum, constraints: Sequence[Constraint]) -> Iterator[Evaluation]:
    """Raise the price of each constraint that is broken, by more each time, until none is."""
    prices, found = dict(priced.period.prices), priced
    steps = {
        bound.metric: 1e-3
        * (abs(prices.get(bound.metric, 0)) or abs(mixed.gain) / (mixed.measures[bound.metric] + 1e-6) / 10)
        for bound in constraints
    }
    for _ in range(_MOST_PRICE_CHANGES):
        if meets(found.evaluation, constraints):
            yield Evaluation(mixed.period, found.evaluation.choices, mixed.safe)
            return
        for bound in constraints:
            if beyond := excess(found.evaluation, bound):
                prices[bound.metric] = prices.get(bound.metric, 0.0) + math.copysign(steps[bound.metric], beyond)
                steps[bound.metric] *= 1.6
        found = optimum_at_prices(mixed.period, mixed.safe, prices, found.evaluation.choices)


def _nearby_rules(mixed: Evaluation, constraints: Sequence[Constraint]) -> Iterator[Evaluation]:
    """A pattern search over (s, S), first into the constraints and then down in cost. Expediting stays as it is.

    Prices alone cannot find a rule that lies above the line between two others, as when the optimum mixes
    ordering with never ordering.
    """
    period, order = mixed.period, mixed.period.order
    states, units, _ = mixed.choices["regular"].actions()
    if period.pipeline or mixed.safe is not None or not units.any():
        return
    others = {name: Choice(choice.units) for name, choice in mixed.choices.items()}
    index, step = np.arange(order.size), order.source.multiple
    ranks: dict[tuple[int, int], tuple[float, float]] = {}
    best = (int(states[units > 0].max()), int((states + units)[units > 0].max()))
    stride, budget = max((best[1] - best[0]) // 4, 1), min(_MOST_RULES, _RULE_CELLS // order.size)
    while stride and len(ranks) < budget:
        for down, up in product({0, -1, 1, -stride, stride}, (0, -stride, stride)):
            rule = s, up_to = best[0] + down, best[1] + up
            if rule not in ranks and 0 <= s < up_to < order.size:
                wanted = np.maximum(-((index - up_to) // step) * step, order.source.smallest)
                chosen = np.minimum(wanted, order.most_units()) * (index <= s)
                yield (found := Evaluation(period, others | {"regular": Choice(chosen)}, None))
                beyond = sum(abs(excess(found, bound)) / (mixed.measures[bound.metric] + 1e-9) for bound in constraints)
                ranks[rule] = (beyond, found.cost)
        if (leader := min(ranks, key=ranks.__getitem__, default=best)) == best:
            stride //= 2
        best = leader
