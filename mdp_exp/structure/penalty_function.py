"""Lemma 2: the penalty p(z) of a shortage of z (equation 11), and the one-period cost G(y) (equation 13)."""

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.structure.findings import Break
from mdp_exp.structure.reading import Reading
from mdp_exp.structure.shapes import Line

# These functions are sums of several values, each with the rounding error of an evaluation.
_NOISE = 1e-10


def normalised_holding(reading: Reading, regular: Line) -> Floats:
    """h_r at each level from 0 to the top."""
    model, levels = reading.model, reading.mdp.grid.levels
    return model.holding.at(levels) + (1 - model.discount) * regular.unit * levels


def penalties(reading: Reading, regular: Line) -> Floats:
    """p(z) for z from 0 to the largest demand."""
    mdp, after, discount = reading.mdp, reading.after, reading.model.discount
    # The period's values are normalised by its own price, and the paper's by c_r.
    tilt, depth = regular.unit - mdp.terms.shift, mdp.space.depth
    expedited = after["demand"][depth::-1] - tilt * np.arange(depth + 1)
    ordered = after["regular"] + tilt * mdp.grid.levels
    first_order = int(reading.choices["regular"].units[0])
    # f(−) − f(0): from below 0 there is no way round the fixed cost.
    forced = regular.fixed * (first_order == 0) + ordered.min() - ordered[first_order]
    found: Floats = expedited - discount * reading.values[0]
    found[1:] -= discount * forced
    return found


def one_period_costs(reading: Reading, regular: Line, penalty: Floats) -> Floats:
    """G(y) for y from 0 to the top."""
    return reading.mdp.first.demand.pull(np.concatenate([penalty[::-1], normalised_holding(reading, regular)[1:]]))


def not_rising(penalty: Floats, scale: float) -> Break | None:
    """Where p is below an earlier value, or p(0) is not 0. The level of a shortage of z is −z."""
    drops = np.maximum(np.maximum.accumulate(penalty), 0.0) - penalty
    drops[0] = abs(penalty[0])
    return _largest(drops, _NOISE * (scale + np.abs(penalty)), -1)


def not_quasi_convex(costs: Floats, scale: float) -> Break | None:
    """Where G is above a value on each side of it."""
    sides = np.maximum(np.minimum.accumulate(costs), np.minimum.accumulate(costs[::-1])[::-1])
    return _largest(costs - sides, _NOISE * (scale + np.abs(costs)), 1)


def _largest(excess: Floats, noise: Floats, sign: int) -> Break | None:
    broken = np.flatnonzero(excess > noise)
    if not len(broken):
        return None
    worst = int(broken[excess[broken].argmax()])
    return Break(sign * worst, None, float(excess[worst]), len(broken))
