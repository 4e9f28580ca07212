"""Distinct values in file order, found without sorting a million rows."""

import numpy as np

from mdp_exp.planning.history.findings import Indices
from mdp_exp.tables.grid import Codes, Grid


def by_first_appearance(keys: Codes | Indices) -> tuple[Indices, Indices]:
    """Where each distinct key first occurs, in order, and which of them each key is. Keys are small."""
    first = np.full(int(keys.max(initial=0)) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    positions = np.sort(first[first < len(keys)])
    rank = np.zeros(len(first), dtype=np.intp)
    rank[keys[positions]] = np.arange(len(positions))
    return positions, rank[keys]


def distinct_rows(grid: Grid, codes: Codes) -> tuple[list[list[str]], Indices]:
    """The texts of the distinct rows of `codes`, and which one each row is."""
    keys = codes[:, 0].astype(np.intp)
    for column in codes.T[1:]:
        keys = np.unique(keys * len(grid.values) + column, return_inverse=True)[1]
    first, which = by_first_appearance(keys)
    return [[str(grid.values[code]) for code in row] for row in codes[first].tolist()], which
