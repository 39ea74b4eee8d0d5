"""From the user's own units to the copula scale, and back.

Observations use each variable's distribution on the training rows. Prices, returns and levels use
their margins' forecasts, so a table of them is read as a time series, and a sample is of the period
after the data end.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from vinestore.data import ReadOptions
from vinestore.data.containers import named_frame
from vinestore.data.options import DIFFERENCED_KINDS, SERIES_KINDS
from vinestore.discrete.distribution import Distribution
from vinestore.errors import InputError
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.model import inputs
from vinestore.model.updating import options_from


class Cells(NamedTuple):
    """A table on the copula scale. The arrays are (rows, d), and NaN where a value is missing.

    A value with a mass of its own covers the interval from `lower` to `upper`, and `logpdf` is the
    log of that mass. For any other value both ends are equal, and `logpdf` is its log-density.
    """

    lower: np.ndarray
    upper: np.ndarray
    logpdf: np.ndarray
    labels: pd.Index


class Units(Protocol):
    def cells(self, table: Any) -> Cells: ...

    def interval(self, column: int, value: float) -> tuple[float, float]:
        """P(X < value) and P(X <= value) for a sampled row."""
        ...

    def is_possible(self, column: int, value: float) -> bool: ...

    def values(self, u: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """Draws `u` of these columns, (n, len(columns)), in the user's units."""
        ...


def units_of(data: Dataset | None, settings: Mapping[str, Any]) -> Units:
    if data is None:
        raise InputError("the user's own units need margins, and an imported model has none")
    reading = options_from(ReadOptions, settings)
    if data.kind in SERIES_KINDS:
        unit = {"prices": "simple", "levels": "change"}.get(data.kind)
        return _Series(data, reading, unit or settings.get("return_unit", "log"))
    return (_Uniform if data.kind == "copula" else _Observations)(data, reading)


class _Observations:
    def __init__(self, data: Dataset, reading: ReadOptions) -> None:
        self.data, self.reading = data, reading

    @cached_property
    def distributions(self) -> list[Distribution]:
        return [Distribution.fit(column) for column in self.data.values[: self.data.n_train].T]

    def cells(self, table: Any) -> Cells:
        values, index = _rows(table, self.data.names, self.reading, in_time_order=False)
        lower, upper, logpdf = np.empty((3, *values.shape))
        for j, (distribution, x) in enumerate(zip(self.distributions, values.T, strict=True)):
            lower[:, j], upper[:, j] = distribution.interval(x)
            logpdf[:, j] = distribution.logpdf(x)
        return Cells(lower, upper, logpdf, index)

    def interval(self, column: int, value: float) -> tuple[float, float]:
        lower, upper = self.distributions[column].interval(np.array([value]))
        return float(lower[0]), float(upper[0])

    def is_possible(self, column: int, value: float) -> bool:
        return bool(self.distributions[column].logpdf(np.array([value]))[0] > -np.inf)

    def values(self, u: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        return np.array([self.distributions[j].quantile(u[:, i]) for i, j in enumerate(columns)]).T


class _Uniform:
    def __init__(self, data: Dataset, reading: ReadOptions) -> None:
        self.data, self.reading = data, reading

    def cells(self, table: Any) -> Cells:
        values, index = _rows(table, self.data.names, self.reading, in_time_order=False)
        u, _ = inputs.copula_rows(
            pd.DataFrame(values, index, self.data.names), self.data.names, True
        )
        return Cells(u, u, 0.0 * u, index)

    def interval(self, column: int, value: float) -> tuple[float, float]:
        u = min(max(value, 0.0), 1.0)
        return u, u

    def is_possible(self, column: int, value: float) -> bool:
        return 0 < value < 1

    def values(self, u: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        return u


class _Series:
    """`unit` is that of samples and densities: "log", "simple", "percent" or "change"."""

    def __init__(self, data: Dataset, reading: ReadOptions, unit: str) -> None:
        self.data, self.reading = data, reading
        self.per_simple = {"simple": 1.0, "percent": 100.0}.get(unit)

    def cells(self, table: Any) -> Cells:
        data = self.data
        values, index = _rows(table, data.names, self.reading, in_time_order=True)
        if data.kind == "prices":
            inputs.refuse(values <= 0, "prices must be positive", values, data.names, index)
            values = np.log(values)
        elif self.per_simple:
            rule = "a return must lose less than 100%"
            inputs.refuse(values <= -self.per_simple, rule, values, data.names, index)
            values = np.log1p(values / self.per_simple)
        if data.kind in DIFFERENCED_KINDS:
            if len(values) < 2:
                raise InputError(
                    f"a table of {data.kind} needs 2 rows for a change; got {len(values)}"
                )
            values, index = np.diff(values, axis=0), index[1:]

        # The model's own later rows stay, as a filter's start depends on all training rows.
        start, rows = self._start(values[:1]), len(values)
        joined = np.concatenate([data.values[:start], values, data.values[start + rows :]])
        u, logpdf = (part[:rows] for part in replace(data, values=joined).predictive(start))
        if self.per_simple:
            logpdf = logpdf - values - np.log(self.per_simple)
        return Cells(u, u, logpdf, index)

    def interval(self, column: int, value: float) -> tuple[float, float]:
        if not self.is_possible(column, value):
            return 0.0, 0.0
        modelled = np.log1p(value / self.per_simple) if self.per_simple else value
        u = MarginForecast.of(self.data, [column]).probability(0, float(modelled))
        return u, u

    def is_possible(self, column: int, value: float) -> bool:
        return not self.per_simple or value > -self.per_simple

    def values(self, u: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        forecast = MarginForecast.of(self.data, columns)
        x = forecast.mean[:, -1] + forecast.volatility[:, -1] * forecast.shocks.quantiles(u.T).T
        x = np.clip(x, -forecast.limits(1), forecast.limits(1))
        return self.per_simple * np.expm1(x) if self.per_simple else x

    def _start(self, first: np.ndarray) -> int:
        """The row of the model's data that `first` repeats, or else the number of its rows."""
        own = self.data.values
        if not np.nansum(np.abs(first)):
            return len(own)
        differs = (np.abs(own - first) > 1e-12).any(axis=1)
        agrees = ~differs & (np.abs(own * first) > 0).any(axis=1)
        return int(agrees.argmax()) if agrees.any() else len(own)


def _rows(
    table: Any, names: Sequence[str], reading: ReadOptions, in_time_order: bool
) -> tuple[np.ndarray, pd.Index]:
    """The table's numbers in the order of `names`, and its rows' labels."""
    from vinestore.data.reading.table import read_with_notes, table_in_memory

    if isinstance(table, str | os.PathLike):
        table = read_with_notes(table, reading)[0]
    elif (frame := named_frame(table)) is not None:
        table = frame
        plain = set(names) <= set(map(str, frame.columns))
        if len(frame) > 1 and (in_time_order or not plain) and not _is_arranged(frame, names):
            table = table_in_memory(frame, reading)[0]
    values, index = inputs.table_rows(table, names, "table")
    inputs.refuse(np.isinf(values), "table must hold finite numbers", values, names, index)
    codes = pd.to_numeric(pd.Series(reading.missing_values, dtype=object), errors="coerce")
    return np.where(np.isin(values, codes.to_numpy(float)), np.nan, values), index


def _is_arranged(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether the frame has nothing but variables, and no dates that could be out of order."""
    dated = isinstance(frame.index, pd.DatetimeIndex) and frame.index.is_monotonic_increasing
    return (dated or frame.index.dtype.kind == "i") and set(map(str, frame.columns)) <= set(names)
