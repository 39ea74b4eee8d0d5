"""Portfolio files, as people type them and as brokers and funds export them."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vinestore.data.input_types import Weights
from vinestore.data.keyed import position_words as words
from vinestore.data.keyed.doubts import NEARLY, doubts
from vinestore.data.keyed.position_words import QUANTITY, UNCLEAR, VALUE, WEIGHT
from vinestore.data.keyed.sides import are_short
from vinestore.data.keyed.table import KeyedTable, is_path, read_keyed
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings
from vinestore.data.reading.cells import NUMBER, classify, column_kinds, parse_numbers
from vinestore.data.reading.files import naming
from vinestore.data.reading.table import WARNED_RULES, read_options
from vinestore.errors import InputError, VinestoreWarning

UNITS = ("money", "shares")
PRICE_HEADINGS = headings.PRICES + headings.CLOSES
PERCENT = re.compile("%|percent|prozent|pct", re.I)
# The rule of the notes that ask what the numbers count.
UNIT_RULE = "portfolio_unit"
# 1.000 or 1,000: the mark may set off thousands or decimals.
EITHER_MARK = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
DECIMAL_MARK = re.compile(r"[^\d.,]{0,4}(?:\d+|\d+(?:[.,]\d{3})+)([.,])\d\d?[^\d.,]{0,4}")


@dataclass(frozen=True, eq=False)
class Book:
    """A portfolio as its owner states it.

    Attributes
    ----------
    amounts : Series
        By name, with the lots of one name summed, and without totals and cash.
    unit : {"money", "shares"}
        What the amounts count. Fractions of a portfolio are money too.
    values : Series
        The same in money, as far as the source tells; otherwise NaN.
    cash : Series
        By name, in money.
    notes : tuple of Note
        What was assumed or left out. Those that are `flagged` deserve a warning.
    """

    amounts: pd.Series
    unit: str
    values: pd.Series
    cash: pd.Series
    notes: tuple[Note, ...]


def read_weights(source: Weights, **options: Any) -> pd.Series:
    """Read a portfolio. Its numbers are not rescaled, except that 5% is 0.05.

    The lots of one name are summed, and a row of totals is left out; each draws a warning.

    Parameters
    ----------
    source : path, DataFrame, Series or mapping
        A table of variable names and numbers, with or without a header.
    **options
        ``sheet``, ``decimal``, ``separator`` and ``encoding``, as for `read_table`.

    Returns
    -------
    Series of shape (variables,)
        Finite floats, indexed by ``variable``. It is named ``shares`` if the heading says that
        they count shares, which `Model.risk` then values, and otherwise ``weight``.

    Examples
    --------
    >>> read_weights({"JPM": "60%", "XOM": "-40%"}).to_dict()
    {'JPM': 0.6, 'XOM': -0.4}
    """
    book = read_book(source, options=read_options(options), find_cash=False)
    for note in book.notes:
        where = source if is_path(source) else "weights"
        warnings.warn(f"{where}: {note.detail}", VinestoreWarning, stacklevel=2)
    return book.amounts.rename("shares" if book.unit == "shares" else "weight")


def read_book(
    source: Any,
    variables: Collection[str] = (),
    unit: str | None = None,
    options: ReadOptions | None = None,
    find_cash: bool = True,
) -> Book:
    """Read a table of holdings. A name among the `variables` is never a total."""
    check_unit(unit)
    options, known = options or ReadOptions(), set(variables)
    notes: list[Note] = []
    table = read_keyed(source, "weights", options, variables, notes)
    with naming(source if is_path(source) else "weights"):
        j = _amount_column(table, unit, options)
        names, amounts = table.column(table.key), _numbers(table, j, options, notes)
        amounts = np.where(are_short(table, j, amounts, notes), -amounts, amounts)
        kept = ~_are_totals(table, amounts, known, notes)
        is_cash = kept & _are_cash(table, known, options) & find_cash
        heading = table.header[j]
        typed = not isinstance(source, Mapping | pd.Series)
        in_percent = bool(PERCENT.search(heading + "".join(table.column(j))))
        if unit is None and known:
            _note_quantities(table, j, notes)
        unit = _unit(heading, amounts[kept], unit, typed and not in_percent, notes)
        if in_percent and abs(100 * np.nansum(amounts[kept]) - 1) < NEARLY:
            detail = "the weights are percentages, and add up to about 1% only"
            notes.append(_note("flagged", f"{detail}. If they are fractions, head them `weight`"))
        values = amounts if unit == "money" else _stated_values(table, amounts, options)
        amounts = np.where(is_cash & ~np.isnan(values), values, amounts)
        for i in np.flatnonzero(kept & ~np.isfinite(amounts)):
            raise InputError(
                f"the weight of {names[i]!r} ({table.places[i]}) must be a number; "
                f"got {table.rows[i][j]!r}"
            )
        _check_currencies(table, kept & (amounts != 0), heading, notes)
        notes += [_note("flagged", text) for text in doubts(table, j, amounts, kept)]
        if typed and not _columns_under(table, words.CLASS_HEADINGS):
            _check_cash_tickers(np.array(names)[kept & ~is_cash].tolist(), known, notes)
    rows = pd.DataFrame({"amount": amounts, "value": values, "cash": is_cash}, names)[kept]
    rules = (*WARNED_RULES, "portfolio", UNIT_RULE)
    return _book(rows, unit, [note for note in notes if note.rule in rules])


def book_from_numbers(
    names: Sequence[str],
    amounts: np.ndarray,
    heading: str,
    variables: Collection[str],
    unit: str | None,
) -> Book:
    """The book of a dict or a Series, whose name is its `heading`."""
    check_unit(unit)
    notes: list[Note] = []
    unit, known = _unit(heading, amounts, unit, False, notes), set(variables)
    is_cash = [name not in known and words.names_cash(name) for name in names]
    values = amounts if unit == "money" else np.nan
    rows = pd.DataFrame({"amount": amounts, "value": values, "cash": is_cash}, list(names))
    return _book(rows.astype({"cash": bool}), unit, notes)


def check_unit(unit: str | None) -> None:
    if unit is not None and unit not in UNITS:
        raise InputError(f"unit must be 'money' or 'shares'; got {unit!r}")


def _note(action: str, detail: str) -> Note:
    return Note(None, "portfolio", action, detail)


def _book(rows: pd.DataFrame, unit: str, notes: list[Note]) -> Book:
    rows = rows.rename_axis("variable")
    held, cash = rows[~rows["cash"]], rows["amount"][rows["cash"]]
    if not held.index.is_unique:
        lots = [f"{name} ({n})" for name, n in Counter(held.index).items() if n > 1]
        notes.append(_note("changed", f"several rows of one name are summed: {listing(lots)}"))
        held = held.groupby(level=0, sort=False).agg(lambda lots: lots.sum(skipna=False))
    if len(currencies := sorted({words.currency_in(name) or "" for name in cash.index} - {""})) > 1:
        detail = f"cash in {listing(currencies, last=' and ')} is added up as if in one currency"
        notes.append(_note("flagged", f"{detail}, and the risk of exchange rates is left out"))
    return Book(held["amount"], unit, held["value"], cash, tuple(notes))


def _cells(table: KeyedTable, j: int) -> pa.Array:
    return pa.array(table.column(j), pa.large_string())


def _columns_under(table: KeyedTable, wanted: Collection[str]) -> list[int]:
    return [j for j in table.others if headings.key(table.header[j]) in wanted]


def _amount_column(table: KeyedTable, unit: str | None, options: ReadOptions) -> int:
    """A weight before a value before a quantity, unless the unit asks for the last."""
    kinds = {j: column_kinds(classify(_cells(table, j), options)[:, None])[0] for j in table.others}
    numeric = [j for j in table.others if kinds[j] == NUMBER]
    ranks = {}
    for j in table.others:
        rank, kind = words.amount_kind(table.header[j]) or (0, None)
        if kind and (j in numeric or headings.key(table.header[j]) in headings.WEIGHTS):
            ranks[j] = unit == "shares" and kind in (WEIGHT, VALUE), rank
    candidates = (
        [j for j in ranks if ranks[j] == min(ranks.values())] or numeric or table.others[:1]
    )
    if len(candidates) > 1:
        found = listing([table.header[j] or f"column {j + 1}" for j in candidates])
        raise InputError(
            f"several columns hold numbers: {found}. Name one of them `weight`, `value` or `shares`"
        )
    return candidates[0]


def _numbers(table: KeyedTable, j: int, options: ReadOptions, notes: list[Note]) -> np.ndarray:
    place = table.places.__getitem__
    marked = [cell for cell in table.column(j) if re.search("[.,]", cell)]
    is_open = options.decimal == "auto" and table.separator not in (",", None)
    if is_open and marked and all(map(EITHER_MARK.fullmatch, marked)):
        shown = {
            found[1] for row in table.rows for c in row if (found := DECIMAL_MARK.fullmatch(c))
        }
        if len(shown) == 1:
            options = replace(options, decimal="comma" if "," in shown else "point")
        elif table.separator == ";":
            detail = f"the point in {marked[0]} is read as a decimal mark"
            notes.append(_note("flagged", f"{detail}. If it sets off thousands, remove it"))
    parsed: list[Note] = []
    values = parse_numbers(_cells(table, j), options, table.separator, place, parsed)
    # The commands have no setting for a book's decimal mark, so the note must advise none.
    notes += [
        Note(None, n.rule, n.action, n.detail.partition(";")[0]) if n.rule == "decimal_mark" else n
        for n in parsed
    ]
    in_percent = [bool(PERCENT.search(text + table.header[j])) for text in table.column(j)]
    return values / np.where(in_percent, 100, 1)


def _unit(
    heading: str, amounts: np.ndarray, asked: str | None, from_table: bool, notes: list[Note]
) -> str:
    """What the numbers count, with a note wherever they could be read in another way."""
    kind = words.kind_of(heading)
    amounts = amounts[np.isfinite(amounts)]
    whole, total = bool((amounts == amounts.round()).all()), amounts.sum()
    subject = f"the numbers under {heading!r}" if heading else "the numbers"
    if asked:
        contrary = kind == QUANTITY if asked == "money" else kind in (WEIGHT, VALUE)
        # `read_weights` names its result "weight" whatever an unclear heading said.
        if contrary and (from_table or heading != "weight"):
            notes.append(_note("flagged", f"{subject} are read as {asked}, as the unit says"))
        return asked
    # "Shares" that are not whole and add up to 1 are shares of the portfolio.
    fractions = not whole and abs(total - 1) < NEARLY
    if kind == QUANTITY and not fractions:
        if not (whole or from_table):
            # A Series keeps its name when it is multiplied by an array of prices.
            detail = f"{subject} are read as shares, though they are not whole"
            notes.append(_note("flagged", f"{detail}; unit='money' or unit='shares' settles it"))
        return "shares"
    advice = []
    if from_table and kind != VALUE and abs(total / 100 - 1) < NEARLY:
        advice.append(
            f"They add up to {total:.4g}: if they are percentages, the losses are in percent too, "
            "and a % in the heading turns both into fractions"
        )
    unclear = kind == UNCLEAR and not fractions
    too_large = np.abs(amounts).max(initial=0) > (1 if whole else 3)  # to be fractions of a book
    if unclear or kind == QUANTITY or (from_table and kind is None and too_large):
        advice.append("If they count shares, give --unit shares (unit='shares' in Python)")
    if advice:
        detail = ". ".join([f"{subject} are read as money", *advice])
        notes.append(Note(None, UNIT_RULE, "flagged", detail))
    return "money"


def _note_quantities(table: KeyedTable, j: int, notes: list[Note]) -> None:
    """Say which column was read where there is a choice: a file's values are as old as it is."""
    counts = [k for k in table.others if words.kind_of(table.header[k]) == QUANTITY]
    if counts and j not in counts:
        detail = (
            f"the amounts are those under {table.title(j)}; --unit shares values "
            f"{table.title(counts[0])} at the last prices instead"
        )
        notes.append(Note(None, UNIT_RULE, "assumed", detail))


def _are_totals(
    table: KeyedTable, amounts: np.ndarray, known: set[str], notes: list[Note]
) -> np.ndarray:
    """The rows that are named like a total, and repeat a net or gross sum or have no amount."""
    names = table.column(table.key)
    named = np.array([name not in known and words.names_total(name) for name in names])
    others = np.nan_to_num(np.where(named, 0.0, amounts))
    totals, start = np.zeros(len(names), dtype=bool), 0
    for i in np.flatnonzero(named):
        parts = (others[start:i], others[:i], others)
        sums = [total for part in parts for total in (part.sum(), np.abs(part).sum())]
        totals[i] = np.isnan(amounts[i]) or np.isclose(amounts[i], sums, 0.01, 0.005).any()
        if not known and names[i].isupper() and len(names[i]) <= len("TOTAL"):
            # Without a model to ask, SUM is a ticker if it follows one row, or completes the book.
            completes = np.isclose(others.sum() + amounts[i], [1, 100]).any()
            totals[i] &= (~named).sum() > 1 and not completes
        if totals[i]:
            start = int(i)
            detail = f"{names[i]!r} ({table.places[i]}) is left out as a total of other rows"
            notes.append(_note("dropped", detail))
    return totals


def _are_cash(table: KeyedTable, known: set[str], options: ReadOptions) -> np.ndarray:
    """By its asset class where a row has one, and otherwise by its name and its price.

    CASH and USD are tickers too. If the model knows them, only the row itself makes them cash.
    """
    columns = _columns_under(table, words.CLASS_HEADINGS)
    prices = _first_numbers(table, _columns_under(table, PRICE_HEADINGS), options)
    cash = []
    for row, price in zip(table.rows, prices, strict=True):
        name, asset_class = row[table.key], row[columns[0]] if columns else ""
        if headings.key(asset_class):
            can_be = name not in known or words.names_cash(name)
            cash.append(can_be and words.is_cash_class(asset_class))
        elif name in known:
            cash.append(words.names_cash(name) and price == 1 and not _has_currencies(known))
        else:
            is_stock = name == "CASH" and price > 2
            cash.append(words.names_cash(name) and not is_stock)
    return np.array(cash)


def _has_currencies(known: set[str]) -> bool:
    """Whether the variables are exchange rates, and not stocks that happen to have such names."""
    return sum(words.currency_in(name) == name for name in known) > min(2, len(known) / 2)


def _check_cash_tickers(names: list[str], known: set[str], notes: list[Note]) -> None:
    found = [name for name in dict.fromkeys(names) if name in known and words.names_cash(name)]
    if found and not _has_currencies(known):
        detail = f"{listing(found)} is read as the model's variable of that name"
        notes.append(_note("flagged", f"{detail}. If it is cash, write `Cash balance`"))


def _first_numbers(table: KeyedTable, columns: list[int], options: ReadOptions) -> np.ndarray:
    """The numbers in the first of these columns that can be read; NaN without one."""
    for j in columns:
        with suppress(InputError):
            return _numbers(table, j, options, [])
    return np.full(len(table.rows), np.nan)


def _stated_values(table: KeyedTable, shares: np.ndarray, options: ReadOptions) -> np.ndarray:
    """What the file itself says that its shares are worth."""
    if values := [j for j in table.others if words.kind_of(table.header[j]) == VALUE]:
        return _first_numbers(table, values, options)
    return shares * _first_numbers(table, _columns_under(table, PRICE_HEADINGS), options)


def _check_currencies(table: KeyedTable, held: np.ndarray, heading: str, notes: list[Note]) -> None:
    if words.kind_of(heading) == WEIGHT or words.currency_in(heading):
        return
    for j in _columns_under(table, words.CURRENCY_HEADINGS):
        found = sorted({table.rows[i][j].upper() for i in np.flatnonzero(held)} - {"", "-"})
        if len(found) > 1:
            detail = f"the holdings are in {listing(found, last=' and ')}, and are added up"
            notes.append(_note("flagged", f"{detail} as they stand, with no exchange rate"))
