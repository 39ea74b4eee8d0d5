"""Finding a table's dates where they are written as numbers or spread over several columns."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from vinestore.data.options import ReadOptions
from vinestore.data.reading import headings
from vinestore.data.reading.cells import DATE, NUMBER, TEXT, matches
from vinestore.data.reading.columns import Column, RawTable
from vinestore.data.reading.dates import (
    dates_from_numbers,
    first_non_date,
    parse_dates,
    with_slashes,
)
from vinestore.errors import InputError


def with_dates(raw: RawTable) -> RawTable:
    """The table with its dates, if it has any, in a column of kind DATE."""
    raw = replace(raw, columns=[_with_numeric_dates(raw, j) for j in range(len(raw.columns))])
    named = {headings.key(column.heading): column for column in raw.columns}
    date = next((column for column in raw.columns if column.kind == DATE), None)
    time = named.get("time")
    if date is None and {"year", "month"} <= named.keys():
        parts = [named[word] for word in ("year", "month", "day") if word in named]
        texts = ["-".join(cells) for cells in zip(*(part.texts() for part in parts), strict=True)]
    elif date is not None and date.is_text and time is not None and _holds_times(time):
        parts = [date, time]
        texts = [" ".join(cells) for cells in zip(date.texts(), time.texts(), strict=True)]
    else:
        return raw
    rest = [column for column in raw.columns if not any(column is part for part in parts)]
    return replace(raw, columns=[Column("date", pa.array(texts, pa.large_string()), DATE), *rest])


def _holds_times(column: Column) -> bool:
    return column.kind == TEXT and bool(matches(column.cells, r"^\d\d?:\d\d").all())


def _with_numeric_dates(raw: RawTable, j: int) -> Column:
    """Column ``j``, as dates if its numbers stand for dates."""
    column = raw.columns[j]
    word = headings.key(column.heading)
    if column.kind != NUMBER or not (j == 0 or word in headings.DATES):
        return column
    if any(other.kind == DATE for other in raw.columns):
        return column
    cells = column.cells
    if column.is_text:
        cells = pd.to_numeric(cells.to_pandas().str.replace(",", "."), errors="coerce").to_numpy()
    values = cells.astype(np.float64)
    steps = np.diff(values)
    in_order = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.95 * len(steps)
    named = word in headings.DATES or (headings.is_blank(column.heading) and not column.is_index)
    if not in_order and (not named or word in headings.PERHAPS_DATES):
        return column
    if (dates := dates_from_numbers(values, named=named)) is not None:
        return replace(column, cells=dates, kind=DATE)
    if named and (slashed := with_slashes(values)) is not None:
        return replace(column, cells=pa.array(slashed, pa.large_string()), kind=DATE)
    if named and (row := first_non_date(values)) is not None:
        raise InputError(
            f"{raw.place(row)} must have a valid date like the other rows; "
            f"got {column.texts()[row]!r}. If a second table starts there, remove it"
        )
    return column


def stamps_of(column: Column, options: ReadOptions, place: Callable[[int], str]) -> np.ndarray:
    """A column of dates as ``datetime64[us]``."""
    if not column.is_text:
        if np.isnat(column.cells).any():
            raise InputError(f"{place(int(np.isnat(column.cells).argmax()))} must have a date")
        return column.cells
    coded = column.cells.dictionary_encode()
    codes = coded.indices.to_numpy()
    distinct = coded.dictionary.to_pylist()
    return parse_dates(distinct, options.date_order, lambda k: place(int(np.argmax(codes == k))))[
        codes
    ]
