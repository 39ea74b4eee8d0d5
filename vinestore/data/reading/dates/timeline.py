"""Finding a table's dates where they are written as numbers or spread over several columns."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import DATE, NUMBER, TEXT, matches
from vinestore.data.reading.columns import Column, RawTable
from vinestore.data.reading.dates import numeric
from vinestore.data.reading.dates.text import (
    dates_from_numbers,
    first_non_date,
    parse_dates,
    with_slashes,
)
from vinestore.errors import InputError

# Dates and their parts are looked for in this many columns at each end of a table.
OUTER_COLUMNS = 6


def with_dates(raw: RawTable, options: ReadOptions, notes: list[Note]) -> RawTable:
    """The table with its dates, if it has any, in a column of kind DATE."""
    raw = replace(raw, columns=[_with_numeric_dates(raw, j) for j in range(len(raw.columns))])
    if not any(column.kind == DATE for column in raw.columns):
        raw = _with_dates_by_value(raw, notes)
    raw = _without_date_parts(raw, options, notes)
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


def _plain_numbers(column: Column) -> np.ndarray:
    """The cells as floats; NaN for a cell that is more than digits and a decimal mark."""
    cells = column.cells
    if column.is_text:
        cells = pd.to_numeric(cells.to_pandas().str.replace(",", "."), errors="coerce").to_numpy()
    return cells.astype(np.float64)


def _outer_numbers(raw: RawTable, largest: float = np.inf) -> dict[int, np.ndarray]:
    """The values of the outer columns that could be dates or parts of dates, by position."""
    width, found = len(raw.columns), {}
    for j, column in enumerate(raw.columns):
        is_outer = min(j, width - 1 - j) < OUTER_COLUMNS
        if not is_outer or column.kind != NUMBER or len(column.cells) < numeric.FEWEST_DATES:
            continue
        head = _plain_numbers(column.take(np.arange(numeric.FEWEST_DATES)))
        is_likely = (np.abs(head) < largest).all() and (j == 0 or (head % 1 == 0).all())
        if is_likely and np.isfinite(values := _plain_numbers(column)).all():
            found[j] = values
    return found


def _with_dates_by_value(raw: RawTable, notes: list[Note]) -> RawTable:
    """The table with the numbers that run like a calendar as its dates, whatever their headings."""
    for used, stamps in _calendars(raw):
        rest = [column for j, column in enumerate(raw.columns) if j not in used]
        if any(column.kind == NUMBER for column in rest) and _tells_rows_apart(stamps, rest):
            names = listing([repr(raw.columns[j].heading) for j in used], last=" and ")
            first = np.datetime_as_string(stamps.min(), "D")
            notes.append(Note(None, "dates", "assumed", f"{names} read as dates, from {first}"))
            return replace(raw, columns=[Column("date", stamps, DATE), *rest])
    return raw


def _calendars(raw: RawTable) -> Iterator[tuple[range, np.ndarray]]:
    """Each reading of one column or of adjacent ones as dates, with their positions."""
    numbers = _outer_numbers(raw)
    for size, j in itertools.product((3, 4, 2), numbers):
        parts = [numbers[k] for k in range(j, j + size) if k in numbers]
        if len(parts) == size and (stamps := numeric.dates_in_parts(parts)) is not None:
            yield range(j, j + size), stamps
    for j, values in numbers.items():
        column = raw.columns[j]
        is_label = headings.is_blank(column.heading) or column.is_index
        is_label |= headings.key(column.heading) in headings.ROW_LABELS and values[0] < values[-1]
        stamps = numeric.dates_in_one_column(values, may_count_rows=is_label or j > 0)
        if stamps is not None:
            yield range(j, j + 1), stamps


def _tells_rows_apart(stamps: np.ndarray, others: list[Column]) -> bool:
    """Whether no date stands twice, or stands twice only for different names in a long table."""
    days, distinct = pd.factorize(stamps)
    if len(distinct) > 0.95 * len(stamps):
        return True
    for column in others[:OUTER_COLUMNS]:
        names, known = pd.factorize(np.array(column.texts(), dtype=object))
        is_few = len(known) <= 3 * np.bincount(days).max()
        if is_few and len(pd.unique(days * len(known) + names)) > 0.95 * len(stamps):
            return True
    return False


def _without_date_parts(raw: RawTable, options: ReadOptions, notes: list[Note]) -> RawTable:
    """The table without a year, a month or the like that merely repeats the dates beside it."""
    dates = next((column for column in raw.columns if column.kind == DATE), None)
    if dates is None or not (small := _outer_numbers(raw, numeric.LAST_YEAR)):
        return raw
    try:
        stamps = stamps_of(dates, options, raw.place)
    except InputError:
        return raw  # the layout's own reading decides whether that is a fault
    parts = [j for j, values in small.items() if numeric.repeats_dates(values, stamps)]
    for j in parts:
        detail = f"{raw.columns[j].heading!r} counts rows or dates, and is no variable"
        notes.append(Note(None, "row_labels", "assumed", detail))
    return replace(raw, columns=[c for j, c in enumerate(raw.columns) if j not in parts])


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
    values = _plain_numbers(column)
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
