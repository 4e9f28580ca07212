"""A simulation or a replay as a page of text."""

from collections.abc import Sequence

from mdp_exp.model import Model
from mdp_exp.text.figures import Document, number, paragraphs, rows
from mdp_exp.text.solution import cost_title


def simulation_in_words(found: Document, model: Model) -> str:
    if found["interval"] is None:
        title = f"Replay of {found['periods']:,} periods of demand, from stock {model.initial_stock}."
        what = "Cost per period" if model.is_average else "Discounted cost of these periods"
        if model.periods and model.discount == 1:
            what = "Total cost of these periods"
        cost, heading = f"{what}: {number(found['cost'])}", "Means per period"
    else:
        level = f"{100 * found['confidence']:g}%"
        title = f"Estimates from {found['replications']:,} runs of {found['periods']:,} periods (seed {found['seed']})."
        cost = (
            f"{cost_title(model)}: {number(found['cost'])} ({level} confidence interval {_span(found['interval'], 6)})"
        )
        cost += f"\nThe controllable cost is {number(found['controllable_cost'])}:"
        means = "Long-run means" if model.is_average else "Means" if model.discount == 1 else "Discounted means"
        heading = f"{means} per period, with {level} intervals"
    spans = {name: _span(ends, 4) for name, ends in found["metric_intervals"].items()}
    return paragraphs(
        "\n".join([title, *found["notes"]]),
        rows(cost, {name: number(part) for name, part in (found["controllable_costs"] or found["costs"]).items()}),
        rows(heading, {name: f"{number(mean, 4):<12}{spans.get(name, '')}" for name, mean in found["metrics"].items()}),
    )


def _span(ends: Sequence[float], digits: int) -> str:
    return f"{number(ends[0], digits)} to {number(ends[1], digits)}"
