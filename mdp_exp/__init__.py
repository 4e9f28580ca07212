"""Exact ordering and expediting policies for one item.

The names below, with `mdp_exp.lp.InventoryBlock` and the plots in `mdp_exp.report`, are the public interface.
Each is imported on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "errors": ["InfeasibleError", "ModelError", "SolverError"],
    "model": ["Constraint", "Cost", "Demand", "Expedite", "Model", "Regular", "Tier"],
    "loading": ["load"],
    "solving": ["solve"],
    "mdp.policy": ["Policy"],
    "result.solution": ["Solution"],
    "analysis.evaluating": ["check_structure", "evaluate", "simulate"],
    "analysis.explicit": ["build_mdp"],
    "analysis.heuristic": ["heuristic"],
    "analysis.sweeping": ["sweep"],
    "analysis.verifying": ["verify"],
    "planning.catalogue": ["plan"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
