"""A table of actions as a few ranges of levels, in each of which the action reads the same."""

from typing import Any, NamedTuple

import numpy as np

from mdp_exp.arrays import Ints


class Action(NamedTuple):
    """Either a fixed number of `units`, or whatever takes stock `up_to` a level."""

    source: str
    units: int | None
    up_to: int | None


class LevelRange(NamedTuple):
    first: int
    last: int
    actions: tuple[Action, ...]  # of the sources that add something


def level_ranges(levels: Ints, added: dict[str, Ints]) -> list[LevelRange]:
    """`added` has the units of each source, in the order in which they act, from each of the levels."""
    units = np.array(list(added.values()))
    reached = levels + units.cumsum(axis=0)
    same_use = (units[:, 1:] > 0) == (units[:, :-1] > 0)
    # From one level to the next: 1 if the units stay the same, 2 if the target does, 0 if neither.
    kinds = np.where(np.diff(reached) == 0, 2, np.diff(units) == 0) * same_use
    kinds = np.where(same_use & (units[:, 1:] == 0), 1, kinds)
    changes = np.append(np.flatnonzero(np.diff(kinds).any(axis=0)) + 1, len(levels) - 1)
    found, first = [], 0
    while first < len(levels):
        continues = first < len(levels) - 1 and kinds[:, first].all()
        last = int(changes[np.searchsorted(changes, first, side="right")]) if continues else first
        actions = tuple(
            Action(name, int(units[row, first]), None)
            if continues and kinds[row, first] == 1
            else Action(name, None, int(reached[row, first]))
            for row, name in enumerate(added)
            if units[row, first]
        )
        found.append(LevelRange(int(levels[first]), int(levels[last]), actions))
        first = last + 1
    return found


def ranges_as_dicts(levels: Ints, units: Ints) -> list[dict[str, Any]]:
    """One source's ranges, in the form that result files have."""
    rows = []
    for first, last, actions in level_ranges(levels, {"": units}):
        action = actions[0] if actions else Action("", 0, None)
        amount = {"units": action.units} if action.up_to is None else {"up_to": action.up_to}
        rows.append({"from": first, "to": last} | amount)
    return rows
