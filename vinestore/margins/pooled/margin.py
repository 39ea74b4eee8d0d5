"""A series' pooled margin, and the pools that a data set's margins form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.margins.pooled.recursion import MU, PARAMETERS, run_filter


@dataclass(frozen=True)
class PooledMargin:
    """One series' part of a pooled volatility model; `pooled.recursion` has the equations.

    Attributes
    ----------
    params : tuple of float
        In the order of `param_names`. The first is the number of the series' pool, from 1 by
        descending size; 0 is for series that never move.
    loglik : float
        Summed over the training rows that the fit used.
    """

    params: tuple[float, ...]
    loglik: float

    param_names: ClassVar[tuple[str, ...]] = ("pool", *PARAMETERS)
    ar_order: ClassVar[int] = 0
    ma_order: ClassVar[int] = 0
    distribution: ClassVar[str] = "skewt"
    description: ClassVar[str] = "pooled volatility with skewt shocks"

    def __post_init__(self) -> None:
        if len(self.params) != len(self.param_names):
            raise InputError(f"params must be {self.param_names}; got {self.params}")
        object.__setattr__(self, "params", tuple(float(value) for value in self.params))

    @property
    def pool(self) -> int:
        return int(self.params[0])


class PoolPath(NamedTuple):
    """A pool's log variances (rows + 1, series), and its three terms after the last row."""

    log_variance: np.ndarray
    fast: np.ndarray
    slow: np.ndarray
    common: float


class Pool(NamedTuple):
    """Series that share a common term: their columns in the data, and their parameters."""

    columns: np.ndarray
    params: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.params[MU]

    def find(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the data's `columns` are in this pool, by position, and their places in it."""
        found = np.flatnonzero(np.isin(columns, self.columns))
        order = np.argsort(self.columns)
        return found, order[np.searchsorted(self.columns[order], columns[found])]

    def filter(self, values: np.ndarray) -> PoolPath:
        """Run the recursion over `values` (rows, d), which holds all the data's columns."""
        y = without_stale(values.take(self.columns, axis=1))
        log_variance, common = np.empty((len(y) + 1, y.shape[1])), np.empty(len(y) + 1)
        fast, slow = run_filter(y, self.params, log_variance, common)
        return PoolPath(log_variance, fast, slow, float(common[-1]))


def pools_of(margins: Sequence[object], names: Sequence[str]) -> Iterator[Pool]:
    """The pools among `margins`, with their series in the order of their names.

    That order fixes the rounding of a pool's sums, so the order of the columns changes nothing.
    """
    members: dict[int, list[tuple[str, int, tuple[float, ...]]]] = {}
    for j, (name, margin) in enumerate(zip(names, margins, strict=True)):
        if isinstance(margin, PooledMargin):
            members.setdefault(margin.pool, []).append((name, j, margin.params[1:]))
    for _, series in sorted(members.items()):
        _, columns, params = zip(*sorted(series), strict=True)
        yield Pool(np.array(columns), np.array(params).T.copy())


def without_stale(returns: np.ndarray) -> np.ndarray:
    """A copy of `returns` (rows, series) in which a zero that follows a zero is missing.

    A run of equal prices means that nothing was traded, and not that the risk has gone.
    """
    y = np.array(returns, dtype=np.float64, order="C")
    zero = y == 0
    y[1:][zero[1:] & zero[:-1]] = np.nan
    return y
