"""The structure check in words."""

from typing import TYPE_CHECKING

from mdp_exp.structure.claims import Tests
from mdp_exp.structure.findings import Break
from mdp_exp.policies.rule import Thresholds

if TYPE_CHECKING:
    from mdp_exp.structure.check import Structure

_BROKEN = {
    "Theorem 2": "Orders leave the nearest (s, S) rule",
    "Theorem 1.1": "It expedites without a shortage",
    "Theorem 1.2": "A deeper shortage is expedited to a lower level",
    "Theorem 1.3": "Shortages are not all expedited to one level",
    "Theorem 3 (form)": "The modes are not used as in Table 1",
    "Corollary 1.1": "Expediting goes above 0 but not above s",
    "Corollary 1.3": "Expediting goes above S",
    "mixing": "Expediting is drawn at random",
}


def expediting_in_words(tests: Tests, has_rush: bool, up_to: int | None, breaks: dict[str, Break]) -> str:
    if "Theorem 1.1" not in tests.results:
        return ""
    if "Theorem 1.1" in breaks:
        return "not only after a shortage"
    if (cell := tests.two_modes) and not tests.results["Theorem 3 (Table 1)"]:
        switch = "" if cell.s_switch is None else f"s̃ = {cell.s_switch}, "
        return f'"{cell.region}" of Table 1 ({switch}C* = {cell.c_star:.4g})'
    if up_to is not None and has_rush:
        return f"up to S̃ = {up_to}"
    if tests.expediting and "Theorem 1.2" in tests.results and "Theorem 1.2" not in breaks:
        targets = tests.expediting.targets
        return f"generalized (s, S), up to between {targets.min()} and {targets.max()}"
    return "never without a shortage"


def verdict(structure: "Structure") -> str:
    lines = [*_form(structure), *_guarantee(structure)]
    if structure.improvement:
        lines.append(f"The Bellman test fails, so the policy is not optimal everywhere: {structure.improvement}.")
    return "\n  ".join(lines)


def _form(structure: "Structure") -> list[str]:
    if structure.is_simple_rule is not None:
        if structure.thresholds is None:
            return ["Structure: the policy is not a simple rule on stock plus what is on order."]
        return [
            f"Structure: on the states that it reaches, the policy is a simple rule: {_rule(structure.thresholds)}."
        ]
    opening = "the paper's form holds" if structure.holds else "not the paper's form"
    expediting = f" Expediting: {structure.expediting}." * bool(structure.expediting)
    lines = [f"Structure: {opening}. Orders: {structure.ordering}.{expediting}"]
    if structure.is_papers_model or structure.s is not None:
        lines += [f"{_BROKEN[name]} {broken}." for name, broken in structure.breaks.items() if name != "mixing"][:1]
    return lines


def _rule(rule: Thresholds) -> str:
    parts = ["no regular orders" if rule.S is None else f"(s, S) = ({rule.s}, {rule.S})"]
    parts += [f"at most {rule.cap} at a time"] * (rule.cap is not None)
    parts += [f"expedite from {rule.s_expedite} or less up to {rule.S_expedite}"] * (rule.S_expedite is not None)
    return ", ".join(parts + ["within the limits"] * rule.within_limits)


def _guarantee(structure: "Structure") -> list[str]:
    if not structure.is_papers_model:
        return [f"The paper's theorems do not apply, as the model has {_and(list(structure.departures))}."]
    failed = [found for found in structure.assumptions.values() if found.status == "fails"]
    tested = [claim for claim in structure.claims.values() if claim.status != "does not apply"]
    failing = [claim.name for claim in tested if claim.status == "fails"]
    outcome = f"{'All the same, every' if failed else 'Every'} claim that applies holds."
    if failing:
        outcome = f"{_and(failing)} fail{'s' * (len(failing) == 1)}; the other claims that apply hold."
    if not failed:
        return [f"Assumptions A1 to A6 hold. {outcome}"]
    lost = structure.guarantees_lost
    gone = "guarantees none of its claims" if len(lost) == len(tested) else f"does not guarantee {_and(lost, 'or')}"
    gone += ", though it does (s, S)" * ("Theorem 2" not in lost)
    reasons = "; ".join(f"{found.name} fails: {found.detail}" for found in failed)
    return [f"{reasons}.", f"So the paper {gone}. {outcome}"]


def _and(words: list[str], joint: str = "and") -> str:
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
