"""Writes a frame as the table that the binary reads."""

import csv
import datetime
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ._errors import InputError

# A pandas or polars frame, or a mapping of columns.
Frame: TypeAlias = Any
FilePath: TypeAlias = str | os.PathLike[str]
# The marks of a missing value: one list, or a list for each column.
Marks: TypeAlias = Sequence[object] | Mapping[str, Sequence[object]]

# How a written table is to be read. Only an empty cell is missing, since `NA` may be a level.
TABLE_KEYS = {"header": True, "decimal": ".", "usual_missing": False}
# The name by which the reader knows a column of row numbers in a table that a program wrote.
ROW_MARK = "...0"


def spell(value: object) -> str:
    """A cell, with floats to the bit."""
    if isinstance(value, np.float32 | np.float16):
        # Its own shortest digits, so that 0.1 equals a threshold or a mark of 0.1.
        return "" if np.isnan(value) else str(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime.timedelta):
        return f"PT{value / datetime.timedelta(seconds=1)!r}S"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).replace("\0", " ")


def cells_of(column: Frame) -> list[object]:
    """A column's values. Narrow floats stay narrow."""
    kind = str(column.dtype).lower().removesuffix("[pyarrow]")
    narrow = {"float32": np.float32, "float": np.float32, "float16": np.float16, "halffloat": np.float16}.get(
        kind
    )
    values: list[object] = column.to_list()
    return [narrow(value) if narrow and isinstance(value, float) else value for value in values]


def categories(column: Frame, values: list[object], missing: Sequence[object]) -> list[str] | None:
    """A column's levels in their order. Empty for plain texts, and None for numbers and dates."""
    if isinstance(column.dtype, pd.CategoricalDtype) or str(column.dtype).startswith("Enum"):
        return [spell(level) for level in column.dtype.categories]
    if str(column.dtype).startswith("dictionary<"):
        chunks = column.array.__arrow_array__().chunks
        return list(dict.fromkeys(spell(level) for chunk in chunks for level in chunk.dictionary.to_pylist()))
    has_texts = any(isinstance(value, str) and value not in missing for value in values)
    return [] if has_texts and not has_fractions(values) else None


def has_fractions(values: list[object]) -> bool:
    """Among such values a text is no level but a slip, which the reader names if it is in use."""
    return any(isinstance(value, float | np.floating) and value % 1 > 0 for value in values)


def in_doubt(value: object) -> object:
    """Among decimal points `7,589` would pass for thousands. Spelled both ways, it is no number."""
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[1-9]\d{0,2},\d{3}\s*", value):
        return f"{value.replace(',', '.')} or {value.replace(',', '')}"
    return value


def marks_of(column: str, missing: Marks) -> Sequence[object]:
    if not isinstance(missing, Mapping):
        return missing
    return [*missing.get("*", ()), *missing.get(column, ())]


def write_table(frame: Frame, path: Path, missing: Marks = ()) -> dict[str, list[str]]:
    """Returns the levels of each column that holds categories. The `missing` marks make none."""
    if type(frame).__name__ == "LazyFrame":
        frame = frame.collect()
    elif hasattr(frame, "to_pydict"):
        frame = frame.to_pandas()
    elif not hasattr(frame, "columns"):
        frame = pd.DataFrame(frame)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError("two columns of the frame have one name: rename one")
    levels, cells = {}, []
    for name, label in zip(names, frame.columns, strict=True):
        values = cells_of(frame[label])
        if (order := categories(frame[label], values, marks_of(name, missing))) is not None:
            levels[name] = order
        elif str(frame[label].dtype).lower() == "object":
            values = [in_doubt(value) for value in values]
        cells.append(map(spell, values))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL if levels else csv.QUOTE_MINIMAL)
        # The row numbers keep a row of missing values from passing for a blank line.
        writer.writerow([ROW_MARK, *names])
        writer.writerows(zip(range(len(frame)), *cells, strict=True))
    return levels
