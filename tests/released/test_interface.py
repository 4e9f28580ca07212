"""Today's names, parameters, keys, columns and flags include those of release 0.1.0.

interface.json was written by that release, with the functions below. Never remove anything from it. It leaves out
the internals that the manual did not show.
"""

import inspect
import json
import re
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import mdp_exp
from mdp_exp.checks.certificate import make_certificate
from mdp_exp.checks.recheck import recheck
from mdp_exp.lp import InventoryBlock
from mdp_exp.planning.catalogue import make_plan
from mdp_exp.planning.fitting import fit_demand
from mdp_exp.planning.history import read_history
from tests.support import run, small

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))
MODELS, DATA = HERE / "manual" / "models", HERE / "manual" / "examples" / "data"
SALES, COSTS, ITEMS = DATA / "sales.csv", MODELS / "costs.toml", DATA / "items.csv"
RULE = {"s": 2, "S": 9}
CONSTRAINED = {"constraint": [{"metric": "shortage.periods", "max": 0.01}]}


def solved(name, method="auto"):
    return mdp_exp.solve(mdp_exp.load(MODELS / f"{name}.toml"), method)


def block():
    m = pyo.ConcreteModel()
    m.item = InventoryBlock(model=small(CONSTRAINED), top=80, floor=None)
    m.total = pyo.Objective(expr=m.item.cost)
    pyo.SolverFactory("mdp_exp").solve(m)
    return m.item


# How a user comes by each kind of object. The list names the others by attribute, as in "solution.policy".
MAKERS = {
    "model": lambda: small(CONSTRAINED | {"backorder.unit": 9, "regular.tiers": [{"above": 20, "unit": 1.9}]}),
    "solution": lambda: solved("two_modes"),
    "constrained": lambda: mdp_exp.solve(small(CONSTRAINED)),
    "lead_time": lambda: solved("lead_time"),
    "backorders": lambda: solved("backorders"),
    "approximate": lambda: mdp_exp.solve(small(), "approximate"),
    "appraisal": lambda: mdp_exp.evaluate(small(CONSTRAINED), RULE),
    "unconstrained_appraisal": lambda: mdp_exp.evaluate(small(), RULE),
    "structure": lambda: mdp_exp.check_structure(small(), lambda stock: {0: 9, 2: 4}.get(stock, 0)),
    "verification": lambda: mdp_exp.verify(small(), RULE),
    "simulation": lambda: mdp_exp.simulate(small(), RULE),
    "replay": lambda: mdp_exp.simulate(small(), RULE, demand=[3, 9, 4]),
    "heuristic": lambda: mdp_exp.heuristic(small()),
    "mdp": lambda: mdp_exp.build_mdp(small({"demand.max": 6}), top=12),
    "block": block,
    "solver": lambda: pyo.SolverFactory("mdp_exp"),
    "certificate": lambda: make_certificate(small(), mdp_exp.solve(small()).policy),
    "recheck": lambda: recheck(find("certificate")),
    "history": lambda: read_history(SALES),
    "fit": lambda: fit_demand([3, 5, 2, 4]),
    "plan": lambda: make_plan(SALES, COSTS, ITEMS, period="week", backtest=True, workers=1),
    "plan_frame": lambda: mdp_exp.plan(SALES, COSTS, ITEMS, period="week", backtest=True, workers=1),
    "sweep": lambda: mdp_exp.sweep(small(CONSTRAINED), {"holding.unit": [0.5]}),
}


@cache
def find(label):
    """A module's name as "module:name", or an object by its maker and then its attributes or subscripts."""
    if ":" in label:
        module, name = label.split(":")
        return getattr(import_module(module), name)
    if label in MAKERS:
        return MAKERS[label]()
    first, *steps = label.split(".")
    return reduce(step_into, steps, find(first))


def step_into(owner, step):
    if step.isdigit():
        return owner[int(step)]
    return owner[step] if isinstance(owner, dict) else getattr(owner, step)


def parameters(function):
    """Each named parameter's position, or None if it is keyword-only, and its default if it has one."""
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            found[parameter.name] = {"position": None if parameter.kind == parameter.KEYWORD_ONLY else position}
            if parameter.default is not parameter.empty:
                found[parameter.name]["default"] = json.loads(json.dumps(parameter.default, default=lambda _: "object"))
    return found


def keys(value, path=""):
    """The path of every key, at any depth, or of every column."""
    if isinstance(value, pd.DataFrame):
        return {*value.columns, *(f"attrs.{key}" for key in value.attrs)}
    if isinstance(value, dict):
        return {found for key, inner in value.items() for found in (f"{path}{key}", *keys(inner, f"{path}{key}."))}
    if isinstance(value, list | tuple):
        return {found for inner in value for found in keys(inner, path)}
    return set()


def keys_of(label):
    found = find(label)
    return keys(found() if callable(found) else found)


def printed_keys(command):
    paths = {"SALES": SALES, "COSTS": COSTS, "ITEMS": ITEMS, "MODEL": MODELS / "lost_sales.toml"}
    return keys(json.loads(run(*(paths.get(word, word) for word in command.split()), "--json").out))


def flags(verb):
    """From --help: whether each flag takes a value, and its default if one is shown."""
    found = {}
    for entry in re.split(r"\n  (?=-)", run(*verb.split()[1:], "--help").out)[1:]:
        names, value = re.match(r"(-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S)?", entry).groups()
        default = re.search(r"\[default:\s+([^];]+)", entry)
        facts = {"takes_value": bool(value)} | ({"default": default[1]} if default else {})
        found |= dict.fromkeys(re.findall(r"-[\w-]+", names), facts)
    return found


def each(section):
    return pytest.mark.parametrize(("label", "released"), RELEASED[section].items(), ids=list(RELEASED[section]))


@each("modules")
def test_names(label, released):
    module = import_module(label)
    assert [name for name in released if not hasattr(module, name)] == []
    assert set(released) <= set(getattr(module, "__all__", released))


@each("attributes")
def test_attributes(label, released):
    assert [name for name in released if not hasattr(find(label), name)] == []


@each("classes")
def test_objects_and_errors_keep_their_classes(label, released):
    found = find(label)
    kind = found if isinstance(found, type) else type(found)
    assert [name for name in released if not issubclass(kind, find(name))] == []


@each("parameters")
def test_parameters(label, released):
    today = parameters(find(label))
    for name, was in released.items():
        now = today.pop(name)
        assert was["position"] in (None, now["position"]), name
        if was.get("default") == "object":  # how a default factory shows depends on the version of pydantic
            assert "default" in now, name
        elif "default" in was:
            assert now.get("default", "required") == was["default"], name
    assert [name for name, new in today.items() if "default" not in new] == []


@each("options")
def test_options_that_were_hidden_keep_their_names_and_defaults(label, released):
    """The release took these as `**options`, so only a call shows them."""
    function = find(label)
    arguments = (small(), RULE) if function is mdp_exp.simulate else (SALES, COSTS)
    assert function(*arguments, **released).to_dict() == function(*arguments).to_dict()
    named = parameters(function)
    assert {name: named[name]["default"] for name in released if name in named}.items() <= released.items()


@each("keys")
def test_keys_and_columns(label, released):
    assert set(released) - keys_of(label) == set()


@each("json")
def test_printed_keys(label, released):
    assert set(released) - printed_keys(label) == set()


@each("flags")
def test_verbs_and_flags(label, released):
    today = flags(label)
    assert [flag for flag, was in released.items() if not was.items() <= today.get(flag, {}).items()] == []


@pytest.mark.parametrize("method", RELEASED["methods"])
def test_methods(method):
    model = small({"demand.max": 6})
    found = mdp_exp.solve(model, method)
    assert found.method == method.replace("auto", "policy_iteration")
    assert found.status == ("approximate" if method == "approximate" else "optimal")
