"""With a lead time: is the policy a threshold rule, on the states that it reaches from the start?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdp_exp.arrays import Bools, Ints
from mdp_exp.mdp.process import MDP
from mdp_exp.mdp.stages.base import Choice, Choices
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.model.sizes import MAX_STATES
from mdp_exp.policies.reorder_form import differs
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.structure.reading import Reading

_VISITED = 1e-10


def as_simple_rule(reading: Reading) -> Thresholds | None:
    """Thresholds that take the policy's action, or a tied one, in every state that they reach."""
    if any(choice.mix is not None for choice in reading.choices.values()):
        return None
    if reading.is_large:  # two states that it visits, with one position and different orders, settle it
        visited = reading.evaluation.occupancy > _VISITED
        positions, units = reading.mdp.grid.positions[visited], reading.choices["regular"].units[visited]
        by_position = np.zeros(np.ptp(positions) + 1, dtype=np.intp)
        by_position[positions - positions.min()] = units
        if (by_position[positions - positions.min()] != units).any() or reading.mdp.space.count_states() > MAX_STATES:
            return None
    reached = _reached(reading.mdp, reading.choices)
    rules = (Rule(reading.model, thresholds) for thresholds in dict.fromkeys(_candidates(reading, reached)))
    return next((rule.thresholds for rule in rules if _agrees(reading, rule, reached)), None)


def _reached(mdp: MDP, choices: Choices) -> dict[str, Bools]:
    """By stage, the states that can occur, however rarely."""
    steps = [stage.follow(choices) for stage in mdp.stages]
    seen = {stage.key: np.zeros(stage.shape, dtype=bool) for stage in mdp.stages}
    new = np.zeros(mdp.grid.shape, dtype=bool)
    new.flat[mdp.start] = True
    while new.any():
        for stage, step in zip(mdp.stages, steps, strict=True):
            new &= ~seen[stage.key]
            seen[stage.key] |= new
            new = step.reach(new)
    return seen


def _candidates(reading: Reading, reached: dict[str, Bools]) -> Iterator[Thresholds]:
    model, mdp = reading.model, reading.mdp
    base = Thresholds(-1, None, within_limits=any(source.is_limited for source in model.sources.values()))
    used = {stage.key: reached[stage.key] & (reading.choices[stage.key].units > 0) for stage in mdp.decisions}
    origins = _joined([np.broadcast_to(stage.levels, stage.shape)[used[stage.key]] for stage in mdp.modes])
    targets = origins + _joined([reading.choices[stage.key].units[used[stage.key]] for stage in mdp.modes])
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
    units, position = reading.choices["regular"].units[used["regular"]], mdp.grid.positions[used["regular"]]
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
    mdp = reading.mdp
    choices = dict(reading.choices)
    while True:
        is_changed = False
        for stage in mdp.decisions:
            own, units = reading.choices[stage.key], _ask(rule, stage, reached[stage.key], choices[stage.key])
            if (units == choices[stage.key].units).all():
                continue
            if not reading.allow_ties or differs(stage, own, units, reading.after[stage.key], reading.scale).any():
                return False
            choices[stage.key], is_changed = Choice(units), True
        if not is_changed:
            return True
        reached = _reached(mdp, choices)  # a tied action can lead to states that the policy avoids


def _ask(rule: Rule, stage: Decision, where: Bools, otherwise: Choice) -> Ints:
    states, units = np.flatnonzero(where), otherwise.units.copy()
    units.flat[states] = rule.act(stage.name, stage.grid.states(states))
    return units
