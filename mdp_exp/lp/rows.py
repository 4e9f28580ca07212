"""A network as Pyomo variables and rows."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from mdp_exp.arrays import Floats
from mdp_exp.lp.network import Network
from mdp_exp.model.metrics import DUE, LATE


class Rows:
    """What ties a Pyomo block to its network. It adds `arc`, `balance`, `cost`, `metric` and `budget`.

    The simplex method starts from the policy that is greedy for the values `start`.
    """

    def __init__(self, block: Any, network: Network, start: Floats, metrics: list[str]) -> None:
        self.network, self.basic_columns = network, network.basic_columns(network.mdp, start)
        mdp, matrix = network.mdp, network.matrix
        with PauseGC():
            block.arc = pyo.Var(pyo.RangeSet(0, matrix.shape[1] - 1), within=pyo.NonNegativeReals)
            self.arcs: list[Any] = list(block.arc.values())
            terms = self._terms(matrix.data.tolist(), matrix.indices.tolist())
            bodies = [LinearExpression(terms[begin:end]) for begin, end in pairwise(matrix.indptr.tolist())]
            sides = network.rhs.tolist()
            block.balance = pyo.Constraint(
                pyo.RangeSet(0, len(sides) - 1), rule=lambda _, row: bodies[row] == sides[row]
            )
            self.balances: list[Any] = list(block.balance.values())
            block.cost = pyo.Expression(expr=self.linear(mdp.model.horizon * network.costs, mdp.constant))
            linear = [name for name in metrics if name != "cycle_service"]
            block.metric = pyo.Expression(linear, rule=lambda _, name: self._metric(name))
            block.budget = pyo.Constraint(range(len(mdp.model.constraint)), rule=self._budget)

    def _sum(self, weights: Mapping[str, float], constant: float = 0.0) -> Any:
        measures, unreached = self.network.measures, self.network.mdp.unreached
        constant += sum(weight * unreached.get(name, 0.0) for name, weight in weights.items())
        return self.linear(np.sum([weight * measures[name] for name, weight in weights.items()], axis=0), constant)

    def _metric(self, name: str) -> Any:
        model = self.network.mdp.model
        return (
            self._sum({model.unmet: -1 / (model.pmf.mean or 1.0)}, 1.0)
            if name == "fill_rate"
            else self._sum({name: 1.0})
        )

    def _budget(self, block: Any, index: int) -> tuple[Any, ...]:
        row = self.network.mdp.model.constraint[index]
        if row.metric == "cycle_service":  # a ratio of two sums, so the row is multiplied out
            return 0.0, self._sum({DUE: 1 - (row.min or 0.0), LATE: -1.0}), None
        return row.min, block.metric[row.metric], row.max

    def _terms(self, coefficients: list[float], columns: list[int]) -> list[Any]:
        arcs = self.arcs
        return [
            arcs[column] if coefficient == 1 else MonomialTermExpression((coefficient, arcs[column]))
            for coefficient, column in zip(coefficients, columns, strict=True)
        ]

    def linear(self, coefficients: Floats, constant: float = 0.0) -> Any:
        # An expression without any variable would make a row on it an error in Pyomo.
        columns = np.flatnonzero(coefficients) if coefficients.any() else np.zeros(1, dtype=np.intp)
        terms = self._terms(coefficients[columns].tolist(), columns.tolist())
        return LinearExpression([float(constant), *terms] if constant else terms)

    def flows(self) -> Floats | None:
        values = [arc.value for arc in self.arcs]
        return None if None in values else np.array(values, dtype=float)
