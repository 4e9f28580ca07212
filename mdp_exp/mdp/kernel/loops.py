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
    """The Bellman step. If `orders` has rows, the actions go there and to `units`. With `keeps`, a tie stays."""
    chances, tails, depth, kept, cut = terms.chances, terms.tails, terms.depth, terms.kept, terms.cut
    level_costs, costs_if_due, carry_costs, discount = (
        terms.level_costs,
        terms.costs_if_due,
        terms.carry_costs,
        terms.discount,
    )
    sizes, costs, starts, following, totals = rows.sizes, rows.costs, rows.starts, rows.following, rows.totals
    count, chooses = best.shape[1], len(orders) > 0
    width, last = count + depth, min(len(chances) - 1, count + depth - 1)
    # Lost sales repeat column 0 for each deeper shortage.
    margin = max(last - depth, 0)
    padded, other = np.empty(margin + width), np.empty(width)
    after, keys, queue = padded[margin : margin + width], np.empty(width), np.empty(width, np.intp)
    offers, counts = np.zeros((len(costs) if chooses else 1, count)), np.empty(len(costs), np.intp)
    # Demands are taken four at a time. The last is split so that they come out even: 0 × ∞ would be no number.
    weights = np.append(chances[:last], tails[last])
    demands = np.flatnonzero(weights)
    copies = 1 + -len(demands) % 4
    weights[demands[-1]] /= copies
    demands = np.append(demands, np.full(copies - 1, demands[-1]))
    weights, shifts = weights[demands], (margin + depth - demands).astype(np.uintp)
    for row in range(first, stop):
        options = min(starts[row + 1] - starts[row], len(costs))
        for index in range(options):
            total, is_lone = totals[row] + sizes[index], following[row] < 0
            arrival, onward = (
                sizes[index] if is_lone else rows.arrivals[row],
                np.uintp(0 if is_lone else following[row] + index),
            )
            for column in range(width):
                stock = np.uintp(cut[np.uintp(kept[column] + arrival)])
                after[column] = carry_costs[column] + discount * values[onward, stock]
            for mode in range(len(modes.spans) - 1, -1, -1):
                end = max(min(modes.spans[mode], modes.ceiling - total + 1), 0)
                for column in range(end):
                    other[column] = after[column]
                _expedite(other, after, modes, mode, end, keys, queue)
                if chooses:
                    chosen = units[mode, starts[row] + index, :end]
                    _least_tied(other, after[:end], modes.costs[mode], end, scale, keeps, chosen)
            for column in range(margin):
                padded[column] = after[0]
            counts[index] = levels = count - total if index else count
            slot, base, due = (
                np.uintp(index if chooses else 0),
                costs[index] + terms.interest * total,
                1.0 if arrival else 0.0,
            )
            for level in range(levels):
                offers[slot, level] = base + level_costs[level] + due * costs_if_due[level]
            for at in range(0, len(demands), 4):
                p0, p1, p2, p3 = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
                s0, s1, s2, s3 = shifts[at], shifts[at + 1], shifts[at + 2], shifts[at + 3]
                for here in range(np.uintp(levels)):
                    offers[slot, here] += (
                        p0 * padded[s0 + here]
                        + p1 * padded[s1 + here]
                        + p2 * padded[s2 + here]
                        + p3 * padded[s3 + here]
                    )
            for level in range(levels):
                best[row, level] = min(best[row, level], offers[slot, level]) if index else offers[slot, level]
        if chooses:
            _pick(offers, counts[:options], sizes, scale, keeps, best[row], orders[row])


@compiled
def lost_sales_sweep(
    first: int,
    stop: int,
    rows: Rows,
    terms: Terms,
    siblings: Ints,
    values: Floats,
    best: Floats,
    orders: Ints,
    tie: float,
    lanes: int,
) -> None:
    """The same values, and the orders if `orders` has rows. `terms.level_costs` must include the cost of carrying.

    A row of `siblings` has the lists that differ only in the arrival, by its size, or −1. So many `lanes` of such
    groups are worked on side by side, and `first` and `stop` count those blocks. Few groups share out the orders.
    """
    chances, tails, cut, discount, interest = terms.chances, terms.tails, terms.cut, terms.discount, terms.interest
    level_costs, costs_if_due, sizes, costs = terms.level_costs, terms.costs_if_due, rows.sizes, rows.costs
    starts, following, totals = rows.starts, rows.following, rows.totals
    count, arrivals, chooses = best.shape[1], siblings.shape[1], len(orders) > 0
    shares = max(lanes // len(siblings), 1)
    onward, running, entering = np.empty((count + arrivals, lanes)), np.empty(lanes), np.empty(lanes)
    least, picked = np.empty((count + arrivals, arrivals, lanes)), np.zeros((count + arrivals, arrivals, lanes))
    groups, room, size = np.empty(lanes, np.intp), np.empty(lanes, np.intp), np.empty(lanes)
    for block in range(first, stop):
        for lane in range(lanes):
            groups[lane] = min((block * lanes + lane) // shares, len(siblings) - 1)
        last = arrivals - 1
        while siblings[groups[0], last] < 0:  # the groups are sorted by their total, so the first has most rows
            last -= 1
        least[: count + last] = np.inf
        for turn in range(-(-len(costs) // shares)):
            for lane in range(lanes):
                row, index = siblings[groups[lane], 0], turn * shares + lane % shares
                is_open = index < min(starts[row + 1] - starts[row], len(costs))
                room[lane] = 0 if not is_open else count - totals[row] - sizes[index] if index else count + last
                index = index if is_open else 0
                entering[lane], size[lane] = costs[index] + interest * sizes[index], sizes[index]
                for stock in range(room[lane]):
                    onward[stock, lane] = discount * values[following[row] + index, cut[stock]]
                onward[room[lane] :, lane] = 0.0
            for position in range(room.max()):  # stock plus the arrival
                start = max(position - last, 0)  # larger arrivals have no row, so begin here with the plain sum
                for lane in range(lanes):
                    running[lane] = entering[lane] if position < room[lane] else np.inf
                for demand in range(min(start + 1, len(chances))):
                    chance, left = tails[demand] if demand == start else chances[demand], np.uintp(position - demand)
                    for lane in range(lanes):
                        running[lane] += chance * onward[left, lane]
                for level in range(start, min(position, count - 1) + 1):
                    arrival, chance = np.uintp(position - level), tails[level] if level > start else 0.0
                    above, here = np.uintp(min(position - level + 1, position)), np.uintp(position)
                    for lane in range(lanes):
                        running[lane] += chance * (onward[arrival, lane] - onward[above, lane])
                    if chooses:
                        for lane in range(lanes):
                            if running[lane] < least[here, arrival, lane] - tie:
                                picked[here, arrival, lane] = size[lane]
                    for lane in range(lanes):
                        least[here, arrival, lane] = min(least[here, arrival, lane], running[lane])
        for lane in range(0, min(lanes, shares * len(siblings) - block * lanes), shares):
            for due in range(last + 1):
                row = siblings[groups[lane], due]
                base, if_due = interest * totals[row], 1.0 if due else 0.0
                for level in range(count if row >= 0 else 0):
                    lowest = least[level + due, due, lane]
                    for other in range(lane + 1, lane + shares):
                        lowest = min(lowest, least[level + due, due, other])
                    best[row, level] = lowest + base + level_costs[level] + if_due * costs_if_due[level]
                    if chooses:
                        order = np.inf
                        for other in range(lane, lane + shares):
                            if least[level + due, due, other] <= lowest + tie:
                                order = min(order, picked[level + due, due, other])
                        orders[row, level] = int(order)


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
    chances, tails, depth, kept, cut = terms.chances, terms.tails, terms.depth, terms.kept, terms.cut
    sizes, starts, following, arrivals, mode_costs = rows.sizes, rows.starts, rows.following, rows.arrivals, modes.costs
    count, high, discount, carry_costs = orders.shape[1], len(chances) - 1, terms.discount, terms.carry_costs
    index_of = np.zeros(sizes[-1] + 1, np.intp)
    index_of[sizes] = np.arange(len(sizes))
    # By column after demand, for the list of open orders that is `known`: the next state, and the cost on the way.
    ends, paid, known, lowest, highest = np.empty(count + depth, np.uintp), np.empty(count + depth), -1, 0, 0
    backwards, only_sells = chances[::-1].copy(), not depth and not len(units) and not len(tallies)
    for at in range(len(states)):
        state = states[at]
        row, level = state // count, state % count
        index = index_of[orders[row, level]]
        placed, arrival = starts[row] + index, sizes[index] if following[row] < 0 else arrivals[row]
        base, top = 0 if following[row] < 0 else (following[row] + index) * count, level + depth
        last = min(high, top)
        if task == 2 and only_sells and level + arrival < count:  # the next states lie side by side
            mass, target, first = discount * vector[state], np.uintp(base + arrival + top - last), np.uintp(high - last)
            result[target] += tails[last] * mass
            for step in range(np.uintp(1), np.uintp(last + 1)):
                result[target + step] += backwards[first + step] * mass
            continue
        if placed != known or not lowest <= top - last <= highest or len(tallies):
            known, lowest, highest = placed, top - last, top - last
        for column in range(highest, top + 1):
            end, cost = column, 0.0
            weight = vector[state] * (tails if column == top - last else chances)[top - column] if len(tallies) else 0.0
            for mode in range(len(units)):
                added = units[mode, placed, end]
                end, cost = end + added, cost + mode_costs[mode, added]
                if weight:
                    tallies[mode, added] += weight
            if weight:
                tallies[-1, end] += weight
            ends[column], paid[column] = base + cut[kept[end] + arrival], cost + carry_costs[end]
        highest = max(highest, top + 1)
        if task == 0:
            total = tails[last] * vector[ends[top - last]] if tails[last] else 0.0
            for demand in range(last):
                if chances[demand]:
                    total += chances[demand] * vector[ends[np.uintp(top - demand)]]
            result[state] = discount * total
        elif task == 1:
            total = tails[last] * paid[top - last] if tails[last] else 0.0
            for demand in range(last):
                if chances[demand]:
                    total += chances[demand] * paid[top - demand]
            total += terms.level_costs[level] + (terms.costs_if_due[level] if arrival else 0.0)
            result[state] = total + rows.costs[index] + terms.interest * (rows.totals[row] + sizes[index])
        elif task == 2:
            mass = discount * vector[state]
            result[ends[top - last]] += tails[last] * mass
            for demand in range(last):
                result[ends[np.uintp(top - demand)]] += chances[demand] * mass
        else:
            for demand in range(high + 1):
                targets[at, demand] = ends[max(top - demand, 0)]


@compiled
def push_repeatedly(
    rows: Rows,
    terms: Terms,
    modes: Modes,
    orders: Ints,
    units: Units,
    shares: Floats,
    fresh: Floats,
    task: int,
    count: int,
    enough: float,
) -> float:
    """Move `shares` on by a period and add `fresh`, `count` times or until it changes by `enough`. The last change."""
    now, following, states, starts = shares, np.zeros(len(shares)), np.flatnonzero(shares), np.flatnonzero(fresh)
    found, no_tallies, no_targets = np.empty(len(shares), np.intp), np.zeros((0, 0)), np.zeros((0, 0), np.int32)
    change = np.inf
    for _ in range(count):
        following[starts] = fresh[starts]
        transitions(states, rows, terms, modes, orders, units, now, following, task, no_tallies, no_targets)
        change, reached = 0.0, 0
        for state in range(len(shares)):
            if following[state] or now[state]:
                change += abs(following[state] - now[state])
                now[state], found[reached] = 0.0, state
                reached += following[state] != 0
        now, following, states = following, now, found[:reached]
        if change <= enough:
            break
    for at in range(len(states)):
        shares[states[at]] = now[states[at]]
    return change
