"""From flows on actions, as an LP or a mixture of policies gives them, to one stationary policy."""

from collections.abc import Sequence

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.mdp.evaluation import Evaluation
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.stages.base import Choice, Choices, Mix
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.mdp.stages.lanes import couple
from mdp_exp.mdp.stages.supply import Supply

_FAINT_FLOW = 1e-12


def choices_from_flows(period: Period, flows: dict[str, Mix], elsewhere: Choices) -> Choices:
    """Take each action in proportion to its flow. States without flow follow `elsewhere`."""
    return {stage.name: _choice(stage, flows[stage.name], elsewhere[stage.name]) for stage in period.decisions}


def _choice(stage: Decision, flows: Mix, elsewhere: Choice) -> Choice:
    pairs, index = np.unique(flows.states * (stage.reach + 1) + flows.units, return_inverse=True)
    amounts = np.bincount(index, flows.shares)
    by_amount = np.argsort(amounts)
    by_amount = by_amount[amounts[by_amount] > _FAINT_FLOW]
    (states, units), amounts = np.divmod(pairs[by_amount], stage.reach + 1), amounts[by_amount]
    chosen = elsewhere.units.copy()
    chosen.flat[states] = units  # the largest flow comes last, and stays
    mixed = np.flatnonzero(np.bincount(states)[states] > 1)
    if not len(mixed):
        return Choice(chosen)
    mixed = mixed[np.lexsort((units[mixed], states[mixed]))]
    shares = amounts[mixed] / np.bincount(states, amounts)[states[mixed]]
    return Choice(chosen, Mix(states[mixed], units[mixed], shares))


def mixture_flows(evaluations: Sequence[Evaluation], weights: Floats) -> dict[str, Mix]:
    """The flow on each action when deterministic policies are each run for a share of the time."""
    masses = [evaluation.masses() for evaluation in evaluations]
    found = {}
    for stage in evaluations[0].period.decisions:
        parts = []
        for evaluation, mass, weight in zip(evaluations, masses, weights, strict=True):
            states = np.flatnonzero(mass[stage.name] > 0)
            parts.append(
                Mix(states, evaluation.choices[stage.name].units.flat[states], weight * mass[stage.name].flat[states])
            )
        flows = Mix.joined(parts)
        found[stage.name] = _paired_afresh(stage, flows) if isinstance(stage, Supply) else flows
    return found


def _paired_afresh(stage: Supply, flows: Mix) -> Mix:
    """Two order-up-to levels would otherwise be mixed at every level that orders, instead of at one."""
    parts, rest = [], np.ones(len(flows.states), dtype=bool)
    for piece in stage.pieces:
        within = (flows.units >= piece.first) & (flows.units <= piece.last)
        states, units, amounts = flows.where(within)
        parts.append(couple(stage, piece, states, amounts, states + units, amounts))
        rest &= ~within
    parts.append(flows.where(rest))
    return Mix.joined(parts)
