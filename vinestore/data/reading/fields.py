"""Choosing the one field to use where a variable has several, such as its open and its close."""

import contextlib
import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.data.options import ReadRequest
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading import headings, quotes
from vinestore.data.reading.cells import matches
from vinestore.data.reading.columns import Column, RawTable, column_values
from vinestore.data.reading.dates.timeline import stamps_of
from vinestore.errors import InputError

SAMPLE_ROWS = 2000
# CRSP writes a letter or one of these numbers where a return is missing.
RETURN_CODES = r"^([A-Z]|-(44|55|66|77|88|99)(\.0*)?(e0)?)$"


@dataclass(frozen=True)
class Sample:
    """Gives the numbers of one variable, for choices that the headings leave open."""

    raw: RawTable
    dates: Column | None
    options: ReadRequest
    rows: np.ndarray | None = None  # the variable's rows, in a long table

    def values(self, columns: list[Column]) -> np.ndarray:
        """The last rows of the columns, oldest first; NaN for a column that cannot be read."""
        rows = np.arange(len(columns[0].cells)) if self.rows is None else self.rows
        # Whatever is wrong with the cells is reported when the table itself is read.
        with contextlib.suppress(InputError):
            if self.dates is not None:
                dates = self.dates.take(rows)
                dated = np.flatnonzero(dates.filled())
                stamps = stamps_of(dates.take(dated), self.options, str)
                rows = rows[dated][np.argsort(stamps, kind="stable")]
        return self._read([column.take(rows[-SAMPLE_ROWS:]) for column in columns])

    def _read(self, columns: list[Column]) -> np.ndarray:
        try:
            return column_values(self.raw, columns, self.options, [])
        except InputError:
            if len(columns) == 1:
                return np.full((len(columns[0].cells), 1), np.nan)
            return np.hstack([self._read([column]) for column in columns])


def variables(
    columns: list[Column], sample: Sample, notes: list[Note], name: str, alone: bool
) -> tuple[list[str], list[Column]]:
    """The variables' names in a wide table, and the one column that holds each."""
    options = sample.options
    names = [column.heading for column in columns]
    fields = [column.field or "" for column in columns]
    if not any(fields):
        keys = {headings.key(heading) for heading in names}
        quoted = keys <= headings.FIELDS or not keys.isdisjoint(headings.ADJUSTED + headings.CLOSES)
        asked = options.price_field is not None
        if options.layout == "wide" and alone and not asked:
            return names, columns
        if split := headings.split_fields(names) or _split_quotes(columns, sample):
            names, fields = split
        elif (
            asked
            or headings.are_fields(names)
            or (not alone and (quoted or len(names) == 1))
            or _find_quotes(columns, sample)
        ):
            names, fields = [name] * len(names), names
        else:
            return names, columns
    elif not headings.are_fields(fields) and _find_quotes(
        [column for column in columns if column.field == fields[0]], sample
    ):
        # Two rows of headings in unknown words were taken the wrong way round.
        names, fields = fields, names
    first = next((n for n, column in zip(names, columns, strict=True) if column.has_values), "")
    own = {fields[j]: columns[j] for j in range(len(columns)) if names[j] == first}
    field = choose(fields, columns, own, sample, notes)
    chosen = [j for j, other in enumerate(fields) if other == field]
    kept = {names[j] for j in chosen}
    for lost in dict.fromkeys(n for n, f in zip(names, fields, strict=True) if f and n not in kept):
        notes.append(Note(lost, "price_field", "dropped", f"has no {field}"))
    return [names[j] for j in chosen], [without_codes(columns[j], field, notes) for j in chosen]


def choose(
    fields: list[str],
    columns: list[Column],
    own: dict[str, Column],
    sample: Sample,
    notes: list[Note],
) -> str:
    """The field to use. ``own`` has the columns of one variable, by field."""
    options = sample.options
    # For a ticker that failed, yfinance adds an empty Adj Close that the others do not have.
    filled = [field for field, column in zip(fields, columns, strict=True) if column.has_values]
    offered = list(dict.fromkeys(filled if filled and options.price_field is None else fields))
    if options.price_field is not None:
        field = headings.named_field(offered, options.price_field)
    elif options.kind == "returns" and (found := _return_field(offered, own, sample)):
        field = found
    else:
        field = _price_field(offered, own, sample, notes)
        if options.kind == "prices" and headings.key(field) in headings.RAW_PRICES:
            for returns in headings.return_fields(offered):
                raise unadjusted(field, returns)
    if others := [other for other in dict.fromkeys(fields) if other != field]:
        detail = f"took {field}, not {listing(others)}; `price_field` chooses another"
        notes.append(Note(None, "price_field", "assumed", detail))
    is_simple = headings.key(field) in headings.SIMPLE_RETURNS
    if is_simple and options.kind == "returns" and options.return_unit == "log":
        detail = f"{field} is read as log returns. If it is CRSP's, set `return_unit: simple`"
        notes.append(Note(None, "return_unit", "flagged", detail))
    return field


def unadjusted(prices: str, returns: str) -> InputError:
    """The refusal of prices that the returns beside them would serve better."""
    return InputError(
        f"{prices} is not adjusted for splits and dividends, and {returns} holds the returns. Set "
        "`kind: returns` and `return_unit` (simple, for CRSP), or `price_field: "
        f"{prices}` to take the prices as they are"
    )


def without_codes(column: Column, field: str, notes: list[Note]) -> Column:
    """A field of returns with empty cells in the place of CRSP's codes for a missing return."""
    if not headings.return_fields([field]):
        return column
    is_crsp = headings.key(field) in headings.SIMPLE_RETURNS
    if column.is_text:
        coded = matches(column.cells, RETURN_CODES if is_crsp else "^[A-Z]$")
        cells = pc.if_else(pa.array(coded), "", column.cells)
    else:
        coded = np.isin(column.cells, range(-99, -43, 11)) & is_crsp
        cells = np.where(coded, np.nan, column.cells)
    if coded.any():
        codes = listing(sorted(set(column.take(np.flatnonzero(coded)).texts())))
        detail = f"{codes} under {field} is read as missing in {counted(coded.sum(), 'cell')}"
        notes.append(Note(None, "missing_code", "assumed", detail))
    return replace(column, cells=cells)


def _return_field(offered: list[str], own: dict[str, Column], sample: Sample) -> str | None:
    """The field that is headed as returns, or else the only one with both signs."""
    found = headings.return_fields(offered)
    if not found and len(own) > 1:
        values = sample.values(list(own.values()))
        signed = np.minimum((values < 0).mean(axis=0), (values > 0).mean(axis=0)) > 0.15
        found = [field for field, has_both in zip(own, signed, strict=True) if has_both]
    if len(found) > 1:
        raise _several("returns", found)
    return found[0] if found else None


def _price_field(
    offered: list[str], own: dict[str, Column], sample: Sample, notes: list[Note]
) -> str:
    """The adjusted close, or else the close: by the headings, and where they fail by the values."""
    named, usable = headings.price_fields(offered)
    candidates = named or usable
    has_unknown = any(headings.key(field) not in headings.FIELDS for field in own)
    is_adjusted = bool(named) and headings.key(named[0]) in headings.ADJUSTED
    if has_unknown and not is_adjusted and (found := _find_quotes(list(own.values()), sample)):
        fields = list(own)
        if found.adjusted is not None and len(named) < 2:
            return fields[found.adjusted]
        if not named:
            if not found.is_clear:
                detail = f"{fields[found.close]} is taken for the close, but may be the open"
                notes.append(Note(None, "close_or_open", "flagged", f"{detail}; see `price_field`"))
            return fields[found.close]
    if len(candidates) > 1 and own.keys() >= set(candidates):
        lagged = quotes.previous_values(sample.values([own[field] for field in candidates]))
        candidates = [field for j, field in enumerate(candidates) if j not in lagged] or candidates
    if len(candidates) > 1:
        raise _several("prices", candidates)
    return candidates[0]


def _several(what: str, fields: list[str]) -> InputError:
    return InputError(
        f"several fields could hold the {what}: {listing(fields, 12)}. "
        "Set `price_field` to one of them"
    )


def _find_quotes(columns: list[Column], sample: Sample) -> quotes.Quotes | None:
    # A day's lowest, highest, morning and evening temperatures are four variables, not quotes.
    if sample.options.kind not in ("prices", "levels"):
        return None
    if not 4 <= len(columns) <= headings.MOST_FIELDS:
        return None
    return quotes.find_quotes(sample.values(columns))


def _split_quotes(columns: list[Column], sample: Sample) -> tuple[list[str], list[str]] | None:
    """Names and fields from headings such as ``PETR4 Abertura``, if the values are quotes."""
    for pattern in (r"(?P<name>.+)[._ ](?P<field>.+)", r"(?P<field>.+?)[._ ](?P<name>.+)"):
        found = [match for column in columns if (match := re.fullmatch(pattern, column.heading))]
        names, fields = [match["name"] for match in found], [match["field"] for match in found]
        is_grid = len(set(names)) * len(set(fields)) == len(found) == len(columns)
        if is_grid and len(set(names)) > 1:
            own = [column for column, name in zip(columns, names, strict=True) if name == names[0]]
            if _find_quotes(own, sample):
                return names, fields
    return None
