"""Transaction lines: each row has an item, a time and a quantity."""

from collections import Counter

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, Floats, Indices, Mask
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.layout import Layout
from mdp_exp.planning.history.naming import distinct_names, item_names, rows_saying_total
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.quantities import SLIPPED, bad_cell, read_quantities, report_returns
from mdp_exp.planning.history.timeline import Timeline, build_timeline
from mdp_exp.planning.history.times import bad_time, read_time_columns
from mdp_exp.tables.numbers import is_missing


def read_lines(
    sheet: Sheet, layout: Layout, options: ReadOptions, found: Findings
) -> tuple[list[str], Floats, Timeline]:
    grid, rows, column = sheet.grid, sheet.body, layout.values[0]
    time_codes = grid.block(rows, layout.time)
    times = read_time_columns(time_codes, sheet.titles(layout.time), options.date_order, found)
    if not times.valid.any():
        raise ModelError(bad_time(sheet, rows[time_codes.any(axis=1).argmax()], layout.time))
    if not times.dated and times.unit not in (None, "year"):
        found.warnings.append(
            f"The {times.unit}s have no year, so they run from the lowest number to the highest, and equal "
            "numbers were added up. If they start again each year, add a column headed Year."
        )
    if layout.item:
        names, items = item_names(sheet, rows, layout.item)
    else:
        names, items = [sheet.title(column)], np.zeros(len(rows), dtype=np.intp)
    codes = grid.codes[rows, column]
    quantities = read_quantities(sheet, codes[~sheet.overlong[rows]], options, found)
    amounts = quantities.value[codes]

    # "ALL" or "MAX" on a dated line is likelier an item than a summary.
    named_total = np.array([vocabulary.is_summary(n) and vocabulary.mentions_total(n) for n in names])
    total = named_total[items] & bool(layout.item)
    undated = np.flatnonzero(~times.valid)
    total[undated] |= rows_saying_total(sheet, rows[undated], layout.time)
    blank = undated[~time_codes[undated].any(axis=1)]
    total[blank] |= rows_saying_total(sheet, rows[blank], sheet.columns)
    remark = ~total & ~times.valid & np.isnan(amounts) & ~sheet.overlong[rows]
    unnamed = ~total & ~remark & np.array([not name for name in names])[items]
    if not layout.item:
        unnamed[-1] |= not (total[-1] or remark[-1] or time_codes[-1].any())
    if layout.item and not options.item_column and unnamed.sum() > (~total & ~remark).sum() / 2:
        raise ModelError(
            f"{grid.name}: most lines have no {sheet.title(layout.item[0])!r}: {found.rows(rows[unnamed])}. If only "
            "the first line of a group names its item, fill it down. To leave those lines out, give --item-column."
        )
    found.leave_rows(rows[total], "totals")
    found.leave_rows(rows[remark], "no date and no quantity")
    found.leave_rows(rows[unnamed], "no item" if layout.item else "no date", warn=True)

    keep = ~(total | remark | unnamed)
    # The odd line without a date is left out. Many suggest merged cells, and spoil their items.
    dateless = np.zeros(len(rows), dtype=bool)
    dateless[undated] = [is_missing(grid.values[code]) for code in time_codes[undated, 0].tolist()]
    dateless &= keep & ~sheet.overlong[rows]
    if dateless.sum() > len(rows) / 20:
        dateless[:] = False
    found.leave_rows(rows[dateless], "no date", warn=True)
    lacking = Counter(names[item] for item in items[dateless].tolist())
    keep &= ~dateless
    rows, times, codes, amounts = rows[keep], times[keep], codes[keep], amounts[keep]
    usable = times.valid & ~sheet.overlong[rows]
    if not usable.any():
        raise ModelError(f"{grid.name} has no line with an item and a date. Check --item-column and --date-column.")
    names, items = distinct_names(names, items[keep])
    for item, name in enumerate(names):
        if name in lacking:
            found.notes[item].append(f"{lacking[name]:,} line(s) with no date left out")
    for item, row in _first_of_each(items, rows, sheet.overlong[rows]):
        found.errors[item] = f"Row {grid.number(row)} {SLIPPED}"
    for item, row in _first_of_each(items, rows, ~times.valid):
        found.errors.setdefault(item, bad_time(sheet, row, layout.time))
    for item, row in _first_of_each(items, rows, quantities.bad[codes]):
        found.errors.setdefault(item, bad_cell(sheet, row, column))
    found.leave_rows(rows[usable & np.isnan(amounts) & ~quantities.bad[codes]], "no quantity")

    timeline = build_timeline(times[usable], len(names), True, options, found)
    inside = timeline.positions >= 0
    items, amounts, positions = items[usable][inside], amounts[usable][inside], timeline.positions[inside]
    if idle := len(timeline.labels) - np.count_nonzero(np.bincount(positions)):
        found.facts.append(f"{idle:,} period(s) have no line at all, and count as 0.")
    return (
        names,
        _add_up(items, positions, amounts, (len(names), len(timeline.labels)), options, found),
        timeline,
    )


def _first_of_each(items: Indices, rows: Indices, faulty: Mask) -> list[tuple[int, int]]:
    spoilt, first = np.unique(items[faulty], return_index=True)
    return list(zip(spoilt.tolist(), rows[faulty][first].tolist(), strict=True))


def _add_up(
    items: Indices,
    positions: Indices,
    amounts: Floats,
    shape: tuple[int, int],
    options: ReadOptions,
    found: Findings,
) -> Floats:
    returned, empty = amounts < 0, np.isnan(amounts)
    report_returns(items[returned], amounts[returned], int((amounts > 0).sum()), options.net_returns, found)
    counted = ~empty if options.net_returns else amounts > 0
    cells = items * shape[1] + positions
    demand = np.bincount(cells[counted], amounts[counted], shape[0] * shape[1]).astype(np.float64, copy=False)
    if empty.any():
        # A period whose only lines have no quantity is unknown, which is not the same as 0.
        demand[np.setdiff1d(cells[empty], cells[~empty])] = np.nan
        for item, count in zip(*np.unique(items[empty], return_counts=True), strict=True):
            found.notes[int(item)].append(f"{count:,} line(s) with no quantity left out")
    return demand.reshape(shape)
