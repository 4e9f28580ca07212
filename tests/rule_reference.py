"""Random small models and rules, and a policy's cost from a chain that is written out state by state."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mdp_exp
from mdp_exp.policies.base import MixedAction
from mdp_exp.policies.rule import Rule
from mdp_exp.solvers.rules.search import rule_for


def random_model(rng, lead_times=(0, 1, 2), limits=True):
    def pick(*options):
        return options[rng.integers(len(options))]

    def curve(fixed, unit):
        found = {"fixed": pick(0, fixed * rng.random()), "unit": unit * (0.5 + rng.random())}
        if rng.random() < 0.2:
            found["tiers"] = [{"above": 2, "unit": found["unit"] * pick(0.7, 1.5)}]
        return found

    def limit():
        return pick({}, {}, {"capacity": 3}, {"multiple": 2}, {"minimum": 3}) if limits else {}

    can_wait = rng.random() < 0.4
    modes = [{"name": "a", "kind": pick("rush", "penalty"), **curve(6, 5)}]
    if can_wait:
        modes = pick([], modes, [modes[0] | limit()])
    elif rng.random() < 0.4:
        modes.append({"name": "b", **curve(3, 3), **limit()})
    return mdp_exp.load(
        {
            "discount": pick(1, 1, 0.8, 0.99),
            "initial_stock": pick(0, 0, 3, -2 * can_wait),
            "max_stock": pick(None, None, None, 7) if limits else None,
            "demand": {"distribution": "table", "values": [0, 1, 2, 3], "probabilities": rng.dirichlet([4, 4, 3, 2])},
            "holding": curve(0.3, 0.5),
            "regular": {"lead_time": int(pick(*lead_times)), **curve(6, 1), **limit()},
            "expedite": modes,
            "backorder": curve(2, 3) if can_wait else None,
        }
    )


def random_rule(rng, model):
    s, lot, level, trigger = (int(rng.integers(*span)) for span in ((-2, 6), (1, 5), (-2, 4), (-3, 1)))
    cap, level = (None, 4)[rng.integers(2)], (None, level, level)[rng.integers(3)]
    return Rule(model, rule_for(model, s, s + lot, level, cap, trigger))


class Dithering(Rule):
    """A rule that tosses a coin for its order at one state."""

    def __init__(self, model, thresholds, stock, probabilities):
        super().__init__(model, thresholds)
        waiting = (0,) * (model.regular.lead_time - 1) if model.tracks_pipeline else ()
        self.mixed = (MixedAction("regular", stock, waiting, probabilities),)


def _options(policy, name, stock, orders):
    state = np.array([stock]), np.array([orders], dtype=np.intp)
    for action in policy.mixed:
        if action.source == name and policy.is_at(action, *state)[0]:
            return action.probabilities.items()
    return [(int(policy.units(name, *state)[0]), 1.0)]


def _price(curve, quantity):
    return float(curve.at(np.array([quantity]))[0])


def _period(model, policy, stock, orders):
    """Each way that a period can go: its probability, cost, units short and next state."""
    for order, share in _options(policy, "regular", stock, orders):
        placed = (*orders, order) if model.regular.lead_time else ()
        for demand, chance in zip(model.pmf.values.tolist(), model.pmf.probabilities, strict=True):
            level = stock - demand + (0 if placed else order)
            cost, short = _price(model.regular, order), max(-level, 0)
            for mode in model.modes:
                ((units, _),) = _options(policy, mode.name, level, placed)
                level, cost = level + units, cost + _price(mode, units)
            cost += _price(model.holding, level) if level >= 0 else _price(model.backorder, -level)
            yield share * chance, cost, short, (level + sum(placed[:1]), placed[1:])


def brute_force(model, policy, deepest=-120):
    """The cost, and the mean units short. The chain must have one recurrent class."""
    states = [(model.initial_stock, (0,) * max(model.regular.lead_time - 1, 0))]
    index, moves, means = {states[0]: 0}, defaultdict(float), []
    for row, state in enumerate(states):
        means.append(np.zeros(2))
        for chance, cost, short, (level, orders) in _period(model, policy, *state):
            after = (max(level, deepest), orders)
            if after not in index:
                index[after] = len(states)
                states.append(after)
            moves[index[after], row] += chance
            means[row] += chance * np.array([cost, short])
    count = len(states)
    flows = sparse.coo_array((list(moves.values()), tuple(zip(*moves, strict=True))), (count, count))
    balance = (sparse.eye_array(count) - model.discount * flows).tolil()
    balance[0, :] = 1
    cost, short = spsolve(balance.tocsc(), np.eye(1, count)[0]) @ np.array(means)
    return cost * model.horizon, short
