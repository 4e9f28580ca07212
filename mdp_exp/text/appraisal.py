"""An appraisal as a page of text: the verdict first, then where the money goes."""

from typing import TYPE_CHECKING

from mdp_exp.analysis import assembled
from mdp_exp.appraisal.regret import Loss
from mdp_exp.text.solution import cost_split, gap_in_words, number
from mdp_exp.text.policy import policy_in_words

if TYPE_CHECKING:
    from mdp_exp.appraisal.evaluate import Appraisal

_LOSSES_SHOWN = 8


def describe(found: "Appraisal") -> str:
    model = found.model
    what = "Average cost per period" if model.is_average else f"Discounted cost from stock {model.initial_stock}"
    head = [policy_in_words(found.shown_policy()), f"{what}: {number(found.cost, 9)}"]
    if found.why_not_compared:
        head += [*broken_constraints(found), f"It was not compared with the optimum. {found.why_not_compared}"]
        return "\n\n".join(["\n".join(head), _figures(found)])
    sections = ["\n".join([*head, verdict(found)]), _losses(found), _better(found), _figures(found)]
    return "\n\n".join(section for section in sections if section)


def verdict(found: "Appraisal") -> str:
    best = number(found.optimum.cost, 9)
    if found.broken_constraints:
        return " ".join([*broken_constraints(found), f"The optimum within the constraints costs {best}."])
    if not found.is_optimal:
        extra = f"{number(found.extra_cost, 5)} more than the optimum, {best}"
        return f"It is not optimal: that is {extra}, {gap_in_words(found.controllable_gap)}."
    if found.model.constraint:
        return "It is optimal, and meets the constraints."
    if found.worst_mistake is None:
        return "It is optimal, at every level."
    start = "in the long run" if found.model.is_average else f"from stock {found.model.initial_stock}"
    return f"It is optimal {start}, but not at every level: {mistake(found.worst_mistake)}."


def mistake(loss: Loss) -> str:
    place = assembled.describe(loss.stock, loss.on_order)
    return f"at {place}, {loss.source} adds {loss.units} where {loss.best_units} is best"


def broken_constraints(found: "Appraisal") -> list[str]:
    lines = []
    for row in found.broken_constraints:
        value = found.metrics[row.metric]
        word, bound = ("most", row.max) if row.max is not None and value > row.max else ("least", row.min or 0.0)
        lines.append(f"It breaks a constraint: {row.metric} is {number(value)}, but must be at {word} {number(bound)}.")
    return lines


def _losses(found: "Appraisal") -> str:
    if found.is_optimal or not found.losses:
        return ""
    shown = found.losses[:_LOSSES_SHOWN]
    rows = [("level", "source", "adds", "best", "periods", "loss")]
    for loss in shown:
        place = assembled.describe(loss.stock, loss.on_order).removeprefix("level ")
        share = f"{number(100 * loss.share, 3)}%"
        rows.append((place, loss.source, str(loss.units), str(loss.best_units), share, number(loss.loss, 4)))
    total = sum(loss.loss for loss in found.losses) if found.model.constraint else found.extra_cost
    if (rest := total - sum(loss.loss for loss in shown)) > 1e-4 * total:
        rows.append(("others", "", "", "", "", number(rest, 4)))
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    priced = ", with the constraints charged at their shadow prices" * bool(found.model.constraint)
    return "\n".join([f"Where it loses most{priced}", *("".join(map(str.rjust, row, widths)) for row in rows)])


def _better(found: "Appraisal") -> str:
    if found.is_optimal:
        return ""
    lines = ["The optimal policy", policy_in_words(found.optimum.policy)]
    if (rule := found.simple_rule) and not rule.is_the_optimum:
        title = f"The best simple rule found costs {number(rule.cost, 9)}, {gap_in_words(rule.controllable_gap)}"
        lines += ["", title, policy_in_words(rule.policy)]
    return "\n".join(lines)


def _figures(found: "Appraisal") -> str:
    width = max(map(len, found.metrics)) + 2
    metrics = [f"  {name:<{width}}{number(value if value > 1e-12 else 0)}" for name, value in found.metrics.items()]
    costs = cost_split(found.unavoidable_cost, found.controllable_costs)
    return "\n".join([f"Its cost is {number(found.cost)}. {costs}", "Its metrics, per period", *metrics])
