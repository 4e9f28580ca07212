"""The compiled loop against the simulator's events, and the projection against exact convolution."""

import numpy as np
import pytest

import mdp_exp
from mdp_exp.mdp.grid import States
from mdp_exp.policies.projected import EXPEDITING, ORDERING, ProjectedPolicy
from mdp_exp.policies.rule import Rule
from mdp_exp.simulation.compiled import can_compile
from mdp_exp.simulation.sampling import Window, draw_demand, sample
from mdp_exp.solvers.rules.search import rule_for


def pick(rng, *options):
    return options[rng.integers(len(options))]


@pytest.mark.parametrize("seed", range(80))
def test_the_loop_does_what_the_events_do(seed):
    rng = np.random.default_rng(seed)
    limits = pick(rng, {}, {}, {"multiple": 3}, {"minimum": 7}, {"capacity": 9, "multiple": 2})
    breaks = pick(rng, {}, {"price_breaks": [{"at_least": 8, "unit": 1}]})
    model = mdp_exp.Model(
        discount=pick(rng, 1, 0.98),
        initial_stock=pick(rng, 0, 11),
        demand=pick(rng, {"distribution": "poisson", "mean": 4}, {"distribution": "geometric", "mean": 2.5}),
        holding=pick(rng, {"unit": 0.3}, {"table": [1, 1, 4, 4.5]}),
        regular={"fixed": 3, "unit": 2, "lead_time": pick(rng, 1, 2, 5), **limits, **breaks},
        expedite=[{"kind": pick(rng, "rush", "rush", "penalty"), "fixed": 1, "unit": 6}],
        backorder=pick(rng, None, {"fixed": 1, "unit": 2}),
    )
    s, rushed = int(rng.integers(-2, 20)), pick(rng, None, -2, 0, 5)
    rule = rule_for(model, s, s + int(rng.integers(1, 12)), rushed, pick(rng, None, 7), pick(rng, -4, -1, 2))
    centres = (4, 6, pick(rng, 0, 30), 0.8, 0.4, 0.2, 11, 0.3, 2, 3, 4, 0.7)
    spreads = (2, 2, 0, 0.3, 0.5, 0.5, 2, 3, 3, 3, 4, 0.3)
    settings = {
        name: rng.normal(*pair, 70) for name, *pair in zip(ORDERING + EXPEDITING, centres, spreads, strict=True)
    }
    policy = Rule(model, rule) if seed % 2 else ProjectedPolicy(model, settings, rule)
    assert can_compile(model, policy)
    window, demands = Window(model, 60, 70, rng), list(draw_demand(model, 60, 70, rng))
    plain, quick = (sample(model, policy, window, demands, rng, is_traced) for is_traced in (True, False))
    for name, means in plain.means.items():
        np.testing.assert_allclose(quick.means[name], means, atol=1e-10, err_msg=name)
    np.testing.assert_allclose(quick.surplus, plain.surplus, atol=1e-10)
    assert quick.periods_needed == pytest.approx(plain.periods_needed, rel=0.1)


@pytest.mark.parametrize("distribution", ["poisson", "geometric"])
def test_the_projection_is_near_the_exact_distribution(distribution):
    document = {"demand": {"distribution": distribution, "mean": 5}, "expedite": [{"kind": "penalty", "unit": 9}]}
    model, rng = mdp_exp.load(document | {"regular": {"lead_time": 6}}), np.random.default_rng(0)
    policy = ProjectedPolicy(model, dict.fromkeys(ORDERING + EXPEDITING, 0), rule_for(model, 1, 2, None))
    states = States(rng.integers(0, 25, 30), rng.integers(0, 11, (30, 5)))
    for stock, on_order, mean, _, spread in zip(*states[:2], *policy.features(states), strict=True):
        levels, chances = np.array([stock]), np.ones(1)
        for arrival in [0, *on_order]:
            left = np.maximum(levels[:, None] + arrival - model.pmf.values, 0)
            chances = np.bincount(left.ravel(), np.outer(chances, model.pmf.probabilities).ravel())
            levels = np.arange(len(chances))
        exact = levels @ chances
        assert [mean, spread] == pytest.approx([exact, np.sqrt((levels - exact) ** 2 @ chances)], abs=0.6)
