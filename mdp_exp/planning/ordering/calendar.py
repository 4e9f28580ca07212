"""Dates and period labels as periods after the history, of which the first is 0."""

import datetime
from collections.abc import Sequence

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.planning.history import History, ReadOptions
from mdp_exp.planning.history.sheet import Sheet
from mdp_exp.planning.history.time_labels import without_clock
from mdp_exp.planning.history.times import read_times
from mdp_exp.tables.grid import Grid, quote

_DAYS, _MONTHS = {"day": 1, "week": 7}, {"month": 1, "quarter": 3, "year": 12}


def last_start(history: History) -> datetime.date | None:
    """The first day of the history's last period, if it has dates."""
    label = history.labels[-1]
    year, _, part = label.partition("-")
    if history.period is None or len(year) != 4 or not (part or history.period == "year"):
        return None
    if part.startswith("W"):
        return _start("week", 100 * int(year) + int(part[1:]))
    if part.startswith("Q"):
        return _start("quarter", 4 * int(year) + int(part[1:]) - 1)
    return datetime.date.fromisoformat(f"{label}-01-01"[:10])


def label_of(history: History, period: int) -> str:
    if (last := last_start(history)) is None:
        return str(int(label) + 1 + period) if (label := history.labels[-1]).isdecimal() else f"+{period + 1}"
    if history.period in _DAYS:
        return str(last + datetime.timedelta((period + 1) * _DAYS[history.period]))
    months = _months(last) + (period + 1) * _MONTHS[history.period or ""]
    year, month = divmod(months, 12)
    return {"month": f"{year}-{month + 1:02}", "quarter": f"{year}-Q{month // 3 + 1}"}.get(
        history.period or "", str(year)
    )


def periods_of(texts: Sequence[str], history: History, name: str, date_order: str | None) -> tuple[dict[str, int], str]:
    """The period of each text that can be read, and the unit of the texts.

    A period's number runs on from the history's, or counts from 0, or else from 1.
    """
    texts = list(dict.fromkeys(texts))
    grid = Grid(name, np.arange(1, len(texts) + 2, dtype=np.int32)[:, None], ["", "date", *texts], "")
    sheet = Sheet(grid, ReadOptions(header_row=1, date_order=date_order))
    times = read_times(sheet, [without_clock(text) for text in texts], None)
    values = {text: value for text, value, ok in zip(texts, times.values.tolist(), times.valid, strict=True) if ok}
    if not times.dated:
        first, end = min(values.values(), default=0), history.labels[-1]
        if end.isdecimal() and first > 1 and max(values.values()) > int(end):
            return {text: value - int(end) - 1 for text, value in values.items()}, "period"
        if first > 1:
            raise ModelError(f"{name}: its periods start at {first}. Give dates, or count from 0 for the next period.")
        return {text: value - max(first, 0) for text, value in values.items()}, "period"
    if (last := last_start(history)) is None:
        raise ModelError(f"{name} has dates such as {quote(texts[0])}, but the history has none. Number the periods.")
    days = {text: _start(times.unit or "day", value) for text, value in values.items()}
    if history.period in _DAYS:
        return {text: (day - last).days // _DAYS[history.period] - 1 for text, day in days.items()}, times.unit or "day"
    size = _MONTHS[history.period or ""]
    return {text: (_months(day) - _months(last)) // size - 1 for text, day in days.items()}, times.unit or "day"


def _months(day: datetime.date) -> int:
    return 12 * day.year + day.month - 1


def _start(unit: str, value: int) -> datetime.date:
    if unit == "day":
        return datetime.date.fromordinal(value)
    if unit == "week":
        return datetime.date.fromisocalendar(value // 100, 1, 1) + datetime.timedelta(weeks=value % 100 - 1)
    year, month = divmod(value * _MONTHS[unit], 12)
    return datetime.date(year, month + 1, 1)
