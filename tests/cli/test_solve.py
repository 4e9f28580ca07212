"""`mdp-exp solve`."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

import mdp_exp
from tests.support import ROOT, run

MODELS = ROOT / "models"


def test_the_answer_comes_first():
    status, out, _ = run("solve")
    assert status == 0
    assert out.splitlines()[:2] == [
        "When stock is 26 or less, order up to 270. After a shortage, expedite up to 228.",
        "s = 26, S = 270, S̃ = 228",
    ]
    assert "29,067.9325 (normalised: 4,067.9325)" in out


@pytest.mark.parametrize(
    "path", sorted(set(MODELS.glob("*.toml")) - {MODELS / "costs.toml"}), ids=lambda path: path.stem
)
def test_json_is_the_solution_as_a_dict(path):
    assert json.loads(run("solve", path, "--json").out) == mdp_exp.solve(mdp_exp.load(path)).to_dict()


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("concave", ['-7 or less "subcontractor" up to 113', '-6 to -1 "subcontractor" up to 0']),
        ("two_modes", ['-9 or less "overtime" up to 161', '-8 to -1 "air" up to 0']),
        ("capped_overtime", ["0 to 8 order 40 units", "9 to 19 order up to 48", "20 or more nothing"]),
        ("backorders", ["When stock is 6 or less, order up to 40."]),
        ("service_level", ["regular at 11: 0 with probability", "on average, not in every period"]),
    ],
)
def test_policies_in_words(name, lines):
    out = " ".join(run("solve", MODELS / f"{name}.toml").out.split())
    assert [line for line in lines if line not in out] == []


def test_set_changes_and_removes_values():
    result = json.loads(run("solve", "--set", "discount=none", "--set", "name=Other part", "--json").out)
    assert (result["criterion"], result["name"]) == ("average", "Other part")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing.toml"], 2, "Cannot read missing.toml"),
        ([MODELS], 2, "Cannot read"),
        (["--set", "regular.fixd=1"], 2, "Did you mean 'fixed'"),
        (["--set", "discount"], 2, "KEY=VALUE"),
        (["--method", "policy-iteration"], 2, "policy_iteration"),
        ([MODELS / "service_level.toml", "--method", "value_iteration"], 2, "cannot handle"),
        (["--set", "regular.capacity=9", "--set", "overtime.capacity=9"], 3, "capacity"),
    ],
)
def test_errors_go_to_standard_error(arguments, status, words):
    found = run("solve", *arguments)
    assert (found.status, found.out) == (status, "")
    assert words in found.err


def test_not_converging_is_a_failure():
    found = run("solve", "--max-iterations", 1)
    assert (found.status, "not converged" in found.err) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["--help"], {"numpy"}), (["solve"], {"pyomo", "pandas", "matplotlib", "networkx"})]
)
def test_heavy_imports_wait_and_a_legacy_console_serves(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "mdp_exp", *arguments]
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    imported = {line.rpartition(b"|")[2].strip().decode() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported & unwanted == set()


def test_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert run("--version").out == f"mdp-exp {project['version']}\n"
