"""With a lead time: is the policy a threshold rule, on the states that it reaches from the start?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdp_exp.arrays import Bools, Ints
from mdp_exp.structure.reading import Reading
from mdp_exp.mdp.process import Period
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.mdp.stages.base import Choice, Choices
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.mdp.stages.demand import DemandStage
from mdp_exp.policies.reorder_form import differs, positions


def as_simple_rule(reading: Reading) -> Thresholds | None:
    """Thresholds that take the policy's action, or a tied one, in every state that they reach."""
    if any(choice.mix is not None for choice in reading.choices.values()):
        return None
    reached = _reached(reading.period, reading.choices)
    rules = (Rule(reading.model, thresholds) for thresholds in dict.fromkeys(_candidates(reading, reached)))
    return next((rule.thresholds for rule in rules if _agrees(reading, rule, reached)), None)


def _reached(period: Period, choices: Choices) -> dict[str, Bools]:
    """By stage, the states that can occur, however rarely."""
    steps = period.follow(choices)
    seen = {stage.name: np.zeros(stage.shape, dtype=bool) for stage in period.stages}
    new = np.zeros(period.order.shape, dtype=bool)
    new.flat[period.start] = True
    while new.any():
        for stage, step in zip(period.stages, steps, strict=True):
            new &= ~seen[stage.name]
            seen[stage.name] |= new
            new = (stage.reach(new * 1.0) if isinstance(stage, DemandStage) else step.push(new * 1.0)) > 0
    return seen


def _candidates(reading: Reading, reached: dict[str, Bools]) -> Iterator[Thresholds]:
    model, period = reading.model, reading.period
    base = Thresholds(-1, None, within_limits=any(source.is_limited for source in model.sources.values()))
    used = {stage.name: reached[stage.name] & (reading.choices[stage.name].units > 0) for stage in period.decisions}
    origins = _joined([np.broadcast_to(stage.levels, stage.shape)[used[stage.name]] for stage in period.modes])
    targets = origins + _joined([reading.choices[stage.name].units[used[stage.name]] for stage in period.modes])
    bases = [base]
    if len(origins):
        when = int(origins.max())
        when = max(when, -1) if model.backorder is None else when
        levels = {int(targets.max()), int(targets[origins == origins.max()].min())}
        has_rush = any(mode.kind == "rush" for mode in model.modes)
        bases = [
            replace(base, s_expedite=when, S_expedite=level if has_rush or model.backorder else None)
            for level in (sorted(levels) if has_rush else [0])
            if when < level
        ]
    units, position = reading.choices["regular"].units[used["regular"]], positions(period.order)[used["regular"]]
    if not len(units):
        yield from bases
        return
    s, ends, cap = int(position.max()), position + units, int(units.max())
    for limit in (None, cap):
        for up_to in (int(ends.max()), int(ends[units < cap].min(initial=ends.max())), int(ends.min())):
            yield from (replace(base, s=s, S=up_to, cap=limit) for base in bases if s < up_to)


def _joined(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.intp), *parts])


def _agrees(reading: Reading, rule: Rule, reached: dict[str, Bools]) -> bool:
    period = reading.period
    choices = dict(reading.choices)
    while True:
        is_changed = False
        for stage in period.decisions:
            own, units = reading.choices[stage.name], _ask(rule, stage, reached[stage.name], choices[stage.name])
            if (units == choices[stage.name].units).all():
                continue
            if not reading.allow_ties or differs(stage, own, units, reading.after[stage.name], reading.scale).any():
                return False
            choices[stage.name], is_changed = Choice(units), True
        if not is_changed:
            return True
        reached = _reached(period, choices)  # a tied action can lead to states that the policy avoids


def _ask(rule: Rule, stage: Decision, where: Bools, otherwise: Choice) -> Ints:
    states, units = np.flatnonzero(where), otherwise.units.copy()
    rows, columns = np.divmod(states, len(stage.levels))
    units.flat[states] = rule.units(stage.name, stage.levels[columns], stage.on_order[rows])
    return units
