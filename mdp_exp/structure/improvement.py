"""The Bellman test: on the policy's own values, would another action do better anywhere?"""

from dataclasses import dataclass

import numpy as np

from mdp_exp.arrays import Bools
from mdp_exp.structure.findings import finite
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.stages.base import tie
from mdp_exp.policies.reorder_form import positions

# Evaluating a policy rounds more than comparing two actions does, most of all when it is done by iteration.
_TIES_ALLOWED, _TIES_ALLOWED_WITH_PIPELINE = 200, 20_000
_WEIGHT_OF_GAINS = 1e3
_NEGLIGIBLE_RISK = 1e-9


@dataclass(frozen=True)
class Improvement:
    """At `level`, adding `better_units` by `source` instead of `units`, just once, saves `saving`."""

    source: str
    level: int
    on_order: list[int]
    units: int
    better_units: int
    saving: float | None

    def __str__(self) -> str:
        saving = "" if self.saving is None else f" by {self.saving:.3g}"
        state = f"level {self.level}" + f" with {self.on_order} on order" * bool(self.on_order)
        return f'at {state}, {self.better_units} units from "{self.source}" beat {self.units}{saving}'


def best_improvement(evaluation: Evaluation, is_own_range: bool) -> Improvement | None:
    """The change of one action that saves most, or None if the policy passes the test on its range.

    `is_own_range` says that the policy was made for this range, and so allows for what happens at its ends.
    """
    period, values, scale = evaluation.period, evaluation.values, evaluation.scale
    allowed = _TIES_ALLOWED_WITH_PIPELINE if period.pipeline else _TIES_ALLOWED
    spread = float(np.ptp(evaluation.gains)) if period.model.is_average else 0.0
    has_classes = spread > 1e-9 * scale
    if has_classes:
        # With several recurrent classes, reaching one of lower average cost outweighs any bias.
        scale *= _WEIGHT_OF_GAINS
        values = values + evaluation.gains * (scale / spread)
    found, most = None, 0.0
    after = period.discount * values
    distorted = _distorted(evaluation) if period.pipeline and not is_own_range else {}
    for stage, step in zip(period.stages[::-1], evaluation.steps[::-1], strict=True):
        own = step.pull(after) + step.cost
        for decision in (decision for decision in period.decisions if decision is stage):
            counted = np.isfinite(own) & (positions(decision) <= period.levels.top)
            options = after
            if stage.name in distorted:
                options = np.where(distorted[stage.name], np.inf, after)
                counted &= step.pull(distorted[stage.name].astype(float)) == 0
            saving = np.subtract(own, decision.backward(options), out=np.zeros(own.shape), where=counted)
            saving[saving <= allowed * tie(own, scale)] = 0.0
            if saving.flat[state := int(saving.argmax())] > most:
                most, (row, column) = float(saving.flat[state]), divmod(state, len(decision.levels))
                level, on_order = int(decision.levels[column]), decision.on_order[row].tolist()
                units = int(evaluation.choices[stage.name].units.flat[state])
                better = int(decision.choose(options, scale)[1].flat[state])
                found = Improvement(stage.name, level, on_order, units, better, None if has_classes else finite(most))
        after = own
    return found


def _distorted(evaluation: Evaluation) -> dict[str, Bools]:
    """By stage, the next states whose values are off because the range soon cuts stock or backlog short."""
    period, levels = evaluation.period, evaluation.period.levels
    outside = (positions(period.carry) > levels.top) | (period.carry.levels < levels.floor)
    risk, found = np.zeros(period.order.shape), {}
    for _ in range(period.model.regular.lead_time + 2):
        for stage, step in zip(period.stages[::-1], evaluation.steps[::-1], strict=True):
            found[stage.name] = risk > _NEGLIGIBLE_RISK
            risk = np.where(outside, 1.0, step.pull(risk)) if stage is period.carry else step.pull(risk)
    return found
