"""Writing a certificate: bounds on the optimal cost, and all that `recheck` needs to prove them exactly."""

import json
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from mdp_exp.checks import recheck
from mdp_exp.checks.proofs.common import MOST_WIDENINGS, close_enough, rounded_down, rounded_up
from mdp_exp.checks.proofs.lower import prove_lower
from mdp_exp.checks.proofs.upper import Tables, nudge
from mdp_exp.errors import InfeasibleError, ModelError
from mdp_exp.files import PathLike, atomic_output
from mdp_exp.model import Model
from mdp_exp.model.metrics import RATIOS
from mdp_exp.policies.table import TablePolicy

Resolve = Callable[[Model], TablePolicy]
_PLACES = 30
_MARGINS = (1e-11, 1e-9, 1e-7)
_LOOSE = 1e-6  # bounds that are further apart than this share do not show a policy to be optimal
_SAME_GAIN = 1e-9  # of the scale of the costs: more than the rounding of an evaluation
_TIGHTENINGS = (1e-9, 1e-8, 1e-7, 1e-6)  # shares of each bound, to leave room for the LP's tolerance


class NotCovered(ModelError):
    """No certificate can be made for this model. That says nothing about whether the answer is right."""


def make_certificate(model: Model, policy: TablePolicy, resolve: Resolve | None = None) -> dict[str, Any]:
    """A certificate that has been rechecked. Its bounds are true for any policy, and meet if it is optimal.

    With constraints, the mixing probabilities are moved by a hair so that each bound provably holds. Where that
    is not enough, `resolve` is asked for the optimal policy of a model with slightly tighter bounds.
    """
    _require_covered(model, policy)
    document = model.to_dict()
    try:
        demand = _stored_demand(model, document["demand"])
        problem = recheck.Problem(document, demand)
        # The search must see the same possible demands as the proof, however unlikely some are.
        shares = [weight / problem.total for weight in problem.weights.values()]
        table = {"distribution": "table", "values": list(problem.weights), "probabilities": shares}
        twin = model.replace(demand=table)
        upper, about_policy = _prove_upper(problem, twin, policy, resolve)
        lower, lower_proof = prove_lower(problem, twin, policy, float(upper))
        if upper - lower > _LOOSE * upper and _has_several_gains(policy):
            raise NotCovered("Certificates do not cover an average cost that depends on the starting level.")
        bounds = {"lower": str(Fraction(rounded_down(lower))), "upper": str(Fraction(rounded_up(upper)))}
        certificate = {"format": recheck.FORMAT, "model": document, **bounds, "demand": demand}
        certificate |= {"lower_proof": lower_proof, **about_policy}
        if not (result := recheck.recheck(certificate)).holds:
            raise recheck.Unproved(result.reason)
    except recheck.Malformed as error:
        raise NotCovered(f"This model is past what a certificate can hold. {error}") from None
    except recheck.Unproved as error:
        raise NotCovered(f"No proof was found for this model and policy. {error}") from None
    return certificate


def write_certificate(certificate: dict[str, Any], path: PathLike) -> None:
    """Write JSON with one line for each key."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in certificate.items()]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > recheck.MAX_BYTES:
        raise NotCovered(f"The certificate would be larger than the limit of {recheck.MAX_BYTES // 2**20} MiB.")
    with atomic_output(path) as scratch:
        scratch.write_bytes(text.encode("ascii"))


def _require_covered(model: Model, policy: TablePolicy) -> None:
    if model.lead_time:
        raise NotCovered("Certificates do not cover a lead time.")
    if model.extensions:
        raise NotCovered(f"Certificates do not cover {model.extensions[0]}.")
    if any(curve.price_breaks for curve in model.curves):
        raise NotCovered("Certificates do not cover price_breaks. Give the curve as a table.")
    for metric in {row.metric for row in model.constraint}.intersection(RATIOS):
        raise NotCovered(f"Certificates do not cover a constraint on {metric}.")
    if model.has_function:
        raise NotCovered("Certificates do not cover a cost that is a Python function. Give it as tiers or a table.")
    if model.demand.scipy is not None:
        raise NotCovered("Certificates do not cover scipy demand. Name the distribution, or give it as a table.")
    if not isinstance(policy, TablePolicy):
        raise NotCovered("Certificates cover only the table of actions that an exact method returns.")
    if model.backorder is not None and policy.mdp.prices.get("shortage.units", 0) < 0:
        raise NotCovered("Certificates do not cover a binding min on shortage.units in a model with backorders.")
    if (count := policy.mdp.space.count + 2 * model.pmf.high + 2) > recheck.MAX_LEVELS:
        limit = f"but the limit is {recheck.MAX_LEVELS:,}. Count in packs."
        raise NotCovered(f"A certificate for this model needs {count:,} levels, {limit}")


def _has_several_gains(policy: TablePolicy) -> bool:
    evaluation = policy.evaluation
    return evaluation is not None and float(np.ptp(evaluation.gains)) > _SAME_GAIN * evaluation.scale


def _stored_demand(model: Model, named: dict[str, Any]) -> dict[str, Any]:
    """The exact probabilities, or else the solvers' as decimals that sum to 1, with none rounded to 0."""
    if exact := recheck.exact_probabilities(named):
        shares = [str(exact.get(value, 0)) for value in range(min(exact), max(exact) + 1)]
        return {"first": min(exact), "probabilities": shares}
    weights = [max(round(share * 10**_PLACES), int(share > 0)) for share in model.pmf.probabilities.tolist()]
    weights[weights.index(max(weights))] += 10**_PLACES - sum(weights)
    return {"first": model.pmf.low, "probabilities": [f"{weight}e-{_PLACES}" for weight in weights]}


def _prove_upper(
    problem: recheck.Problem, model: Model, policy: TablePolicy, resolve: Resolve | None
) -> tuple[Fraction, dict[str, Any]]:
    failure = recheck.Unproved()
    for candidate, margin in _nearby_policies(policy, model, resolve):
        try:
            return _prove_policy(problem, model, candidate, margin)
        except recheck.Unproved as error:
            failure = error
    raise failure


def _nearby_policies(policy: TablePolicy, model: Model, resolve: Resolve | None) -> Iterator[tuple[TablePolicy, float]]:
    """Policies to try, each with the margin by which its mixing probabilities should clear the constraints."""
    for margin in _MARGINS if model.constraint and policy.mixed else _MARGINS[:1]:
        yield policy, margin
    if resolve is None or not model.constraint:
        return
    for margin in _TIGHTENINGS:
        try:
            rows = [
                row.replace(max=row.max and row.max * (1 - margin), min=row.min and row.min * (1 + margin))
                for row in model.constraint
            ]
            yield resolve(policy.model.replace(constraint=rows)), margin / 2
        except (ModelError, InfeasibleError):  # the bounds leave no room
            return


def _prove_policy(
    problem: recheck.Problem, model: Model, policy: TablePolicy, margin: float
) -> tuple[Fraction, dict[str, Any]]:
    """Deepen the tables until the backlog cannot pass them, or does so too seldom to matter."""
    floor, found, failure = policy.mdp.space.floor, [], recheck.Unproved()
    for _ in range(MOST_WIDENINGS):
        floor = 0 if model.backorder is None else 2 * floor - model.pmf.high
        tables = Tables(model, policy, floor)
        if model.constraint:
            nudge(tables, margin)
        try:
            found.append(_bound_tables(problem, tables))
            if tables.is_closed or found[-1][0] <= (cost := tables.evaluate().cost) + close_enough(policy, cost):
                break
        except recheck.Unproved as error:
            failure = error
        if tables.is_closed or 2 * tables.levels.count + model.pmf.high > recheck.MAX_LEVELS:
            break
    if not found:
        raise failure
    return min(found, key=lambda attempt: attempt[0])


def _bound_tables(problem: recheck.Problem, tables: Tables) -> tuple[Fraction, dict[str, Any]]:
    problem.work = 0
    written, proofs = tables.to_dict(), []
    first, actions = recheck.read_policy(problem, written)
    for metric, sign, limit in problem.bounds:
        # Where a metric is exactly on its bound in every period, only values without rounding error show it.
        values = tables.proof(problem, metric, sign)
        zeros = {"values": [value and "0" for value in values["values"]]} | (
            {} if tables.is_closed else {"below": [0, 0]}
        )
        for proof in (values, zeros):
            if recheck.policy_bound(problem, first, actions, proof, {metric: Fraction(sign)}) <= limit:
                break
        else:
            raise recheck.Unproved(f"The policy is too near to a bound on {metric} to show that it meets it.")
        proofs.append(proof)
    proof = tables.proof(problem)
    upper = recheck.upper_bound(problem, first, actions, proof)
    return upper, {"policy": written, "upper_proof": proof, "constraint_proofs": proofs}
