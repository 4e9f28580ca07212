"""A network as Pyomo variables and rows."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from mdp_exp.arrays import Floats
from mdp_exp.lp.network import Network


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
            block.metric = pyo.Expression(
                metrics, rule=lambda _, name: self.linear(network.measures[name], mdp.unreached.get(name, 0.0))
            )
            bounds = mdp.model.constraint
            block.budget = pyo.Constraint(
                range(len(bounds)),
                rule=lambda _, row: (bounds[row].min, block.metric[bounds[row].metric], bounds[row].max),
            )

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
