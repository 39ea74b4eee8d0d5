"""From a portfolio as its owner states it to sums of money in the model's variables."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vinestore.data.containers import named_frame
from vinestore.data.keyed.weights import UNIT_RULE, Book, book_from_numbers, check_unit, read_book
from vinestore.data.panel import counted, listing
from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import Dataset
from vinestore.risk.portfolio import (
    amount,
    describe_holdings,
    describe_unknown,
    in_short_gap,
    is_quoted,
    latest_prices,
    money,
)
from vinestore.validation import is_number

Weights: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame | Book | str | os.PathLike[str]
# Looking for the nearest name takes a while among thousands, so later names go without.
NAMES_EXPLAINED = 30
# A split of three for two is the least difference that a file's own prices must reveal.
OTHER_PRICE = 1.4


@dataclass(frozen=True, eq=False)
class Holdings:
    """What a portfolio holds of a model's variables.

    Attributes
    ----------
    weights : Series
        Money by name, in the order of the data, without zeros.
    columns : list of int
        The same variables' columns in the data.
    unit : {"money", "shares", "sensitivity"}
        What the owner's numbers counted. A sensitivity is the gain when a level rises by 1.
    as_of : str
        The data's last row.
    shares : Series or None
    cash : float
    skipped : tuple of str
        The names that the model lacks, and that the figures leave out.
    skipped_share : float
        Their share of the gross value, cash aside; NaN if they are shares without a price.
    notes : tuple of str
        Sentences on what was assumed or left out.
    """

    weights: pd.Series
    columns: list[int] = field(repr=False)
    unit: str
    as_of: str
    shares: pd.Series | None = None
    cash: float = 0.0
    skipped: tuple[str, ...] = ()
    skipped_share: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """The net value with the cash; NaN for sensitivities, which have none."""
        return math.nan if self.unit == "sensitivity" else float(self.weights.sum() + self.cash)

    def describe(self) -> str:
        """The value, the unit of the losses and the date of the prices."""
        if self.unit == "sensitivity":
            return (
                "Each weight is the gain when its variable rises by 1, and losses are in the unit "
                f"of those gains. The last levels are those of {self.as_of}."
            )
        gross = self.weights.abs().sum()
        worth = f"The book is worth {money(round(self.value / gross, 9) * gross + 0.0)}"
        if self.unit == "shares":
            return (
                f"{worth}: its shares at the prices of {self.as_of}. Losses are in their currency."
            )
        return (
            f"{worth} in the unit of its weights, and losses are in that unit too. "
            f"The last prices are those of {self.as_of}."
        )

    def __str__(self) -> str:
        return describe_holdings(self.weights)


def is_equal(weights: Any) -> bool:
    return isinstance(weights, str) and weights == "equal"


def read_table_of_holdings(source: Any, data: Dataset, unit: str | None) -> Book:
    """A file or a table, read with the knowledge of which names are variables."""
    return read_book(source, _variables(data), unit)


def resolve(
    weights: Weights,
    data: Dataset,
    *,
    unit: str | None = None,
    skip_unknown: bool = False,
    in_the_past: bool = False,
) -> Holdings:
    """Check and value a portfolio. Only `in_the_past` may it hold what is no longer quoted."""
    quoted = np.ones(len(data.names), dtype=bool) if in_the_past else is_quoted(data)
    usable = {name: j for j, name in enumerate(data.names) if quoted[j]}
    book = (
        _equal_book(list(usable), data, unit) if is_equal(weights) else _book(weights, data, unit)
    )
    findings = [n for n in book.notes if data.kind != "levels" or n.rule != UNIT_RULE]
    notes = [_sentence(note.detail) for note in findings]
    if is_equal(weights) and not quoted.all():
        ended = [name for name in data.names if name not in usable]
        notes.append(f"Left out, with no quote on {data.index[-1]}: {listing(ended)}.")
    stated = dict(zip(book.amounts.index.tolist(), book.amounts.tolist(), strict=True))
    if empty := [name for name, size in stated.items() if not size and name not in usable]:
        notes.append(f"Ignored, as nothing of it is held: {listing(empty)}.")
    cash = float(book.cash.sum())
    if cash:
        notes.append(
            f"Cash has no risk: {money(cash)} in {listing(list(book.cash.index.unique()))}."
        )

    names = [name for name in usable if stated.get(name)]
    columns = [usable[name] for name in names]
    index = pd.Index(names, name="variable")
    amounts = pd.Series([stated[name] for name in names], index, np.float64, "weight")
    held = amounts * _last_prices(data)[columns] if book.unit == "shares" else amounts
    if held.isna().any():
        raise InputError(
            f"shares are valued at the prices of {data.index[-1]}; there is none for "
            f"{listing(list(held.index[held.isna()]))}"
        )
    unknown = [name for name, size in stated.items() if size and name not in usable]
    share, doubts = 0.0, [_sentence(note.detail) for note in findings if note.action == "flagged"]
    if book.unit == "shares":
        doubts += (on_prices := _price_doubts(book, held, data))
        notes += on_prices
    elif not in_the_past and len(late := held.index[in_short_gap(data)[columns]]):
        doubts.append(
            f"With no quote on {data.index[-1]}, any move of {listing(list(late))} since the last "
            "one is not in these figures."
        )
        notes.append(doubts[-1])
    if unknown:
        missing = book.values[unknown].abs().sum(skipna=False)
        share = float(missing / (missing + held.abs().sum()))
        found = _unknown_names(unknown, share, data)
        if not skip_unknown or not names:
            raise InputError(_refusal(found, bool(set(unknown) & set(data.names)), bool(names)))
        notes.append(f"The figures leave out {found}.")
        doubts.append(notes[-1])
    if not names:
        besides = "cash" if cash else "zero"
        raise InputError(f"weights must hold at least one position; got none other than {besides}")
    for doubt in doubts:
        warnings.warn(doubt, VinestoreWarning, stacklevel=4)
    return Holdings(
        weights=held,
        columns=columns,
        unit="sensitivity" if data.kind == "levels" else book.unit,
        as_of=data.index[-1],
        shares=amounts.rename("shares") if book.unit == "shares" else None,
        cash=cash,
        skipped=tuple(unknown),
        skipped_share=share,
        notes=tuple(notes),
    )


def _variables(data: Dataset) -> list[str]:
    """The names in the data, including those that cleaning dropped."""
    return [*data.names, *(note.variable for note in data.notes if note.variable)]


def _equal_book(names: list[str], data: Dataset, unit: str | None) -> Book:
    check_unit(unit)
    if unit == "shares":
        raise InputError("'equal' means equal sums of money, so it takes no unit: shares")
    return book_from_numbers(names, np.ones(len(names)) / len(names), "", data.names, unit)


def _book(weights: Weights, data: Dataset, unit: str | None) -> Book:
    if isinstance(weights, Book):
        return weights
    is_file = isinstance(weights, str) and (os.path.exists(weights) or "." in weights)
    if is_file or isinstance(weights, os.PathLike):
        return read_table_of_holdings(weights, data, unit)
    if not isinstance(weights, Mapping | pd.Series):
        if (table := named_frame(weights)) is not None:
            return read_table_of_holdings(table, data, unit)
        got = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise InputError(
            f"weights must be a dict or Series by name, a DataFrame, a file or 'equal'; got {got}"
        )
    names, numbers = [], []
    # A Series is slow to go through item by item.
    if isinstance(weights, pd.Series):
        items = list(zip(weights.index.tolist(), weights.tolist(), strict=True))
    else:
        items = list(weights.items())
    for name, weight in items:
        if not (type(weight) is float or is_number(weight)) or not math.isfinite(weight):
            raise InputError(f"weights must be finite numbers; got {weight!r} for {str(name)!r}")
        names.append(str(name))
        numbers.append(float(weight))
    heading = weights.name if isinstance(weights, pd.Series) else None
    # A row of a table is named by its label, which may be a ticker and is no heading.
    heading = heading if isinstance(heading, str) and heading not in data.names else ""
    return book_from_numbers(names, np.array(numbers), heading, _variables(data), unit)


def _last_prices(data: Dataset) -> np.ndarray:
    if (prices := latest_prices(data)) is not None:
        return prices
    if data.kind == "prices":
        cause = "an earlier release stored this model without them. Fit it again, or give"
    else:
        cause = f"this model was fitted to kind: {data.kind}. Give"
    raise InputError(
        f"shares are valued at the last prices, and {cause} sums of money under the heading "
        "`value` (or with --unit money, if that is what the numbers are)"
    )


def _price_doubts(book: Book, held: pd.Series, data: Dataset) -> list[str]:
    """Sentences on the prices that the file contradicts, and on those carried over a gap."""
    found = []
    ratios = (held / book.values[held.index]).abs().dropna()
    if len(far := ratios[np.isfinite(ratios) & ~ratios.between(1 / OTHER_PRICE, OTHER_PRICE)]):
        listed = listing([f"{name} ({amount(ratio, 2)} times)" for name, ratio in far.items()])
        found.append(
            f"At the model's prices, these are worth far more or less than the file says: {listed}."
            " Look for a split, another currency or a contract size."
        )
    if (state := data.cleaning) is not None and state.last_row == data.index[-1]:
        unquoted = [state.names[j] for j in np.flatnonzero(state.absent)]
        if carried := [name for name in unquoted if name in held.index]:
            found.append(f"With no quote on that day, an earlier price values {listing(carried)}.")
    return found


def _unknown_names(names: list[str], share: float, data: Dataset) -> str:
    explained = [describe_unknown(name, data) for name in names[:NAMES_EXPLAINED]]
    listed = ", ".join([*explained, *map(repr, names[NAMES_EXPLAINED:])])
    if math.isnan(share):
        part = "of unknown value for lack of a price"
    else:
        part = f"{amount(100 * share, 3)}% of the gross value"
    return f"{listed}: {counted(len(names), 'name')}, {part}"


def _refusal(found: str, unquoted: bool, others_remain: bool) -> str:
    """Why some names cannot be held, and what to do about it."""
    demand = "variables of the model" + " that have a recent quote" * unquoted
    text = f"weights must name {demand}; got {found}"
    if others_remain:
        text += (
            ". To go on without them, give --skip-unknown (to papermill, -p skip_unknown True; "
            "in Python, skip_unknown=True)"
        )
    if unquoted:
        text += ". A halted stock counts again once an update brings its next quote"
    return text


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
