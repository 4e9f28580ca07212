"""Which of the three layouts a table has, and which columns it uses."""

from dataclasses import dataclass

from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, listed
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.options import ReadOptions
from mdp_exp.planning.history.period_columns import Family, choose_family, find_families, report_unread_periods
from mdp_exp.planning.history.roles import (
    item_column,
    quantity_columns,
    time_columns,
    unclear,
    warn_of_doubtful_quantity,
    warn_of_finer_items,
    warn_of_rivals,
)


@dataclass(frozen=True)
class Layout:
    kind: str
    item: list[int]  # the columns that name the item
    time: list[int]  # the columns that give the time
    values: list[int]  # the columns that hold quantities


def find_layout(sheet: Sheet, options: ReadOptions, found: Findings) -> Layout:
    families = find_families(sheet)
    in_family = {column for family in families for column in family.columns}
    free = [column for column in sheet.columns if column not in in_family and sheet.has_cells[column]]
    item = sheet.find(options.item_column, "--item-column") if options.item_column else []
    if options.date_column:
        time = sheet.find(options.date_column, "--date-column")
    else:
        time = time_columns(sheet, [column for column in free if column not in item])
    free = [column for column in free if column not in time]
    kind = options.layout or _guess_kind(sheet, options, families, time, free)
    if kind == "rows":
        return _rows(sheet, options, families, item, found)
    if kind == "lines":
        rest = [column for column in sheet.columns if column not in time and sheet.has_cells[column]]
        return _lines(sheet, options, item, time, rest, found)
    if options.quantity_column:
        return Layout(kind, [], time, sheet.find(options.quantity_column, "--quantity-column"))
    values = [
        column
        for column in sheet.columns
        if column not in time
        and sheet.names[column]
        and sheet.numeric[column]
        and not vocabulary.is_context(sheet.names[column])
        and (sheet.has_cells[column] or not vocabulary.item_rank(sheet.names[column]))
    ]
    if not values:
        raise unclear(sheet, "no column of quantities", "--quantity-column, --header-row or --separator")
    if doubtful := [name for name in sheet.titles(values) if vocabulary.is_other_measure(name)]:
        found.warnings.append(f"Columns {listed(doubtful)} were taken as items (--quantity-column).")
    return Layout(kind, [], time, values)


def _guess_kind(sheet: Sheet, options: ReadOptions, families: list[Family], time: list[int], free: list[int]) -> str:
    names = sheet.names
    has_item = bool(options.item_column) or any(vocabulary.item_rank(names[column]) > 1 for column in free)
    texts = [column for column in free if not sheet.numeric[column] and not vocabulary.is_context(names[column])]
    numbers = [column for column in sheet.columns if sheet.numeric[column] and column not in time]
    numbers = [column for column in numbers if names[column] and not vocabulary.is_context(names[column])]
    periods = max((len(family.columns) for family in families), default=0)
    if periods and not options.date_column:
        certain = any(family.is_certain for family in families)
        vague_item = any(vocabulary.item_rank(names[column]) for column in free)
        if (has_item and (periods > 2 or not time)) or (not time and (certain or texts or vague_item)):
            return "rows"
        if texts and any(family.dated for family in families):
            return "rows"
    if time:
        filled = [names[column] for column in numbers if sheet.has_cells[column]]
        demands = [name for name in filled if not vocabulary.is_other_measure(name)] or filled
        if has_item or options.quantity_column or (len(demands) == 1 and vocabulary.is_plain_quantity(demands[0])):
            return "lines"
        if not sheet.repeats(time):
            return "columns"
        if len(numbers) == 1 or any(vocabulary.quantity_rank(names[column]) for column in numbers):
            return "lines"
        if not texts and not any(map(vocabulary.is_place, names)) and not sheet.holds_dates(time[0], True):
            return "columns"  # such as months 1 to 12, year after year
        raise unclear(
            sheet,
            "several rows for the same date",
            "--item-column and --quantity-column, or --layout columns to add those rows up",
        )
    if has_item and any(vocabulary.quantity_rank(names[column]) for column in numbers):
        raise unclear(sheet, "items and quantities but no dates", "--date-column")
    if has_item and sum(any(map(str.isdigit, names[column])) for column in numbers) > 2:
        return "rows"
    if has_item or (texts and not options.quantity_column):
        raise unclear(sheet, "no dates or period numbers", "--layout rows, --layout columns or --date-column")
    return "columns"


def _rows(sheet: Sheet, options: ReadOptions, families: list[Family], item: list[int], found: Findings) -> Layout:
    values = choose_family(sheet, families, options.quantity_column).columns if families else []
    values = [column for column in values if column not in item]
    others = sorted(set(sheet.columns) - set(values))
    before = [c for c in others if sheet.has_cells[c] and (not values or c < values[0] or not sheet.numeric[c])]
    named = [column for column in others if vocabulary.item_rank(sheet.names[column]) > 1]
    item = item or item_column(sheet, sorted({*before, *named}), True, found)
    if not item:
        raise unclear(sheet, "no column that names the item", "--item-column or --layout")
    if not families:
        values = [
            column
            for column in others
            if column > max(item)
            and sheet.numeric[column]
            and not (vocabulary.is_summary(name := sheet.names[column]) or vocabulary.mentions_total(name))
            and not (vocabulary.is_money_or_stock(name) or vocabulary.item_rank(name))
        ]
        found.warnings.append(f"Columns {listed(sheet.titles(values))} were taken as periods, in that order.")
    if not values:
        raise unclear(sheet, "no columns of periods", "--layout or --header-row")
    if families:
        known = {*item, *(column for family in families for column in family.columns)}
        report_unread_periods(sheet, values, [column for column in others if column not in known], found)
    return Layout("rows", item, [], values)


def _lines(
    sheet: Sheet, options: ReadOptions, item: list[int], time: list[int], rest: list[int], found: Findings
) -> Layout:
    if not time:
        raise unclear(sheet, "no column of dates", "--date-column")
    rest = [column for column in rest if column not in item]
    if options.quantity_column:
        values = sheet.find(options.quantity_column, "--quantity-column")
    else:
        values = quantity_columns(sheet, rest)
    if len(values) != 1:
        which = f"several possible quantities, {listed(sheet.titles(values))}" if values else "no quantity"
        raise unclear(sheet, which, "--quantity-column with one column, or --layout")
    rest = [column for column in rest if column not in values]
    if not item and (sheet.repeats(time) or any(vocabulary.item_rank(sheet.names[c]) > 1 for c in rest)):
        item = item_column(sheet, rest, False, found)
        unknown = [c for c in rest if sheet.repeats([c]) and not vocabulary.is_context(sheet.names[c])]
        if not item and unknown and options.layout is None:
            raise unclear(sheet, "no column that names the item", "--item-column, or --layout lines for one item")
    elif not item:
        # Few lines may all have different dates, and still be about several items.
        texts = [c for c in rest if not sheet.numeric[c] and vocabulary.item_rank(sheet.names[c])]
        item = texts[:1]
    rest = [column for column in rest if column not in item]
    warn_of_rivals(sheet, item, time, rest, found)
    if not options.quantity_column:
        warn_of_doubtful_quantity(sheet, values[0], rest, found)
    if item and not options.item_column:
        warn_of_finer_items(sheet, item[0], rest, found)
    return Layout("lines", item, time, values)
