"""Small tables keyed by variable: labels and portfolio weights."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import NUMBER, classify, column_kinds, parse_numbers
from vinestore.data.reading.columns import read_parquet
from vinestore.data.reading.files import existing, naming, open_files
from vinestore.data.reading.headings import loose_name
from vinestore.data.reading.split_cells import Grid, cell_text, read_grids, tidy
from vinestore.data.reading.table import read_options, warn
from vinestore.errors import InputError

HEADER_WORDS = frozenset(headings.NAMES + headings.GROUPS + headings.WEIGHTS)
HEADER_SEARCH = 30
GROUPING = 0.8  # a column of groups has at most this many distinct entries a row
PERCENT = re.compile("%|percent|prozent|pct", re.I)
NO_LABEL = ("", "#N/A", "#N/A N/A", "N/A", "n/a", "NULL")  # but NA may be North America


@dataclass(frozen=True)
class _Keyed:
    """Rows of text under a header, with the column that names the variables."""

    header: list[str]
    rows: list[list[str]]
    places: list[str]
    key: int
    separator: str | None = None

    def column(self, j: int) -> list[str]:
        return [row[j] for row in self.rows]


def read_labels(source: Any, **options: Any) -> pd.DataFrame:
    """Read the sector, or other groups, of each variable.

    Parameters
    ----------
    source : path, DataFrame, Series or mapping
        A table of variable names and groups, with or without a header.
    **options
        ``sheet``, ``separator`` and ``encoding``, as for `read_table`.

    Returns
    -------
    DataFrame of shape (variables, groups)
        Text, indexed by ``variable``. The first column is the label that a model carries.
    """
    notes: list[Note] = []
    labels = labels_with_notes(source, read_options(options), (), notes)
    warn(source if _is_path(source) else "labels", notes)
    return labels


def read_weights(source: Any, **options: Any) -> pd.Series:
    """Read portfolio weights. They are not rescaled, except that 5% is 0.05.

    Parameters
    ----------
    source : path, DataFrame, Series or mapping
        A table of variable names and numbers, with or without a header.
    **options
        ``sheet``, ``decimal``, ``separator`` and ``encoding``, as for `read_table`.

    Returns
    -------
    Series of shape (variables,)
        Finite floats, indexed by ``variable``.
    """
    notes: list[Note] = []
    chosen = read_options(options)
    table = _keyed(source, "weights", chosen, (), notes)
    with naming(source if _is_path(source) else "weights"):
        weights = _weights(table, chosen, notes)
    warn(source if _is_path(source) else "weights", notes)
    return weights


def labels_with_notes(
    source: Any, options: ReadOptions, variables: Collection[str], notes: list[Note]
) -> pd.DataFrame:
    """As `read_labels`. The ``variables``, where known, help to find the column of names."""
    table = _keyed(source, "labels", options, variables, notes)
    label = _label_column(table, notes)
    order = [label, *(j for j in range(len(table.header)) if j not in (table.key, label))]

    found: dict[str, list[str | None]] = {}
    for row, place in zip(table.rows, table.places, strict=True):
        name, values = row[table.key], [None if row[j] in NO_LABEL else row[j] for j in order]
        earlier = found.setdefault(name, values)
        if earlier[0] is None:
            found[name] = values
        elif values[0] not in (None, earlier[0]):
            raise InputError(
                f"labels must give each variable one label; got {earlier[0]!r} and, on {place}, "
                f"{values[0]!r} for {name!r}"
            )
    spelling = _one_spelling([values[0] for values in found.values()], notes)
    names = [table.header[j] or ("label" if j == order[0] else f"group{j}") for j in order]
    return pd.DataFrame(
        [[spelling.get(values[0], values[0]), *values[1:]] for values in found.values()],
        index=pd.Index(list(found), name="variable"),
        columns=names,
        dtype=object,
    )


def _label_column(table: _Keyed, notes: list[Note]) -> int:
    """The column after the names, unless it groups nothing, as ISINs and prices do."""
    words = [headings.key(heading) for heading in table.header]
    others = [j for j in range(len(words)) if j != table.key]
    filled = sorted((j for j in others if any(table.column(j))), key=lambda j: j < table.key)
    filled = [j for j in filled if words[j] not in headings.COMPANY_NAMES] or filled or others
    named = [j for j in filled if words[j] in headings.GROUPS]
    grouping = [j for j in filled if 1 < len(set(table.column(j))) <= GROUPING * len(table.rows)]
    if table.key == 0 and 1 in named + grouping:
        return 1
    named.sort(key=lambda j: headings.GROUPS.index(words[j]))
    label = (named or grouping or filled)[0]
    if len(others) > 1:
        detail = f"the labels are those of {table.header[label] or f'column {label + 1}'!r}"
        notes.append(Note(None, "label_column", "assumed", detail))
    return label


def match_labels(
    labels: pd.DataFrame, names: Sequence[str], notes: list[Note]
) -> tuple[str | None, ...]:
    """Each variable's label. A name is matched loosely only where that leaves no doubt."""
    exact = dict(zip(labels.index, labels.iloc[:, 0], strict=True))
    taken = set(names)
    spare = [name for name in exact if name not in taken]
    offered = Counter(map(loose_name, spare))
    wanted = Counter(loose_name(name) for name in names if name not in exact)
    loose = {loose_name(name): name for name in spare if offered[loose_name(name)] == 1}
    for name in names:
        if name not in exact and loose_name(name) in loose and wanted[loose_name(name)] == 1:
            other = loose[loose_name(name)]
            exact[name] = exact[other]
            notes.append(Note(name, "labels", "assumed", f"takes the label of {other!r}"))
    if all(exact.get(name) is None for name in names):
        raise InputError(
            f"labels must have a row with a label for some of the variables ("
            f"{listing(names, 3)}); "
            f"got {listing(list(labels.index), 3)}"
        )
    if unlabelled := [name for name in names if exact.get(name) is None]:
        detail = f"{counted(len(unlabelled), 'variable')} without a label: {listing(unlabelled)}"
        notes.append(Note(None, "labels", "flagged", detail))
    return tuple(exact.get(name) for name in names)


def _one_spelling(labels: list[str | None], notes: list[Note]) -> dict[str | None, str]:
    """The usual spelling of labels that differ from it only in case, width or a final stop."""
    usual: dict[str, str] = {}
    spelling: dict[str | None, str] = {}
    for label, _ in Counter(filter(None, labels)).most_common():
        folded = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        # Short codes, such as the ratings AAA and Aaa, may differ on purpose.
        if len(folded) > 3 and usual.setdefault(folded, label) != label:
            spelling[label] = usual[folded]
            detail = f"the label {label!r} is read as {usual[folded]!r}"
            notes.append(Note(None, "labels", "changed", detail))
    return spelling


def _weights(table: _Keyed, options: ReadOptions, notes: list[Note]) -> pd.Series:
    others = [j for j in range(len(table.header)) if j != table.key]
    cells = {j: pa.array(table.column(j), pa.large_string()) for j in others}
    numeric = [j for j in others if column_kinds(classify(cells[j], options)[:, None])[0] == NUMBER]
    named = [j for j in others if headings.key(table.header[j]) in headings.WEIGHTS]
    candidates = named or numeric or others[:1]
    if len(candidates) > 1:
        found = listing([table.header[j] or f"column {j + 1}" for j in candidates])
        raise InputError(f"several columns hold numbers: {found}. Name one of them `weight`")
    j = candidates[0]
    if headings.key(table.header[j]) in headings.QUANTITIES:
        raise InputError(
            f"weights must be values or shares of the value; got the column {table.header[j]!r}. "
            "Multiply each quantity by its price, and name the column `weight`"
        )
    names, texts = table.column(table.key), table.column(j)
    values = parse_numbers(cells[j], options, table.separator, table.places.__getitem__, notes)
    in_percent = [bool(PERCENT.search(text + table.header[j])) for text in texts]
    values = values / np.where(in_percent, 100, 1)
    adds_up = np.isclose(values[-1], values[:-1].sum(), rtol=0.01, atol=0.005)
    if adds_up and headings.key(names[-1]) in headings.TOTALS:  # TOTAL may also be a company
        names, values = names[:-1], values[:-1]
    for i in np.flatnonzero(~np.isfinite(values)):
        raise InputError(
            f"the weight of {names[i]!r} ({table.places[i]}) must be a number; got {texts[i]!r}"
        )
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"each variable must have one weight; got {count} for {name!r}")
    return pd.Series(values, index=pd.Index(names, name="variable"), name="weight")


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _keyed(
    source: Any, what: str, options: ReadOptions, variables: Collection[str], notes: list[Note]
) -> _Keyed:
    known = {loose_name(name) for name in variables}
    if not _is_path(source):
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
        return _from_grid(grids[sheet], what, known, options, notes)


def _sheet(grids: dict[str, Grid], what: str, known: set[str], options: ReadOptions) -> str:
    def merit(grid: Grid) -> tuple[bool, ...]:
        rows = [grid.row(i) for i in range(min(len(grid), HEADER_SEARCH))]
        words = {headings.key(cell) for row in rows for cell in row}
        return (
            sum(sum(map(bool, row)) > 1 for row in rows) > 1,
            sum(any(loose_name(cell) in known for cell in row if cell) for row in rows) > 1,
            bool(words & set(headings.WEIGHTS if what == "weights" else headings.GROUPS)),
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


def _from_memory(source: Any, what: str, known: set[str]) -> _Keyed:
    if isinstance(source, Mapping):
        source = pd.Series(dict(source), dtype=object)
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
    return _Keyed(header, rows, places, _key_column(header, rows, known))


def _from_grid(
    grid: Grid, what: str, known: set[str], options: ReadOptions, notes: list[Note]
) -> _Keyed:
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
        if not known and not any(headings.key(cell) in HEADER_WORDS for cell in rows[first]):
            detail = f"{grid.place(first)} is read as the header: {listing(rows[first])}"
            notes.append(Note(None, "labels", "assumed", detail))
    start = first if header is None else header + 1
    names = [""] * grid.width if header is None else rows[header]
    body = [i for i in range(start, wide[-1] + 1) if filled[i] and rows[i] != names]
    # A last name without a value is a row, not a note, if it is followed by its separator.
    for i in range(max(start, wide[-1] + 1), len(rows)):
        if filled[i] and grid.lengths[i] > 1 and " " not in "".join(rows[i]):
            body.append(i)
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
    # A row without a name holds units or a note, unless it has a weight.
    weighs = [what == "weights" and any(map(str.isdigit, "".join(row))) for row in cells]
    kept = [k for k, row in enumerate(cells) if row[key] or weighs[k]]
    if not kept:
        raise InputError(f"{what} must have a column of names; got an empty one")
    for k in (k for k in kept if not cells[k][key]):
        raise InputError(f"{grid.place(body[k])} must have a name; got none")
    places = [grid.place(body[k]) for k in kept]
    return _Keyed(names, [cells[k] for k in kept], places, key, grid.separator)


def _is_header(row: list[str], filled: int, known: set[str]) -> bool:
    words = [headings.key(cell) in HEADER_WORDS for cell in row if cell]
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
        return bool((classify(pa.array(row, pa.large_string()), options) == NUMBER).any())
    if any(loose_name(cell) in known for cell in row if cell):
        return True
    if any(headings.key(cell) in HEADER_WORDS for cell in row):
        return False
    return any(cell and cell == other[j] for other in below for j, cell in enumerate(row))


def _key_column(header: list[str], rows: list[list[str]], known: set[str]) -> int:
    def merit(j: int) -> tuple[int, int, bool, bool]:
        word = headings.key(header[j])
        rank = headings.NAMES.index(word) if word in headings.NAMES else len(headings.NAMES)
        is_value = word in headings.GROUPS + headings.WEIGHTS
        if word in headings.COMPANY_NAMES and j > 0:
            rank = len(headings.NAMES)
        cells = {row[j] for row in rows}
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+ ?%?", cell) for cell in cells)
        matched = len({loose_name(tidy(cell)) for cell in cells} & known)
        return matched, -rank, not is_value, not has_fractions

    return max(range(len(header)), key=merit)
