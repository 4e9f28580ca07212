"""Finding the header, and what kind of cells lie under each of its names."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from mdp_exp.errors import ModelError, did_you_mean
from mdp_exp.planning.history import vocabulary
from mdp_exp.planning.history.findings import Findings, Mask, listed
from mdp_exp.planning.history.labels import Stamp, parse_count, parse_stamp, without_clock
from mdp_exp.tables.grid import Grid, fold
from mdp_exp.tables.numbers import is_missing, is_number

_SEARCHED_ROWS = 60
_SAMPLED_ROWS = 200


def any_stamp(text: str, bare: bool = False) -> Stamp | None:
    """A date in any order, for telling dates from other cells."""
    text = without_clock(text)
    return parse_stamp(text, "dmy", bare) or parse_stamp(text, "mdy", bare) or parse_stamp(text, "ymd", bare, True)


def is_date(text: str, bare: bool = False) -> bool:
    return (stamp := any_stamp(text, bare)) is not None and not stamp.rest


class Sheet:
    """A grid cut into its header and its body."""

    def __init__(self, found: Findings, header_row: int | None) -> None:
        self.grid = grid = found.grid
        filled = grid.filled_rows()
        if grid.first_row == 0:
            self.header = 0
        elif header_row is None:
            self.header = _find_header(grid, filled[:_SEARCHED_ROWS].tolist())
        elif header_row > len(grid.codes):
            raise ModelError(f"--header-row is {header_row}, but {grid.name} has {len(grid.codes)} rows.")
        else:
            self.header = header_row - 1
        width = grid.codes.shape[1]
        self.names = grid.row(self.header) if self.header >= 0 else [f"column {n + 1}" for n in range(width)]
        body = filled[filled > self.header]
        above = filled[filled < self.header]
        like_data = any(sum(map(is_number, grid.row(row))) > 1 for row in above[-_SEARCHED_ROWS:])
        found.leave_rows(above, "above the header (--header-row)", warn=like_data and header_row is None)
        if self.header >= 0:
            alike = body[grid.codes[body, 0] == grid.codes[self.header, 0]]
            again = alike[(grid.codes[alike] == grid.codes[self.header]).all(axis=1)]
            found.leave_rows(again, "the header again")
            body = np.delete(body, np.searchsorted(body, again))
        if self.header >= 0 and len(body) > 1 and _is_units_row(grid.row(body[0]), grid.row(body[1])):
            found.leave_rows(body[:1], "units under the header")
            body = body[1:]
        if not len(body):
            raise ModelError(f"{grid.name} has no rows under its header, {listed(self.names)} (--header-row).")
        found.leave_rows(body[0] + np.flatnonzero(~grid.codes[body[0] : body[-1]].any(axis=1)), "blank")
        self.body = body
        self.overlong = grid.overlong(self.header)
        in_header = width if grid.lengths is None or self.header < 0 else int(grid.lengths[self.header])
        if self.overlong[body].mean() > 0.5:
            raise ModelError(
                f"{grid.name}: most rows have more cells than the header, {listed(self.names[:in_header])}. "
                "Name every column, or give --separator or --header-row."
            )
        self.has_cells = np.asarray(grid.codes[self.header + 1 :].any(axis=0))
        self.columns = [column for column in range(in_header) if self.names[column] or self.has_cells[column]]
        spread = np.unique(np.linspace(0, len(body) - 1, _SAMPLED_ROWS).astype(int))
        self._sample = grid.codes[body[spread]]

    @cached_property
    def numeric(self) -> Mask:
        """The columns that hold no more words than numbers."""
        vote = np.zeros(len(self.grid.values), dtype=np.int8)
        for code in self.grid.distinct(self._sample):
            cell = self.grid.values[code]
            vote[code] = 1 if is_number(cell) else 0 if is_missing(cell) or cell == "-" else -1
        return np.asarray(vote[self._sample].sum(axis=0) >= 0)

    def sample(self, column: int) -> list[str]:
        return [self.grid.text(code) for code in self._sample[:, column].tolist() if code]

    def holds_dates(self, column: int, bare: bool = False) -> bool:
        cells = [cell for cell in self.sample(column) if not vocabulary.mentions_total(cell)]
        return sum(is_date(cell, bare) for cell in cells) > len(cells) / 2

    def holds_counts(self, column: int) -> bool:
        """Whether the cells are like 'Week 3' or 'March'. P3 and D3 are too often item codes."""
        cells = self.sample(column)
        prefixes = [count[0] for cell in cells if (count := parse_count(cell))]
        named = [prefix for prefix in prefixes if len(prefix) > 1 and vocabulary.unit_of(prefix)]
        return len(named) > len(cells) / 2

    def repeats(self, columns: Sequence[int]) -> bool:
        """Whether the same values turn up in these columns on more than the odd row."""
        codes = self.grid.block(self.body[:100_000], columns)
        codes = codes[codes.all(axis=1)]
        return len(np.unique(codes, axis=0)) < 0.9 * len(codes)

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def titles(self, columns: Sequence[int]) -> list[str]:
        return [self.title(column) for column in columns]

    def find(self, given: str, flag: str) -> list[int]:
        """The columns that an option names."""
        if (column := self._find_one(given)) is not None:
            return [column]
        columns = []
        for part in given.split(","):
            if (column := self._find_one(part)) is None:
                hint = did_you_mean(part, [name for name in self.names[:40] if name])
                raise ModelError(f"{flag}: {self.grid.name} has no column {part!r}. {hint}")
            columns.append(column)
        return columns

    def _find_one(self, given: str) -> int | None:
        given = given.strip()
        for spelling in (str, fold):
            for column, name in enumerate(self.names):
                if spelling(given) and spelling(name) == spelling(given):
                    return column
        if given.isdecimal() and len(given) < 9 and 1 <= int(given) <= len(self.names):
            return int(given) - 1
        return None


def _find_header(grid: Grid, rows: list[int]) -> int:
    """The row with the most signs of a header, among those that are about as wide as the table."""
    filled = {row: int(np.count_nonzero(grid.codes[row])) for row in rows}
    usual = max(Counter(filled.values()).items(), key=lambda pair: (pair[1], pair[0]))[0]
    best, best_score, rows_of_data, widest_names = rows[0], (-1, 0), 0, 0
    for row in rows:
        cells = [cell for cell in grid.row(row)[:300] if cell]
        if filled[row] < usual / 2 or (filled[row] == 1 and usual > 1 and grid.codes[row, 0]):
            continue
        signs, names = _signs_of_header(cells)
        # Under a full row of names, a row with numbers is data, even if it says "pcs" or 1, 2, 3.
        has_numbers = any(map(is_number, cells))
        is_data = has_numbers and signs < 2 and widest_names >= filled[row]
        if not has_numbers:
            widest_names = max(widest_names, filled[row] + (not grid.codes[row, 0]))
        if (signs, names) > best_score and (signs or not rows_of_data) and not is_data:
            best, best_score = row, (signs, names)
        rows_of_data += filled[row] >= usual > 2 and not signs and names <= len(cells) / 2
        if rows_of_data > 2 and best_score[0]:
            break
    cells = [cell for cell in grid.row(best)[:300] if cell]
    if best_score[0] <= 0 and _looks_like_data(cells, bool(grid.codes[best, 0])):
        raise ModelError(
            f"{grid.name} seems to have no header: row {grid.number(best)} is {listed(cells)}. "
            "Give --header-row with the header's row number, or --header-row 0 if there is none. "
            "If the cells are split wrongly, give --separator."
        )
    return best


def _signs_of_header(cells: list[str]) -> tuple[int, int]:
    """How many roles the cells name, and how many cells are words."""
    numbers = [cell for cell in cells if is_number(cell)]
    dates = [cell for cell in cells if not is_number(cell) and any_stamp(cell)]
    names = [cell for cell in cells if not is_number(cell) and not is_date(cell)]
    counted = [count for cell in names if (count := parse_count(cell)) and vocabulary.unit_of(count[0])]
    periods = max(len(dates), len(counted)) > max(1, len(numbers)) or _is_run(numbers)
    roles = (vocabulary.item_rank, vocabulary.time_unit, vocabulary.quantity_rank)
    # "Product 12" and "Date: 2024-01-31" are data and a title.
    plain = [name for name in names if not name.endswith(":")]
    signs = sum(any(map(role, plain)) for role in roles)
    if len(cells) == 2 and (dates or numbers):
        signs = min(signs, int(bool(numbers) and bool(vocabulary.time_unit(cells[0]))))
    return signs + periods, len(plain)


def _is_units_row(cells: list[str], below: list[str]) -> bool:
    """No date or item in front, no number, and words where the next row has numbers."""
    over_numbers = [cell for cell, under in zip(cells, below, strict=True) if is_number(under)]
    worded = any(cell[:1] != "#" and not is_missing(cell) for cell in over_numbers)
    return worded and not cells[0] and not any(is_number(cell) or is_date(cell) for cell in cells)


def _is_run(numbers: list[str]) -> bool:
    """1, 2, 3, 4 or 202401, 202402, 202403, as opposed to quantities."""
    if len(numbers) < 3 or not all(number.isdecimal() for number in numbers):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(numbers)]
    if len(numbers) > 3 and steps.count(1) >= 0.9 * len(steps):
        return True
    return min(steps) > 0 and (max(steps) <= 31 or len(numbers[0]) > 5) and all(is_date(n, True) for n in numbers)


def _looks_like_data(cells: list[str], has_corner: bool) -> bool:
    """Long, distinct whole numbers may be item codes; other numbers in a header are quantities."""
    numbers = [cell for cell in cells if is_number(cell)]
    if any(map(is_date, cells)) and numbers:
        return True
    like_codes = len(set(numbers)) == len(numbers) and all(n.isdecimal() and len(n) > 2 for n in numbers)
    only_numbers = len(numbers) == len(cells) and has_corner
    return len(numbers) >= len(cells) / 2 and (not like_codes or only_numbers)
