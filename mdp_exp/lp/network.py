"""The compact LP as arrays: a balance row for each node of each stage, and a column for each arc.

A column's value is the share of periods in which its arc is used. The start's balance row follows from the
others, and gives way to one that makes the shares sum to 1. That covers average cost too, and keeps the
matrix well conditioned as the discount nears 1.
"""

from typing import Any, Self

import numpy as np
from scipy import sparse

from mdp_exp.arrays import Bools, Floats, Ints
from mdp_exp.errors import TooLargeError
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.feasibility import infinite_where_unsafe
from mdp_exp.mdp.stages.base import Mix
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.policies.reorder_form import positions
from mdp_exp.model.sizes import MAX_LP_NONZEROS


def check_lp_size(period: Period) -> None:
    if (nonzeros := sum(stage.count_nonzeros() for stage in period.stages)) > MAX_LP_NONZEROS:
        lead_time = period.model.regular.lead_time
        cause = f"With regular.lead_time = {lead_time}, the" if period.pipeline else "The"
        raise TooLargeError(
            f"{cause} LP of this model would have about {nonzeros:,} nonzeros, but the limit is "
            f'{MAX_LP_NONZEROS:,}. Use the method "auto", which needs no such LP, or count in packs.'
        )


class Network:
    def __init__(self, period: Period, safe: Bools | None) -> None:
        check_lp_size(period)
        self.period, self.safe = period, safe
        parts = [stage.arcs() for stage in period.stages]
        node_starts = np.cumsum(
            [0, *(stage.size + part.inner for stage, part in zip(period.stages, parts, strict=True))]
        )
        arc_starts = np.cumsum([0, *(len(part.tails) for part in parts)])
        nodes, self._arc_count = int(node_starts[-1]), int(arc_starts[-1])
        names = [stage.name for stage in period.stages]
        self._first_node = dict(zip(names, node_starts.tolist(), strict=False))
        self._arcs_of = {name: slice(*arc_starts[index : index + 2]) for index, name in enumerate(names)}

        tails = np.concatenate([part.tails + start for part, start in zip(parts, node_starts, strict=False)])
        heads = np.concatenate([part.heads + start for part, start in zip(parts, node_starts, strict=False)]) % nodes
        arcs = np.concatenate([part.arcs + start for part, start in zip(parts, arc_starts, strict=False)])
        shares = np.concatenate([*(part.shares for part in parts[:-1]), period.discount * parts[-1].shares])
        costs = np.concatenate([part.costs for part in parts])
        is_dead = self._dead_nodes(nodes)
        is_open = np.isfinite(costs) & ~is_dead[tails]
        is_open[arcs[is_dead[heads]]] = False
        self._columns = np.flatnonzero(is_open)
        self.tails, self.costs = tails[self._columns], costs[self._columns]
        self.measures: dict[str, Floats] = {}
        for name, part in zip(names, parts, strict=True):
            for measure, amounts in part.measures.items():
                self.measures.setdefault(measure, np.zeros(self._arc_count))[self._arcs_of[name]] += amounts
        self.measures = {name: amounts[self._columns] for name, amounts in self.measures.items()}

        every = np.arange(self._arc_count)
        rows, columns = np.append(tails, heads), np.append(every, arcs)
        entries = np.append(np.ones(len(every)), -shares)
        kept = (rows != period.start) & is_open[columns]
        total = every[self._arcs_of["demand"]]
        rows = np.append(rows[kept], np.full(len(total), period.start))
        columns, entries = np.append(columns[kept], total), np.append(entries[kept], np.ones(len(total)))
        matrix = sparse.csc_array((entries, (rows, columns)), shape=(nodes, len(every)))[:, self._columns].tocsr()
        self.nodes: Ints = np.flatnonzero(np.diff(matrix.indptr))
        self.matrix = matrix[self.nodes]
        self.rhs: Floats = (self.nodes == period.start) * 1.0

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so a cloned Pyomo model can share it

    def _dead_nodes(self, count: int) -> Bools:
        """The states from which no policy can meet all demand."""
        period, is_dead = self.period, np.zeros(count, dtype=bool)
        ends = infinite_where_unsafe(np.zeros(period.order.shape), self.safe)
        following = [*period.stages[1:], period.order]
        for stage, values in zip(following[::-1], period.values_after(ends).values(), strict=True):
            is_dead[self._first_node[stage.name] :][: stage.size] = np.isinf(values).ravel()
        return is_dead

    def basic_columns(self, priced: Period, values: Floats) -> Ints:
        """For each row, the column of the arc that the greedy policy takes out of its node, or −1 if none."""
        scores, after, (_, choices) = np.ones(self._arc_count), priced.values_after(values), priced.greedy(values, 0.0)
        for stage in priced.decisions:
            scores[self._arcs_of[stage.name]] = stage.arc_preference(choices[stage.name].units, after[stage.name])
        best = np.full(int(self.nodes[-1]) + 1, -1)
        by_score = np.argsort(scores[self._columns], kind="stable")
        best[self.tails[by_score]] = by_score
        return best[self.nodes]

    def actions(self, flows: Floats) -> dict[str, Mix]:
        """By source, the flow on each action."""
        full = np.zeros(self._arc_count)
        full[self._columns] = np.maximum(flows, 0.0)
        return {
            stage.name: stage.actions_from_flows(full[self._arcs_of[stage.name]]) for stage in self.period.decisions
        }

    def totals(self, flows: Floats) -> dict[str, float]:
        """The real cost of these flows, and their metrics."""
        period = self.period
        metrics = {
            name: float(self.measures[name] @ flows) + period.opening.get(name, 0) for name in period.model.metric_names
        }
        return metrics | {"cost": float(self.costs @ flows) * period.model.horizon + period.constant}

    def values(self, duals: Floats) -> Floats:
        """The relative values at the start of a period, from the duals of the rows in cost per period."""
        order: Decision = self.period.order
        values = np.full(order.size, np.inf)
        own = self.nodes < order.size
        values[self.nodes[own]] = duals[own]
        values[self.period.start] = 0.0
        return values.reshape(order.shape)

    @property
    def positions_before_demand(self) -> Floats:
        """The inventory position on each column of the demand stage, and −∞ on the others."""
        full = np.full(self._arc_count, -np.inf)
        full[self._arcs_of["demand"]] = positions(self.period.demand).ravel()
        return full[self._columns]

    def columns_by_level(self, name: str) -> dict[int, Ints]:
        """For each level of a stage, the columns that together are the share of periods that enter it there."""
        stage = next(stage for stage in self.period.stages if stage.name == name)
        states = self.tails - self._first_node[name]
        columns = np.flatnonzero((states >= 0) & (states < stage.size))
        at = states[columns] % len(stage.levels)
        order = np.argsort(at, kind="stable")
        groups = np.split(columns[order], np.searchsorted(at[order], np.arange(1, len(stage.levels))))
        return dict(zip(stage.levels.tolist(), groups, strict=True))
