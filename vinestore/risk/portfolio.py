"""What all risk questions share: checks of the data and the levels, and numbers as text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data.cleaning.missing import SHORT_GAP
from vinestore.data.cleaning.unmodelled import unmodelled_moves
from vinestore.data.options import RETURN_KINDS, SERIES_KINDS
from vinestore.data.panel import listing
from vinestore.errors import InputError
from vinestore.margins import Dataset
from vinestore.validation import is_number, with_nearest

Levels = float | Iterable[float]
DEFAULT_LEVELS = (0.95, 0.99)
MIN_TAIL_SCENARIOS = 10


def with_returns(data: Dataset | None) -> Dataset:
    """`data`, if its rows follow each other in time."""
    if data is None or data.kind not in SERIES_KINDS:
        got = "a model without data" if data is None else f"kind: {data.kind}"
        raise InputError(
            "forecasts and risk need a model fitted to prices or returns, or to levels; "
            f"got {got}. model.sample draws on the copula scale"
        )
    return data


def compounds(data: Dataset) -> bool:
    """Whether the data's values are log returns, and not changes that simply add up."""
    return data.kind in RETURN_KINDS


def gains(data: Dataset, rows: slice, columns: Sequence[int] | None = None) -> np.ndarray:
    """What a weight of 1 in each variable gained on the `rows`; NaN where that is unknown."""
    values = data.values[rows] if columns is None else data.values[rows, list(columns)]
    return np.expm1(values) if compounds(data) else values


def tail_size(n: int, level: float) -> int:
    """How many of `n` scenarios lie at or beyond the VaR; rounding keeps 1 - 0.99 at 1%."""
    return math.ceil(round(n * (1 - level), 6))


def check_levels(levels: Levels, n: int) -> tuple[float, ...]:
    """The distinct levels in ascending order, each with enough of the `n` scenarios beyond it."""
    given: list[Any] = list(levels) if isinstance(levels, Iterable) else [levels]
    if not given or not all(is_number(level) and 0.5 < float(level) < 1 for level in given):
        raise InputError(f"levels must lie between 0.5 and 1, such as 0.99; got {levels!r}")
    highest = max(given)
    if tail_size(n, highest) < MIN_TAIL_SCENARIOS:
        needed = round(MIN_TAIL_SCENARIOS / (1 - highest))
        raise InputError(f"scenarios must number at least {needed} for level {highest}; got {n}")
    return tuple(sorted({float(level) for level in given}))


def describe_unknown(name: str, data: Dataset) -> str:
    """A name that cannot be held, with the reason if there is one, or else the nearest name."""
    if name in data.names:
        return f"{name!r} (no quote on {data.index[-1]}: halted or delisted)"
    for note in data.notes:
        if note.variable == name and note.action == "dropped":
            return f"{name!r} (left out of the fit: {note.detail})"
    return with_nearest(name, data.names)


def is_quoted(data: Dataset) -> np.ndarray:
    """Which variables can be held: those with a value on the last row, or only a short gap there.

    Leaving a holding out for one missing quote would understate the risk. After a longer gap, a
    halt cannot be told from a delisting.
    """
    prices = latest_prices(data)
    if prices is not None:
        return ~np.isnan(prices)
    return ~np.isnan(data.values[-1]) | in_short_gap(data)


def in_short_gap(data: Dataset) -> np.ndarray:
    """Which variables have had no value for the last one to `SHORT_GAP` rows."""
    state = data.cleaning
    if state is None or state.last_row != data.index[-1]:
        return np.zeros(len(data.names), dtype=bool)
    absent = state.absent[pd.Index(state.names).get_indexer(pd.Index(data.names))]
    return (absent > 0) & (absent <= SHORT_GAP)


def latest_prices(data: Dataset) -> np.ndarray | None:
    """The prices on the last row or, in a short gap, the last ones known; otherwise NaN."""
    prices, state = data.last_prices, data.cleaning
    if prices is None or state is None or state.quote is None:
        return prices
    earlier = state.quote[pd.Index(state.names).get_indexer(pd.Index(data.names))]
    return np.where(np.isnan(prices) & in_short_gap(data), earlier, prices)


def unseen_moves(weights: pd.Series, data: Dataset, rows: Sequence[str], what: str) -> list[str]:
    """A sentence on the holdings' large moves on these `rows` that cleaning kept from `what`."""
    moves = unmodelled_moves(data.notes, weights.index, rows)
    if not moves:
        return []
    return [
        f"Left out of {what}, as moves across a gap or a halt or as false prices: "
        f"{listing(moves[::-1], 4)}. If they are real, the risk is understated."
    ]


def preset_advice(settings: Mapping[str, Any]) -> tuple[str, ...]:
    """A sentence for the risk output of a model that lacks what the preset `forecast` has."""
    if settings.get("dynamics") and settings.get("group_factors"):
        return ()
    return ("The preset `forecast` is the one made for risk, and this model is not of it.",)


def describe_holdings(weights: pd.Series) -> str:
    count = f"{len(weights):,} holding{'s' * (len(weights) != 1)}"
    gross = weights.abs().sum()
    net = round(weights.sum() / gross, 9) * gross + 0.0  # rounding noise would hide a net of 0
    return f"{count} (net {amount(net)}, gross {amount(gross)})"


def amount(value: float, digits: int = 4) -> str:
    """A weight or a loss, be it a share of the portfolio or a sum of money."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 else amount(value)


def percent(level: float) -> str:
    return f"{100 * level:g}%"
