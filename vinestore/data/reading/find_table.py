"""Finding the table in a grid: its header, its rows, and the titles and notes around it."""

import re

import numpy as np

from vinestore.data import limits
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import DATE, EMPTY, MISSING, NUMBER, TEXT, classify, column_kinds
from vinestore.data.reading.columns import Column, RawTable
from vinestore.data.reading.dates.text import is_date
from vinestore.data.reading.split_cells import Grid, NoTableError
from vinestore.errors import InputError

HEADER_ROWS = 8


def cell_kinds(grid: Grid, options: ReadOptions) -> np.ndarray:
    """The kind of each cell, in a matrix of the grid's shape."""
    return classify(grid.cells, options).reshape(len(grid), grid.width)


def locate(grid: Grid, kinds: np.ndarray, options: ReadOptions, notes: list[Note]) -> RawTable:
    """The columns of the table in ``grid``, under their headings."""
    has_number = (kinds == NUMBER).any(axis=1)
    if not has_number.any():
        cause = "no rows of numbers" if len(grid) else "nothing"
        hint = ". If it has, set `separator`" if len(grid) > 3 else ""
        raise NoTableError(f"the file has {cause} in it{hint}")
    limits.check_shape(0, grid.width // 10)  # a variable may have several fields
    prevailing = column_kinds(kinds[has_number])
    dated, numeric = prevailing == DATE, prevailing == NUMBER
    if not numeric.any():
        raise NoTableError("the file has no column of numbers in it")
    first = _first_row(grid, kinds, dated, numeric)
    if first == len(grid):
        raise NoTableError("the file has a header but no rows of numbers")
    header, names, fields = _header(grid, kinds, first, dated, numeric, options)
    rows = _body(grid, kinds, first, header, dated, numeric, notes)
    if not len(rows):
        raise NoTableError("the file has a header but no rows of numbers")
    kind = column_kinds(kinds[rows])
    if header is None:
        names = [""] * grid.width
        for number, j in enumerate(np.flatnonzero(kind == NUMBER), 1):
            names[j] = f"V{number}"
        notes.append(Note(None, "no_header", "assumed", "the columns are named V1, V2, ..."))
    elif _lacks_corner(grid, header, rows, names, kind):
        header, names = None, ["", *names[:-1]]
    _check_lengths(grid, kinds, header, rows, kind)
    columns = [
        Column(names[j], grid.column(j, rows), int(kind[j]), fields[j] if fields else None)
        for j in range(grid.width)
        if kind[j] != EMPTY or names[j]
    ]
    return RawTable(columns, lambda i: grid.place(rows[i]), grid.separator)


def _first_row(grid: Grid, kinds: np.ndarray, dated: np.ndarray, numeric: np.ndarray) -> int:
    numbers = (kinds[:, numeric] == NUMBER).sum(axis=1)
    words = (kinds[:, numeric] >= DATE).sum(axis=1)
    if dated.any():
        belongs = (kinds[:, dated] == DATE).any(axis=1)
        first = int(np.argmax(belongs & (numbers > 0)))
        # A first row with a mistyped date must be refused, not taken for the header.
        for i in range(first):
            is_whole = grid.lengths[i] != grid.lengths[first] - 1  # R's header is one field short
            if is_whole and numbers[i] > words[i] and _has_digits(grid, i, dated):
                belongs[i] = True
    else:
        typical = np.median(numbers[numbers > 0])
        first = int(np.argmax((numbers > words) & (2 * numbers > typical)))
        if _is_header_of_numbers(grid, kinds, first, numeric):
            return first + 1
        belongs = (words == 0) & (kinds[:, numeric] != EMPTY).any(axis=1)
        belongs |= (numbers > 0) & (numbers == words) & (np.arange(len(grid)) > 0)
        belongs &= (grid.lengths == grid.lengths[first]) & (np.arange(len(grid)) > 0)
    while first > 0 and belongs[first - 1]:
        first -= 1
    return first


def _has_digits(grid: Grid, i: int, dated: np.ndarray) -> bool:
    """Whether the row's date cell, though no date, looks like a try at one."""
    cell = grid.row(i)[int(dated.argmax())]
    return sum(c.isdigit() for c in cell) > len(cell) / 2


def _is_header_of_numbers(grid: Grid, kinds: np.ndarray, i: int, numeric: np.ndarray) -> bool:
    """Whether a row of numbers names the columns, as Asian tickers and pandas' 0, 1, 2 do."""
    row, used = grid.row(i), np.flatnonzero(numeric)
    if headings.key(row[used[0]]) in headings.ROW_LABELS or row[0].casefold() == "date":
        return True
    cells = [row[j] for j in used if kinds[i, j] == NUMBER]
    if not all(cell.isdigit() for cell in cells) or len(set(cells)) < len(cells):
        return False
    if i > 0 and (kinds[i - 1, used[len(used) > 1 :]] != EMPTY).all():
        return False
    if (kinds[i, used] == TEXT).any():
        return True
    below = [grid.row(k) for k in range(i + 1, min(i + 6, len(grid)))]
    if i == 0 and _numbers_columns(row, below, used):
        return True
    fractions = [not re.fullmatch(r"-?\d*", row[j]) for row in below for j in used]
    return 3 * sum(fractions) > len(fractions)


def _numbers_columns(row: list[str], below: list[list[str]], used: np.ndarray) -> bool:
    """Whether a row of whole numbers, above others, numbers the columns, as it may samples."""

    def is_range(cells: list[str]) -> bool:
        numbers = {int(cells[j]) for j in used if cells[j].isdecimal()}
        return len(numbers) == len(used) >= 5 and max(numbers) - min(numbers) < len(used)

    # Data can be a range too, as rankings are, but then the next rows are as well.
    if is_range(row):
        return not any(map(is_range, below))
    labels = [row[j] for j in range(used[0])]
    return any(re.search(headings.ROW_NAME_WORDS, cell.casefold()) for cell in labels)


def _header(
    grid: Grid,
    kinds: np.ndarray,
    first: int,
    dated: np.ndarray,
    numeric: np.ndarray,
    options: ReadOptions,
) -> tuple[int | None, list[str], list[str] | None]:
    """The row that names the variables, the names, and each column's field if there are any."""
    above = {i: grid.row(i) for i in range(max(0, first - HEADER_ROWS), first)}
    if not above:
        return None, [], None
    used = np.flatnonzero(numeric)
    corner = int(dated.argmax()) if dated.any() else int((kinds[first] != EMPTY).argmax())

    def merit(i: int) -> tuple[int, bool, bool, int]:
        # Rows of units or groups repeat their entries; the row of names does not.
        row = above[i]
        distinct = {row[j] for j in used if re.search(r"\w", row[j]) or kinds[i, j] != MISSING}
        word = headings.key(row[corner])
        titled = word in headings.DATES or word in headings.NAMES
        return len(distinct - {""}), titled, bool(word), i

    for i in sorted(above, reverse=True):
        fields = above[i]
        if fields[used[0]] and not all(fields[j] for j in used):
            fields = _carried_right(fields)
        cells = [fields[j] for j in used]
        wanted = options.price_field is not None and options.price_field in cells
        known = headings.are_fields(cells) or wanted
        repeats = len(set(cells)) < len(cells)
        if not (known or (repeats and all(headings.key(c) in headings.FIELDS for c in cells))):
            continue
        for k in sorted((k for k in above if abs(k - i) in (1, 2)), key=merit, reverse=True):
            names = _carried_right(above[k]) if repeats else above[k]
            pairs = {(names[j], fields[j]) for j in used if re.search(r"\w", names[j])}
            if len(pairs) == len(used) and (repeats or len({name for name, _ in pairs}) == 1):
                # A ticker that failed to download has its fields, but no numbers.
                headed = [
                    name if numeric[j] or headings.key(field) in headings.FIELDS else field
                    for j, (name, field) in enumerate(zip(names, fields, strict=True))
                ]
                headed[corner] = headed[corner] if numeric[corner] else fields[corner]
                # yfinance puts "Date" on a row of its own.
                corners = (row[corner] for row in above.values())
                headed[corner] = next(filter(_names_dates, corners), headed[corner])
                if repeats or len(used) > 1 or headings.key(above[k][corner]) in headings.NAMES:
                    return i, headed, fields
        if not repeats:
            return i, above[i], None
    best = max(above, key=merit)
    names = above[best]
    names[0] = re.sub(r"^# +", "", names[0])  # as numpy.savetxt writes a header
    for j in np.flatnonzero(~numeric):
        names[j] = names[j] or above[first - 1][j] * (best == first - 2 and bool(dated[j]))
    if len({names[j] for j in used}) < len(used):  # fields of the user's own, such as mid and size
        for fields in (_carried_right(above[k]) for k in above if abs(k - best) == 1):
            if len({(names[j], fields[j]) for j in used if names[j] and fields[j]}) == len(used):
                return best, names, fields
    return best, names, None


def _names_dates(heading: str) -> bool:
    return headings.key(heading) in headings.DATES


def _carried_right(row: list[str]) -> list[str]:
    """A name that stands once above several columns, as in a merged cell, for each of them."""
    carried = row[:1]
    for cell in row[1:]:
        carried.append(cell or carried[-1])
    return carried


def _body(
    grid: Grid,
    kinds: np.ndarray,
    first: int,
    header: int | None,
    dated: np.ndarray,
    numeric: np.ndarray,
    notes: list[Note],
) -> np.ndarray:
    """The rows of data: not notes, totals or repeated headers."""
    numbers = (kinds[:, numeric] == NUMBER).sum(axis=1)
    if dated.any():
        is_data = (kinds[:, dated] == DATE).any(axis=1)
        below = slice(np.flatnonzero(numbers)[-1] + 1, None)  # a note may start with a date
        is_data[below] &= ~(kinds[below][:, numeric] == TEXT).any(axis=1)
    else:
        words = (kinds[:, numeric] >= DATE).sum(axis=1) > 0
        is_data = (numbers > 0) | ((grid.lengths == grid.lengths[first]) & ~words)
        is_data[first:][:-1] |= numeric.sum() == 1  # there, a word is a wrong value
    is_data[:first] = False
    if not dated.any():
        for i in range(len(grid) - 1, first, -1):
            lead = next(cell for cell in [*grid.row(i), "-"] if cell)
            is_note = words[i] and 2 * numbers[i] < numeric.sum()
            if is_data[i] and not is_note and headings.key(lead) not in headings.TOTALS:
                break
            is_data[i] = False
    rows = np.flatnonzero(is_data)
    last = rows[-1] if len(rows) else first
    skipped = [int(i) for i in np.flatnonzero(~is_data) if i >= first]
    head = None if header is None else grid.row(header)
    for i in (i for i in skipped if i < last and (kinds[i, numeric] == TEXT).any()):
        spans = numeric.sum() > 1 and not (kinds[i, numeric] == EMPTY).any()
        if (
            spans
            and 2 * numbers[i] < numeric.sum()
            and grid.row(i) != head
            and numbers[first:i].any()
        ):
            raise InputError(
                f"{grid.place(i)} looks like the header of a second table: "
                f"{listing(grid.row(i), 4)}. Save each table as a file of its own"
            )
    for i in (i for i in skipped if numbers[i] and grid.row(i) != head):
        cells = grid.row(i)
        lead = cells[int(dated.argmax())] or next(cell for cell in [*cells, "-"] if cell)
        is_total = headings.key(lead) in headings.TOTALS
        if dated.any() and not is_total and (i < last or _has_digits(grid, i, dated)):
            is_data[i] = True  # its date is refused, or read, with the others
        else:
            detail = f"{grid.place(i)}, which starts with {lead!r:.40}, is not a row of data"
            notes.append(Note(None, "summary_row", "dropped_rows", detail))
    if text := [i for i in skipped if not numbers[i]]:
        shown = " ".join(filter(None, grid.row(text[0])))
        detail = f"{counted(len(text), 'line')} of text, first {grid.place(text[0])}: {shown!r:.60}"
        notes.append(Note(None, "text_lines", "assumed", f"skipped {detail}"))
    return np.flatnonzero(is_data)


def _lacks_corner(
    grid: Grid, header: int, rows: np.ndarray, names: list[str], kind: np.ndarray
) -> bool:
    """Whether the header has no field above the row names, as R's write.table leaves it."""
    if grid.lengths[header] + 1 != grid.lengths[rows[0]] or kind[grid.lengths[header]] == EMPTY:
        return False
    if _names_dates(names[0]) and not is_date(grid.row(rows[0])[1]):
        return False
    labels = grid.column(0, rows[:50]).to_pylist()
    counts = all(map(str.isdecimal, labels)) and (np.diff([int(x) for x in labels]) > 0).all()
    return bool(kind[0] in (DATE, TEXT) or counts)


def _check_lengths(
    grid: Grid,
    kinds: np.ndarray,
    header: int | None,
    rows: np.ndarray,
    kind: np.ndarray,
) -> None:
    """Refuse a row with too many or too few fields: its values may stand in the wrong columns."""
    if grid.separator is None:
        return
    above, expected = (
        ("first row", grid.lengths[rows[0]]) if header is None else ("header", grid.lengths[header])
    )
    needed = np.flatnonzero(kind[:expected] == NUMBER).max(initial=-1) + 1
    lengths = grid.lengths[rows]
    long = np.isin(kinds[rows, expected:], (NUMBER, DATE)).any(axis=1)
    short = (lengths < needed) & (kinds[rows] == NUMBER).any(axis=1)
    if (long | short).any():
        k = int(np.argmax(long | short))
        if short[k]:
            advice = "The file may be cut short; a missing value needs an empty field"
        elif grid.separator == ",":
            advice = "Numbers with commas in them need quotes, or another `separator`"
        else:
            advice = "Give each column a name, or set `separator`"
        raise InputError(
            f"{grid.place(rows[k])} has {counted(lengths[k], 'field')} under a {above} of "
            f"{expected}. {advice}"
        )
