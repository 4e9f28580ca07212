"""Any policy as a table on a period's states, checked against the model's limits."""

from typing import NoReturn

import numpy as np

from mdp_exp.arrays import Bools, Floats, Ints
from mdp_exp.errors import ModelError
from mdp_exp.mdp.evaluation import Evaluation, pull
from mdp_exp.mdp.process import Period
from mdp_exp.policies.base import Policy, UnknownStates
from mdp_exp.mdp.feasibility import describe_state, finite_states
from mdp_exp.mdp.stages.base import Choice, Choices, Mix, Step
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.mdp.stages.demand import DemandStage
from mdp_exp.policies.reorder_form import positions
from mdp_exp.model import Expedite

_CHUNK = 1_000_000
_UNNOTICED_SHARE = 1e-10


class Tabulation:
    """A policy's actions on a period's states. One that is forbidden, or leaves the range, is cut and noted."""

    def __init__(self, period: Period, policy: Policy) -> None:
        self._period, self._policy = period, policy
        self.choices: Choices = {}
        self._wanted: dict[str, Ints] = {}
        self._forbidden: dict[str, Bools] = {}
        self._unknown: dict[str, Bools] = {}
        self.overflow: dict[str, Bools] = {}
        self.highest, self.at_top = period.levels.top, False
        for stage in period.decisions:
            self._add(stage)
        if not period.modes and period.model.expedite:
            self._check_lost_sales()

    def _add(self, stage: Decision) -> None:
        wanted = self._wanted[stage.name] = self._ask(stage)
        forbidden = self._is_forbidden(stage, wanted)
        most = stage.most_units()
        overflow = (wanted > most) & ~forbidden
        if forbidden.any():
            self._forbidden[stage.name] = forbidden
        if overflow.any():
            self.overflow[stage.name] = overflow
            self.highest = max(self.highest, int((positions(stage) + wanted)[overflow].max()))
            self.at_top |= bool(overflow[..., -1].any())
        self.choices[stage.name] = Choice(np.where(forbidden, 0, np.minimum(wanted, most)), self._mix(stage, most))

    def _on_order(self, stage: Decision, rows: Ints) -> Ints:
        if self._period.pipeline:
            return stage.on_order[rows]
        return np.zeros((len(rows), max(self._period.model.regular.lead_time - 1, 0)), dtype=np.intp)

    def _ask(self, stage: Decision) -> Ints:
        """A state that the policy does not know gets no units. `check_knows_enough` sees to it that it is moot."""
        units, unknown = np.zeros(stage.size, dtype=np.intp), np.zeros(stage.size, dtype=bool)
        chunk = _CHUNK // (self._period.model.regular.lead_time + 1)
        for at in range(0, stage.size, chunk):
            rows, columns = np.divmod(np.arange(at, min(at + chunk, stage.size)), len(stage.levels))
            stock, on_order = stage.levels[columns], self._on_order(stage, rows)
            try:
                units[at : at + chunk] = self._policy.units(stage.name, stock, on_order)
            except UnknownStates as error:
                if len(error.which) != len(stock):
                    raise
                unknown[at : at + chunk], known = error.which, ~error.which
                units[at : at + chunk][known] = self._policy.units(stage.name, stock[known], on_order[known])
        if unknown.any():
            self._unknown[stage.name] = unknown.reshape(stage.shape)
        return units.reshape(stage.shape)

    def check_knows_enough(self, evaluation: Evaluation) -> None:
        """Refuse a policy that gets into states for which it has no action."""
        masses = evaluation.masses() if self._unknown else {}
        for stage in self._period.decisions:
            if stage.name in self._unknown:
                shares = masses[stage.name] * self._unknown[stage.name]
                if shares.sum() > _UNNOTICED_SHARE:
                    raise ModelError(
                        f"In this model the policy gets to {describe_state(stage, int(shares.argmax()))}, for which "
                        "it has no action: it was solved for smaller orders. Evaluate its simple rule instead."
                    )

    def _mix(self, stage: Decision, most: Ints) -> Mix | None:
        pipeline, entries = self._period.pipeline, []
        for action in self._policy.mixed:
            orders = np.array([action.on_order], dtype=np.intp)
            column = action.stock - int(stage.levels[0])
            if action.source != stage.name or not 0 <= column < len(stage.levels):
                continue
            if pipeline and not pipeline.holds(orders)[0]:
                continue
            state = (int(pipeline.row_of(orders)[0]) if pipeline else 0) * len(stage.levels) + column
            for units, share in action.probabilities.items():
                if self._is_forbidden(stage, np.full(stage.shape, units)).flat[state]:
                    self._refuse(stage, state, units)
                if units > most.flat[state]:
                    self.overflow.setdefault(stage.name, np.zeros(stage.shape, dtype=bool)).flat[state] = True
                entries.append((state, min(units, int(most.flat[state])), share))
        return Mix(*map(np.array, zip(*entries, strict=True))) if entries else None

    def _limits(self, stage: Decision, units: Ints) -> dict[str, Bools]:
        source, max_stock = stage.source, self._period.model.max_stock
        limits = {"a quantity cannot be negative": units < 0}
        if source.is_limited:
            limits[f"{stage.name}.capacity is {source.capacity}"] = units > source.largest
            limits[f"{stage.name}.minimum is {source.minimum}"] = units < source.minimum
            limits[f"{stage.name}.multiple is {source.multiple}"] = units % source.multiple != 0
        if max_stock is not None:
            limits[f"max_stock is {max_stock}"] = positions(stage) + units > max_stock
        if isinstance(source, Expedite) and source.kind == "penalty":
            limits["a penalty mode cannot take stock above 0"] = stage.levels + units > 0
        return limits

    def _is_forbidden(self, stage: Decision, units: Ints) -> Bools:
        return np.asarray((units != 0) & np.any(list(self._limits(stage, units).values()), axis=0))

    def _refuse(self, stage: Decision, state: int, units: int) -> NoReturn:
        limits = self._limits(stage, np.full(stage.shape, units))
        reason = next(words for words, broken in limits.items() if broken.flat[state])
        raise ModelError(f"At {describe_state(stage, state)} the policy adds {units} by {stage.name}, but {reason}.")

    def _check_lost_sales(self) -> None:
        model = self._period.model
        stock, name = np.arange(-model.pmf.high, 2), model.expedite[0].name
        units = self._policy.units(name, stock, np.zeros((len(stock), model.regular.lead_time), dtype=np.intp))
        for level, added in zip(stock.tolist()[::-1], units.tolist()[::-1], strict=True):
            if added != max(-level, 0):
                raise ModelError(f"At level {level} the policy adds {added} by {name}, but must add {max(-level, 0)}.")

    def safe_states(self) -> Bools | None:
        """Where the policy never goes wrong. It is an error if the start is not such a state."""
        period = self._period
        steps = period.follow(self.choices)
        if not period.pipeline and (broken := self._forbidden.get("regular")) is not None:
            for state in np.flatnonzero(broken & (period.order.levels >= 0))[-1:].tolist():
                self._refuse(period.order, state, int(self._wanted["regular"][state]))

        def step_back(values: Floats) -> Floats:
            for stage, step in zip(period.stages[::-1], steps[::-1], strict=True):
                values = pull([step], values, with_costs=True)
                if stage.name in self._forbidden:
                    values[self._forbidden[stage.name]] = np.inf
            return values

        safe = finite_states(step_back, period.order.shape)
        if not safe.flat[period.start]:
            self._explain(steps)
        return None if safe.all() else safe

    def _explain(self, steps: list[Step]) -> NoReturn:
        """Walk forward from the start to the first thing that goes wrong."""
        period = self._period
        seen: Floats = np.zeros(period.order.shape)
        seen.flat[period.start] = 1.0
        while True:
            reached = seen
            for stage, step in zip(period.stages, steps, strict=True):
                if isinstance(stage, Decision) and stage.name in self._forbidden:
                    for state in np.flatnonzero(self._forbidden[stage.name] & (reached > 0))[-1:].tolist():
                        self._refuse(stage, state, int(self._wanted[stage.name].flat[state]))
                if isinstance(stage, DemandStage):
                    reached = after_demand = stage.reach(reached)
                else:
                    reached = (step.push(reached) > 0).astype(float)
            self._check_shortages_met(steps, after_demand)
            seen = np.maximum(seen, reached)

    def _check_shortages_met(self, steps: list[Step], after_demand: Floats) -> None:
        period = self._period
        unmet = np.isinf(pull(steps[2:], np.zeros(period.order.shape), with_costs=True)) & (after_demand > 0)
        for state in np.flatnonzero(unmet)[-1:].tolist():
            raise ModelError(
                f"At {describe_state(period.carry, state)} after demand the policy leaves a shortage unmet. "
                "Without [backorder], expediting must bring stock to 0 or more."
            )

    def share_cut_short(self, evaluation: Evaluation) -> float:
        """How often the range, not the policy, decides what happens."""
        period = self._period
        can_pass_top = period.pipeline is not None and bool(period.modes)
        if not can_pass_top and not self.overflow:
            return 0.0
        masses = evaluation.masses()
        share = sum(float(masses[name][states].sum()) for name, states in self.overflow.items())
        if can_pass_top:
            # Expediting adds to what is on order, and what then arrives beyond the top is dropped.
            share += float(masses["carry"][positions(period.modes[-1]) > period.levels.top].sum())
        return share
