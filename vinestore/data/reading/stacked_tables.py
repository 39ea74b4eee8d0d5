"""Files that hold several tables, one below the other, as Kenneth French's do."""

from dataclasses import dataclass

import numpy as np

from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import DATE, EMPTY, NUMBER, TEXT
from vinestore.data.reading.split_cells import Grid
from vinestore.errors import InputError


@dataclass(frozen=True)
class _Table:
    """A table's title, and its rows in the grid: the first, the header, and one past the last."""

    title: str
    start: int
    header: int
    stop: int


def one_table(
    grid: Grid, kinds: np.ndarray, wanted: str | None, notes: list[Note]
) -> tuple[Grid, np.ndarray]:
    """The grid and its kinds; of several tables, the one whose title or number is ``wanted``."""
    tables = _tables(grid, kinds)
    if len(tables) < 2 or _is_continued(grid, tables):
        return grid, kinds
    shown = [
        f"{number} {table.title or listing(list(filter(None, grid.row(table.header))), 3)!r:.70}"
        for number, table in enumerate(tables, 1)
    ]
    if wanted is None or grid.separator is None:
        advice = "Set `sheet` to a title or a number" if grid.separator else "Give each a sheet"
        raise InputError(
            f"{grid.place(tables[1].header)} looks like the header of a second table. "
            f"The tables are: {'; '.join(shown)}. {advice}"
        )
    k = _position(tables, wanted)
    if k is None:
        raise InputError(
            f"sheet must be the title or number of one table ({'; '.join(shown)}); got {wanted!r}"
        )
    notes.append(Note(None, "sheet", "assumed", f"read table {shown[k]}, of {len(tables)}"))
    rows = slice(tables[k].start, tables[k].stop)
    return grid.part(rows), kinds[rows]


def _position(tables: list[_Table], wanted: str) -> int | None:
    """The table with this title, else with this number, else the only one with it in its title."""
    word, titles = headings.key(wanted), [headings.key(table.title) for table in tables]
    for found in (
        [k for k, title in enumerate(titles) if word and word == title],
        [k for k in range(len(tables)) if word == str(k + 1)],
        [k for k, title in enumerate(titles) if word in title],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _tables(grid: Grid, kinds: np.ndarray) -> list[_Table]:
    """A header is a row that has names above all the numbers of the next row."""
    rows = np.flatnonzero((kinds[:-1, 0] != NUMBER) & (kinds[:-1, 0] != DATE))
    above, numbers = kinds[rows, 1:], kinds[rows + 1, 1:] == NUMBER
    names = (numbers & (above == TEXT)).sum(axis=1)
    is_header = (names >= 2) & (2 * names > numbers.sum(axis=1))
    is_header &= ~(numbers & (above == EMPTY)).any(axis=1) & ~(above == DATE).any(axis=1)
    headers = rows[is_header].tolist()
    if len(headers) < 2:
        return []
    is_data = (kinds[:, 1:] == NUMBER).any(axis=1)
    is_data &= (kinds[:, 0] != TEXT) | ((kinds == NUMBER).sum(axis=1) > 1)
    data = np.flatnonzero(is_data)
    starts = [0, *(int(data[data < header].max(initial=0)) + 1 for header in headers[1:])]
    joint = "" if grid.separator in (None, " ", "\t") else grid.separator
    tables = []
    for start, header, stop in zip(starts, headers, [*starts[1:], len(grid)], strict=True):
        title = f"{joint} ".join(filter(None, grid.row(header - 1))) if header > start else ""
        tables.append(_Table(title, start, header, stop))
    # A few numbers under a header of their own may be an export's summary above its table.
    return tables[1:] if tables[0].stop - tables[0].header <= 3 else tables


def _is_continued(grid: Grid, tables: list[_Table]) -> bool:
    """Whether the parts are one table whose header is repeated, as on the pages of a report."""
    if len({tuple(grid.row(table.header)) for table in tables}) > 1:
        return False
    if len({table.title for table in tables[1:]} - {tables[0].title, ""}) == 0:
        return True
    keys = [grid.column(0, np.arange(t.header + 1, t.stop)).to_pylist() for t in tables]
    # Years below months are no continuation, and neither are the same dates again.
    lengths = {len(part[0]) for part in keys if part[0].isdecimal()}
    overlap = any(2 * len(set(part) & set(keys[0])) > len(part) for part in keys[1:])
    return lengths != {4, 6} and not overlap
