"""The master LP of a Dantzig–Wolfe decomposition.

Each item has policies p, each a column of a cost c and of its use a of the shared rows:

    minimise Σ λ c + fines · overstep,  lower ≤ Σ λ a ∓ overstep ≤ upper,  and the λ of each item sum to 1.

Its duals are the prices at which each item looks for a better policy.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mdp_exp import highs
from mdp_exp.arrays import Floats

Found = TypeVar("Found")
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": "off"}


class Mixing(NamedTuple):
    weights: Floats
    overstep: Floats
    duals: Floats  # the change of the objective for each unit added to a row's bound
    objective: float


class Master(Generic[Found]):
    """`free` are further variables: a column of cost and use for each, and its two bounds."""

    def __init__(self, lower: Floats, upper: Floats, free: tuple[Floats, Floats, Floats] | None = None) -> None:
        self._lower, self._upper = lower, upper
        self._free = free or (np.zeros((1 + len(lower), 0)), np.zeros(0), np.zeros(0))
        self.owners: list[int] = []
        self.policies: list[Found] = []
        self.columns: list[Floats] = []

    def add(self, policy: Found, column: Floats, owner: int = 0) -> None:
        self.owners.append(owner)
        self.policies.append(policy)
        self.columns.append(column)

    def solve(self, fines: Floats, loosening: float = 0.0, scale: float | None = None) -> Mixing | None:
        """None if HiGHS finds no optimum."""
        (free, least, most), rows, count = self._free, len(fines), len(self.columns)
        table, owners = np.hstack([np.array(self.columns).T, free]), np.array(self.owners)
        items = int(owners.max()) + 1
        # Costs are taken from each item's latest, as the differences that matter are small beside the costs.
        latest = np.zeros(items)
        latest[owners] = table[0, :count]
        table[0, :count] -= latest[owners]
        choosing = sparse.csr_array((np.ones(count), (owners, np.arange(count))), (items, table.shape[1] + 2 * rows))
        shared = sparse.csr_array(np.hstack([table[1:], -np.eye(rows), np.eye(rows)]))
        program = highs.Program(
            costs=np.concatenate([table[0], fines, fines]),
            matrix=sparse.csc_array(sparse.vstack([shared, choosing])),
            row_lower=np.append(self._lower - loosening, np.ones(items)),
            row_upper=np.append(self._upper + loosening, np.ones(items)),
            lower=np.concatenate([np.zeros(count), least, np.zeros(2 * rows)]),
            upper=np.concatenate([np.full(count, np.inf), most, np.full(2 * rows, np.inf)]),
            offset=float(latest.sum()),
        )
        outcome = highs.run(program, options=_TIGHT, scale=scale)
        if outcome.values is None or outcome.duals is None:
            return None
        overstep = outcome.values[-2 * rows :].reshape(2, rows).sum(axis=0)
        return Mixing(outcome.values[:count], overstep, outcome.duals[:rows], outcome.objective)
