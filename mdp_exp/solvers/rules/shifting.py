"""Costing dual-index rules that differ only in their height by one evaluation.

With backorders and average cost, raising every level by k leaves the orders as they are and adds k to the stock.
So only holding and backorders need be summed again.
"""

import math
from collections.abc import Callable

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.stages.lag import stock_measures
from mdp_exp.model import Model
from mdp_exp.policies.rule import Rule, Thresholds


def can_shift(model: Model) -> bool:
    return model.must_keep_up and not model.expedite and model.max_stock is None


class ShiftedCosting:
    def __init__(self, model: Model, evaluate: Callable[[Thresholds], tuple[float, Evaluation | None]]) -> None:
        self._model, self._evaluate = model, evaluate
        # By shape: the cost of the orders, the lowest stock less the rule's height, and the chances from there up.
        self._known: dict[object, tuple[float, int, Floats] | None] = {}

    def __call__(self, thresholds: Thresholds) -> float:
        used = [one for one in Rule(self._model, thresholds).levels.values() if one.S is not None]
        height = used[0].s if used else 0
        shape = tuple((one.name, one.s - height, (one.S or 0) - height, one.cap) for one in used)
        if shape not in self._known:
            evaluation = self._evaluate(thresholds)[1]
            self._known[shape] = None if evaluation is None else self._summary(evaluation, height)
        if (known := self._known[shape]) is None:
            return math.inf
        ordering, lowest, chances = known
        costs = stock_measures(self._model, height + lowest + np.arange(len(chances)))
        return ordering + float((costs["holding.cost"] + costs["backorder.cost"]) @ chances)

    def _summary(self, evaluation: Evaluation, height: int) -> tuple[float, int, Floats]:
        mdp, model = evaluation.mdp, self._model
        ordering = sum(evaluation.measures.get(f"{name}.cost", 0.0) for name in model.suppliers)
        stage, demand = mdp.first.demand, model.pmf.over(mdp.space.lag + 1)
        levels = evaluation.masses()[stage.key].reshape(-1, len(stage.levels)).sum(axis=0)
        return ordering, int(stage.levels[0]) - demand.high - height, np.convolve(levels, demand.probabilities[::-1])
