"""One-day forecasts of many books for a range of hold-out days, all from one set of scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vinestore.data import check_memory
from vinestore.dynamics import Dependence
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk import portfolio
from vinestore.risk.revaluation import Revaluation
from vinestore.risk.scenarios import block_sizes

# The fields of `DailyForecasts` that have a row for each day.
DAILY_ARRAYS = ("loss", "value_at_risk", "shortfall", "depth", "absent")


@dataclass(frozen=True, eq=False)
class DailyForecasts:
    """What was forecast on the eve of each day, and what followed.

    Attributes
    ----------
    books : mapping of str to Series
    levels : tuple of float
    days : tuple of str
    loss : ndarray of shape (days, books)
        NaN where none of a book's holdings has a return.
    value_at_risk, shortfall : ndarray of shape (days, levels, books)
    depth : ndarray of shape (days, levels, books)
        The share of the scenarios at or beyond the VaR that the loss exceeded.
    absent : ndarray of shape (days, books)
        How many holdings have no return. They count as not held on that day.
    n_scenarios, seed : int
    """

    books: Mapping[str, pd.Series]
    levels: tuple[float, ...]
    days: tuple[str, ...]
    loss: np.ndarray
    value_at_risk: np.ndarray
    shortfall: np.ndarray
    depth: np.ndarray
    absent: np.ndarray
    n_scenarios: int
    seed: int

    @staticmethod
    def join(pieces: Sequence["DailyForecasts"]) -> "DailyForecasts":
        """One series from consecutive ones of the same books and levels, as of refitted models."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(piece, name) for piece in pieces])
            for name in DAILY_ARRAYS
        }
        days = tuple(day for piece in pieces for day in piece.days)
        return replace(pieces[0], days=days, **arrays)


def weight_matrix(books: Mapping[str, pd.Series], data: Dataset) -> tuple[list[int], np.ndarray]:
    """The columns that any book holds, and the weights (books, those columns)."""
    names = pd.Index(data.names)
    weights = np.zeros((len(books), len(names)))
    for row, book in zip(weights, books.values(), strict=True):
        row[[names.get_loc(name) for name in book.index.tolist()]] = book.to_numpy()
    columns = np.flatnonzero(weights.any(axis=0))
    return columns.tolist(), weights[:, columns]


def realised_losses(books: Mapping[str, pd.Series], data: Dataset, rows: slice) -> np.ndarray:
    """Each book's loss on the data's `rows`, (rows, books); NaN if no holding has a return."""
    columns, weights = weight_matrix(books, data)
    gains = portfolio.gains(data, rows, columns)
    present = ~np.isnan(gains)
    any_held = present.astype(np.float64) @ (weights != 0).T > 0
    return np.where(any_held, -np.where(present, gains, 0.0) @ weights.T, np.nan)


def forecast_days(
    dependence: Dependence,
    data: Dataset,
    books: Mapping[str, pd.Series],
    days: range,
    *,
    levels: tuple[float, ...],
    n: int,
    seed: int,
    executor: Executor,
) -> DailyForecasts:
    """Forecast the consecutive hold-out `days`, counted from 0, each from the rows before it.

    The `books` are the weights of `holdings.resolve`, and `portfolio.check_levels` gives `levels`.
    Scenarios pass in blocks, between which only each day's worst losses are kept.
    """
    columns, weights = weight_matrix(books, data)
    rows = slice(data.n_train + days.start, data.n_train + days.stop)
    loss, absent = realised_losses(books, data, rows), np.isnan(data.values[rows, columns])
    marginal, compound = MarginForecast.of(data, columns), portfolio.compounds(data)
    limits = marginal.limits(1)
    tails = [portfolio.tail_size(n, level) for level in levels]
    sizes = block_sizes(n, len(data.names))
    if len(sizes) > 1:
        needed = 8 * tails[0] * len(days) * len(books)
        check_memory(needed, f"a backtest of {len(days):,} days with {n:,} scenarios")
    revaluation = Revaluation.of(weights, compound)
    worst: dict[int, np.ndarray] = {}
    figures = np.empty((3, len(days), len(levels), len(books)))

    def revalue(shocks_on: Callable[[int], np.ndarray], i: int, last_block: bool) -> None:
        margins = np.stack([marginal.mean[:, days[i]], marginal.volatility[:, days[i]], limits])
        margins[:, absent[i]] = 0.0
        losses = revaluation.losses(shocks_on(days[i]), margins)
        if i in worst:
            losses = np.concatenate([worst.pop(i), losses], axis=1)
        losses = _largest(losses, tails[0])
        if last_block:
            figures[:, i] = _tail_figures(losses, tails, loss[i])
        else:
            worst[i] = losses

    rng, done = np.random.default_rng(seed), 0
    blocks = dependence.daily_shocks(columns, marginal.shocks.quantiles, sizes, rng, executor)
    for number, shocks_on in enumerate(blocks, 1):
        tasks = [(shocks_on, i, number == len(sizes)) for i in range(len(days))]
        # The days already keep every core busy, so each matrix product gets one thread.
        with threadpool_limits(1):
            for _ in executor.each(revalue, tasks):
                done += 1
                # No report comes earlier, or drawing and compiling would count in the pace.
                executor.progress("Backtest", done // len(sizes), len(days))
    n_absent = (absent.astype(np.float64) @ (weights != 0).T).astype(np.int64)
    value_at_risk, shortfall, depth = figures
    return DailyForecasts(
        books, levels, data.index[rows], loss, value_at_risk, shortfall, depth, n_absent, n, seed
    )


def _largest(losses: np.ndarray, count: int) -> np.ndarray:
    """The `count` largest of each row, in any order. This reorders `losses`."""
    if losses.shape[1] <= count:
        return losses
    losses.partition(-count, axis=1)
    return losses[:, -count:].copy()


def _tail_figures(worst: np.ndarray, tails: list[int], loss: np.ndarray) -> np.ndarray:
    """VaR, shortfall and depth, (3, levels, books), from each book's worst scenarios."""
    ascending = np.sort(worst, axis=1).astype(np.float64)
    exceeded = ascending < loss[:, None]
    figures = [
        (ascending[:, -size], ascending[:, -size:].mean(axis=1), exceeded[:, -size:].mean(axis=1))
        for size in tails
    ]
    return np.swapaxes(figures, 0, 1)
