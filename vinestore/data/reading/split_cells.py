"""Text files and worksheets as grids of text cells, before any cell is interpreted."""

import contextlib
import csv
import datetime as dt
import io
import itertools
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.data import limits
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, listing
from vinestore.data.reading.encoding import find_encoding
from vinestore.data.reading.files import File
from vinestore.errors import InputError

# Commas come last: they also occur inside the numbers and names of files split by the others.
SEPARATORS = ("\t", ";", "|", ",")
SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 1 << 21
BATCH_CELLS = 500_000
BYTES_PER_TEXT_CELL = 120
BYTES_PER_SHEET_CELL = 200
END = "\ue000end of file"
INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\ufeff]")


class NoTableError(InputError):
    """The file can be read, but there is no table in it."""


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank.

    Attributes
    ----------
    cells : pyarrow array of strings, length rows * width
        Row by row, trimmed, and padded with empty cells.
    lengths : ndarray of shape (rows,)
        The number of fields that each row came with.
    lines : ndarray of shape (rows,)
        Each row's line in the file, or its row in the sheet.
    separator : str or None
        None for a worksheet.
    """

    cells: pa.Array
    width: int
    lengths: np.ndarray
    lines: np.ndarray
    separator: str | None

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, i: int) -> list[str]:
        return [tidy(cell) for cell in self.cells.slice(i * self.width, self.width).to_pylist()]

    def column(self, j: int, rows: np.ndarray) -> pa.Array:
        return self.cells.take(rows * self.width + j)

    def part(self, rows: slice) -> "Grid":
        cells = self.cells[rows.start * self.width : rows.stop * self.width]
        return Grid(cells, self.width, self.lengths[rows], self.lines[rows], self.separator)

    def place(self, i: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[i]}"


def tidy(text: str) -> str:
    """A name or label without the invisible differences that editors and systems introduce."""
    if text.startswith('="') and text.endswith('"') and text[2:-1].isdigit():
        return text[2:-1]  # how exports keep a spreadsheet from dropping leading zeros
    if text.isascii() and text.isprintable():
        return text.strip()
    text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    return " ".join(text.split())


def cell_text(value: object) -> str:
    """A typed cell as text that reads back to the same value."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    if isinstance(value, bool):
        return str(value).upper()  # the ticker TRUE, once a spreadsheet has seen it
    if isinstance(value, dt.date):
        return value.isoformat()
    return "" if value is None else str(value)


def read_grids(file: File, options: ReadOptions, notes: list[Note]) -> dict[str, Grid]:
    """The grid of a text file, or of each sheet of a workbook that may hold the table."""
    if file.format == "workbook":
        return _sheets(file.content, options)
    return {"": split_text(file.content, options, notes)}


def split_text(
    content: bytes, options: ReadOptions, notes: list[Note], most_lines: int | None = None
) -> Grid:
    """Decode a text file and split it into cells."""
    encoding = find_encoding(content, options.encoding, notes)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    head = stream.read(SAMPLE_CHARACTERS)
    stream.seek(0)
    if re.match(r'\s*(<[!?a-z][^>,;]*>|[\[{]\s*["\[{])', head, re.I) and _is_markup(head):
        raise InputError("the file must be CSV, Parquet or Excel; got a web page, XML or JSON")
    lines: Iterator[str] = itertools.islice(stream, most_lines)
    sample = [line for line in head.split("\n", SAMPLE_LINES)[:SAMPLE_LINES] if line.strip()]
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?\s*\n', head, re.I):
        separator = separator or declared[1]
        lines = itertools.chain(["\n"], itertools.islice(lines, 1, None))
    if _is_quoted_whole(sample):
        sample, lines = [_unquoted(line) for line in sample], map(_unquoted, lines)
    separator = separator or _find_separator(sample)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    if most_lines is None:
        cells = content.count(separator.encode()) // (8 if separator == " " else 1)
        limits.check_cells(cells + content.count(b"\n"), BYTES_PER_TEXT_CELL)
    return _grid(_records(lines, separator), separator)


def _is_markup(head: str) -> bool:
    return bool(re.search(r"<!doctype|<\?xml|<html|<table|^\s*[\[{]", head[:2000], re.I))


def _is_quoted_whole(sample: list[str]) -> bool:
    """Whether a spreadsheet took each line for one cell, and quoted it on saving."""
    return len(sample) > 1 and all(
        re.fullmatch(r'"(?:[^"]|"")*"', line.strip()) and re.search("[,;\t]", line)
        for line in sample[:5]
    )


def _unquoted(line: str) -> str:
    text = line.strip()
    return text[1:-1].replace('""', '"') + "\n" if text[:1] == text[-1:] == '"' else line


def _find_separator(sample: list[str]) -> str:
    """The separator that splits most lines. ``csv.Sniffer`` fails on titles and notes."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample if line[0] != "#"]
    share = {s: sum(s in line for line in bare) / max(1, len(bare)) for s in SEPARATORS}
    counts = {len(line.split()) for line in bare}
    if len(bare) > 2 and len(counts) == 1 < min(counts) and not set(bare[0]) & set(SEPARATORS):
        return " "  # the commas below such a header are decimal marks
    for separator in SEPARATORS:
        if share[separator] > 0.5:
            return separator
    for count, lines in Counter(len(line.split()) for line in bare[1:]).most_common(1):
        if count > 1 and lines > 0.7 * len(bare[1:]):
            return " "
    return max(reversed(SEPARATORS), key=share.__getitem__)


def _records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(itertools.chain(lines, [END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record and record[0].startswith(END[0]):
                return
            if reader.line_num > line and (END in record[-1] or reader.line_num > line + 10):
                break
            yield line, record
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has an unclosed quote or an overlong field") from None
    raise InputError(f"line {line} opens a quote that is not closed")


def _grid(records: Iterable[tuple[int, list[str]]], separator: str | None) -> Grid:
    # Arrow holds a cell in a fifth of the memory of a Python string.
    chunks, lengths, lines = [], [], []
    batch: list[str] = []
    for line, record in records:
        batch += record
        lengths.append(len(record))
        lines.append(line)
        if len(batch) > BATCH_CELLS:
            chunks.append(pc.utf8_trim_whitespace(pa.array(batch, pa.large_string())))
            batch = []
    chunks.append(pc.utf8_trim_whitespace(pa.array(batch, pa.large_string())))
    cells = pa.concat_arrays(chunks)
    del chunks
    length = np.array(lengths, dtype=np.int64)
    ends = np.cumsum(length)
    filled = np.concatenate([[0], np.cumsum(np.asarray(pc.not_equal(cells, "")), dtype=np.int32)])
    keep = filled[ends] > filled[ends - length]
    width = int(length[keep].max(initial=1))
    limits.check_cells(int(keep.sum()) * width, BYTES_PER_TEXT_CELL)
    if not keep.all() or (length != width).any():
        index = (ends - length)[keep, None] + np.arange(width)
        padding = np.arange(width) >= length[keep, None]
        cells = cells.take(pa.array(index.ravel(), mask=padding.ravel())).fill_null("")
    return Grid(cells, width, length[keep], np.array(lines, dtype=np.int64)[keep], separator)


def _sheets(content: bytes, options: ReadOptions) -> dict[str, Grid]:
    import python_calamine as calamine

    if content.startswith(b"PK"):
        _check_extent(content)
    with contextlib.suppress(calamine.CalamineError):
        return _read_sheets(io.BytesIO(content), options)
    try:
        is_zip = content.startswith(b"PK")
        return _read_sheets(_repacked(content) if is_zip else io.BytesIO(content), options)
    except calamine.CalamineError as error:
        raise InputError(f"the workbook is damaged or has a password ({error})") from None


def _read_sheets(stream: io.BytesIO, options: ReadOptions) -> dict[str, Grid]:
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_filelike(stream)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    if options.sheet is not None:
        every = [sheet.name for sheet in sheets]
        names = [name for name in every if name.casefold() == options.sheet.casefold()]
        if not names:
            raise InputError(f"sheet must be one of {listing(every)}; got {options.sheet!r}")
    return {
        name: _sheet_grid(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        for name in names
    }


def _repacked(content: bytes) -> io.BytesIO:
    """A zip file written anew.

    A zip file describes each member twice. Calamine refuses one whose descriptions differ, even
    in the time of day, although spreadsheets open it. Python still checks each member's checksum.
    """
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(packed, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            try:
                target.writestr(name, source.read(name))
            except RuntimeError as error:  # a password, or a rare method of compression
                raise InputError(f"the workbook cannot be unpacked ({error})") from None
    packed.seek(0)
    return packed


def _sheet_grid(rows: list[list]) -> Grid:
    def text(value: object) -> str:
        # With an exponent, a true number cannot be mistaken for text in another decimal style.
        written = cell_text(value)
        plain = isinstance(value, float) and "." in written and "e" not in written
        return written + "e0" if plain else written

    return _grid(enumerate(([text(value) for value in row] for row in rows), 1), None)


def _check_extent(content: bytes) -> None:
    """Refuse a sheet whose used range is too large: the reader allocates all of it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(info.file_size for info in archive.infolist()))
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            rows = columns = 0
            with archive.open(name) as stream:
                while chunk := stream.read(1 << 22):
                    used = re.findall(rb'c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', chunk)
                    for letters in {letters for letters, _ in used}:
                        number = sum((c - 64) * 26**k for k, c in enumerate(reversed(letters)))
                        columns = max(columns, number)
                    rows = max(rows, int(used[-1][1]) if used else 0)
                    limits.check_cells(rows * columns, BYTES_PER_SHEET_CELL)
