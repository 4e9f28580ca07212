"""Cases with known answers, small models, and the command line run in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import mdp_exp
from mdp_exp.cli import main

ROOT = Path(__file__).parent.parent

SMALL = {
    "discount": 0.95,
    "demand": {"distribution": "poisson", "mean": 4},
    "holding": {"unit": 0.5},
    "regular": {"fixed": 20, "unit": 2},
    "expedite": [{"name": "overtime", "fixed": 25, "unit": 2.1}],
}


def small(changes=None):
    """A quick model, with values changed by dotted key."""
    return mdp_exp.load(SMALL, changes)


def cases(*names):
    """The lines of files in tests/cases."""
    texts = [(ROOT / "tests" / "cases" / f"{name}.jsonl").read_text(encoding="utf-8") for name in names]
    return [json.loads(line) for text in texts for line in text.splitlines()]


class Run(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
    return Run(status, out.getvalue(), err.getvalue())
