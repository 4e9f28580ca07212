"""The steps from a file or DataFrame to a History."""

from typing import TYPE_CHECKING

import numpy as np

from mdp_exp.files import PathLike
from mdp_exp.planning.history.findings import Findings, Floats, listed
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.layout import Layout, find_layout
from mdp_exp.planning.history.lines import read_lines
from mdp_exp.planning.history.naming import warn_of_lookalikes
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.quantities import floor_at_zero
from mdp_exp.planning.history.result import History, ItemHistory
from mdp_exp.planning.history.timeline import Timeline
from mdp_exp.planning.history.wide import read_item_columns, read_item_rows
from mdp_exp.tables.sources import read_grid

if TYPE_CHECKING:
    import pandas as pd

_READERS = {"lines": read_lines, "rows": read_item_rows, "columns": read_item_columns}
_LAYOUT_NAMES = {"lines": "transaction lines", "rows": "items as rows", "columns": "items as columns"}
_DEFAULTS = ReadOptions()


def read_history(source: "PathLike | pd.DataFrame", options: ReadOptions = _DEFAULTS) -> History:
    """Demand by item and period. What is ambiguous raises a ModelError that names the option to give."""
    found = Findings(read_grid(source, options.sheet, options.encoding, options.separator, minutes=False))
    sheet = Sheet(found, options.header_row)
    layout = find_layout(sheet, options, found)
    used = {*layout.item, *layout.time, *layout.values}
    unused = [column for column in sheet.columns if column not in used]
    # Among items as columns, a column of words may be an item whose numbers are spoilt.
    wordy = [column for column in unused if layout.kind == "columns" and not sheet.numeric[column]]
    found.leave_columns(sheet.titles(wordy), "mostly not numbers", warn=True)
    found.leave_columns(sheet.titles(sorted(set(unused) - set(wordy))), "not demand")

    names, demand, timeline = _READERS[layout.kind](sheet, layout, options, found)
    if options.net_returns:
        floor_at_zero(demand, found)
    warn_of_lookalikes(names, found)
    items = _items(names, demand, found)
    facts = [*_summary(sheet, layout, timeline, len(items)), *found.facts, *found.left_out]
    return History(items, tuple(timeline.labels), timeline.period, layout.kind, tuple(found.warnings), tuple(facts))


def _items(names: list[str], demand: Floats, found: Findings) -> tuple[ItemHistory, ...]:
    missing = np.isnan(demand)
    # Periods that the whole table skips have been reported once already.
    gaps = missing.sum(axis=1) - (missing.all(axis=0).sum() if len(names) > 1 else 0)
    for item in np.flatnonzero(missing.all(axis=1)).tolist():
        found.errors.setdefault(item, "The item has no quantity in any period.")
    for item in np.flatnonzero(gaps).tolist():
        if item not in found.errors:
            found.notes[item].append(f"{gaps[item]:,} missing period(s) left out")
    if found.errors:
        demand[list(found.errors)] = np.nan
        first = min(found.errors)
        found.warnings.append(
            f"{len(found.errors):,} item(s) cannot be used, such as {listed([names[first]])}. {found.errors[first]}"
        )
    demand.flags.writeable = False
    return tuple(
        ItemHistory(name, demand[item], tuple(found.notes.get(item, ())), found.errors.get(item))
        for item, name in enumerate(names)
    )


def _summary(sheet: Sheet, layout: Layout, timeline: Timeline, items: int) -> list[str]:
    grid, labels = sheet.grid, timeline.labels
    values = sheet.titles(layout.values)
    roles = [
        f"{role} {listed(sheet.titles(columns))}"
        for role, columns in (("item", layout.item), ("time", layout.time))
        if columns
    ]
    roles.append(f"quantity {listed(values[:1])}" + (f" to {listed(values[-1:])}" if len(values) > 1 else ""))
    period = timeline.period or "period"
    header = f", header in row {grid.number(sheet.header)}" if grid.first_row and sheet.header >= 0 else ""
    return [
        f"{grid.name} ({grid.origin}{header}) was read as {_LAYOUT_NAMES[layout.kind]}.",
        f"Columns: {'; '.join(roles)}.",
        f"{items:,} item(s) over {len(labels):,} {period}(s), {labels[0]} to {labels[-1]}.",
    ]
