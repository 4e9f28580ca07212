"""Which column holds the time, which the item and which the quantity."""

import re

from mdp_exp.errors import ModelError
from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, listed
from mdp_exp.planning.history.header import Sheet
from mdp_exp.planning.history.period_columns import find_families


def unclear(sheet: Sheet, what: str, flags: str) -> ModelError:
    headers = listed(sheet.titles(sheet.columns), 12)
    return ModelError(f"{sheet.grid.name} has {what}. Its columns are {headers}. Give {flags}.")


def time_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    units = {column: vocabulary.time_unit(sheet.names[column]) for column in columns}
    dated = [
        column
        for column in columns
        if (sheet.holds_dates(column, bare=True) if units[column] else _is_unnamed_date(sheet, column))
    ]
    if dated:
        late = [vocabulary.is_late_date(name) for name in sheet.names]
        return [min(dated, key=lambda column: (units[column] not in ("date", "day"), late[column]))]
    by_unit = {units[column]: column for column in reversed(columns)}
    for parts in (("month", "day"), ("week",), ("month",), ("quarter",), ("period",)):
        if all(unit in by_unit for unit in ("year", *parts)):
            return [by_unit[unit] for unit in ("year", *parts)]
    named = [by_unit[unit] for unit in ("date", "period", "day", "week", "month", "quarter", "year") if unit in by_unit]
    # Beside a running week number, "day" is only the day of the week, and the other way round.
    single = [column for column in named if not sheet.repeats([column])]
    counted = [column for column in columns[:3] if not sheet.numeric[column] and sheet.holds_counts(column)]
    return (single or named or counted)[:1]


def _is_unnamed_date(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    if sheet.numeric[column]:
        return not name and column == 0 and sheet.holds_dates(column, bare=True) and not find_families(sheet)
    return vocabulary.item_rank(name) < 2 and sheet.holds_dates(column)


def item_column(sheet: Sheet, candidates: list[int], unique: bool, found: Findings) -> list[int]:
    """The column that names the item; none if nothing suggests one. With `unique`, one item has one row."""
    ranks = {column: vocabulary.item_rank(sheet.names[column]) for column in candidates}
    named = sorted((column for column in candidates if ranks[column]), key=lambda column: -ranks[column])
    if unique:
        codes = [column for column in named if ranks[column] > 2 or not sheet.numeric[column]]
        named = [column for column in codes if not sheet.repeats([column])] or named
    else:
        # In lines, an "id" that never repeats numbers the lines.
        named = [c for c in named if ranks[c] > 1 or not sheet.numeric[c] or sheet.repeats([c])]
    if named and ranks[named[0]] > 1:
        return named[:1]
    texts = [
        column
        for column in candidates
        if not sheet.numeric[column]
        and not vocabulary.is_context(sheet.names[column])
        and not sheet.holds_dates(column)
    ]
    if unique:
        texts = [column for column in texts if not sheet.repeats([column])] or texts or candidates[:1]
        if named and texts and texts[0] < named[0] and not sheet.numeric[texts[0]]:
            named = []  # codes under an unknown header, to the left of their description
    elif not named and len(texts) > 1:
        raise unclear(sheet, "no column that clearly names the item", "--item-column")
    chosen = (named or texts)[:1]
    if chosen and (len(candidates) > 1 or not unique):
        found.warnings.append(f"{sheet.title(chosen[0])!r} was taken to name the item (--item-column).")
    return chosen


def quantity_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    ranks = {column: vocabulary.quantity_rank(sheet.names[column]) for column in columns}
    ranks = {column: rank for column, rank in ranks.items() if sheet.numeric[column]} | {
        column: rank for column, rank in ranks.items() if rank > 2 and len(columns) < 3
    }
    if best := max(ranks.values(), default=0):
        return [column for column, rank in ranks.items() if rank == best]
    if worded := [column for column in columns if vocabulary.quantity_rank(sheet.names[column]) > 2]:
        return worded
    return [
        column
        for column in ranks
        if not (vocabulary.item_rank(name := sheet.names[column]) or vocabulary.is_context(name))
        and not vocabulary.is_money_or_stock(name)
    ]


def warn_of_rivals(sheet: Sheet, item: list[int], time: list[int], rest: list[int], found: Findings) -> None:
    for column in rest[:100]:
        name = sheet.names[column]
        if vocabulary.is_place(name) and len(set(sheet.sample(column))) > 1:
            apart = ",".join(sheet.titles([*item, column]))
            found.warnings.append(f'Demand was added up over {name!r}. --item-column "{apart}" keeps it apart.')
        elif vocabulary.is_movement_type(name) and len(kinds := sorted(set(sheet.sample(column)))) > 1:
            found.warnings.append(f"Lines of every {name!r} count as demand: {listed(kinds)}.")
        elif vocabulary.time_unit(name) == "date" and sheet.holds_dates(column, bare=True):
            found.warnings.append(f"Dates come from {sheet.title(time[0])!r}, not {name!r} (--date-column).")


def warn_of_doubtful_quantity(sheet: Sheet, value: int, rest: list[int], found: Findings) -> None:
    """The less the chosen header says, the less it takes for another column to be a rival."""
    title, rank = sheet.title(value), vocabulary.quantity_rank(sheet.names[value])
    least = {4: 3, 3: 2}.get(rank, 0)
    rivals = [
        name
        for name in sheet.titles([column for column in rest[:100] if sheet.numeric[column]])
        if vocabulary.quantity_rank(name) >= least
        and not (vocabulary.is_context(name) or vocabulary.is_money_or_stock(name) or vocabulary.item_rank(name))
    ]
    if rivals:
        found.warnings.append(f"Demand comes from {title!r}, not {listed(rivals)} (--quantity-column).")
    if rank < 3 and any(re.search(r"[.,](?!00)\d\d$", cell) for cell in sheet.sample(value)):
        found.warnings.append(f"{title!r} was taken as units, but its decimals suggest money (--quantity-column).")


def warn_of_finer_items(sheet: Sheet, item: int, rest: list[int], found: Findings) -> None:
    """Beside 'Part', 'Material' may be only what the parts are made of."""
    for column in rest[:100]:
        if vocabulary.item_rank(sheet.names[column]) > 2 and len({*sheet.sample(column)}) > len({*sheet.sample(item)}):
            found.warnings.append(
                f"Items come from {sheet.title(item)!r}, but {sheet.title(column)!r} has more of them (--item-column)."
            )
