"""Reading a table of data from a file, an archive or a folder."""

import dataclasses
import difflib
import warnings
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.input_types import StrPath
from vinestore.data.options import CleanOptions, ReadOptions, ReadRequest
from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings
from vinestore.data.reading.assembly import TwoValuesError, join, without_missing_codes
from vinestore.data.reading.cells import NUMBER, TEXT
from vinestore.data.reading.columns import RawTable, from_memory, read_parquet
from vinestore.data.reading.files import File, existing, naming, open_files
from vinestore.data.reading.find_table import cell_kinds, locate
from vinestore.data.reading.layouts import arrange
from vinestore.data.reading.split_cells import (
    SAMPLE_LINES,
    SEPARATORS,
    NoTableError,
    read_grids,
    split_text,
    tidy,
)
from vinestore.data.reading.stacked_tables import one_table
from vinestore.errors import InputError, VinestoreWarning

HEAD_LINES = 12
# Without a table of notes to show them in, these findings, and a column left out, become warnings.
WARNED_RULES = (
    "encoding",
    "decimal_mark",
    "summary_row",
    "labels",
    "similar_names",
    "close_or_open",
)


def read_table(path: StrPath, **options: Any) -> pd.DataFrame:
    """Read a table of prices, returns or other numbers, as it was saved.

    Parameters
    ----------
    path : str or path
        A text, Parquet or Excel file, compressed or not, or a folder or zip archive with one
        file per variable. Wide, long, transposed and yfinance layouts are told apart.
    **options
        ``layout``, ``sheet``, ``price_field``, ``date_order``, ``decimal``, ``separator``,
        ``encoding`` and ``missing_values``; see `ReadOptions`. Only an ambiguous file needs one.

    Returns
    -------
    DataFrame of shape (rows, variables)
        Floats, NaN where missing, oldest row first; indexed by ``date`` if the file has dates.

    Raises
    ------
    InputError
        If the file is malformed or ambiguous. The message names the place and the setting.

    Examples
    --------
    >>> vs.read_table("prices.csv").shape
    (400, 12)
    """
    table, notes = read_with_notes(path, read_options(options))
    warn(path, notes)
    return table


def read_options(given: dict[str, Any]) -> ReadOptions:
    """Options from keyword arguments; an unknown one is refused with the nearest known one."""
    known = [field.name for field in dataclasses.fields(ReadOptions)]
    for name in sorted(given.keys() - set(known)):
        close = [n for n in known if n.startswith(name)] or difflib.get_close_matches(name, known)
        near = f". Did you mean {close[0]}?" if close else ""
        raise InputError(f"an option must be one of {', '.join(known)}; got {name!r}{near}")
    return ReadOptions(**given)


def warn(path: object, notes: list[Note]) -> None:
    """Warn the caller of a public reader of what was guessed or left out."""
    for note in notes:
        dropped = note.action == "dropped"
        if dropped or note.rule in WARNED_RULES:
            subject = f"left out {note.variable!r}, which " if dropped and note.variable else ""
            warnings.warn(f"{path}: {subject}{note.detail}", VinestoreWarning, stacklevel=3)


def read_with_notes(
    path: StrPath, reading: ReadOptions, cleaning: CleanOptions | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The table at ``path``, and what reading it assumed or left out.

    ``cleaning`` says which kind of numbers is wanted, where a variable has several fields.
    """
    options = ReadRequest.of(reading, cleaning)
    found = existing(path, "data")
    notes: list[Note] = []
    with naming(path):
        files = open_files(found, options.sheet, notes)
        if len(files) == 1 and not found.is_dir():
            raw = _raw_table(files[0], options, notes)
            table = arrange(raw, options, notes, name=tidy(files[0].stem))
        else:
            table = _read_many(files, options, notes)
        table = without_missing_codes(table, options, notes)
    return table, list(dict.fromkeys(notes))


def table_in_memory(
    table: Any, reading: ReadOptions, cleaning: CleanOptions | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """A DataFrame or an array under the rules for files, and the notes that they give."""
    options = ReadRequest.of(reading, cleaning)
    notes: list[Note] = []
    frame = arrange(from_memory(table, options), options, notes)
    return without_missing_codes(frame, options, notes), notes


def _read_many(files: list[File], options: ReadRequest, notes: list[Note]) -> pd.DataFrame:
    frames = []
    for file in files:
        name = tidy(file.stem)
        try:
            with naming(file.name):
                raw = _raw_table(file, options, notes)
                frame = arrange(raw, options, notes, name=name, alone=False)
        except NoTableError:
            notes.append(Note(name, "no_table", "dropped", f"has no rows of numbers ({file.name})"))
            continue
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise InputError(
                f"{file.name} must have dates, to be joined with the other files; got none"
            )
        frames.append(frame)
    if not frames:
        raise InputError("none of its files has rows of numbers")
    notes.append(Note(None, "layout", "assumed", f"{len(frames):,} files, joined by date"))
    try:
        return join(frames, notes)
    except TwoValuesError as error:
        raise InputError(
            f"{error}. If each file holds one variable, name the file after it and set "
            "`price_field`"
        ) from None


def _raw_table(file: File, options: ReadRequest, notes: list[Note]) -> RawTable:
    if file.format == "parquet":
        return from_memory(read_parquet(file.content), options)
    if file.format == "text":
        _check_width(file.content, options)
        _check_line_count(file.content, options)
    grids = read_grids(file, options, notes)
    kinds = {name: cell_kinds(grid, options) for name, grid in grids.items()}
    rows = {name: int((kinds[name] == NUMBER).any(axis=1).sum()) for name in grids}
    if not rows:
        raise NoTableError("the workbook has no visible sheet; name one in `sheet`")
    # A cover sheet may hold a few numbers too.
    enough = min(limits.MIN_ROWS, max(rows.values()) / 2)
    sheets = [name for name in grids if rows[name] > enough] or list(grids)[:1]
    if len(sheets) > 1:
        raise InputError(f"several sheets hold data: {listing(sheets)}. Set `sheet` to one of them")
    if sheets[0]:
        notes.append(Note(None, "sheet", "assumed", f"read the sheet {sheets[0]!r}"))
    grid, kind = one_table(grids[sheets[0]], kinds[sheets[0]], options.sheet, notes)
    return locate(grid, kind, options, notes)


def _check_width(content: bytes, options: ReadRequest) -> None:
    """Refuse too many variables from the file's head alone."""
    lines = content[: 1 << 23].split(b"\n", HEAD_LINES)[:HEAD_LINES]
    widest = max(line.count(mark.encode()) for line in lines for mark in SEPARATORS)
    if widest < limits.MAX_VARIABLES:
        return
    if widest > 2 * limits.MAX_ROWS:  # too wide even for a table with its rows across
        limits.check_shape(0, widest)
    _check_part(content, options, HEAD_LINES)


def _check_line_count(content: bytes, options: ReadRequest) -> None:
    """Refuse too many rows from the file's head alone. Only a long table may have more lines."""
    lines = content.count(b"\n")
    if lines > limits.MAX_ROWS + SAMPLE_LINES and options.layout != "long":
        head = split_text(content, options, [], most_lines=min(limits.MAX_ROWS, 20_000))
        raw = locate(head, cell_kinds(head, options), options, [])
        # Sorted by date or by name, a long table repeats one of the two.
        repeats = any(2 * len(c.cells.unique()) < len(c.cells) for c in raw.columns)
        is_keyed = any(
            c.kind == TEXT or headings.key(c.heading) in headings.NAMES for c in raw.columns
        )
        if not (repeats and is_keyed):
            limits.check_shape(lines - 1, len(raw.columns) - 1)
    if lines > limits.MAX_ROWS + SAMPLE_LINES:
        _check_part(_spread_lines(content), options)


def _spread_lines(content: bytes) -> bytes:
    """The head of a long table and lines from all over it, which show nearly all its names."""
    begin = content.find(b"\n", min(1 << 14, len(content) // 10)) + 1
    offsets = np.random.default_rng(0).integers(begin, len(content), 5 * limits.MAX_VARIABLES)
    starts = sorted({content.rfind(b"\n", 0, offset) + 1 for offset in offsets.tolist()})
    return content[:begin] + b"".join(content[at : content.find(b"\n", at) + 1] for at in starts)


def _check_part(content: bytes, options: ReadRequest, most_lines: int | None = None) -> None:
    """Refuse a file of which this part is already past a limit."""
    try:
        grid = split_text(content, options, [], most_lines)
        arrange(locate(grid, cell_kinds(grid, options), options, []), options, [])
    except limits.LimitError as error:
        raise limits.LimitError(f"{error} (counted in a part of the file)") from None
    except InputError:
        return  # what a part leaves unclear, the whole file may settle
