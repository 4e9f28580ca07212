"""A threshold rule that meets a model's constraints, whose optimum is usually randomised and so no min and max."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product

from mdp_exp.errors import InfeasibleError, ModelError, SolverError
from mdp_exp.policies.evaluation import follow
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.policies.table import TablePolicy
from mdp_exp.policies.reorder_form import fit_reorder_rule
from mdp_exp.model import Model
from mdp_exp.results.solution import metrics_of
from mdp_exp.solvers.rules.starts import near_rules
from mdp_exp.solvers.rules.search import rule_for

_ROUNDING = 1e-9
_MOST_RULES = 3000


def constrained_rule(model: Model, optimum: TablePolicy) -> Thresholds:
    """A local search from the optimum's own levels: first until the constraints are met, then for a lower cost."""

    @cache
    def score(rule: Thresholds) -> tuple[float, float]:
        try:
            evaluation = follow(model, Rule(model, rule))
            return _excess(model, metrics_of(evaluation)), evaluation.cost
        except (ModelError, InfeasibleError, SolverError):
            return math.inf, math.inf

    def descend(rule: Thresholds) -> Thresholds:
        step = max((rule.S or rule.S_expedite or 0) // 4, 4)
        while step and score.cache_info().currsize < _MOST_RULES:
            best = min([rule, *_neighbours(model, rule, step)], key=score)
            rule, step = best, step // 2 if best is rule else step
        return rule

    fit = fit_reorder_rule(optimum.period, optimum.choices["regular"], optimum.values, optimum.scale, False)
    starts = [rule_for(model, fit.s, fit.S, optimum.S_expedite), *near_rules(follow(model, optimum))]
    best = min(map(descend, dict.fromkeys([starts[0], min(starts, key=score)])), key=score)
    if score(best)[0]:
        ample = model.pmf.over(model.regular.lead_time + 1).quantile(1 - 1e-6)
        best = descend(rule_for(model, ample, ample + max((fit.S or 0) - fit.s, 1), optimum.S_expedite))
    if score(best)[0]:
        raise ModelError(
            "No min and max were found that meet the constraints, though a more detailed policy does. "
            "Loosen them, or see that policy with mdp-exp solve."
        )
    return best


def _excess(model: Model, metrics: dict[str, float]) -> float:
    """How far the constraints are broken, each as a share of its bound."""
    total = 0.0
    for bound in model.constraint:
        for limit, sign in ((bound.max, 1), (bound.min, -1)):
            if limit is not None:
                total += max(sign * (metrics[bound.metric] - limit) / max(limit, 1e-3) - _ROUNDING, 0.0)
    return total


def _neighbours(model: Model, rule: Thresholds, step: int) -> Iterator[Thresholds]:
    """Every diagonal is tried, since the way along a constraint's edge is seldom along one level."""
    for low, high in product(sorted({-step, -1, 0, 1, step}), repeat=2):
        yield rule_for(model, rule.s + low, (rule.S or 0) + high, rule.S_expedite, None, rule.s_expedite)
    for trigger, up_to, shift in product((-step, 0, step), repeat=3) if model.expedite else ():
        top = None if rule.S is None else rule.S + shift
        yield rule_for(model, rule.s + shift, top, (rule.S_expedite or 0) + up_to, None, rule.s_expedite + trigger)
    yield rule_for(model, rule.s, rule.S, None)
