"""A policy held as a table of actions, as the solvers find it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mdp_exp.arrays import Floats, Ints
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.policies.base import MixedAction, Policy, UnknownStates
from mdp_exp.mdp.stages.base import Choices
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.policies.reorder_form import expedite_level, fit_reorder_rule, reorder_levels
from mdp_exp.model.sizes import MAX_LEVELS


class TablePolicy(Policy):
    """Above its range of levels it adds nothing. Below, each source keeps to its target or its quantity.

    `values` are those for which the actions are best; with `allow_ties`, a tied action may stand in for one.
    """

    def __init__(self, period: Period, choices: Choices, values: Floats, scale: float, allow_ties: bool = True) -> None:
        self.model, self.period, self.choices, self.values, self.scale = (
            period.model,
            period,
            choices,
            values,
            scale,
        )
        self.allow_ties = allow_ties
        self.evaluation: Evaluation | None = None  # set by whoever has one, to save repeating it
        self._stages = {stage.name: stage for stage in period.decisions}
        self.mixed = tuple(action for stage in period.decisions for action in self._mixed_actions(stage))

    def __repr__(self) -> str:
        return f"Policy(s={self.s}, S={self.S}, S_expedite={self.S_expedite})"

    @cached_property
    def _reorder_levels(self) -> tuple[int | None, int | None]:
        period, choice = self.period, self.choices["regular"]
        fit = fit_reorder_rule(period, choice, self.values, self.scale, allow_ties=False)
        if self.allow_ties and fit.breaks.any():
            fit = fit_reorder_rule(period, choice, period.values_after(self.values)["regular"], self.scale)
        return reorder_levels(period, fit)

    @property
    def s(self) -> int | None:
        return self._reorder_levels[0]

    @property
    def S(self) -> int | None:
        return self._reorder_levels[1]

    @cached_property
    def S_expedite(self) -> int | None:
        return expedite_level(self.period, self.choices)

    def _mixed_actions(self, stage: Decision) -> list[MixedAction]:
        found: dict[int, MixedAction] = {}
        for state, units, share in zip(
            *(column.tolist() for column in self.choices[stage.name].mix or ()), strict=True
        ):
            row, column = divmod(state, len(stage.levels))
            action = MixedAction(stage.name, int(stage.levels[column]), tuple(stage.on_order[row].tolist()), {})
            found.setdefault(state, action).probabilities[units] = share
        return list(found.values())

    def units(self, source: str, stock: Ints, on_order: Ints) -> Ints:
        if source not in self._stages:  # plain lost sales, which leave no choice
            return np.maximum(-stock, 0)
        stage, pipeline, levels = self._stages[source], self.period.pipeline, self.period.levels
        rows = np.zeros(len(stock), dtype=np.intp)
        if pipeline is None:
            stock = stock + on_order.sum(axis=1)
            idle = stock > levels.top
        else:
            known = pipeline.holds(on_order)
            position = stock + on_order.sum(axis=1)
            if source == "regular":
                idle = position >= levels.top - levels.headroom * ~known
            else:
                idle = (stock >= 0) & (position > levels.top)
            if (unknown := ~known & ~idle).any():
                error = UnknownStates(
                    f"on_order is {on_order[unknown][0].tolist()}, which this policy never reaches and has no "
                    f"action for. It knows orders that the limits allow, up to {pipeline.sizes[-1]} each and "
                    f"{pipeline.room} in all."
                )
                error.which = unknown
                raise error
            rows[known] = pipeline.row_of(on_order[known])
        below = np.maximum(stage.levels[0] - stock, 0)
        if below.any() and self._can_deepen(source, int(below.max())):
            return self._deepened(int(below.max())).units(source, stock, on_order)
        # Move up by whole multiples, look the action up there, and add the distance.
        lift = -(-below // stage.source.multiple) * stage.source.multiple
        columns = np.clip(stock + lift - stage.levels[0], 0, len(stage.levels) - 1)
        units = self.choices[source].units.reshape(-1, len(stage.levels))[rows, columns]
        needed = self.model.backorder is None and source != "regular" and not stage.source.is_limited
        grows = stage.grows_with_depth(self.choices[source].units)[rows] | needed
        return np.where(idle, 0, np.minimum(units + lift * grows, stage.source.largest))

    def _can_deepen(self, source: str, extra: int) -> bool:
        is_plain = self.model.backorder is None and self.period.pipeline is None
        return is_plain and source != "regular" and self.period.levels.count + extra < MAX_LEVELS // 4

    def _deepened(self, extra: int) -> "TablePolicy":
        """The same policy with the best actions for shortages deeper than demand can cause."""
        levels = self.period.levels
        deeper = Period(self.model, replace(levels, depth=levels.depth + extra), self.period.prices)
        _, choices = deeper.greedy(self.values, self.scale)
        for stage in deeper.modes:
            choices[stage.name].units[extra:] = self.choices[stage.name].units
        return TablePolicy(deeper, choices, self.values, self.scale)
