"""A script that reads one sheet: a pickled request on standard input, a pickled answer on standard output.

A damaged workbook can make the native reader abort or exhaust memory, which no `except` can catch.
So it runs in a process of its own, and imports nothing from the package in order to start quickly.
"""

import contextlib
import io
import pickle
import sys
import zipfile
from array import array
from collections import defaultdict
from itertools import count
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def limit_memory(size: int) -> None:
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (size, size))


def with_errors_as_text(data: bytes) -> bytes:
    """The reader would return a cell such as #DIV/0! as empty, which would hide it."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        sheets = [name for name in source.namelist() if "worksheets/" in name and name.endswith(".xml")]
        if not any(b' t="e"' in source.read(name) for name in sheets):
            return data
        result = io.BytesIO()
        with zipfile.ZipFile(result, "w") as target:
            for name in source.namelist():
                part = source.read(name)
                target.writestr(name, part.replace(b' t="e"', b' t="str"') if name in sheets else part)
    return result.getvalue()


def read_sheet(data: bytes, wanted: str | None, max_cells: int) -> dict[str, Any]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(with_errors_as_text(data)))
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
        for row in best.to_python(skip_empty_area=False):
            # As keys, True and 1 would be the same.
            codes.fromlist([index[str(cell) if isinstance(cell, bool) else cell] for cell in row])
    return {"sheet": best.name, "sheets": filled, "shape": shape, "codes": codes, "values": list(index)}


if __name__ == "__main__":
    content, sheet_name, cell_limit, memory_limit = pickle.load(sys.stdin.buffer)
    limit_memory(memory_limit)
    pickle.dump(read_sheet(content, sheet_name, cell_limit), sys.stdout.buffer)
