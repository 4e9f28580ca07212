"""From a file or a DataFrame to a grid."""

import os
from typing import TYPE_CHECKING

import numpy as np

from mdp_exp.errors import ModelError
from mdp_exp.files import PathLike, read_bytes
from mdp_exp.tables.delimited import read_delimited
from mdp_exp.tables.grid import MAX_BYTES, Grid, check_size, tidy
from mdp_exp.tables.workbook import is_workbook, read_workbook

if TYPE_CHECKING:
    import pandas as pd


def read_grid(
    source: "PathLike | pd.DataFrame",
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    minutes: bool = True,
) -> Grid:
    """Without `minutes`, timestamps in text keep only their hour, so that a million of them are few cells."""
    if isinstance(source, str | os.PathLike):
        data, name = read_bytes(source, MAX_BYTES), os.fspath(source)
        if is_workbook(data):
            grid = read_workbook(data, name, sheet)
        else:
            grid = read_delimited(data, name, encoding, separator, minutes)
    else:
        grid = _from_frame(source)
    if not grid.codes.any():
        raise ModelError(f"{grid.name} is empty.")
    return grid


def _from_frame(frame: "pd.DataFrame") -> Grid:
    """The column names become row 0, and an index that means something becomes the first columns."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("demand" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise ModelError(f"Give a file's path or a pandas DataFrame, not {type(frame).__name__}.")
    index = frame.index
    counts_rows = index.names == [None] and pd.api.types.is_integer_dtype(index.dtype)
    levels = [] if counts_rows else [index.get_level_values(level) for level in range(index.nlevels)]
    name = "The DataFrame"
    check_size(name, len(frame), len(levels) + frame.shape[1])
    codes = np.zeros((len(frame) + 1, len(levels) + frame.shape[1]), dtype=np.int32)
    values: list[object] = [""]
    columns = [(level.name, pd.Series(level)) for level in levels] + list(frame.items())
    for position, (header, column) in enumerate(columns):
        if pd.api.types.is_datetime64_any_dtype(column.dtype):
            column = column.dt.tz_localize(None).dt.normalize()
        try:
            local, distinct = pd.factorize(column)
        except TypeError:
            local, distinct = pd.factorize(column.map(str))
        codes[0, position] = len(values)
        if isinstance(header, tuple):
            # A pivot table repeats the name of its values above every column.
            shared = [len(frame.columns.unique(level)) == 1 for level in range(frame.columns.nlevels)]
            parts = [part for part, same in zip(header, shared, strict=False) if not same] or [header[-1]]
            header = parts[0] if len(parts) == 1 else " ".join(map(str, parts))
        values.append(None if header is pd.NaT else header)
        codes[1:, position] = np.where(local < 0, 0, local + len(values))
        values.extend(distinct.tolist())
    return Grid(name, codes, tidy(codes, values), "rows counted from 1", first_row=0)
