"""Query results as text, whole: no row, column or list is cut short."""

import json
import numbers
import unicodedata
from typing import Any

import numpy as np
import pandas as pd


def with_lists_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Lists and structs in JSON, which a program can read back from a CSV cell."""
    frame = frame.copy()
    for position in np.flatnonzero(frame.dtypes == np.dtype(object)):
        frame.isetitem(position, frame.iloc[:, position].map(_as_json, na_action="ignore"))
    return frame


def _as_json(value: Any) -> Any:
    if not isinstance(value, np.ndarray | list | tuple | dict):
        return value
    return json.dumps(value, ensure_ascii=False, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def table_text(frame: pd.DataFrame) -> str:
    """Aligned columns: numbers to the right with seven digits, all else to the left."""
    columns = []
    for name, column in frame.items():
        cells = [_cell(name), *map(_cell, column)]
        widths = [_width(cell) for cell in cells]
        widest, right = max(widths), pd.api.types.is_numeric_dtype(column)
        padded = [
            " " * (widest - width) + cell if right else cell + " " * (widest - width)
            for cell, width in zip(cells, widths, strict=True)
        ]
        columns.append([padded[0], "-" * widest, *padded[1:]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        return f"[{', '.join(map(_cell, value))}]"
    if pd.isna(value) is True:
        return "NULL"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{value:.0f}" if 1e6 <= abs(float(value)) < 1e15 else f"{value:.7g}"
    text = str(value)
    # A line break would split the row, and the terminal would obey an escape sequence.
    return text if text.isprintable() else repr(text)[1:-1]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
