"""The columns of a table as they came, from a grid, a DataFrame or a Parquet file."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.data import limits
from vinestore.data.containers import named_frame
from vinestore.data.options import ReadOptions, ReadRequest
from vinestore.data.panel import Note
from vinestore.data.reading import headings
from vinestore.data.reading.cells import DATE, EMPTY, NUMBER, classify, column_kinds, parse_numbers
from vinestore.data.reading.dates.text import from_utc, is_intraday
from vinestore.data.reading.split_cells import cell_text
from vinestore.errors import InputError


@dataclass(frozen=True)
class Column:
    """One column: text in an Arrow array, or numbers or dates in a NumPy array."""

    heading: str
    cells: Any
    kind: int
    field: str | None = None  # the second heading, where each variable has several columns
    is_index: bool = False

    @property
    def is_text(self) -> bool:
        return not isinstance(self.cells, np.ndarray)

    @property
    def has_values(self) -> bool:
        return self.kind == NUMBER and (self.is_text or not np.isnan(self.cells).all())

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells.take(rows))

    def filled(self) -> np.ndarray:
        """Which cells are not empty."""
        return np.asarray(pc.not_equal(self.cells, "") if self.is_text else pd.notna(self.cells))

    def texts(self) -> list[str]:
        if self.is_text:
            return self.cells.to_pylist()
        return ["" if cell != cell else cell_text(cell) for cell in self.cells.tolist()]


@dataclass(frozen=True)
class RawTable:
    """Columns of equal length, with the means to say where a row stood."""

    columns: list[Column]
    place: Callable[[int], str]
    separator: str | None = None
    in_memory: bool = False


def column_values(
    raw: RawTable, columns: list[Column], options: ReadOptions, notes: list[Note]
) -> np.ndarray:
    """The columns' values, of shape (rows, columns)."""
    n = len(columns[0].cells)
    values = np.empty((len(columns), n))
    written = [j for j, column in enumerate(columns) if column.is_text]
    if written:

        def place(k: int) -> str:
            return f"{raw.place(k % n)}, column {columns[written[k // n]].heading!r},"

        cells = pa.concat_arrays([columns[j].cells for j in written])
        parsed = parse_numbers(cells, options, raw.separator, place, notes)
        values[written] = parsed.reshape(len(written), n)
    for j, column in enumerate(columns):
        if not column.is_text:
            values[j] = column.cells
    return values.T


def from_memory(table: Any, options: ReadRequest) -> RawTable:
    """The columns of a table with named columns, a Series or a two-dimensional array."""
    frame = _as_frame(table)
    limits.check_cells(frame.size, 8 * limits.WORKING_COPIES)
    limits.check_shape(0, frame.shape[1] // 10)  # a variable may have several fields
    names, fields = _split_levels(frame.columns)
    columns = []
    if not isinstance(frame.index, pd.RangeIndex):
        for level, name in enumerate(frame.index.names):
            cells, kind = _cells(frame.index.get_level_values(level), options)
            columns.append(Column("" if name is None else str(name), cells, kind, is_index=True))
    # Plain floats are taken in one piece: a Series for each of thousands of columns is slow.
    plain = [isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in frame.dtypes]
    floats = iter(frame.iloc[:, np.flatnonzero(plain)].to_numpy().T)
    converted = [
        (next(floats), NUMBER) if is_plain else _cells(frame.iloc[:, j], options)
        for j, is_plain in enumerate(plain)
    ]
    for name, field, (cells, kind) in zip(names, fields, converted, strict=True):
        columns.append(Column(name, cells, kind, field))
    return RawTable(columns, lambda i: f"row {i + 1}", in_memory=True)


def read_parquet(content: bytes) -> pd.DataFrame:
    """A Parquet file's table. Its size is checked from the footer, before it is unpacked."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False)
        meta = file.metadata
        limits.check_cells(meta.num_rows * meta.num_columns, 8 * limits.WORKING_COPIES)
        limits.check_bytes(
            sum(meta.row_group(g).total_byte_size for g in range(meta.num_row_groups))
        )
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except (pa.ArrowException, json.JSONDecodeError, OSError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from None


def _as_frame(table: Any) -> pd.DataFrame:
    if (frame := named_frame(table)) is not None:
        return frame
    if hasattr(table, "to_pandas"):  # a single column of Arrow or Polars
        table = table.to_pandas()
    if isinstance(table, pd.Series):
        return table.to_frame("V1" if table.name is None else table.name)
    try:
        array = table if isinstance(table, np.ndarray) else np.asarray(table)
    except ValueError as error:
        raise InputError(f"data must have columns of one length; {error}") from None
    if array.ndim not in (1, 2):
        got = f"shape {array.shape}" if array.ndim else f"{table!r:.60}"
        raise InputError(f"data must be a DataFrame or an array of rows by variables; got {got}")
    limits.check_shape(len(array), array.shape[1] if array.ndim == 2 else 1)
    frame = pd.DataFrame(array, copy=False)
    return frame.set_axis([f"V{j + 1}" for j in range(frame.shape[1])], axis=1)


def _split_levels(labels: pd.Index) -> tuple[list[str], list[Any]]:
    levels = [list(map(str, labels.get_level_values(k).tolist())) for k in range(labels.nlevels)]
    if len(levels) == 1:
        return levels[0], [None] * len(labels)
    levels.sort(key=lambda level: (not headings.are_fields(level), len(set(level))))
    fields, names = levels[0], levels[-1]
    # After reset_index the dates stand under ("Date", "").
    names = [name or field for name, field in zip(names, fields, strict=True)]
    if len(set(names)) == len(names) and not headings.are_fields(fields):
        return names, [None] * len(labels)
    return names, fields


def _cells(values: pd.Series | pd.Index, options: ReadRequest) -> tuple[Any, int]:
    dtype = values.dtype
    is_grade = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    is_grade = is_grade and dtype.categories.dtype.kind == "O"
    if is_grade and options.kind == "observations" and isinstance(values, pd.Series):
        # Grades in words are numbered in their order.
        return values.cat.codes.where(values.notna()).to_numpy(np.float64), NUMBER
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp().to_numpy("datetime64[us]"), DATE
    if dtype.kind == "M":
        stamps = pd.DatetimeIndex(values)
        local = stamps.tz_localize(None).to_numpy("datetime64[us]")
        if stamps.tz is None:
            return local, DATE
        utc = stamps.tz_convert(None).to_numpy("datetime64[us]")
        # Local clock times repeat when summer time ends.
        in_utc = is_intraday(utc) or np.array_equal(local, utc, equal_nan=True)
        return from_utc(utc) if in_utc else local, DATE
    if dtype.kind in "fiub":
        if isinstance(dtype, np.dtype):
            return values.to_numpy(), NUMBER
        return values.to_numpy(np.float64, na_value=np.nan), NUMBER
    if dtype.kind == "c":
        raise InputError(f"column {values.name!r} must hold real numbers; got {dtype}")
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise InputError(f"column {values.name!r} must hold one value in each cell") from None
    texts = pa.array([*map(cell_text, distinct), ""], pa.large_string())
    texts, codes = pc.utf8_trim_whitespace(texts), np.where(codes < 0, len(distinct), codes)
    kinds = classify(texts, options)[codes]
    return texts.take(codes), int(column_kinds(kinds[:, None])[0]) if len(codes) else EMPTY
