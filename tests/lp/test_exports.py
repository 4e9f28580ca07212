"""Other programs open what is exported, and find the same cost."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import mdp_exp
from mdp_exp.interop.exports import export
from tests.support import ROOT, cases


@pytest.mark.skipif(not shutil.which("glpsol") and not os.environ.get("CI"), reason="GLPK is not installed")
@pytest.mark.parametrize(("name", "flag"), [("a.mps", "--freemps"), ("a.lp", "--lp"), ("A.LP", "--lp")])
@pytest.mark.parametrize("kind", ["core", "budgets", "backorder", "lead_time"])
def test_glpk_solves_the_file(tmp_path, kind, name, flag):
    case = cases(kind)[1]
    export(mdp_exp.load(case["model"]), tmp_path / name)
    command = ["glpsol", flag, name, "--noscale", "--nopresol", "--output", "answer"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    found = re.search(r"Status: +OPTIMAL\nObjective: +\w+ = (\S+) \(MINimum\)", (tmp_path / "answer").read_text())
    assert float(found[1]) == pytest.approx(case["expect"]["cost"], rel=1e-6)


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_an_export_prints_only_what_it_wrote(tmp_path, name):
    command = [sys.executable, "-m", "mdp_exp", "export", ROOT / "models" / "lost_sales.toml", tmp_path / name]
    done = subprocess.run(command, check=True, capture_output=True, text=True)  # Pyomo keeps the first stdout it saw
    assert (len(done.stdout.splitlines()), done.stderr) == (1, "")
