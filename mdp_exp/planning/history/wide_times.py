"""The periods of a wide table, whether they run down its side or along its header."""

from collections import Counter

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.planning.history.findings import Findings, Floats, Indices, listed
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.labels import without_clock
from mdp_exp.planning.history.layout import Layout
from mdp_exp.planning.history.naming import adds_up, rows_saying_total, sum_rows
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.times import Times, bad_time, read_time_columns, read_times
from mdp_exp.tables.grid import quote


def period_rows(
    sheet: Sheet, layout: Layout, values: Floats, options: ReadOptions, found: Findings
) -> tuple[Indices, Times]:
    """The rows that are periods, in a table with items as columns, and their times."""
    rows, times = sheet.body, Times.in_order(len(sheet.body))
    codes = sheet.grid.block(rows, layout.time)
    empty = np.isnan(values).all(axis=1)
    if layout.time:
        times = read_time_columns(codes, sheet.titles(layout.time), options.date_order, found)
    timed = bool(layout.time) and bool(times.valid.any())
    if layout.time and not timed:
        if options.period or any(map(str.isdigit, "".join(sheet.sample(layout.time[0])))):
            raise ModelError(bad_time(sheet, rows[codes.any(axis=1).argmax()], layout.time))
        times = Times.in_order(len(rows))
    doubtful = ~times.valid if timed else np.ones(len(rows), dtype=bool)
    total = doubtful.copy()
    total[doubtful] = rows_saying_total(sheet, rows[doubtful], sheet.columns)
    if doubtful[-1] and len(rows) > (1 if timed else 5):
        others = np.flatnonzero(~total[:-1])
        # With one column, a last value that happens to equal the rest together proves little.
        if timed or np.count_nonzero(np.nan_to_num(values[others])) > 4:
            total[-1] |= adds_up(values[-1], sum_rows(values, others))
    remark = doubtful & empty & ~total
    if not timed:
        # Without times, a row of n/a among the others is a missing period, and text there is an error.
        observed = np.flatnonzero(~empty & ~total)
        remark[observed.min(initial=len(rows)) : observed.max(initial=0)] = False
    found.leave_rows(rows[total], "totals or statistics")
    found.leave_rows(rows[remark], "no date and no quantities", warn=not timed)
    keep = ~(total | remark)
    if (wrong := keep & ~times.valid).any():
        raise ModelError(bad_time(sheet, rows[wrong.argmax()], layout.time))
    if not keep.any():
        raise ModelError(f"{sheet.grid.name} has no rows of quantities. Check --header-row and --separator.")
    rows, times = rows[keep], times[keep]
    if not timed:
        found.warnings.append("There are no dates, so each row was taken as one period, in file order.")
        return rows, Times.in_order(len(rows))
    if not times.dated:
        return rows, _counted(times)
    if repeats := repeated(times.values):
        where = found.rows(rows[next(iter(repeats.values()))])
        if options.layout is None:
            raise ModelError(
                f"{sheet.grid.name}: {where} have the same date. Mend them, or give --layout columns to add them up."
            )
        found.warnings.append(f"Rows with the same date, such as {where}, were added up.")
    return rows, times


def header_times(sheet: Sheet, columns: list[int], options: ReadOptions, found: Findings) -> Times:
    labels = [without_clock(sheet.names[column]) for column in columns]
    times = read_times(labels, None, options.date_order, found, worded=True)
    steps = np.diff(np.sort(times.values[times.valid]))
    # Jan-01, Jan-02, ... are days of no stated year, and not a January in each year.
    yearless = times.dated and times.unit == "month" and len(steps) > 0 and steps.mean() > 3
    if sheet.header < 0 or yearless or times.valid.mean() <= 0.5:
        if yearless:
            found.warnings.append(f"Headers like {quote(labels[0])} were taken as periods in file order.")
        return Times.in_order(len(columns))
    if not times.dated:
        # M-3, M-2, M-1 count back from now.
        if not times.valid.all() or "-" in labels[0]:
            return Times.in_order(len(columns), times.unit)
        return _counted(times)
    if twice := repeated(times.values[times.valid]):
        same = [labels[n] for n in np.flatnonzero(times.valid)[next(iter(twice.values()))]]
        raise ModelError(f"{sheet.grid.name}: the columns {listed(same)} are the same period. Keep only one.")
    return times


def _counted(times: Times) -> Times:
    """Period numbers that start again, as weeks do at New Year, follow the order of the file."""
    steps = np.diff(times.values)
    rising = (steps > 0).all() and steps.min(initial=1) == 1 and (steps == 1).sum() >= len(steps) / 2
    each_once = (np.diff(np.sort(times.values)) == 1).all()
    if rising or (each_once and (steps == 1).sum() < len(steps) - 1):
        return times
    return Times.in_order(len(times.values), times.unit)


def repeated(keys: Indices) -> dict[int, list[int]]:
    groups: dict[int, list[int]] = {key: [] for key, count in Counter(keys.tolist()).items() if count > 1}
    for position, key in enumerate(keys.tolist() if groups else []):
        if key in groups:
            groups[key].append(position)
    return groups
