"""Checks of what a risk question names: the data, the holdings and the levels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vinestore.errors import InputError
from vinestore.margins import Dataset
from vinestore.margins.preparation import RETURN_KINDS
from vinestore.validation import is_number, with_nearest

Weights: TypeAlias = Mapping[str, float] | pd.Series | str
Levels = float | Iterable[float]
DEFAULT_LEVELS = (0.95, 0.99)
MIN_TAIL_SCENARIOS = 10
NAMES_SHOWN = 5


def with_returns(data: Dataset | None) -> Dataset:
    """`data`, if it can be taken back to returns."""
    if data is None or data.kind not in RETURN_KINDS:
        got = "a model without data" if data is None else f"kind: {data.kind}"
        raise InputError(
            f"forecasts and risk need a model fitted to prices or returns; got {got}. "
            "model.sample draws on the copula scale"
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
    """A name that the model lacks, with the reason if it was dropped, or else the nearest name."""
    for note in data.notes:
        if note.variable == name and note.action == "dropped":
            return f"{name!r} (left out of the fit: {note.detail})"
    return with_nearest(name, data.names)


def holdings(weights: Weights, data: Dataset) -> tuple[list[int], pd.Series]:
    """The columns with a weight other than zero, in the data's order, and their weights by name."""
    if isinstance(weights, str) and weights == "equal":
        weights = dict.fromkeys(data.names, 1 / len(data.names))
    if not isinstance(weights, Mapping | pd.Series):
        got = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise InputError(f"weights must be a dict or Series by name, or 'equal'; got {got}")
    by_name: dict[str, float] = {}
    for key, weight in weights.items():
        name = str(key)
        if name in by_name:
            raise InputError(f"weights must name each variable once; got {name!r} twice")
        if not is_number(weight) or not math.isfinite(weight):
            raise InputError(f"weights must be finite numbers; got {weight!r} for {name!r}")
        by_name[name] = float(weight)
    held = {name: weight for name, weight in by_name.items() if weight}
    if not held:
        raise InputError("weights must hold at least one position; got none other than zero")
    known = set(data.names)
    if unknown := [name for name in held if name not in known]:
        shown = ", ".join(describe_unknown(name, data) for name in unknown[:NAMES_SHOWN])
        more = f" and {len(unknown) - NAMES_SHOWN} more" if len(unknown) > NAMES_SHOWN else ""
        raise InputError(f"weights must name variables of the model; got {shown}{more}")
    columns = [j for j, name in enumerate(data.names) if name in held]
    index = pd.Index([data.names[j] for j in columns], name="variable")
    return columns, pd.Series([held[name] for name in index], index, np.float64, "weight")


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


def percent(level: float) -> str:
    return f"{100 * level:g}%"
