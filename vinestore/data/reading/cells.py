"""Telling numbers, dates, missing marks and text apart, and reading the numbers."""

import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note
from vinestore.data.reading.dates.text import DATE_PATTERN
from vinestore.errors import InputError

EMPTY, MISSING, NUMBER, DATE, TEXT = range(5)

# The patterns are RE2, and see text in lower case with its Unicode variants folded.
MISSING_MARK = (
    r"^(|[-–—.?*_x]+|#.*|\$\$er.*|err:\d+|n[./ ]?[ad]\.?|-?nan|nat|<na>|null|none|nil|missing"
    r"|k\.? ?a\.?|n\.?v\.?|\\n|n/a n/a|[$€£] *-|n/c|nm|no data|н/д|nan%"
    r"|-?1\.#(qnan|ind)0*)$"
)
CURRENCY = (  # Shift JIS has its yen sign in the place of the backslash
    r"(?:(?:us|hk|nz|[acrs])?\p{Sc}|usd|eur|gbp|gbx|chf|jpy|cny|cad|aud|nzd|hkd|sgd|sek|nok|dkk"
    r"|pln|czk|inr|krw|brl|zar|s?fr\.|kr\.?|zł|kč|円|元|원|\\)"
)
PLAIN = r"^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$"
NUMBER_LIKE = (
    rf"^'?\(?[-+−–]?(?:{CURRENCY} *)?[-+−–(]?((\d[\d.,'’ ]*|[.,]\d+)(e[-+]?\d+)?|inf|infinity|∞)"
    rf" *(%|{CURRENCY})?[-)]?$"
)
WITH_POINT = r"((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)"
WITH_COMMA = r"((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)"
EITHER = r"(\d+|\d*\.?\d*e[-+]?\d+|inf|infinity)"  # the same under both decimal marks
VALID = {
    "point": rf"^-?({WITH_POINT}|{EITHER})$",
    "comma": rf"^-?({WITH_COMMA}(e[-+]?\d+)?|{EITHER})$",
}


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Whether each cell matches; a null cell does not."""
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


def classify(cells: pa.Array, options: ReadOptions) -> np.ndarray:
    """The kind of each cell: EMPTY, MISSING, NUMBER, DATE or TEXT."""
    kinds = np.full(len(cells), NUMBER, dtype=np.int8)
    others = np.flatnonzero(~matches(cells, PLAIN))
    # Dates and names repeat down a long file, so each distinct one is looked at once.
    coded = cells.take(others).dictionary_encode()
    distinct = _folded(coded.dictionary)
    tests = [
        np.asarray(pc.equal(distinct, "")),
        _is_missing(distinct, options),
        matches(distinct, DATE_PATTERN),
        matches(distinct, NUMBER_LIKE),
    ]
    kinds[others] = np.select(tests, [EMPTY, MISSING, DATE, NUMBER], TEXT)[coded.indices]
    return kinds


def column_kinds(kinds: np.ndarray) -> np.ndarray:
    """The prevailing kind of each column of a (rows, columns) matrix of kinds."""
    numbers, dates, texts = ((kinds == kind).sum(axis=0) for kind in (NUMBER, DATE, TEXT))
    tests = [
        (dates > 0) & (dates >= numbers + texts),
        (numbers > 0) & (numbers >= texts),
        texts > 0,
    ]
    return np.select(tests, [DATE, NUMBER, TEXT], EMPTY)


def parse_numbers(
    cells: pa.Array,
    options: ReadOptions,
    separator: str | None,
    place: Callable[[int], str],
    notes: list[Note],
) -> np.ndarray:
    """The cells as floats, NaN where missing. One decimal mark holds for all of them.

    ``place`` tells where a cell stands, for the message that refuses it.
    """
    text = _folded(cells)
    text = pc.if_else(pa.array(_is_missing(text, options)), None, text)
    if matches(text, r"[^-0-9.,e]|-$").any():
        if matches(text, "%").any():
            notes.append(Note(None, "percent_signs", "assumed", "1.5% is read as 1.5"))
        text = _undecorated(text)
    mark = options.decimal
    if mark == "auto":
        mark = _find_decimal(text, separator, place, notes)
    wrong = np.flatnonzero(~matches(text, VALID[mark]) & np.asarray(text.is_valid()))
    if len(wrong):
        i = int(wrong[0])
        if matches(text.slice(i, 1), VALID["comma" if mark == "point" else "point"])[0]:
            rule, advice = f"a number with a decimal {mark}", "Use one mark, or set `decimal`"
        else:
            rule, advice = "a number", "Correct it, or list it in `missing_values`"
        raise InputError(f"{place(i)} must be {rule}; got {cells[i].as_py()!r:.60}. {advice}")
    if mark == "comma":
        ungrouped = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        text = pc.if_else(pa.array(matches(text, rf"^-?{EITHER}$")), text, ungrouped)
    else:
        text = pc.replace_substring(text, ",", "")
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _folded(cells: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
        return pc.ascii_lower(cells)
    normal = pc.utf8_normalize(cells, "NFKC")
    # Older releases of Arrow leave accents, and the parts of Korean syllables, as separate marks.
    if pc.any(pc.match_substring_regex(normal, r"[\p{M}\x{1100}-\x{11FF}]")).as_py():
        joined = [text and unicodedata.normalize("NFC", text) for text in normal.to_pylist()]
        normal = pa.array(joined, cells.type)
    return pc.utf8_lower(normal)


def _is_missing(folded: pa.Array, options: ReadOptions) -> np.ndarray:
    missing = matches(folded, MISSING_MARK)
    if options.missing_values:
        marks = _folded(pa.array([mark.strip() for mark in options.missing_values], folded.type))
        missing = missing | np.asarray(pc.is_in(folded, marks))
    return missing


def _undecorated(text: pa.Array) -> pa.Array:
    """Without currencies, percent signs and spaces between thousands; with a plain minus."""
    for pattern, replacement in (
        (rf" *({CURRENCY}|%) *|^'?\+|^'", ""),
        ("[−–]", "-"),
        ("∞", "inf"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^(.*\d)-$", r"-\1"),
        (r"[ '’](\d{3})", r"\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _find_decimal(
    text: pa.Array, separator: str | None, place: Callable[[int], str], notes: list[Note]
) -> str:
    point, comma = matches(text, VALID["point"]), matches(text, VALID["comma"])
    for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if for_point or for_comma:
        return "point" if for_point >= for_comma else "comma"
    # What is left with a mark has three digits after it: 1.234 or 1,234.
    doubtful = np.flatnonzero(point & matches(text, r"^[^e]*[.,][^e]*$"))
    if not len(doubtful):
        return "point"
    has_comma = matches(text.take(doubtful), ",")
    if not has_comma.any() and (separator in (",", None) or len(doubtful) == point.sum()):
        return "point"
    i = int(doubtful[has_comma.argmax()])
    example = text[i].as_py()
    if separator == ",":
        detail = f"{example} is read as {example.replace(',', '')}; `decimal: comma` changes that"
        notes.append(Note(None, "decimal_mark", "assumed", detail))
        return "point"
    raise InputError(
        f"{place(i)} holds {example}, and no number shows whether that mark sets off decimals "
        "or thousands. Set `decimal` to point or comma"
    )
