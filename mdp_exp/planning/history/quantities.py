"""From cells to quantities, and what becomes of returns."""

from dataclasses import dataclass

import numpy as np

from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, Floats, Indices, Mask
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.tables.grid import Codes, quote
from mdp_exp.tables.numbers import MARK_NAMES, find_decimal, is_missing, named_mark, parse_number

MAX_QUANTITY = 1e12
SLIPPED = "has more cells than the header. Put quotation marks around any cell that holds the separator."
# An accounting format shows zero as a dash.
_DASHES = ("-", "–", "—")


@dataclass(frozen=True, eq=False)
class Quantities:
    """By cell code: its number, or NaN; and whether it is NaN because it is not a quantity."""

    value: Floats
    bad: Mask


def read_quantities(sheet: Sheet, codes: Codes, options: ReadOptions, found: Findings) -> Quantities:
    grid = sheet.grid
    used = grid.distinct(codes)
    if options.decimal:
        mark: str | None = named_mark(options.decimal)
    else:
        money = [column for column in sheet.columns[:200] if vocabulary.is_money_or_stock(sheet.names[column])]
        prices = (cell for column in money for cell in _typed_text(sheet, column))
        mark = find_decimal((grid.values[code] for code in used), grid.name, prices)
    if mark:
        found.facts.append(f"The decimal mark is a {MARK_NAMES[mark]} (--decimal).")
    value, bad = np.full(len(grid.values), np.nan), np.zeros(len(grid.values), dtype=bool)
    for code in used:
        cell = grid.values[code]
        number = parse_number(cell, mark or ".")
        if number is not None and abs(number) <= MAX_QUANTITY:
            value[code] = number
        elif cell in _DASHES:
            value[code] = 0
            found.warnings.append(f"Cells that hold only {cell!r} were read as 0. Empty them if they are missing.")
        else:
            bad[code] = not is_missing(cell)
    return Quantities(value, bad)


def _typed_text(sheet: Sheet, column: int) -> list[str]:
    """Stored numbers say nothing about how the text beside them is spelled."""
    cells = (sheet.grid.values[code] for code in sheet.grid.distinct(sheet.grid.codes[sheet.body, column]))
    return [cell for cell in cells if isinstance(cell, str)]


def bad_cell(sheet: Sheet, row: int, column: int) -> str:
    cell = sheet.grid.values[sheet.grid.codes[row, column]]
    return (
        f"Row {sheet.grid.number(row)}, column {quote(sheet.title(column))}: {quote(cell)} is not a "
        "quantity. Write a plain number there, or empty the cell."
    )


def report_returns(items: Indices, amounts: Floats, sales: int, net: bool, found: Findings) -> None:
    """`items` and `amounts` describe every negative quantity, and `sales` counts the positive ones."""
    if not len(items):
        return
    counts, units = np.bincount(items), -np.bincount(items, amounts)
    fate = "subtracted from demand" if net else "left out"
    for item in np.flatnonzero(counts).tolist():
        found.notes[item].append(f"{counts[item]:,} return(s) of {units[item]:,.10g} units in all {fate}")
    what = f"{len(items):,} negative quantities, {units.sum():,.10g} units in all"
    if net:
        found.facts.append(f"Subtracted {what}, from their own periods.")
    else:
        found.left_out.append(f"Left out {what}: returns (--net-returns subtracts them).")
    if len(items) > sales:
        found.warnings.append(
            "Most quantities are negative, and were taken as returns. If the file records demand as "
            "negative stock movements, reverse the signs."
        )


def floor_at_zero(demand: Floats, found: Findings) -> None:
    negative = demand < -1e-9
    for item in np.flatnonzero(negative.any(axis=1)).tolist():
        found.notes[item].append(f"returns exceed demand in {negative[item].sum()} period(s), counted as 0")
    demand[demand < 1e-9] = 0
