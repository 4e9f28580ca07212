"""A solution as a page of text: the answer first, then costs, service and the checks."""

import math
from typing import TYPE_CHECKING

from mdp_exp.text.policy import policy_in_words

if TYPE_CHECKING:
    from mdp_exp.results.solution import Solution

_REASONS = {
    "max_stock": "is max_stock",
    "cost bound": "is proved not to bind by a cost bound",
    "theorem": "is proved not to bind by Morton's bounds",
    "enlarging": "can be moved without changing the cost",
    "not reached": "is not reached",
    "not shown": "was not checked",
}


def number(value: float, digits: int = 6) -> str:
    """With thousands marks, and about that many significant digits, but never fewer than whole units."""
    if not value or not math.isfinite(value) or not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.3g}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def gap_in_words(gap: float) -> str:
    """A clause to follow a cost."""
    if math.isinf(gap):
        return "where the optimum has no controllable cost"
    return f"a gap of {number(100 * gap, 3)}% in controllable cost"


def cost_split(unavoidable: float, parts: dict[str, float]) -> str:
    """The lines below a cost: how much of it a policy controls, and where that goes."""
    title = "All of it is controllable:"
    if unavoidable:
        controllable = number(sum(parts.values()))
        title = f"No policy avoids {number(unavoidable)} of it. The controllable cost is {controllable}:"
    return _rows(title, {name: number(part) for name, part in parts.items()})


def describe(solution: "Solution") -> str:
    sections = [
        _answer(solution),
        _alternative(solution),
        _costs(solution),
        _service(solution),
        _constraints(solution),
        solution.structure.describe() if solution.structure else "",
        _method(solution),
    ]
    return "\n\n".join(section for section in sections if section)


def _answer(solution: "Solution") -> str:
    policy = solution.policy
    warning = {
        "optimal": [],
        "approximate": ["APPROXIMATE: a simple rule tuned by simulation. All figures below are estimates."],
    }.get(
        solution.status,
        [f"{solution.status.upper()}: this policy may cost {number(solution.error_bound, 3)} more than the best."],
    )
    named = {"s": policy.s, "S": policy.S, "S̃": policy.S_expedite}
    symbols = ", ".join(f"{name} = {value}" for name, value in named.items() if value is not None)
    return "\n".join([*warning, policy_in_words(policy), *[symbols] * (policy.S is not None)])


def _alternative(solution: "Solution") -> str:
    if solution.policy.mixed:
        if (plain := solution.deterministic) is None:
            return "No policy without randomisation was found that meets the constraints."
        title = f"Without randomisation, and within the constraints, for {number(plain.extra_cost, 4)} more"
        return f"{title}, {gap_in_words(plain.controllable_gap)}:\n{policy_in_words(plain.policy)}"
    rule = solution.simple_rule
    if rule is None or rule.is_the_optimum:
        return ""
    title = f"The best simple rule found costs {number(rule.cost, 7)}, {gap_in_words(rule.controllable_gap)}:"
    return f"{title}\n{policy_in_words(rule.policy)}"


def _rows(title: str, rows: dict[str, str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join([title, *(f"  {name:<{width}}{text}" for name, text in rows.items())])


def _costs(solution: "Solution") -> str:
    model = solution.model
    what = (
        "Average cost per period" if model.is_average else f"Expected discounted cost from stock {model.initial_stock}"
    )
    title = f"{what}: {number(solution.cost, 9 if solution.cost_interval is None else 5)}"
    if solution.cost_interval is not None:
        low, high = (number(end, 5) for end in solution.cost_interval)
        title += f" (approximate; 95% confidence interval {low} to {high})"
    elif solution.normalized_cost is not None and model.regular.unit:
        title += f" (normalised: {number(solution.normalized_cost, 8)})"
    lines = [title, cost_split(solution.unavoidable_cost, solution.controllable_costs)]
    if math.isinf(solution.controllable_gap):
        lines.append("The lower bound does not show that the optimum has any controllable cost.")
    elif not solution.is_optimal:
        lines.append(
            f"Against the lower bound on the optimum, that is at most {gap_in_words(solution.controllable_gap)}."
        )
    return "\n".join(lines)


def _service(solution: "Solution") -> str:
    model, metrics = (
        solution.model,
        {name: value if value > 1e-12 else 0.0 for name, value in solution.metrics.items()},
    )

    def line(share: float, units: float) -> str:
        return f"in {number(100 * share, 3)}% of periods, {number(units, 4)} units a period"

    rows = {"shortage": line(metrics["shortage.periods"], metrics["shortage.units"])}
    rows |= {name: line(metrics[f"{name}.uses"], metrics[f"{name}.units"]) for name in model.sources}
    rows["stock"] = f"{number(metrics['stock'], 4)} units at the end of a period"
    return _rows("Service, in the long run" if model.is_average else "Service, as discounted means", rows)


def _constraints(solution: "Solution") -> str:
    lines = []
    for row in solution.constraints:
        bounds = [
            f"at {word} {number(bound)}" for word, bound in (("least", row.min), ("most", row.max)) if bound is not None
        ]
        slack = row.slack if abs(row.slack) > 1e-7 * row.value else 0.0
        figures = f"value {number(row.value)}, slack {number(slack, 4)}, shadow price {number(row.shadow_price, 5)}"
        lines.append(f"  {row.metric} {' and '.join(bounds)}: {figures}")
    if not lines:
        return ""
    title = "Constraints. These hold on average, not in every period; capacity is the limit that always holds."
    return "\n".join([title, *lines, "  A shadow price is the change in cost for each unit added to the bound."])


def _method(solution: "Solution") -> str:
    lines = list(solution.notes)
    if (levels := solution.levels) is None:
        lines.append(f"The optimum is at least {number(solution.lower_bound, 5)}.")
    else:
        ends = [
            f"the {end} {_REASONS[reason]}"
            for end in ("top", "floor")
            if (reason := levels[f"{end}_reason"]) in _REASONS
        ]
        method = "the LP" if solution.method == "lp" else solution.method.replace("_", " ")
        lines.append(f"Solved by {method}, to within {solution.error_bound:.1e} of the optimum.")
        lines.append(f"Levels {levels['floor']:,} to {levels['top']:,} were searched; {', and '.join(ends)}.")
    return "\n".join(lines)
