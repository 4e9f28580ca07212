"""The overrides for each guess that the reader makes."""

from dataclasses import dataclass

from mdp_exp.errors import ModelError, did_you_mean
from mdp_exp.tables.numbers import named_mark

_CHOICES = {
    "layout": ("lines", "rows", "columns"),
    "date_order": ("dmy", "mdy", "ymd"),
    "period": ("day", "week", "month", "quarter", "year"),
}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a matter to the reader. Each field's flag is its name with dashes.

    A column is given by its header or its number, counted from 1; several are joined by commas.
    """

    layout: str | None = None  # "lines" of transactions, items as "rows", or items as "columns"
    sheet: str | None = None  # a name, or a number counted from 1
    encoding: str | None = None
    separator: str | None = None  # a character, or "comma", "semicolon", "tab", "pipe", "space"
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    header_row: int | None = None  # counted from 1; 0 if there is no header
    item_column: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    period: str | None = None  # "day", "week", "month", "quarter" or "year"
    net_returns: bool = False  # subtract returns from their period instead of leaving them out
    whole_periods: bool = False  # leave out a first or last period that is only partly covered

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            flag = "--" + name.replace("_", "-")
            if value is None or name in ("net_returns", "whole_periods"):
                continue
            if name == "header_row":
                if not isinstance(value, int) or value < 0:
                    raise ModelError(f"{flag} is {value!r}. Give a row number, or 0 if there is no header.")
            elif not isinstance(value, str):
                raise ModelError(f"{flag} is {value!r}. Give it as text.")
            elif name in _CHOICES and value not in _CHOICES[name]:
                raise ModelError(f"{flag} {value!r} is unknown. {did_you_mean(value, _CHOICES[name])}")
        if self.decimal:
            named_mark(self.decimal)
