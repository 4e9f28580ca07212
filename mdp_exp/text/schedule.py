"""The levels of each period and regime as a table."""

from collections.abc import Sequence
from itertools import groupby

from mdp_exp.model import Model
from mdp_exp.text.figures import Document

_MOST_ROWS = 60


def when_in_words(found: Document) -> str:
    """A clause for the `period` and `regime` of a document, with a space before it. Empty if it has neither."""
    parts = [f"period {found['period']}"] if found.get("period") is not None else []
    if found.get("regime") is not None:
        parts.append(f'regime "{found["regime"]}"')
    return f" in {' and '.join(parts)}" if parts else ""


def schedule_in_words(schedule: Sequence[Document], model: Model) -> str:
    """Periods that follow each other with the same levels share a row."""
    keys = [key for key in ("regime", "period") if key in schedule[0]]
    has_rush = any(entry["S_expedite"] is not None for entry in schedule)
    regimes = [regime.name for regime in model.demand.regime]
    entries = sorted(schedule, key=lambda entry: regimes.index(entry["regime"]) if "regime" in entry else 0)
    table = [[*keys, "s", "S", *(["S̃"] if has_rush else [])]]
    for (regime, *levels), group in groupby(entries, lambda entry: _cells(entry, has_rush)):
        periods = [entry.get("period") for entry in group]
        when = {"regime": regime, "period": f"{periods[0]} to {periods[-1]}" if len(periods) > 1 else str(periods[0])}
        table.append([*(when[key] for key in keys), *levels])
    shown = table[: _MOST_ROWS + 1]
    widths = [max(map(len, column)) + 2 for column in zip(*shown, strict=True)]
    lines = [f"By {' and '.join(keys)}, at s or less order up to S" + ("; expedite up to S̃:" if has_rush else ":")]
    lines += ["".join(map(str.rjust, row, widths)).replace(" S̃", "  S̃") for row in shown]
    if len(table) > len(shown):
        lines.append(f"  (and {len(table) - len(shown):,} more rows; --json has them all)")
    if any(row[len(keys)] == "*" for row in shown):
        lines.append("  * Orders do not follow (s, S) there. `mdp-exp export MODEL policy.csv` writes every action.")
    if "period" in keys and (length := model.graph.cycle_length):
        first = model.graph.cycle_start
        cycle = f"Periods {first} to {first + length - 1} repeat" if length > 1 else f"Period {first} repeats"
        lines.append(f"  {cycle} for ever.")
    return "\n".join(lines)


def _cells(entry: Document, has_rush: bool) -> list[str]:
    levels = [str(entry["s"]), str(entry["S"])]
    if entry["S"] is None:
        levels = ["*", "*"] if entry["s"] is None else ["-", "no order"]
    if has_rush:
        levels.append("-" if entry["S_expedite"] is None else str(entry["S_expedite"]))
    return [entry.get("regime", ""), *levels]
