"""The Bellman test: on the policy's own values, would another action do better anywhere?"""

from dataclasses import dataclass

import numpy as np

from mdp_exp.checks.findings import finite
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.stages.base import tie
from mdp_exp.mdp.thresholds import positions

# Evaluating a policy rounds more than comparing two actions does, most of all when it is done by iteration.
_TIES_ALLOWED, _TIES_ALLOWED_WITH_PIPELINE = 200, 20_000
_WEIGHT_OF_GAINS = 1e3


@dataclass(frozen=True)
class Improvement:
    """At `level`, adding `better_units` by `source` instead of `units`, just once, saves `saving`."""

    source: str
    level: int
    units: int
    better_units: int
    saving: float | None

    def __str__(self) -> str:
        saving = "" if self.saving is None else f" by {self.saving:.3g}"
        return f'at level {self.level}, {self.better_units} units from "{self.source}" beat {self.units}{saving}'


def best_improvement(evaluation: Evaluation) -> Improvement | None:
    """The change of one action that saves most, or None if the policy passes the test on its range."""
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
    for stage, step in zip(period.stages[::-1], evaluation.steps[::-1], strict=True):
        own = step.pull(after) + step.cost
        for decision in (decision for decision in period.decisions if decision is stage):
            counted = np.isfinite(own) & (positions(decision) <= period.levels.top)
            saving = np.subtract(own, decision.backward(after), out=np.zeros(own.shape), where=counted)
            saving[saving <= allowed * tie(own, scale)] = 0.0
            if saving.flat[state := int(saving.argmax())] > most:
                most, level = float(saving.flat[state]), int(decision.levels[state % len(decision.levels)])
                units = int(evaluation.choices[stage.name].units.flat[state])
                better = int(decision.choose(after, scale)[1].flat[state])
                found = Improvement(stage.name, level, units, better, None if has_classes else finite(most))
        after = own
    return found
