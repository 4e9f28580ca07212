"""The linear algebra of a Markov chain with costs, given G = I − αP as a matrix or as an operator.

Solving for a gain and values relative to one state, instead of for totals, stays well conditioned as α → 1
and covers average cost too: (I − αP)(u + g / (1 − α)) = G u + g.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.errors import SolverError

Operator = Callable[[Floats], Floats]
_FAINT = 1e-13  # a transition this unlikely does not join two classes: the solve would be all rounding
_KRYLOV_CELLS = 25_000_000
_MOST_SWEEPS = 200_000


class Chain(Protocol):
    def values(self, costs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        """The gain of each state, and the relative values."""

    def occupancy(self, start: Floats) -> Floats:
        """The long-run, or discounted, share of time in each state."""


def _solver(matrix: Any) -> Callable[[Floats, bool], Floats]:
    if isinstance(matrix, np.ndarray):
        return lambda rhs, transposed: np.asarray(np.linalg.solve(matrix.T if transposed else matrix, rhs), float)
    from scipy.sparse.linalg import splu

    factors = splu(matrix.tocsc())
    return lambda rhs, transposed: np.asarray(factors.solve(rhs, "T" if transposed else "N"), float)


class _Unichain:
    def __init__(self, generator: Any, discount: float, reference: int) -> None:
        self._discount, self._reference = discount, reference
        if isinstance(generator, np.ndarray):
            bordered = generator.copy()
            bordered[:, reference] = 1.0
        else:
            from scipy import sparse

            ones = sparse.csc_array(np.ones((generator.shape[0], 1)))
            bordered = sparse.hstack([generator[:, :reference], ones, generator[:, reference + 1 :]])
        self._solve = _solver(bordered)

    def values(self, costs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        values = self._solve(costs, False)
        gains = np.full(len(costs), values[self._reference])
        values[self._reference] = 0.0
        return gains, values

    def occupancy(self, start: Floats) -> Floats:
        rhs = (1 - self._discount) * start
        rhs[self._reference] = 1.0
        return self._solve(rhs, True)


class _Multichain:
    """Average cost with several recurrent classes, as when demand comes in packs."""

    def __init__(self, generator: Any, classes: list[Ints]) -> None:
        self._parts = [(states, _Unichain(generator[states][:, states], 1.0, 0)) for states in classes]
        self._passing = np.setdiff1d(np.arange(generator.shape[0]), np.concatenate(classes))
        self._rows = generator[self._passing]
        self._solve = _solver(self._rows[:, self._passing]) if len(self._passing) else lambda rhs, _: rhs

    def values(self, costs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        gains, values, passing = np.zeros(len(costs)), np.zeros(len(costs)), self._passing
        for states, chain in self._parts:
            gains[states], values[states] = chain.values(costs[states])
        gains[passing] = self._solve(-(self._rows @ gains), False)
        values[passing] = self._solve(costs[passing] - gains[passing] - self._rows @ values, False)
        return gains, values

    def occupancy(self, start: Floats) -> Floats:
        entering = start - self._rows.T @ self._solve(start[self._passing], True)
        shares = np.zeros(len(start))
        for states, chain in self._parts:
            shares[states] = entering[states].sum() * chain.occupancy(start[states])
        return shares


def matrix_chain(generator: Any, discount: float, reference: int) -> Chain:
    """A chain whose G is a dense or a sparse matrix."""
    if discount == 1 and len(classes := recurrent_classes(generator)) > 1:
        return _Multichain(generator, classes)
    return _Unichain(generator, discount, reference)


def recurrent_classes(generator: Any) -> list[Ints]:
    """The closed classes. If plainly there is only one, the list is empty."""
    links = generator < -_FAINT
    if isinstance(links, np.ndarray) and links.sum(axis=0).max() == len(links) - 1:
        return []
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(links, connection="strong")
    tails, heads = links.nonzero()
    closed = np.setdiff1d(np.arange(count), labels[tails[labels[tails] != labels[heads]]])
    return [np.flatnonzero(labels == label) for label in closed]


class OperatorChain:
    """A chain that is only ever applied to a vector. GMRES solves it; `fallback` serves if that stalls."""

    def __init__(
        self,
        apply: Operator,
        apply_transposed: Operator,
        discount: float,
        reference: int,
        fallback: Callable[[], Chain] | None = None,
    ) -> None:
        self._apply, self._apply_transposed = apply, apply_transposed
        self._discount, self._reference, self._make_fallback = discount, reference, fallback

    @cached_property
    def _fallback(self) -> Chain:
        if self._make_fallback:
            return self._make_fallback()
        return _Sweeps(self._apply, self._apply_transposed, self._discount)

    def _split(self, packed: Floats) -> tuple[float, Floats]:
        values = packed.copy()
        values[self._reference] = 0.0
        return float(packed[self._reference]), values

    def _bordered(self, packed: Floats) -> Floats:
        gain, values = self._split(packed)
        return self._apply(values) + gain

    def values(self, costs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        start = np.zeros(len(costs))
        if guess is not None:
            start = guess - guess[self._reference]
            start[self._reference] = (costs - self._apply(start))[self._reference]
        packed = _gmres(self._bordered, costs, start)
        # A singular system shows as a failure, or as values so large that the residual means nothing.
        if packed is None or np.abs(packed).max() > 1e9 * np.abs(costs).max():
            return self._fallback.values(costs)
        gain, values = self._split(packed)
        return np.full(len(costs), gain), values

    def occupancy(self, start: Floats) -> Floats:
        # Corrections to `start` stay in the range of the operator, which picks the right limit if there are many.
        shares = _gmres(self._apply_transposed, (1 - self._discount) * start, start)
        if shares is None or abs(shares.sum() - 1) > 1e-9 or shares.min() < -1e-9:
            return self._fallback.occupancy(start)
        return shares


def _gmres(apply: Operator, rhs: Floats, start: Floats) -> Floats | None:
    from scipy.sparse.linalg import LinearOperator, gmres

    size = len(rhs)
    operator = LinearOperator((size, size), matvec=apply, dtype=float)  # type: ignore[call-overload]
    solution, previous = start.copy(), np.inf
    for _ in range(100):
        residual = rhs - apply(solution)
        norm = float(np.linalg.norm(residual))
        error = np.abs(residual).max() / (np.abs(solution).max() + np.abs(rhs).max() + 1e-300)
        if error < 3e-14 or norm > 0.9 * previous:
            return solution if error < 1e-11 else None
        restart = int(np.clip(_KRYLOV_CELLS // size, 15, 250))
        step, _ = gmres(operator, residual, rtol=max(1e-14 / error, 1e-12), restart=restart, maxiter=1)
        solution, previous = solution + step, norm
    return None


class _Sweeps:
    """Damped power iteration: slow, but it converges for periodic chains and for several classes."""

    def __init__(self, apply: Operator, apply_transposed: Operator, discount: float) -> None:
        self._apply, self._apply_transposed, self._discount = apply, apply_transposed, discount

    def values(self, costs: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        is_average = self._discount == 1
        gains, values = costs.copy(), np.zeros(len(costs))
        for sweep in range(1, _MOST_SWEEPS):
            # Throughout, G values + gains = costs, up to a multiple of G gains, which goes to 0.
            step = gains if is_average else gains - gains.mean()
            change = self._apply(step)
            if np.abs(change if is_average else step).max() <= 4e-15 * np.abs(costs).max():
                has_one_gain = not is_average or np.ptp(gains) <= 1e-11 * np.abs(costs).max()
                return np.full(len(gains), gains.mean()) if has_one_gain else gains, values
            gains = gains - change / 2
            values += sweep * change / 4 if is_average else step / 2
        raise SolverError("The policy's cost did not converge: its chain mixes too slowly.")

    def occupancy(self, start: Floats) -> Floats:
        inflow = (1 - self._discount) * start
        shares = start.copy()
        for _ in range(_MOST_SWEEPS):
            change = inflow - self._apply_transposed(shares)
            if np.abs(change).sum() <= 1e-14:
                return shares
            shares += change / 2
        raise SolverError("The policy's long-run distribution did not converge: its chain mixes too slowly.")
