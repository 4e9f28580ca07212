"""Starting policies for blocks that share rows, by a few rounds of Dantzig–Wolfe decomposition.

From the unconstrained optima, the simplex method takes a pivot for every level of every item whose action
changes. Pricing the shared rows and solving each item by policy iteration makes those changes all at once.
Only speed depends on it, so it gives up at anything unusual.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdp_exp.arrays import Floats, Ints
from mdp_exp.lp import highs
from mdp_exp.lp.compiling import Compiled
from mdp_exp.lp.pricing import decompose
from mdp_exp.lp.rows import Rows
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.stages.base import Choices, priced_total
from mdp_exp.solvers.policy_iteration import optimum_at_prices

_WORTH_IT_FROM = 5000  # columns
_MOST_SHARED_ROWS = 100
_MOST_ROUNDS = 25


class _Item(NamedTuple):
    """`terms` turns the item's cost per period and its metrics into the objective and each shared row."""

    rows: Rows
    terms: Floats

    def best_at(self, duals: Floats, start: Choices | None) -> Evaluation | None:
        network = self.rows.network
        weight, *charges = np.append(1.0, -duals) @ self.terms
        if weight <= 0:
            return None
        prices = dict(zip(network.period.model.metric_names, (np.array(charges) / weight).tolist(), strict=True))
        return optimum_at_prices(network.period, network.safe, prices, start).evaluation

    def column(self, policy: Evaluation) -> Floats:
        period = self.rows.network.period
        cost = priced_total(policy.measures, {}) - period.constant / period.model.horizon
        metrics = [policy.measures[name] - period.opening.get(name, 0.0) for name in period.model.metric_names]
        return self.terms @ [cost, *metrics]


def starting_basis(compiled: Compiled, blocks: Sequence[Rows]) -> highs.Basis | None:
    return compiled.basis(blocks, _priced_starts(compiled, blocks))


def _priced_starts(compiled: Compiled, blocks: Sequence[Rows]) -> list[Ints] | None:
    """For each block, the basic columns of a policy that is near the optimum of the whole model."""
    program = compiled.program
    if len(program.costs) < _WORTH_IT_FROM or not blocks:
        return None
    columns = [compiled.columns_of(block.arcs) for block in blocks]
    shared = np.setdiff1d(
        np.arange(len(program.row_lower)), np.concatenate([compiled.rows_of(block.balances) for block in blocks])
    )
    if not 0 < len(shared) <= _MOST_SHARED_ROWS or min(own.min() for own in columns) < 0:
        return None
    table = sparse.vstack([sparse.csr_array(program.costs[None]), program.matrix.tocsr()[shared]]).tocsc()
    items = []
    for block, own in zip(blocks, columns, strict=True):
        weights = [block.network.period.model.horizon, *[0.0] * len(shared)]
        fits = [
            decompose(block.network, row, weight) for row, weight in zip(table[:, own].toarray(), weights, strict=True)
        ]
        if any(fit is None for fit in fits):
            return None
        items.append(_Item(block, np.array(fits)))
    others = np.setdiff1d(np.arange(len(program.costs)), np.concatenate(columns))
    policies = _coordinate(items, program, shared, others, table[:, others].toarray())
    if not policies:
        return None
    return [
        block.network.basic_columns(found.period, found.values) for block, found in zip(blocks, policies, strict=True)
    ]


def _coordinate(
    items: list[_Item], program: highs.Program, shared: Ints, others: Ints, own: Floats
) -> list[Evaluation] | None:
    count, duals, best = len(shared), np.zeros(len(shared)), np.inf
    found: list[tuple[int, Evaluation, Floats]] = []
    latest: list[Choices | None] = [None] * len(items)
    for round_number in range(_MOST_ROUNDS):
        for index, item in enumerate(items):
            if (policy := item.best_at(duals, latest[index])) is None:
                return None
            latest[index] = policy.choices
            found.append((index, policy, item.column(policy)))
        owners, table = np.array([index for index, _, _ in found]), np.array([column for _, _, column in found]).T
        sizes = np.abs(table[:, : len(items)]).sum(axis=1) + 1e-9
        fines = np.tile(0.1 * 4.0 ** min(round_number, 8) * sizes[0] / sizes[1:], 2)
        coupling = np.hstack([table[1:], own[1:], np.eye(count), -np.eye(count)])
        choosing = np.pad(owners == np.arange(len(items))[:, None], ((0, 0), (0, len(others) + 2 * count)))
        master = highs.Program(
            costs=np.concatenate([table[0], own[0], fines]),
            matrix=sparse.csc_array(np.vstack([coupling, choosing])),
            row_lower=np.append(program.row_lower[shared], np.ones(len(items))),
            row_upper=np.append(program.row_upper[shared], np.ones(len(items))),
            lower=np.concatenate([np.zeros(len(found)), program.lower[others], np.zeros(2 * count)]),
            upper=np.concatenate([np.ones(len(found)), program.upper[others], np.full(2 * count, np.inf)]),
        )
        outcome = highs.run(master)
        if outcome.values is None or outcome.duals is None:
            return None
        duals, shares = outcome.duals[:count], outcome.values[: len(found)]
        is_within = outcome.values[-2 * count :].max() <= 0
        if is_within and (not duals.any() or abs(best - outcome.objective) <= 1e-7 * sizes[0]):
            break
        best = outcome.objective
    return [found[int(np.where(owners == index, shares, -1).argmax())][1] for index in range(len(items))]
