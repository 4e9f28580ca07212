"""The optimum of a model with `table` demand on a very wide range of stock. It shares no code with the package.

Policy iteration tries every quantity at every level, and values each policy by exact linear solves. Constraints are met
by mixing such policies, each optimal at some prices on the metrics.

Nothing may go above the top. A backlog below the floor is lifted and charged as if owed for ever. An answer counts only
if the policy keeps out of the outer quarters of the range, or sinks to the floor for good, where that charge is exact.
Otherwise the range is doubled, until it is too large and the model is "unsettled". This is strong evidence, not proof:
a function with a price break beyond the first range would go unseen.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

LEAST_SPAN = {0: 600, 1: 160, 2: 50}  # by the number of open orders in the state
MOST_WORK = 4e8  # additions in one Bellman step
MOST_STATES = 40_000
NEGLIGIBLE = 1e-10  # a share of periods
COST, STOCK, SHORT_PERIODS, SHORT_UNITS, FIRST_SOURCE = range(5)  # the measures; each source adds uses and units


class Optimum(NamedTuple):
    status: str  # "optimal", "infeasible" or "unsettled"
    cost: float | None = None
    reason: str = ""  # why it is unsettled
    limits: tuple = ()  # the floor, top and largest order that were searched


class UnsettledError(Exception):
    pass


def curve_costs(curve, quantities):
    """Infinite where a hard limit forbids the quantity."""
    quantities = np.asarray(quantities)
    if "function" in curve:
        totals = np.array([curve["function"](units) if units else 0 for units in quantities.tolist()], float)
    elif "table" in curve:
        table = np.array([0, *curve["table"]], float)
        listed = np.minimum(quantities, len(table) - 1)
        totals = table[listed] + (quantities - listed) * (table[-1] - table[-2])
    else:
        tiers = sorted((tier["above"], tier["unit"]) for tier in curve.get("tiers", []))
        starts, prices = zip((0, curve.get("unit", 0)), *tiers, strict=True)
        totals = sum(
            price * (np.clip(quantities, start, end) - start)
            for start, end, price in zip(starts, [*starts[1:], np.inf], prices, strict=True)
        )
    allowed = (quantities >= curve.get("minimum", 0)) & (quantities <= curve.get("capacity", np.inf))
    allowed &= quantities % curve.get("multiple", 1) == 0
    return np.where(quantities == 0, 0, np.where(allowed, totals + curve.get("fixed", 0), np.inf))


def far_line(curve):
    """The fixed cost and unit price of the line that a curve without a capacity follows at its best far quantities."""
    quantities = np.arange(2000, 2400)
    best = quantities[np.argmin(curve_costs(curve, quantities) / quantities)]
    once, twice = curve_costs(curve, [best, 2 * best])
    return max(2 * once - twice, 0), (twice - once) / best


def sources_of(model):
    """In the order in which they act."""
    modes = sorted(model.get("expedite", []), key=lambda mode: mode.get("kind") != "penalty")
    return [model["regular"] | {"name": "regular"}, *({"name": mode.get("kind", "rush")} | mode for mode in modes)]


def open_orders_of(model):
    """Without expediting, the inventory position stands for the stock and all open orders."""
    return model["regular"].get("lead_time", 0) if model.get("expedite") else 0


def demand_of(model):
    return np.array(model["demand"]["values"]), np.array(model["demand"]["probabilities"], float)


@njit(cache=True)
def cheapest_raise(after, quantities, costs, highest_row):
    """The value of each level (rows) and pipeline (columns) before a source that may raise it up to `highest_row`."""
    before, width = after.copy(), after.shape[1]
    for choice in range(1, len(quantities)):
        if quantities[choice] <= highest_row:
            reached = after.reshape(-1)[quantities[choice] * width : (highest_row + 1) * width]
            best, cost = before.reshape(-1)[: len(reached)], costs[choice]
            for at in range(len(reached)):
                total = cost + reached[at]
                best[at] = total if total < best[at] else best[at]
    return before


@njit(cache=True)
def chosen_raises(before, after, quantities, costs, rows, columns):
    """The smallest choice that `cheapest_raise` could have made at each row and column."""
    choices = np.zeros(len(rows), np.int64)
    for at in range(len(rows)):
        row, column = rows[at], columns[at]
        while costs[choices[at]] + after[row + quantities[choices[at]], column] != before[row, column]:
            choices[at] += 1
    return choices


class Source(NamedTuple):
    quantities: np.ndarray  # all that are allowed, from 0 up
    measures: np.ndarray  # of each
    highest_row: int


class Policy(NamedTuple):
    """For each state, a whole period: the order, and the expediting after each demand."""

    successors: np.ndarray  # by state and demand
    measures: np.ndarray  # expected in the period
    highest_position: np.ndarray
    order: np.ndarray


class Chain:
    """A policy's Markov chain, factorised. It may be periodic, and have several recurrent classes."""

    def __init__(self, successors, shares, alpha, centrality):
        count = len(successors)
        self.alpha, self.successors, self.shares = alpha, successors, shares
        states, targets = np.arange(count), successors.ravel()
        origins, weights = np.repeat(states, len(shares)), np.tile(shares, count)
        rows, columns, entries = np.r_[states, origins], np.r_[states, targets], np.r_[np.ones(count), -alpha * weights]
        if alpha == 1:
            graph = sparse.csr_array((weights, (origins, targets)), shape=(count, count))
            labels = connected_components(graph, connection="strong")[1]
            is_left = np.bincount(labels[origins], labels[origins] != labels[targets]) > 0
            self.is_transient = is_left[labels]
            self.recurrent = centrality[~self.is_transient[centrality]]
            _, firsts, classes = np.unique(labels[self.recurrent], return_index=True, return_inverse=True)
            self.anchors = self.recurrent[firsts]
            self.anchor_of = self.anchors[classes]
            # One state of each class has bias 0, which frees its column to hold the gain of the class.
            kept = ~np.isin(columns, self.anchors)
            rows, columns = np.r_[rows[kept], self.recurrent], np.r_[columns[kept], self.anchor_of]
            entries = np.r_[entries[kept], np.ones(len(self.recurrent))]
        try:
            self.factors = splu(sparse.csc_array((entries, (rows, columns)), shape=(count, count)), panel_size=1)
        except RuntimeError as error:
            raise UnsettledError("a singular chain") from error

    def gain_and_values(self, costs):
        solved, gain = self.factors.solve(costs), np.zeros(len(costs))
        if self.alpha < 1:
            return gain, solved
        if len(self.anchors) == 1:
            gain[:] = solved[self.anchors[0]]
        else:
            gain[self.recurrent] = solved[self.anchor_of]
            gain += self.factors.solve(gain[self.successors] @ self.shares * self.is_transient) * self.is_transient
        bias = self.factors.solve(costs - gain)
        bias[self.anchors] = 0
        return gain, bias

    def occupancy(self, start):
        """The long-run or discounted share of periods in each state, from the distribution `start`."""
        visits = self.factors.solve(start, "T")
        if self.alpha < 1:
            return visits * (1 - self.alpha)
        leaving = np.outer(visits * self.is_transient, self.shares)
        entering = start + np.bincount(self.successors.ravel(), leaving.ravel(), len(start))
        by_class = np.bincount(self.anchor_of, entering[self.recurrent], len(start))
        if not abs(by_class.sum() - start.sum()) < 1e-9:
            raise UnsettledError("an ill-conditioned chain")
        return self.factors.solve(by_class, "T") * ~self.is_transient


class Column(NamedTuple):
    means: np.ndarray  # of each measure, per period
    touched: set  # the limits of the range that the policy gets near
    sinks: bool  # into a backlog from which it never returns


class Truncated:
    """The model on one range. Rows are levels and columns are pipelines; a state is a level and an order on its way."""

    def __init__(self, model, floor, top, largest_order):
        self.model, self.floor, self.top, self.largest_order = model, floor, top, largest_order
        self.alpha, self.open_orders = model.get("discount", 1), open_orders_of(model)
        self.demands, self.shares = demand_of(model)
        self.levels = np.arange(floor, top + 1)
        self.curves = sources_of(model)
        self.measure_count = FIRST_SOURCE + 2 * len(self.curves)
        self.sources = [self.source(number) for number in range(len(self.curves))]
        sizes = self.sources[0].quantities if self.open_orders else np.zeros(1, int)
        self.waiting = sizes if self.open_orders == 2 else np.zeros(1, int)
        raisers = self.sources[1:] if self.open_orders else self.sources
        state_count = len(self.levels) * len(self.waiting)
        work = state_count * len(sizes) * (20 + sum(min(len(one.quantities), one.highest_row) / 2 for one in raisers))
        if work > MOST_WORK or state_count > MOST_STATES:
            raise UnsettledError("too large")
        self.lay_out_pipelines(sizes)
        self.lay_out_measures()
        self.find_safe_states()

    def source(self, number):
        curve, is_delayed = self.curves[number], number == 0 and self.open_orders
        costs = curve_costs(curve, np.arange(self.largest_order + 1 if is_delayed else len(self.levels)))
        quantities = np.flatnonzero(np.isfinite(costs))
        measures = np.zeros((len(quantities), self.measure_count))
        measures[:, COST] = costs[quantities]
        measures[:, FIRST_SOURCE + 2 * number] = quantities > 0
        measures[:, FIRST_SOURCE + 2 * number + 1] = quantities
        return Source(quantities, measures, (0 if curve.get("kind") == "penalty" else self.top) - self.floor)

    def lay_out_pipelines(self, sizes):
        rows = np.arange(len(self.levels))[:, None]
        waiting, ordered = np.divmod(np.arange(len(self.waiting) * len(sizes)), len(sizes))
        self.on_order = self.waiting[waiting] + sizes[ordered]
        self.is_over_top = self.levels[:, None] + self.on_order > self.top
        following = (rows + sizes[waiting]) * len(sizes) + ordered if self.open_orders == 2 else rows + sizes[ordered]
        self.following = np.where(self.is_over_top, 0, following)
        # Lifting by whole lumps keeps the level's remainder, which a policy may have no real way to change.
        lump, fallen = np.gcd.reduce(self.demands), rows - self.demands
        self.after_demand = np.where(fallen < 0, fallen % lump, fallen)
        self.lifted = (self.after_demand - fallen) @ self.shares

    def stock_measures(self, levels):
        measures = np.zeros((len(levels), self.measure_count))
        measures[:, STOCK], measures[:, SHORT_UNITS] = np.maximum(levels, 0), np.maximum(-levels, 0)
        measures[:, SHORT_PERIODS] = levels < 0
        measures[:, COST] = curve_costs(self.model.get("holding", {}), np.maximum(levels, 0))
        measures[:, COST] += curve_costs(self.model.get("backorder", {}), np.maximum(-levels, 0))
        return measures

    def lay_out_measures(self):
        alpha, largest = self.alpha, self.demands.max()
        delay = self.model["regular"].get("lead_time", 0) - self.open_orders
        lowest = self.floor - (delay + 1) * largest
        expected = [self.stock_measures(np.arange(lowest, self.top + 1))]  # after the demand of 0, 1, 2… periods
        for _ in range(delay + 1):
            fallen = np.maximum(np.arange(len(expected[0]))[:, None] - self.demands, 0)
            expected.append(np.einsum("ldm,d->lm", expected[-1][fallen], self.shares))
        start = self.model.get("initial_stock", 0) - lowest
        self.before_first_arrival = (1 - alpha) * sum(alpha**t * expected[t + 1][start] for t in range(delay))
        is_shortage = np.isin(np.arange(self.measure_count), [SHORT_PERIODS, SHORT_UNITS])
        self.ending = alpha**delay * expected[delay][self.floor - lowest :] * ~is_shortage
        self.facing_demand = alpha**delay * expected[delay + 1][self.floor - lowest :] * is_shortage
        self.is_forbidden = self.is_over_top | ((self.levels < 0) & ("backorder" not in self.model))[:, None]
        self.owing = np.zeros(self.measure_count)  # one unit, for ever
        slope = far_line(self.model.get("backorder", {}))[1]
        if alpha < 1:
            self.owing[[COST, SHORT_UNITS]] = np.array([slope, alpha]) * alpha**delay / (1 - alpha)
        elif slope > 0:
            # It is really infinite. This only steers away from the floor: a policy that goes there is never accepted.
            self.owing[COST] = 100 * (self.ending[0, COST] + max(one.measures[:, COST].max() for one in self.sources))
        self.facing_demand += np.outer(self.lifted, self.owing)

    def find_safe_states(self):
        """Those from which every demand can be met for ever. Only they are numbered in a `Policy`."""
        is_safe = (self.levels[:, None] + self.waiting <= self.top).ravel()
        self.safe = np.flatnonzero(is_safe)
        while "backorder" not in self.model:
            values = self.bellman(np.zeros(self.measure_count), np.zeros(len(self.safe)))[0]
            if np.isfinite(values).all():
                break
            self.safe = self.safe[np.isfinite(values)]
        self.safe_levels = self.levels[self.safe // len(self.waiting)]
        self.centrality = np.argsort(np.abs(self.safe_levels), kind="stable")
        self.start = 1.0 * (self.safe == (self.model.get("initial_stock", 0) - self.floor) * len(self.waiting))

    def bellman(self, prices, values):
        """The best value of each safe state with these prices on the measures, and a function that gives the policy."""
        everywhere = np.full(len(self.levels) * len(self.waiting), np.inf)
        everywhere[self.safe] = self.alpha * values
        costs = [source.measures @ prices for source in self.sources]
        stages = [np.where(self.is_forbidden, np.inf, (self.ending @ prices)[:, None] + everywhere[self.following])]
        for mode, cost in zip(self.sources[:0:-1], costs[:0:-1], strict=True):
            stages.insert(0, cheapest_raise(stages[0], mode.quantities, cost, mode.highest_row))
        facing = np.where(self.is_forbidden, np.inf, (self.facing_demand @ prices)[:, None])
        for rows, share in zip(self.after_demand.T, self.shares, strict=True):
            facing += share * stages[0][rows]
        regular = self.sources[0]
        if self.open_orders:
            by_order = facing.reshape(len(everywhere), -1) + costs[0]
            best = by_order.min(axis=1)
        else:
            best = cheapest_raise(facing, regular.quantities, costs[0], regular.highest_row)

        def policy_at(chosen):
            states = self.safe[chosen]
            rows, columns = np.divmod(states, len(self.waiting))
            if self.open_orders:
                orders = by_order[states].argmin(axis=1)
                columns = columns * len(regular.quantities) + orders
            else:
                orders = chosen_raises(best, facing, regular.quantities, costs[0], rows, columns)
                rows = rows + regular.quantities[orders]
            measures, highest = regular.measures[orders] + self.facing_demand[rows], rows
            on_order, by_demand = self.on_order[columns], (len(states), len(self.shares))
            rows, columns = self.after_demand[rows].ravel(), np.repeat(columns, len(self.shares))
            later = 0
            for at, mode in enumerate(self.sources[1:]):
                choices = chosen_raises(stages[at], stages[at + 1], mode.quantities, costs[at + 1], rows, columns)
                rows, later = rows + mode.quantities[choices], later + mode.measures[choices]
            measures += self.shares @ (later + self.ending[rows]).reshape(*by_demand, -1)
            highest = np.maximum(highest, rows.reshape(by_demand).max(axis=1)) + self.floor + on_order
            successors = np.searchsorted(self.safe, self.following[rows, columns]).reshape(by_demand)
            return Policy(successors, measures, highest, regular.quantities[orders])

        return best.ravel()[self.safe], policy_at

    def improve(self, policy, prices, values, tolerance):
        """Changes the policy where another action is clearly better, and says whether there was any."""
        best, policy_at = self.bellman(prices, values)
        current = policy.measures @ prices + self.alpha * values[policy.successors] @ self.shares
        better = np.flatnonzero(best < current - tolerance - 1e-12 * np.abs(current))
        if len(better):
            for field, changed in zip(policy, policy_at(better), strict=True):
                field[better] = changed
        return len(better) > 0

    def first_policy(self, prices):
        """Any would do, but one that dislikes being far from zero stock saves iterations."""
        dislike = np.abs(self.safe_levels) * self.ending[[0, -1], COST].max()
        return self.bellman(prices, dislike)[1](np.arange(len(self.safe)))

    def optimise(self, policy, prices):
        """Multichain policy iteration, in place."""
        for _ in range(300):
            chain = Chain(policy.successors, self.shares, self.alpha, self.centrality)
            gain, values = chain.gain_and_values(policy.measures @ prices)
            per_period = self.start @ (gain + (1 - self.alpha) * values)
            scale = abs(per_period) + 1e-2
            excess = np.round((gain - self.start @ gain) / scale, 10) * scale
            if excess.any() and self.improve(policy, 0 * prices, excess, 1e-9 * scale):
                continue
            # The large weight keeps the step on the bias from giving up any gain.
            if not self.improve(policy, prices, values + 1e9 * excess, 1e-10 * scale):
                occupancy = chain.occupancy(self.start)
                means = occupancy @ policy.measures
                if not abs(means @ prices - per_period) < 1e-9 * (scale + np.abs(means) @ np.abs(prices)):
                    raise UnsettledError("an ill-conditioned chain")
                return Column(means + self.before_first_arrival, *self.limits_touched(policy, chain, occupancy))
        raise UnsettledError("no convergence")

    def limits_touched(self, policy, chain, occupancy):
        touched = set()
        if self.top < self.model.get("max_stock", np.inf):
            touched |= {"top"} if occupancy @ (policy.highest_position > 0.75 * self.top) > NEGLIGIBLE else set()
        if self.open_orders and self.largest_order < largest_real_order(self.model):
            touched |= {"order"} if occupancy @ (policy.order > 0.75 * self.largest_order) > NEGLIGIBLE else set()
        deep = occupancy * (self.safe_levels < 0.75 * self.floor)
        if "backorder" not in self.model or deep.sum() < NEGLIGIBLE:
            return touched, False
        if chain.occupancy(deep) @ (self.safe_levels > 0.4 * self.floor) > NEGLIGIBLE:
            return touched | {"floor"}, False
        return touched, True

    def sinking_is_exact(self, prices):
        """Whether owing for ever is the best that can be done with a backlog below the floor."""
        if self.alpha == 1:
            return self.owing[COST] == 0 and not self.model.get("constraint")
        return all(
            far_line(curve)[1] + prices[FIRST_SOURCE + 2 * number + 1] >= self.owing @ prices - 1e-12
            for number, curve in enumerate(self.curves)
            if "capacity" not in curve
        )

    def constraint_rows(self):
        """As rows @ means <= bounds, each scaled so that a tolerance is relative to its bound."""
        names = ["cost", "stock", "shortage.periods", "shortage.units"]
        names += [f"{curve['name']}.{what}" for curve in self.curves for what in ("uses", "units")]
        rows, bounds = [], []
        for constraint in self.model["constraint"]:
            for key, sign in (("max", 1), ("min", -1)):
                if key in constraint:
                    weight = sign / max(abs(constraint[key]), 0.01)
                    rows.append(weight * np.eye(self.measure_count)[names.index(constraint["metric"])])
                    bounds.append(weight * constraint[key])
        return np.array(rows), np.array(bounds)

    def best_mixture(self, policy, columns, objective):
        """Adds columns until none helps. With an objective of zeros, the largest violation is minimised instead."""
        rows, bounds = self.constraint_rows()
        for _ in range(150):
            means = np.array([column.means for column in columns])
            master = linprog(
                np.r_[means @ objective, 1],
                np.c_[rows @ means.T, -np.ones(len(rows))],
                bounds,
                [[1] * len(columns) + [0]],
                [1],
                [(0, None)] * len(columns) + [(0, 0 if objective.any() else None)],
                options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
            )
            if master.status != 0:
                raise UnsettledError("the master LP failed")
            multipliers = -master.ineqlin.marginals
            prices = objective + multipliers @ rows
            used = [column for column, share in zip(columns, master.x, strict=False) if share > 1e-12]
            if not objective.any() and master.fun < 1e-10:
                return 0, used, prices
            columns.append(self.optimise(policy, prices))
            lower_bound = columns[-1].means @ prices - multipliers @ bounds
            if master.fun - lower_bound < 1e-8 * abs(master.fun) + 1e-11:
                return master.fun, [*used, columns[-1]], prices
        raise UnsettledError("the prices did not converge")

    def solve(self):
        """The cost, the least violation of the constraints, and the limits of the range that may bind."""
        if not self.start.any():
            return np.inf, np.inf, set()
        prices = np.eye(self.measure_count)[COST]
        policy = self.first_policy(prices)
        used = [self.optimise(policy, prices)]
        cost = used[0].means[COST]
        if self.model.get("constraint"):
            violation = self.best_mixture(Policy(*map(np.copy, policy)), used, 0 * prices)[0]
            if violation > 0:
                return np.inf, violation, set()
            cost, used, prices = self.best_mixture(policy, used, prices)
        touched = set().union(*(column.touched for column in used))
        if any(column.sinks for column in used) and not self.sinking_is_exact(prices):
            touched.add("floor")
        return cost / (1 - self.alpha if self.alpha < 1 else 1), 0, touched


def largest_real_order(model):
    room = np.inf if "backorder" in model else model.get("max_stock", np.inf)
    return min(model["regular"].get("capacity", np.inf), room)


def cannot_keep_up(model):
    """Whether the backlog, and with it the average cost, grows without bound under every policy."""
    if model.get("discount", 1) < 1 or far_line(model.get("backorder", {}))[1] == 0:
        return False
    if any("capacity" not in curve for curve in sources_of(model)):
        return False
    supply = sum(
        np.flatnonzero(np.isfinite(curve_costs(curve, np.arange(curve["capacity"] + 1))))[-1]
        for curve in sources_of(model)
    )
    demands, shares = demand_of(model)
    return supply < demands.max() and supply < demands @ shares + 1e-9


def first_spans(model):
    """How far to go down, up and in one order: well past every lump, limit, price break and economic batch."""
    demands, shares = demand_of(model)
    sources, start = sources_of(model), model.get("initial_stock", 0)
    marks = [demands.max() * (model["regular"].get("lead_time", 0) + 1)]
    for curve in [*sources, model.get("holding", {}), model.get("backorder", {})]:
        marks += [curve.get(key, 0) for key in ("capacity", "minimum", "multiple")]
        marks += [len(curve.get("table", [])), *(tier["above"] for tier in curve.get("tiers", []))]
    span = max(LEAST_SPAN[open_orders_of(model)], 3 * max(marks))

    def past_economic_batch(stock_curve, curves):
        slope = far_line(stock_curve)[1]
        fixed = max((far_line(curve)[0] for curve in curves if "capacity" not in curve), default=0)
        return max(span, 1.5 * np.sqrt(2 * fixed * (demands @ shares) / slope) if slope > 0 else 0)

    up = past_economic_batch(model.get("holding", {}), [one for one in sources if one.get("kind") != "penalty"])
    down = past_economic_batch(model.get("backorder", {}), sources)
    return {"floor": down + max(-start, 0), "top": max(up, 1.5 * start), "order": 0.8 * span + max(-start, 0)}


def wide_brute_force(model, widening=1):
    """The lead time is at most 2 if there is expediting. `widening` multiplies the first range, to check an answer."""
    if cannot_keep_up(model):
        return Optimum("infeasible")
    spans = {limit: span * widening for limit, span in first_spans(model).items()}
    limits, touched, narrower_violation = (), set(), None
    try:
        while True:
            floor = -int(spans["floor"]) if "backorder" in model else -max(model["demand"]["values"])
            top = min(int(spans["top"]), model.get("max_stock", np.inf))
            limits = (floor, top, int(min(spans["order"], largest_real_order(model), top - floor)))
            cost, violation, touched = Truncated(model, *limits).solve()
            if 0 < violation < 1e-6:
                raise UnsettledError("on the edge of feasibility")
            if violation > 0:
                # With no costs to keep a policy in the middle, the test is that more room does not help at all.
                if narrower_violation is not None and violation >= narrower_violation * (1 - 1e-6):
                    return Optimum("infeasible", limits=limits)
                narrower_violation, touched = violation, set(spans)
            elif not touched:
                return Optimum("optimal", float(cost), limits=limits)
            if max(spans.values()) > MOST_STATES:
                raise UnsettledError("too large")
            spans |= {limit: 2 * spans[limit] for limit in touched}
    except UnsettledError as error:
        near = f", near the {' and '.join(sorted(touched))}" if touched else ""
        return Optimum("unsettled", reason=f"{error}{near}", limits=limits)
