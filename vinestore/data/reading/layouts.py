"""From columns in any layout to one column per variable and one row per date."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from vinestore.data import limits
from vinestore.data.options import ReadRequest
from vinestore.data.panel import Note, listing
from vinestore.data.reading import fields, headings, quotes
from vinestore.data.reading.assembly import by_day, join, pivot, rows_by_day, wide_frame
from vinestore.data.reading.cells import DATE, EMPTY, MISSING_MARK, NUMBER, TEXT, matches
from vinestore.data.reading.columns import Column, RawTable, column_values
from vinestore.data.reading.dates.text import is_date, parse_dates, resembles_date
from vinestore.data.reading.dates.timeline import stamps_of, with_dates
from vinestore.data.reading.split_cells import NoTableError, tidy
from vinestore.errors import InputError


def arrange(
    raw: RawTable, options: ReadRequest, notes: list[Note], *, name: str = "V1", alone: bool = True
) -> pd.DataFrame:
    """The table with one column of floats per variable.

    ``name`` is given to the variable of a file of quotes. A file that is not ``alone`` in its
    folder gives that name to its only column of numbers, too.
    """
    if options.layout == "transposed" or (options.layout == "auto" and _has_dates_across(raw)):
        return _transposed(raw, options, notes)
    raw = with_dates(raw, options, notes)
    if options.kind == "observations":
        raw = replace(raw, columns=[_with_binary(column) for column in raw.columns])
    columns = raw.columns
    if (names := _name_column(raw, options)) is not None:
        frame = _long(raw, names, options, notes)
        return frame if alone else _with_one_symbol(frame, name, notes)
    dates = [j for j, column in enumerate(columns) if column.kind == DATE]
    between = [c for c in columns[dates[0] : dates[-1]] if c.kind == NUMBER] if dates else []
    if between and any(column.kind == NUMBER for column in columns[dates[-1] :]):
        # Terminals give each security its own column of dates.
        blocks = [columns[a:b] for a, b in zip([0, *dates[1:]], [*dates[1:], None], strict=True)]
        for block in blocks:
            if len(block) > 1 and not block[1].heading and block[0].kind == DATE:
                block[1] = replace(block[1], heading=block[0].heading)  # named above its dates
        frames = [_wide(replace(raw, columns=b), options, notes, name, alone) for b in blocks]
        return join(frames, notes)
    return _wide(raw, options, notes, name, alone)


def _with_binary(column: Column) -> Column:
    """A column of TRUE and FALSE as ones and zeros, as it would be in a DataFrame."""
    if column.kind != TEXT or column.is_index:
        return column
    words = pc.utf8_lower(column.cells)
    true, false = matches(words, "^true$"), matches(words, "^false$")
    if not (true | false | matches(words, MISSING_MARK)).all():
        return column
    return replace(column, cells=np.where(true | false, true, np.nan), kind=NUMBER)


def _with_one_symbol(frame: pd.DataFrame, name: str, notes: list[Note]) -> pd.DataFrame:
    """One variable for a file of a folder in which each symbol ends before the next begins."""
    known = frame.notna().to_numpy()
    symbol = known.argmax(axis=1)[known.any(axis=1)]
    changes = np.count_nonzero(np.diff(symbol))
    if known.sum(axis=1).max() > 1 or not 0 < changes == frame.shape[1] - 1:
        return frame
    symbols = frame.columns[pd.unique(symbol)].tolist()
    name = name if name in symbols else symbols[-1]
    detail = f"is one file's {' and then '.join(symbols)}, taken for one security that was renamed"
    notes.append(Note(name, "symbol_change", "assumed", detail))
    return frame.max(axis=1).to_frame(name)


def _name_column(raw: RawTable, options: ReadRequest) -> Column | None:
    """The column that names the variables if the table is long, else None."""
    if options.layout in ("wide", "transposed"):
        return None
    columns = raw.columns
    dates = next((column for column in columns if column.kind == DATE), None)
    others = [column for column in columns if column.kind != DATE and column.field is None]
    named = [column for column in others if headings.key(column.heading) in headings.NAMES]
    named.sort(key=lambda column: headings.NAMES.index(headings.key(column.heading)))
    texts = [column for column in others if column.kind == TEXT]
    if dates is not None and len(others) > 1:
        repeats = _distinct(dates) < 0.75 * len(dates.cells)
        for column in named:
            if headings.key(column.heading) == "series" and _distinct(column) == 1:
                continue  # a class of shares, such as EQ
            if _distinct(column) < len(column.cells) and (repeats or column.kind != NUMBER):
                return column
        if repeats and (keys := [column for column in others if _completes(dates, column)]):
            return min(keys, key=lambda column: column.kind != TEXT)
        if texts and (repeats or options.layout == "long"):
            column = max(texts, key=_distinct)
            return column if _distinct(column) > 1 or options.layout == "long" else None
        if options.layout == "long":
            return (named or others)[0]
    if options.layout == "long":
        found = listing([column.heading for column in columns])
        raise InputError(f"a long table must have columns of dates, names and values; got {found}")
    return None


def _codes(column: Column) -> np.ndarray:
    """The same number for equal cells, counted from 0."""
    if column.is_text:
        return column.cells.dictionary_encode().indices.to_numpy().astype(np.int64)
    return pd.factorize(column.cells, use_na_sentinel=False)[0]


def _distinct(column: Column) -> int:
    return int(_codes(column).max(initial=-1)) + 1


def _completes(dates: Column, column: Column) -> bool:
    """Whether the column tells the rows of a date apart by the same few entries on each date.

    Its kind does not show that: names such as 7203 and NA look like numbers and missing values.
    """
    days, names = _codes(dates), _codes(column)
    count = names.max() + 1
    if count > 3 * np.bincount(days).max() or 2 * count > len(names):
        return False
    return len(pd.unique(days * count + names)) > 0.95 * len(names)


def _long(raw: RawTable, names: Column, options: ReadRequest, notes: list[Note]) -> pd.DataFrame:
    dated = [column for column in raw.columns if column.kind == DATE]
    dates = min(dated, key=lambda column: headings.key(column.heading) not in headings.DATES)
    numeric = [
        column
        for column in raw.columns
        if column.kind == NUMBER
        and column is not names
        and not headings.is_blank(column.heading)
        and headings.key(column.heading) not in headings.NAMES
    ]
    if not numeric:
        raise NoTableError("a long table must have a named column of numbers; got none")
    codes, distinct = pd.factorize(
        names.cells.to_pandas() if names.is_text else np.array(names.texts(), dtype=object)
    )
    merged, variables = pd.factorize(np.array([tidy(name) for name in distinct], dtype=object))
    codes = merged[codes]
    if "" in variables:
        row = int(np.argmax(variables[codes] == ""))
        raise InputError(f"{raw.place(row)} must have a name under {names.heading!r}; got none")
    sample = fields.Sample(
        raw, dates, options, np.flatnonzero(codes == np.bincount(codes).argmax())
    )
    own: dict[str, Column] = {}
    for column in numeric:
        own.setdefault(column.heading, column)
    field = fields.choose([column.heading for column in numeric], numeric, own, sample, notes)
    value = own[field]
    detail = f"long, with names in {names.heading!r} and values in {value.heading!r}"
    notes.append(Note(None, "layout", "assumed", detail))
    stamps = by_day(stamps_of(dates, options, raw.place), codes)

    def spread(column: Column, notes: list[Note]) -> pd.DataFrame:
        column = fields.without_codes(column, column.heading, notes)
        values = column_values(raw, [column], options, notes)[:, 0]
        return pivot(stamps, codes, list(variables), values, notes)

    frame = spread(value, notes)
    is_plain = headings.key(field) not in headings.ADJUSTED and options.price_field is None
    for other in headings.return_fields(list(own)) if options.kind == "prices" and is_plain else ():
        try:
            returns = spread(own[other], [])
        except InputError:
            continue  # a field that is not used need not be readable
        if quotes.hides_splits(frame.to_numpy(), returns.to_numpy()):
            raise fields.unadjusted(field, other)
    return frame


def _wide(
    raw: RawTable, options: ReadRequest, notes: list[Note], name: str, alone: bool
) -> pd.DataFrame:
    dates = next((column for column in raw.columns if column.kind == DATE), None)
    labels = _row_labels(raw, options, notes) if dates is None else None
    columns = []
    for column in raw.columns:
        if column is dates or column is labels or column.is_index:
            continue
        if dates is not None and _counts_rows(column, raw.columns[0]):
            if not headings.is_blank(column.heading):
                detail = f"{column.heading!r} counts rows or dates, and is no variable"
                notes.append(Note(None, "row_labels", "assumed", detail))
        elif column.kind in (NUMBER, EMPTY) and not headings.is_blank(column.heading):
            columns.append(column)
        elif column.kind == NUMBER and any(cell not in ("", "nan") for cell in column.texts()):
            row = next(i for i, cell in enumerate(column.texts()) if cell not in ("", "nan"))
            raise InputError(f"{raw.place(row)} has a number in a column without a name")
        elif column.kind in (TEXT, DATE) and headings.key(column.heading) not in headings.FIELDS:
            example = next(cell for cell in column.texts() if cell)
            detail = f"holds text, such as {example!r:.40}"
            notes.append(Note(column.heading or None, "text_column", "dropped", detail))
    if not any(column.kind == NUMBER for column in columns):
        raise NoTableError("data must have a column of numbers; got none")
    names, columns = fields.variables(
        columns, fields.Sample(raw, dates, options), notes, name, alone
    )
    limits.check_shape(len(columns[0].cells), len(columns))
    values = column_values(raw, columns, options, notes)
    if dates is None:
        return wide_frame(values, names, None if labels is None else labels.texts(), notes)
    if not dates.is_text and not np.isnat(dates.cells).any():
        return wide_frame(values, names, rows_by_day(dates.cells, values), notes)
    rows = np.flatnonzero(dates.filled() | ~np.isnan(values).all(axis=1))
    stamps = stamps_of(dates.take(rows), options, lambda i: raw.place(rows[i]))
    values = values if len(rows) == len(values) else values[rows]
    return wide_frame(values, names, rows_by_day(stamps, values), notes)


def _whole_numbers(column: Column) -> np.ndarray | None:
    texts = column.texts()
    if not texts or not all(text.isdecimal() and len(text) < 19 for text in texts):
        return None
    return np.array([int(text) for text in texts])


def _counts_rows(column: Column, first: Column) -> bool:
    """Whether a column beside the dates holds row numbers or a part of the date."""
    word, is_blank = headings.key(column.heading), headings.is_blank(column.heading)
    if not (is_blank or word in headings.ROW_LABELS or word in headings.CALENDAR):
        return False
    if column.kind != NUMBER or (numbers := _whole_numbers(column)) is None:
        return False
    if numbers.max() <= headings.CALENDAR.get(word, -1):
        return True
    is_distinct = len(np.unique(numbers)) == len(numbers)
    return (is_blank and is_distinct and column is first) or _is_monotone(numbers)


def _is_monotone(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())


def _no_date(raw: RawTable, texts: list[str], advice: str = "") -> InputError:
    row = next((i for i, text in enumerate(texts) if not is_date(text)), 0)
    return InputError(
        f"{raw.place(row)} must have a valid date; got {texts[row]!r:.60}. "
        f"Write it as 2024-01-31{advice}"
    )


def _row_labels(raw: RawTable, options: ReadRequest, notes: list[Note]) -> Column | None:
    """The first column of a table without dates, if it counts or names the rows."""
    if not raw.columns:
        return None
    first = raw.columns[0]
    word, is_blank = headings.key(first.heading), headings.is_blank(first.heading)
    # Dates that are not understood must not pass for labels: the rows may be newest first.
    names_dates = word in headings.DATES and word not in headings.PERHAPS_DATES
    if first.kind == NUMBER and not first.is_index:
        if not (is_blank or word in headings.ROW_LABELS):
            return None
        numbers = _whole_numbers(first)
        is_distinct = numbers is not None and len(np.unique(numbers)) == len(numbers)
        if numbers is not None and is_distinct and (is_blank or (np.diff(numbers) == 1).all()):
            if first.heading:
                detail = f"{first.heading!r} counts the rows"
                notes.append(Note(None, "row_labels", "assumed", detail))
            return first
        if names_dates or (
            word in headings.DATES and numbers is not None and _is_monotone(numbers)
        ):
            raise _no_date(raw, first.texts())
        return None
    if not (first.is_index or first.kind == TEXT):
        return None
    texts = first.texts()
    if first.kind == TEXT and not _counts(texts):
        alike = options.layout == "auto" and all(map(resembles_date, texts[:50]))
        if names_dates or alike:
            raise _no_date(raw, texts, "" if names_dates else ", or set `layout: wide` for labels")
    if first.kind == TEXT and options.layout == "auto" and not first.is_index:
        across = [column.heading for column in raw.columns[1:]]
        numbered = [column.heading for column in raw.columns[1:] if column.kind == NUMBER]
        across = sorted(numbered, key=int) if all(map(str.isdecimal, numbered)) else across
        if (word in headings.NAMES and word not in headings.ROW_LABELS) or (
            _counts(across) and not _counts(texts) and word not in headings.ROW_LABELS
        ):
            raise InputError(
                f"there are no dates, and the variables may stand in rows ({listing(texts, 3)}) "
                f"or in columns ({listing(across, 3)}). Set `layout` to transposed or wide"
            )
        detail = "wide: the first column names the rows; `layout: transposed` swaps that"
        notes.append(Note(None, "layout", "assumed", detail))
    return first


def _counts(texts: list[str]) -> bool:
    """Whether the texts run like ``day 1``, ``day 2``, ``day 3``."""
    found = [match for text in texts if (match := re.fullmatch(r"(\D*)(\d{1,9})", text))]
    if len(found) < max(3, len(texts)) or len({match[1] for match in found}) > 1:
        return False
    return bool((np.diff([int(match[2]) for match in found]) == 1).all())


def _is_date_heading(heading: str) -> bool:
    return is_date(heading) or bool(re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d", heading))


def _has_dates_across(raw: RawTable) -> bool:
    across = [c.heading for c in raw.columns if c.kind == NUMBER and not c.is_index][:50]
    if any(column.kind == DATE for column in raw.columns):
        return False
    return len(across) > 2 and sum(map(_is_date_heading, across)) >= len(across) - 1


def _flaws_as_names(column: Column, is_dated: bool) -> tuple[bool, bool]:
    """Whether some entries are empty or repeated, and whether they are descriptions, not codes."""
    texts = column.texts()
    has_spaces = 2 * sum(" " in text for text in texts) > len(texts)
    # In a table of prices the first column is the user's choice, be it of company names.
    return len(set(texts) - {""}) < len(texts), has_spaces and not is_dated


def _transposed(raw: RawTable, options: ReadRequest, notes: list[Note]) -> pd.DataFrame:
    first, *rest = raw.columns
    columns = [column for column in rest if column.kind in (NUMBER, EMPTY)]
    across = [column.heading for column in columns]
    is_dated = 2 * sum(map(_is_date_heading, across)) >= len(across)
    texts = list(itertools.takewhile(lambda column: column.kind == TEXT, rest))
    naming = min([first, *texts], key=lambda column: _flaws_as_names(column, is_dated))
    names = [tidy(text) for text in naming.texts()]
    if not columns or _is_date_heading(first.heading) or "" in names:
        raise InputError("with variables in rows, each row must have a name and then numbers")
    limits.check_shape(len(columns), len(names))
    notes.append(Note(None, "layout", "assumed", "transposed: each row is a variable"))
    if unused := [c.heading for c in raw.columns if c.kind == TEXT and c is not naming]:
        detail = f"the names are those under {naming.heading!r}; other text is not read"
        notes.append(
            Note(
                None, "text_column", "assumed", f"{detail}: {listing(list(dict.fromkeys(unused)))}"
            )
        )
    values = column_values(raw, columns, options, notes).T
    if not is_dated:
        return wide_frame(values, names, across, notes)
    stamps = parse_dates(across, options.date_order, lambda j: f"column {j + 2} of the header")
    return wide_frame(values, names, rows_by_day(stamps, values), notes)
