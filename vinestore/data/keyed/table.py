"""Finding the header and the column of names in a small table of labels or weights."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from vinestore.data.containers import named_frame
from vinestore.data.keyed import position_words
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import NUMBER, classify
from vinestore.data.reading.columns import read_parquet
from vinestore.data.reading.files import existing, naming, open_files
from vinestore.data.reading.headings import loose_name
from vinestore.data.reading.split_cells import Grid, cell_text, read_grids, tidy
from vinestore.errors import InputError

HEADER_SEARCH = 30
# The apostrophe that `write_csv` and spreadsheets put before text that could run as a formula.
FORMULA_GUARD = re.compile(r"(^|[;\t\n])'(?=[ \"]*[=+\-@＝＋－＠])")


@dataclass(frozen=True)
class KeyedTable:
    """Rows of text under a header, with the column that names the variables."""

    header: list[str]
    rows: list[list[str]]
    places: list[str]
    key: int
    separator: str | None = None

    @property
    def others(self) -> list[int]:
        """The columns besides that of the names."""
        return [j for j in range(len(self.header)) if j != self.key]

    def column(self, j: int) -> list[str]:
        return [row[j] for row in self.rows]

    def title(self, j: int) -> str:
        """A column as a message names it."""
        return repr(self.header[j]) if self.header[j] else f"column {j + 1}"


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def read_keyed(
    source: Any, what: str, options: ReadOptions, variables: Collection[str], notes: list[Note]
) -> KeyedTable:
    """The table of `what`, "labels" or "weights". The `variables` help to find its names."""
    known = {loose_name(name) for name in variables}
    if not is_path(source):
        return _from_memory(source, what, known)
    path = existing(source, what)
    with naming(source):
        files = open_files(path, options.sheet, notes)
        if len(files) > 1:
            raise InputError(f"{what} must be one file; got {listing([f.name for f in files])}")
        if files[0].format == "parquet":
            return _from_memory(read_parquet(files[0].content), what, known)
        grids = read_grids(files[0], options, notes)
        sheet = _sheet(grids, what, known, options)
        table = _from_grid(grids[sheet], what, known, options, notes)
    exact = set(variables)
    rows = [[c if c in exact else FORMULA_GUARD.sub(r"\1", c) for c in row] for row in table.rows]
    return replace(table, rows=rows)


def _is_heading(cell: str) -> bool:
    named = headings.key(cell) in headings.NAMES + headings.GROUPS
    return named or position_words.amount_kind(cell) is not None


def _sheet(grids: dict[str, Grid], what: str, known: set[str], options: ReadOptions) -> str:
    def merit(grid: Grid) -> tuple[bool, ...]:
        rows = [grid.row(i) for i in range(min(len(grid), HEADER_SEARCH))]
        words = {headings.key(cell) for row in rows for cell in row}
        return (
            sum(sum(map(bool, row)) > 1 for row in rows) > 1,
            sum(any(loose_name(cell) in known for cell in row if cell) for row in rows) > 1,
            any(map(position_words.amount_kind, words))
            if what == "weights"
            else bool(words & set(headings.GROUPS)),
            bool(words & set(headings.NAMES)),
        )

    merits = {name: merit(grid) for name, grid in grids.items()}
    best = [name for name in grids if merits[name] == max(merits.values())]
    if len(best) != 1:
        raise InputError(
            f"one sheet must hold the {what}; got {listing(best) or 'none'}. "
            "Save it as a file of its own"
        )
    return best[0]


def _from_memory(source: Any, what: str, known: set[str]) -> KeyedTable:
    if isinstance(source, Mapping):
        source = pd.Series(dict(source), dtype=object)
    elif not isinstance(source, pd.Series) and (converted := named_frame(source)) is not None:
        source = converted
    if isinstance(source, pd.Series):
        frame, indexed = source.to_frame(source.name or ""), True
    elif isinstance(source, pd.DataFrame):
        frame = source
        counts_rows = source.index.dtype.kind in "iu" and source.index.name is None
        indexed = not counts_rows or source.shape[1] == 1
    else:
        raise InputError(
            f"{what} must be a file, a DataFrame, a Series or a mapping by variable name; "
            f"got {type(source).__name__}"
        )
    header = [str(name) for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [[cell_text(cell) for cell in row] for row in cells]
    if indexed:
        header = ["variable", *header]
        rows = [[str(name), *row] for name, row in zip(frame.index, rows, strict=True)]
    if not rows or len(header) < 2:
        raise InputError(f"{what} must have a name and a value for each variable; got none")
    places = [f"row {i + 1}" for i in range(len(rows))]
    return KeyedTable(header, rows, places, _key_column(header, rows, known))


def _from_grid(
    grid: Grid, what: str, known: set[str], options: ReadOptions, notes: list[Note]
) -> KeyedTable:
    rows = [grid.row(i) for i in range(len(grid))]
    filled = [0 if row[0].startswith("# ") else sum(map(bool, row)) for row in rows]
    wide = [i for i, count in enumerate(filled) if count > 1]
    if not wide:
        raise InputError(f"{what} must have a column of names and one of values; got no such rows")
    titled = [
        i for i in range(min(len(rows), HEADER_SEARCH)) if _is_header(rows[i], filled[i], known)
    ]
    first = wide[0]
    header: int | None
    if titled:
        header = max(titled, key=lambda i: (filled[i], -i))
    elif first > 0 and not rows[first - 1][0] and rows[first][0]:
        header = first - 1  # pandas and R leave the corner empty
    elif _is_data(rows[first], [rows[i] for i in wide[1:]], what, known, options):
        header = None
    else:
        header = first
        if (what == "weights" or not known) and not any(_is_heading(cell) for cell in rows[first]):
            detail = f"{grid.place(first)} is read as the header: {listing(rows[first])}"
            notes.append(
                Note(None, "labels", "flagged" if what == "weights" else "assumed", detail)
            )
    start = first if header is None else header + 1
    names = [""] * grid.width if header is None else rows[header]
    body = [i for i in range(start, wide[-1] + 1) if filled[i] and rows[i] != names]
    # A last name without a value is a row, not a note, if it is followed by its separator.
    for i in range(max(start, wide[-1] + 1), len(rows)):
        if filled[i] and grid.lengths[i] > 1 and " " not in "".join(rows[i]):
            body.append(i)
    if what == "weights":
        for i in sorted(set(range(len(rows))) - {header, *body}):
            if rows[i] != names and any(loose_name(cell) in known for cell in rows[i] if cell):
                detail = f"{grid.place(i)} names a variable, but is outside the table and left out"
                notes.append(Note(None, "portfolio", "flagged", detail))
    if not body:
        raise InputError(f"{what} must have a row for each variable; got only a header")
    if header is not None and grid.separator:
        length = grid.lengths[header]
        if all(grid.lengths[i] == length + 1 and rows[i][length] for i in body) and (
            headings.key(names[0]) not in headings.NAMES or rows[body[0]][0] == "1"
        ):
            names, length = ["", *names[:-1]], length + 1  # R's row names
        for i in (i for i in body if any(rows[i][length:])):
            raise InputError(
                f"{grid.place(i)} has {grid.lengths[i]} fields under a header of {length}. "
                f"A value with {grid.separator!r} in it needs quotes"
            )
    used = [j for j in range(grid.width) if names[j] or any(rows[i][j] for i in body)]
    if len(used) > 2 and [rows[i][used[0]] for i in body[1:4]] in (list("123"), list("234")):
        used = used[not names[used[0]] :]  # a count of the rows
    names, cells = [names[j] for j in used], [[rows[i][j] for j in used] for i in body]
    key = _key_column(names, cells, known)
    if what == "weights":
        # Exports leave the ticker of cash and of totals empty, and describe them in another column.
        for row in (row for row in cells if not headings.key(row[key])):
            row[key] = next(filter(position_words.names_cash_or_total, row), row[key])
    # A row without a name holds units or a note, unless it has a weight.
    weighs = [what == "weights" and any(map(str.isdigit, "".join(row))) for row in cells]
    kept = [k for k, row in enumerate(cells) if row[key] or weighs[k]]
    if not kept:
        raise InputError(f"{what} must have a column of names; got an empty one")
    for k in (k for k in kept if not cells[k][key]):
        raise InputError(f"{grid.place(body[k])} must have a name; got none")
    places = [grid.place(body[k]) for k in kept]
    return KeyedTable(names, [cells[k] for k in kept], places, key, grid.separator)


def _is_header(row: list[str], filled: int, known: set[str]) -> bool:
    words = [_is_heading(cell) for cell in row if cell]
    if any(re.fullmatch(r"-?\d*[.,]\d+ ?%?", cell) for cell in row):
        return False
    if not filled or any(loose_name(cell) in known for cell in row if cell) and not all(words):
        return False
    return sum(words) > 1 or (any(words) and not row[0] and all(words))


def _is_data(
    row: list[str], below: list[list[str]], what: str, known: set[str], options: ReadOptions
) -> bool:
    """Whether the first row of a table with no telling header is already data."""
    if what == "weights":
        if headings.key(row[0]) in headings.NAMES and not row[0].isupper():  # as in ticker,2024
            return False
        if loose_name(row[0]) in known and not _is_heading(row[0]):
            return True
        return bool((classify(pa.array(row, pa.large_string()), options) == NUMBER).any())
    if any(loose_name(cell) in known for cell in row if cell):
        return True
    if any(_is_heading(cell) for cell in row):
        return False
    return any(cell and cell == other[j] for other in below for j, cell in enumerate(row))


def _key_column(header: list[str], rows: list[list[str]], known: set[str]) -> int:
    def merit(j: int) -> tuple[int, int, bool, bool]:
        word = headings.key(header[j])
        rank = headings.NAMES.index(word) if word in headings.NAMES else len(headings.NAMES)
        is_value = word in headings.GROUPS or position_words.amount_kind(word) is not None
        if word in headings.COMPANY_NAMES and j > 0:
            rank = len(headings.NAMES)
        cells = {row[j] for row in rows}
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+ ?%?", cell) for cell in cells)
        matched = len({loose_name(tidy(cell)) for cell in cells} & known)
        return matched, -rank, not is_value, not has_fractions

    return max(range(len(header)), key=merit)
