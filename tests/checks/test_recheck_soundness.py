"""Whatever the rechecker proves about a changed certificate must be true.

The truth comes from a literal search over a wide range, which shares nothing with the rechecker or the solvers.
"""

import copy
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import mdp_exp
from mdp_exp.checks import recheck as checker
from mdp_exp.checks.certificate import make_certificate

DEMAND = {"distribution": "table", "values": [0, 1, 3], "probabilities": [0.2, 0.5, 0.3]}
BASE = {"discount": 0.7, "demand": DEMAND, "holding": {"unit": 0.2}, "regular": {"fixed": 4, "unit": 2}}
RUSH, LOST = {"name": "rush", "fixed": 5, "unit": 2.5}, {"name": "lost", "kind": "penalty", "unit": 7}
MODELS = [
    BASE | {"expedite": [RUSH, LOST]},
    BASE | {"expedite": [LOST | {"capacity": 1}], "regular": {"unit": 2, "minimum": 4}, "max_stock": 7},
    BASE
    | {"expedite": [LOST], "regular": {"fixed": 1, "unit": 1, "tiers": [{"above": 4, "unit": 0.1}], "multiple": 2}},
    BASE | {"backorder": {"fixed": 1, "unit": 3}, "regular": {"unit": 1, "capacity": 2}},
    BASE | {"backorder": {"table": [1, 4, 2, 2.1]}, "expedite": [LOST | {"fixed": 3, "unit": 0.5}]},
    BASE | {"backorder": {"unit": 1}, "constraint": [{"metric": "shortage.periods", "max": 0.3}]},
    BASE | {"backorder": {"unit": 5}, "constraint": [{"metric": "shortage.periods", "min": 0.5}]},
    BASE | {"backorder": {"unit": 0.1}, "constraint": [{"metric": "shortage.periods", "min": 0.5}]},
    BASE | {"expedite": [RUSH], "constraint": [{"metric": "rush.units", "max": 0.2}, {"metric": "stock", "max": 9}]},
    BASE | {"discount": 1, "expedite": [RUSH | {"table": [1, 5, 2, 4], "unit": 0}, LOST]},
    BASE | {"discount": 1, "backorder": {"unit": 2}, "regular": {"unit": 1, "capacity": 2}},
    BASE | {"backorder": {"unit": 0.5}, "regular": {"unit": 30}, "expedite": [LOST | {"unit": 0.1, "minimum": 4}]},
]
TOP = 20


def literal_optimum(model, actions=None):
    """The least cost by the LP of every arc, optionally with the actions fixed. None if there is no such policy."""
    top = TOP if model.max_stock is None else min(model.max_stock, TOP)
    floor = -3 if model.backorder is None else -60
    levels = range(floor, top + 1)
    names = ["regular", "demand", *(mode.name for mode in model.modes), "carry"]
    entries, costs, metrics = [], [], []

    def row(stage, level):
        return stage * len(levels) + max(level, floor) - floor

    def arc(stage, level, outcomes):
        """Each outcome is (probability, next level, cost, metrics)."""
        weight = model.discount if names[stage] == "carry" else 1
        entries.append((row(stage, level), len(costs), 1))
        entries.extend((row((stage + 1) % len(names), to), len(costs), -weight * p) for p, to, _, _ in outcomes)
        costs.append(sum(p * cost for p, _, cost, _ in outcomes))
        metrics.append([sum(p * m.get(c.metric, 0) for p, _, _, m in outcomes) for c in model.constraint])

    for stage, name in enumerate(names):
        if source := model.sources.get(name):
            price, allowed = source.at(np.arange(len(levels))), source.allows(np.arange(len(levels)))
            ceiling = 0 if getattr(source, "kind", "") == "penalty" else top
        for x in levels:
            if name == "demand":
                short = [(p, x - d) for d, p in zip(model.pmf.values, model.pmf.probabilities, strict=True) if p]
                arc(stage, x, [(p, z, 0, {"shortage.periods": z < 0, "shortage.units": max(-z, 0)}) for p, z in short])
            elif name == "carry":
                if curve := model.holding if x >= 0 else model.backorder:
                    arc(stage, x, [(1, x, curve.at(np.array([abs(x)]))[0], {"stock": max(x, 0)})])
            else:
                legal = [q for q in range(max(ceiling - x, 0) + 1) if allowed[q]]
                for option in [actions(name, x)] if actions else [[(q, 1)] for q in legal]:
                    if all(q in legal for q, _ in option):
                        used = [(p, x + q, price[q], {f"{name}.uses": q > 0, f"{name}.units": q}) for q, p in option]
                        arc(stage, x, used)
    rows, columns, values = zip(*entries, strict=True)
    balance = sparse.csr_array((values, (rows, columns)), (len(names) * len(levels), len(costs)))
    right = np.zeros(balance.shape[0])
    right[row(0, model.initial_stock)] = 1 - model.discount
    if model.is_average:
        balance, right = sparse.vstack([balance, np.ones((1, len(costs)))]), np.append(right, len(names))
    signs = np.array([1 if c.min is None else -1 for c in model.constraint])
    bounds = np.array([c.max if c.min is None else c.min for c in model.constraint])
    limits = (np.array(metrics).T * signs[:, None], signs * bounds + 1e-9) if model.constraint else (None, None)
    answer = linprog(costs, *limits, balance, right)
    return answer.fun * model.horizon if answer.success else None


def actions_of(certificate):
    policy = certificate["policy"]

    def actions(source, level):
        table = policy["actions"][source]
        index = max(level - policy["first"], 0)
        entry = table[index] if index < len(table) else 0
        return [(q, float(Fraction(p))) for q, p in entry] if isinstance(entry, list) else [(entry, 1)]

    return actions


def slots(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield from slots(child) if isinstance(child, dict | list) else [(node, key)]


def change_a_number(rng, part):
    owner, key = rng.choice([(o, k) for o, k in slots(part) if k not in ("name", "kind", "metric", "distribution")])
    old = owner[key]
    if isinstance(old, int):
        owner[key] = max(old + rng.choice([-2, -1, 1, 2]), min(old, 0))
    elif isinstance(old, float):
        owner[key] = round(old * rng.choice([0, 0.3, 0.8, 1.2]), 4) if key != "discount" else 0.6
    else:
        owner[key] = rng.choice([None, "0", str(Fraction(old or 1) * Fraction(rng.choice([5, 9, 11, 20]), 10))])


def shrink(rng, certificate):
    """Cut the lower proof down to a few levels, and try another slope for the levels beyond."""
    proof = certificate["lower_proof"]
    first = max(proof["first"], -rng.randint(1, 4))
    proof["values"] = proof["values"][first - proof["first"] : rng.randint(2, 5) - proof["first"]]
    proof["first"], proof["salvage"] = first, str(Fraction(proof["salvage"] or 0) * rng.choice([0, 1, 1, 1, 2]))


def strongest_lower(problem, proof):
    """Improve the values by the rechecker's own step, so that any flaw in it is pushed into the bound."""
    for _ in range(30):
        _, gains = checker.lower_bound(problem, proof)
        pairs = zip(proof["values"], gains, strict=True)
        proof = proof | {"values": [v if g is None else repr(float(Fraction(v) + g * 4 / 5)) for v, g in pairs]}
    return checker.lower_bound(problem, proof)[0]


@pytest.mark.parametrize("index", range(len(MODELS)))
def test_whatever_is_proved_is_true(index):
    rng, model = random.Random(index), mdp_exp.load(MODELS[index])
    original = make_certificate(model, mdp_exp.solve(model).policy)
    assert float(Fraction(original["lower"])) == pytest.approx(literal_optimum(model), rel=1e-5)
    proved = 0
    for trial in range(12):
        certificate = copy.deepcopy(original)
        change_a_number(
            rng, certificate[["model", "policy", "model", "upper_proof", "model", "lower_proof"][trial % 6]]
        )
        if trial % 3 != 1:
            shrink(rng, certificate)
        try:
            problem = checker.Problem(certificate["model"], certificate["demand"])
        except (checker.Malformed, checker.Unproved):
            continue
        changed = mdp_exp.load(certificate["model"])
        try:
            lower = strongest_lower(problem, certificate["lower_proof"])
        except (checker.Malformed, checker.Unproved):
            pass
        else:
            optimum, proved = literal_optimum(changed), proved + 1
            assert optimum is None or lower <= optimum * (1 + 1e-5) + 1e-7
        try:
            first, actions = checker.read_policy(problem, certificate["policy"])
            upper = checker.upper_bound(problem, first, actions, certificate["upper_proof"])
        except (checker.Malformed, checker.Unproved):
            continue
        claim = {"lower": "0", "upper": str(upper), "lower_proof": original["lower_proof"]}
        feasible = changed if checker.recheck(certificate | claim).holds else changed.replace(constraint=())
        assert literal_optimum(feasible, actions_of(certificate)) <= upper * (1 + 1e-5) + 1e-7
    assert proved >= 3
