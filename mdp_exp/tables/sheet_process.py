"""A script that reads one sheet: a pickled request on standard input, a pickled answer on standard output.

A damaged workbook can make the native reader abort or exhaust memory, which no `except` can catch.
So it runs in a process of its own, and imports nothing from the package in order to start quickly.
"""

import contextlib
import io
import pickle
import re
import sys
import zipfile
from array import array
from collections import defaultdict
from itertools import count
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

# A cell's place and style, and then its formula. One of type "str" has been calculated, if only to "".
FORMULA = rb'<c((?: [rs]="\w+")*)(?: t="n")?><f(?: [^>]*)?(?:/>|>[^<]*</f>)'


def limit_memory(size: int) -> None:
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (size, size))


def with_faults_as_text(data: bytes, uncalculated: str) -> bytes:
    """The reader would return #DIV/0!, or a formula with no stored value, as empty, which would hide it."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    sheets = [name for name in parts if "worksheets/" in name and re.search(rb' t="e"|<f[ >]', parts[name])]
    if not sheets:
        return data
    # Some programs store 0 for every formula, and ask the spreadsheet to calculate them.
    to_calculate = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    only_zeros = to_calculate and not any(re.search(rb"</f><v>(?!0?<)", parts[name]) for name in sheets)
    no_value = FORMULA + (rb"(?:<v ?/>|<v>0?</v>)?</c>" if only_zeros else rb"(?:<v ?/>|<v></v>)?</c>")
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w") as target:
        for name, part in parts.items():
            if name in sheets:
                part = re.sub(no_value, rb'<c\1 t="str"><v>%b</v></c>' % uncalculated.encode(), part)
                part = part.replace(b' t="e"', b' t="str"')
            target.writestr(name, part)
    return result.getvalue()


def fill_merged(rows: list[list[Any]], sheet: CalamineSheet) -> None:
    """A cell merged downward holds for each of its rows. A number does so only in front, where it is a key."""
    filled = set()
    for (top, column), (bottom, _) in sorted(sheet.merged_cell_ranges or (), key=lambda corners: corners[0][1]):
        for row in range(top + 1, min(bottom + 1, len(rows)) if column < len(rows[0]) else 0):
            in_front = (row, column - 1) in filled or not any(rows[row][:column])
            if in_front or not isinstance(rows[top][column], int | float):
                rows[row][column] = rows[top][column]
                filled.add((row, column))


def read_sheet(data: bytes, wanted: str | None, max_cells: int, uncalculated: str) -> dict[str, Any]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(with_faults_as_text(data, uncalculated)))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    every = [sheet.name for sheet in sheets]
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [name for name in every if name.strip().casefold() == wanted.strip().casefold()]
        names = names or [name for number, name in enumerate(every, 1) if str(number) == wanted]
    best: CalamineSheet | None = None
    filled = []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height:
            filled.append(name)
        if best is None or sheet.height * sheet.width > best.height * best.width:
            best = sheet
    if best is None:
        return {"sheets": every}
    shape = (best.end[0] + 1, best.end[1] + 1) if best.end else (0, 0)
    index: defaultdict[object, int] = defaultdict(count().__next__)
    codes = array("i")
    if 0 < shape[0] * shape[1] <= max_cells:
        rows = best.to_python(skip_empty_area=False)
        fill_merged(rows, best)
        for row in rows:
            # As keys, True and 1 would be the same.
            codes.fromlist([index[str(cell) if isinstance(cell, bool) else cell] for cell in row])
    return {"sheet": best.name, "sheets": filled, "shape": shape, "codes": codes, "values": list(index)}


if __name__ == "__main__":
    *request, memory_limit = pickle.load(sys.stdin.buffer)
    limit_memory(memory_limit)
    pickle.dump(read_sheet(*request), sys.stdout.buffer)
