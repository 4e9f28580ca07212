"""Order, demand, expediting and carry in one pass, so that values are stored only for the states before ordering.

For a list w of open orders and an order q, let B(z) be the discounted value of starting the next period with stock z,
and a the arrival then. The value of ordering q at level x is

    cost(q) + E min over expediting to ỹ of [ e(ỹ − x + D) + h(ỹ) + B(ỹ + a) ].

`sweep` works that out as it stands. With plain lost sales, W(x, a) = E B((x − D)⁺ + a) follows from
W(x, a) = W(x − 1, a + 1) + P(D ≥ x) (B(a) − B(a + 1)), which `lost_sales_sweep` uses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdp_exp.arrays import Floats, Ints
from mdp_exp.mdp.kernel.compiler import compiled
from mdp_exp.mdp.stages.base import TIE

Units = NDArray[np.int32]


class Rows(NamedTuple):
    """For each list of open orders. With its i-th size of order it becomes `starts + i`, and then `following + i`."""

    starts: Ints
    following: Ints  # −1 if only this period's order is open, which then is the arrival
    arrivals: Ints
    totals: Ints
    sizes: Ints
    costs: Floats  # of each size; a supplier that is closed has only the first


class Terms(NamedTuple):
    """By level before demand, and by column after it. Columns start `depth` lower."""

    chances: Floats  # of each demand from 0
    tails: Floats  # of that demand or more
    depth: int
    level_costs: Floats
    costs_if_due: Floats
    carry_costs: Floats
    kept: Ints
    cut: Ints
    discount: float
    interest: float  # on a unit that is on order


class Modes(NamedTuple):
    """`pieces` has rows of mode, first, last and step, with their intercepts and slopes in `lines`."""

    costs: Floats  # by mode and quantity
    spans: Ints  # a target must be in one of so many first columns
    ceiling: int  # and with what is on order, in no column above this
    pieces: Ints
    lines: Floats


@compiled
def _expedite(after: Floats, best: Floats, modes: Modes, mode: int, stop: int, keys: Floats, queue: Ints) -> None:
    """Lower `best` to what the mode offers with targets below `stop`: a sliding minimum for each straight piece."""
    for piece in range(len(modes.pieces)):
        owner, first, last, step = modes.pieces[piece]
        intercept, slope = modes.lines[piece]
        if owner != mode:
            continue
        for top in range(stop - 1, max(stop - 1 - step, first - 1), -1):
            least, head, tail = np.inf, 0, 0
            for target in range(top, first - 1, -step):
                key, column = after[target] + slope * target, target - first
                if last + step >= stop:
                    least = min(least, key)
                else:
                    while tail > head and keys[tail - 1] >= key:
                        tail -= 1
                    keys[tail], queue[tail] = key, target
                    tail += 1
                    if queue[head] > column + last:
                        head += 1
                    least = keys[head]
                best[column] = min(best[column], least + (intercept - slope * column))


@compiled
def _least_tied(after: Floats, best: Floats, costs: Floats, stop: int, scale: float, keeps: bool, units: Units) -> None:
    for column in range(len(best)):
        tie, kept = TIE * (abs(best[column]) + scale), units[column]
        if keeps and kept > 0 and column + kept < stop and costs[kept] + after[column + kept] <= best[column] + 2 * tie:
            continue
        chosen, least = 0, after[column]
        limit = best[column] + (2 * tie if keeps and kept == 0 else tie)
        for quantity in range(1, stop - column):
            if least <= limit:
                break
            if costs[quantity] + after[column + quantity] < least:
                chosen, least = quantity, costs[quantity] + after[column + quantity]
        units[column] = chosen


@compiled
def _pick(offers: Floats, counts: Ints, sizes: Ints, scale: float, keeps: bool, best: Floats, orders: Ints) -> None:
    """At each level the smallest order that ties with the best, or the one in `orders` if that is kept."""
    for level in range(len(best)):
        tie, chosen = TIE * (abs(best[level]) + scale), -1
        for index in range(len(counts)):
            if level >= counts[index]:
                break
            if chosen < 0 and offers[index, level] <= best[level] + tie:
                chosen = index
            if keeps and sizes[index] == orders[level] and offers[index, level] <= best[level] + 2 * tie:
                chosen = index
        orders[level] = sizes[max(chosen, 0)]


@compiled
def sweep(
    first: int,
    stop: int,
    rows: Rows,
    terms: Terms,
    modes: Modes,
    values: Floats,
    best: Floats,
    orders: Ints,
    units: Units,
    scale: float,
    keeps: bool,
) -> None:
    """The Bellman step. If `orders` has rows, the actions go there and to `units`; with `keeps`, a tie stays as it is."""
    count, chooses, high = best.shape[1], len(orders) > 0, len(terms.chances) - 1
    width, spare = count + terms.depth, high - terms.depth  # lost sales repeat column 0 for each deeper shortage
    padded, other = np.empty(max(spare, 0) + width), np.empty(width)
    after = padded[max(spare, 0) :]
    keys, queue = np.empty(width), np.empty(width, np.intp)
    offers, counts = np.empty((len(rows.costs) if chooses else 1, count)), np.empty(len(rows.costs), np.intp)
    for row in range(first, stop):
        least, options = best[row], min(rows.starts[row + 1] - rows.starts[row], len(rows.costs))
        least[:] = np.inf
        for index in range(options):
            total = rows.totals[row] + rows.sizes[index]
            is_lone = rows.following[row] < 0
            arrival = rows.sizes[index] if is_lone else rows.arrivals[row]
            onward = values[0 if is_lone else rows.following[row] + index]
            for column in range(width):
                after[column] = (
                    terms.carry_costs[column] + terms.discount * onward[terms.cut[terms.kept[column] + arrival]]
                )
            for mode in range(len(modes.spans) - 1, -1, -1):
                end = max(min(modes.spans[mode], modes.ceiling - total + 1), 0)
                for column in range(end):
                    other[column] = after[column]
                _expedite(other, after, modes, mode, end, keys, queue)
                if chooses:
                    chosen = units[mode, rows.starts[row] + index, :end]
                    _least_tied(other, after[:end], modes.costs[mode], end, scale, keeps, chosen)
            for column in range(max(spare, 0)):
                padded[column] = after[0]
            counts[index] = levels = count - total if index else count
            offer, base = offers[index if chooses else 0, :levels], rows.costs[index] + terms.interest * total
            due = 1.0 if arrival else 0.0
            for level in range(levels):
                offer[level] = base + terms.level_costs[level] + due * terms.costs_if_due[level]
            for demand in range(high + 1):
                chance, shifted = terms.chances[demand], padded[max(high, terms.depth) - demand :]
                if chance > 0:
                    for level in range(levels):
                        offer[level] += chance * shifted[level]
            for level in range(levels):
                least[level] = min(least[level], offer[level])
        if chooses:
            _pick(offers, counts[:options], rows.sizes, scale, keeps, least, orders[row])


@compiled
def lost_sales_sweep(
    first: int, stop: int, rows: Rows, terms: Terms, siblings: Ints, values: Floats, best: Floats
) -> None:
    """The same values. A row of `siblings` has the lists that differ only in the arrival, by its size, or −1.

    `terms.level_costs` must include the expected cost of carrying. The orders are the innermost axis.
    """
    count, sizes = best.shape[1], len(rows.costs)
    longest = count + siblings.shape[1]
    onward, diagonal = np.empty((longest + 1, sizes)), np.empty((longest, sizes))
    for group in range(first, stop):
        lowest = siblings[group, 0]
        options, total = min(rows.starts[lowest + 1] - rows.starts[lowest], sizes), rows.totals[lowest]
        last = siblings.shape[1] - 1
        while siblings[group, last] < 0:
            last -= 1
        ends = count + last
        for index in range(options):
            for stock in range(ends if index == 0 else count - total):
                onward[stock, index] = terms.discount * values[rows.following[lowest] + index, terms.cut[stock]]
        open_to = options
        for position in range(ends):  # stock plus the arrival
            while open_to > 1 and position + total + rows.sizes[open_to - 1] >= count:
                open_to -= 1
            totals = diagonal[position]
            # Arrivals above `last` have no row, so start there with the plain sum.
            start = max(position - last, 0)
            for index in range(open_to):
                totals[index] = terms.tails[start] * onward[position - start, index]
            for demand in range(min(start, len(terms.chances))):
                for index in range(open_to):
                    totals[index] += terms.chances[demand] * onward[position - demand, index]
            for index in range(open_to):
                totals[index] += rows.costs[index] + terms.interest * rows.sizes[index]
            for level in range(start, min(position, count - 1) + 1):
                arrival = position - level
                if level > start:
                    for index in range(open_to):
                        totals[index] += terms.tails[level] * (onward[arrival, index] - onward[arrival + 1, index])
                row = siblings[group, arrival]
                if row >= 0:
                    least = totals[0]
                    for index in range(1, min(open_to, rows.starts[row + 1] - rows.starts[row])):
                        least = min(least, totals[index])
                    due = terms.costs_if_due[level] if arrival else 0.0
                    best[row, level] = least + terms.interest * (total + arrival) + terms.level_costs[level] + due


@compiled
def transitions(
    states: Ints,
    rows: Rows,
    terms: Terms,
    modes: Modes,
    orders: Ints,
    units: Units,
    vector: Floats,
    result: Floats,
    task: int,
    tallies: Floats,
    targets: Units,
) -> None:
    """Follow a policy for one period from each of the `states`, which are numbers in the flattened arrays.

    The `task` is to put in `result` the expected value of `vector` in the next state (0); or the expected cost (1);
    or where the mass in `vector` goes (2), with that of each quantity of each mode and of each last column in
    `tallies` if it has rows; or to list in `targets` the next state for each demand (3).
    """
    count, high = orders.shape[1], len(terms.chances) - 1
    for at in range(len(states)):
        state = states[at]
        row, level = state // count, state % count
        index = np.searchsorted(rows.sizes, orders[row, level])
        is_lone, placed = rows.following[row] < 0, rows.starts[row] + index
        arrival = rows.sizes[index] if is_lone else rows.arrivals[row]
        base = 0 if is_lone else (rows.following[row] + index) * count
        total, last = 0.0, high if task == 3 else min(high, level + terms.depth)
        for demand in range(last + 1):
            chance = terms.tails[demand] if demand == last else terms.chances[demand]
            column = max(level + terms.depth - demand, 0)
            if chance == 0 and task != 3:
                continue
            for mode in range(len(units)):
                added = units[mode, placed, column]
                column += added
                if task == 1:
                    total += chance * modes.costs[mode, added]
                elif task == 2 and len(tallies):
                    tallies[mode, added] += chance * vector[state]
            target = base + terms.cut[terms.kept[column] + arrival]
            if task == 0:
                total += chance * vector[target]
            elif task == 1:
                total += chance * terms.carry_costs[column]
            elif task == 2:
                result[target] += terms.discount * chance * vector[state]
                if len(tallies):
                    tallies[-1, column] += chance * vector[state]
            else:
                targets[at, demand] = target
        if task == 0:
            result[state] = terms.discount * total
        elif task == 1:
            total += terms.level_costs[level] + (terms.costs_if_due[level] if arrival else 0.0)
            result[state] = total + rows.costs[index] + terms.interest * (rows.totals[row] + rows.sizes[index])
