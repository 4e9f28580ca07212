"""The compiled loops against the plain stages."""

import os
import subprocess
import sys

import numpy as np
import pytest

import mdp_exp
from mdp_exp.mdp.formulation import formulate
from mdp_exp.mdp.kernel import compiler
from mdp_exp.mdp.process import MDP
from mdp_exp.mdp.space import Extent
from mdp_exp.mdp.stages.base import pull, push
from tests.brute_force import random_model
from tests.support import ROOT

LOST = [{"name": "lost", "kind": "penalty", "fixed": 2, "unit": 9}]
REGIMES = [
    {"name": "calm", "next": {"calm": 0.7, "busy": 0.3}},
    {"name": "busy", "distribution": "uniform", "min": 1, "max": 7, "next": {"calm": 1}},
]


def awkward_mdp(seed):
    rng, document = np.random.default_rng(seed), random_model(seed, limits=seed % 2 == 0, lead_time=1 + seed % 3)
    if seed % 4 == 1 or not document.get("expedite"):
        document = {key: value for key, value in document.items() if key != "backorder"}
        document |= {"expedite": LOST, "initial_stock": 0}
    changes = {"demand.regime": REGIMES} if seed % 5 == 0 else {"regular.every": 2} if seed % 7 == 0 else {}
    model = mdp_exp.load(document, changes)
    prices = {name: rng.uniform(-0.2, 1) for name in model.measure_names} if seed % 3 == 0 else {}
    extent = Extent(9, max(model.initial_stock, 0) + 13, int(rng.integers(3, 20)), 4)
    return MDP(model, formulate(model).space(extent), prices), rng


@pytest.mark.parametrize("seed", range(90))
def test_the_kernel_does_what_the_stages_do(seed, monkeypatch):
    monkeypatch.setattr(compiler, "_WORTH_THREADS", 0 if seed % 10 == 1 else np.inf)
    mdp, rng = awkward_mdp(seed)
    assert len(mdp.quickest(mdp.cycle)) < len(mdp.cycle)
    values = expected = np.round(rng.normal(0, 9, mdp.grid.shape), 0 if seed % 2 else 9)  # whole numbers make ties
    choices = {}
    for stage in reversed(mdp.cycle):
        expected, own = stage.greedy(expected, 10.0, None)
        choices |= own
    best, chosen = mdp.greedy(values, 10.0)
    np.testing.assert_allclose([best, mdp.backward(values)], [expected] * 2, rtol=1e-12, atol=1e-11)
    live = np.isfinite(expected)
    assert np.array_equal(chosen["regular"].units[live], choices["regular"].units[live])
    plain, quick = ([stage.follow(chosen) for stage in stages] for stages in (mdp.cycle, mdp.quickest(mdp.cycle)))
    for steps in (plain, quick):
        np.testing.assert_allclose(pull(steps, values, with_costs=True)[live], expected[live], rtol=1e-10, atol=1e-9)
    kept = mdp.greedy(values, 10.0, chosen)[1]
    assert np.array_equal(kept["regular"].units[live], chosen["regular"].units[live])
    mass = rng.random(mdp.grid.shape) * live
    np.testing.assert_allclose(push(quick, mass), push(plain, mass), atol=1e-11)
    totals = [dict.fromkeys(mdp.model.measure_names, 0.0) for _ in range(2)]
    for steps, total in zip((plain, quick), totals, strict=True):
        for index, step in enumerate(steps):
            for name, amount in step.measure(push(steps[:index], mass)).items():
                total[name] = total.get(name, 0.0) + amount
    assert {name: totals[1].get(name, 0.0) for name in totals[0]} == pytest.approx(totals[0], abs=1e-9)


def test_it_runs_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])

    def double(number):
        return 2 * number

    assert compiler.compiled(double)(21) == 42


def test_numba_is_imported_only_for_open_orders():
    script = "import sys, mdp_exp; str(mdp_exp.solve(mdp_exp.load())); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=os.environ, check=False).returncode == 0
