"""Wide tables: items as rows, or items as columns."""

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, Floats, Indices, listed
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.layout import Layout
from mdp_exp.planning.history.naming import (
    distinct_names,
    find_totals,
    item_names,
    rows_saying_total,
    warn_of_unnamed_total,
)
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.quantities import SLIPPED, bad_cell, read_quantities, report_returns
from mdp_exp.planning.history.timeline import Timeline, build_timeline
from mdp_exp.planning.history.times import Times
from mdp_exp.planning.history.wide_times import header_times, period_rows, repeated
from mdp_exp.tables.grid import quote

_Read = tuple[list[str], Floats, Timeline]


def read_item_rows(sheet: Sheet, layout: Layout, options: ReadOptions, found: Findings) -> _Read:
    grid, rows = sheet.grid, sheet.body
    times = header_times(sheet, layout.values, options, found)
    columns = np.array(layout.values)[times.valid]
    found.leave_columns(sheet.titles(np.array(layout.values)[~times.valid].tolist()), "not such a period", True)
    codes = grid.block(rows, columns)
    quantities = read_quantities(sheet, codes[~sheet.overlong[rows]], options, found)
    values, bad = quantities.value[codes], quantities.bad[codes]
    del codes
    names, items = item_names(sheet, rows, layout.item)
    labels = [names[item] for item in items.tolist()]

    unnamed = np.array([not label for label in labels])
    total = find_totals(labels, values, found)
    total[unnamed] = rows_saying_total(sheet, rows[unnamed], sheet.columns)
    remark = np.isnan(values).all(axis=1) & ~total
    for position in np.flatnonzero(remark & ~unnamed).tolist():
        # A lone sentence is a footnote or a heading. A lone code is an item without history.
        alone = np.count_nonzero(grid.codes[rows[position]]) == 1
        remark[position] = alone and (" " in labels[position] or not any(map(str.isalnum, labels[position][:1])))
    found.leave_rows(rows[total], "totals or statistics")
    found.leave_rows(rows[remark], "no quantities", warn=bool((remark & ~unnamed).any()))
    found.leave_rows(rows[unnamed & ~total & ~remark], "no item", warn=True)
    keep = np.flatnonzero(~(total | remark | unnamed))
    if not len(keep):
        raise ModelError(f"{grid.name} has no row with an item. Check --item-column and --layout.")
    names, items = distinct_names(names, items[keep])
    rows, values, bad = rows[keep], _compact(values, keep), bad[keep]
    for position in np.flatnonzero(bad.any(axis=1) | sheet.overlong[rows]).tolist():
        row, column = rows[position], columns[bad[position].argmax()]
        error = f"Row {grid.number(row)} {SLIPPED}" if sheet.overlong[row] else bad_cell(sheet, row, column)
        found.errors.setdefault(int(items[position]), error)
    for item, positions in repeated(items).items():
        where = found.rows(rows[positions])
        if options.item_column:
            found.notes[item].append(f"{where} added up")
        else:
            found.errors[item] = (
                f"The item is on {where}. To add them up, give --item-column "
                f"{quote(sheet.title(layout.item[0]))}; to keep them apart, give it a second column too."
            )
    return _assemble(names, items, values, times[times.valid], options, found)


def read_item_columns(sheet: Sheet, layout: Layout, options: ReadOptions, found: Findings) -> _Read:
    grid = sheet.grid
    if (slipped := sheet.overlong[sheet.body]).any():
        raise ModelError(f"{grid.name}: {found.rows(sheet.body[slipped][:1])} {SLIPPED}")
    columns = np.array(layout.values)
    codes = grid.block(sheet.body, columns)
    quantities = read_quantities(sheet, codes, options, found)
    rows, times = period_rows(sheet, layout, quantities.value[codes], options, found)
    codes = grid.block(rows, columns).T.copy()
    values, bad = quantities.value[codes], quantities.bad[codes]
    labels = sheet.titles(layout.values)
    if not options.quantity_column and len(labels) > 1:
        total = find_totals(labels, values, found)
        found.leave_columns([labels[n] for n in np.flatnonzero(total)], "totals or statistics")
        keep = np.flatnonzero(~total)
        if not len(keep):
            raise ModelError(f"{grid.name} has only totals: {listed(labels)}. Give --quantity-column.")
        columns, values, bad = columns[keep], _compact(values, keep), bad[keep]
    names, items = distinct_names(sheet.titles(columns.tolist()), np.arange(len(columns)))
    for position in np.flatnonzero(bad.any(axis=1)).tolist():
        found.errors[int(items[position])] = bad_cell(sheet, rows[bad[position].argmax()], columns[position])
    for item, positions in repeated(items).items():
        found.errors[item] = f"{len(positions)} columns have this name. Rename or remove all but one."
    return _assemble(names, items, values, times, options, found)


def _compact(values: Floats, keep: Indices) -> Floats:
    """`values[keep]` in place, since a copy of a large table would double the memory needed."""
    if len(keep) < len(values):
        for start in range(0, len(keep), 1000):
            block = keep[start : start + 1000]
            values[start : start + len(block)] = values[block]
    return values[: len(keep)]


def _assemble(
    names: list[str], items: Indices, values: Floats, times: Times, options: ReadOptions, found: Findings
) -> _Read:
    """Add the cells up by item and period. A sum that lacks one of its cells is missing."""
    timeline = build_timeline(times, len(names), False, options, found)
    positions, count = timeline.positions, len(timeline.labels)
    returned = (values < 0) & (positions >= 0)
    sales = int(np.count_nonzero(values > 0))
    report_returns(items[np.nonzero(returned)[0]], values[returned], sales, options.net_returns, found)
    if not options.net_returns:
        values[returned] = 0
    if len(names) < len(items):
        merged = np.zeros((len(names), values.shape[1]))
        np.add.at(merged, items, values)
        values = merged
    if not np.array_equal(positions, np.arange(count)):
        order = np.argsort(positions, kind="stable")[np.count_nonzero(positions < 0) :]
        present, starts = np.unique(positions[order], return_index=True)
        demand = np.full((len(names), count), np.nan)
        for start in range(0, len(names) if len(order) else 0, 1000):
            block = slice(start, start + 1000)
            demand[block, present] = np.add.reduceat(values[block][:, order], starts, axis=1)
        values = demand
        _report_gaps(times, timeline, present, found)
    for item, name in enumerate(names):
        if vocabulary.mentions_total(name):
            found.notes[item].append("named like a total, but not the sum of the items beside it")
    warn_of_unnamed_total(names, values, found)
    return names, values, timeline


def _report_gaps(times: Times, timeline: Timeline, present: Indices, found: Findings) -> None:
    if absent := np.setdiff1d(np.arange(len(timeline.labels)), present).tolist():
        found.warnings.append(
            f"The table skips {listed([timeline.labels[n] for n in absent], 3)}. Such periods count as "
            "missing, not as 0."
        )
    elif times.dated and times.unit == "day" and len(present) < len(times.values):
        days = np.unique(times.values)
        if np.diff(days).min(initial=2) == 1 and (skipped := int(np.ptp(days)) + 1 - len(days)):
            found.warnings.append(f"The table skips {skipped:,} day(s), which add nothing to their {timeline.period}.")
