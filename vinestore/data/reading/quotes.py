"""Recognising a security's open, high, low and close by their values, whatever their headings.

Each function takes a matrix of shape (rows, columns), oldest row first.
"""

import itertools
from typing import NamedTuple

import numpy as np

FEWEST_ROWS = 15
NEARLY_ALL = 0.97  # vendors' quotes have a few errors
WIDEST_RANGE = 10  # the usual high less low, in typical daily moves


class Quotes(NamedTuple):
    """The positions of a security's prices."""

    close: int
    adjusted: int | None
    is_clear: bool  # whether the values tell the close from the open


def find_quotes(values: np.ndarray) -> Quotes | None:
    """The close, if four of the columns are the open, high, low and close of one security."""
    usable = np.flatnonzero((values > 0).mean(axis=0) > 0.8) if len(values) else np.arange(0)
    logs = np.log(values[:, usable][(values[:, usable] > 0).all(axis=1)])
    logs = logs[np.isfinite(logs).all(axis=1)]
    if len(logs) < FEWEST_ROWS or len(usable) < 4:
        return None
    above = (logs[:, :, None] >= logs[:, None, :]).mean(axis=0) >= NEARLY_ALL
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    ranges = np.median(logs[:, :, None] - logs[:, None, :], axis=0)
    bounds = np.argwhere(above & ~above.T & (ranges < WIDEST_RANGE * moves))
    for high, low in sorted(bounds.tolist(), key=lambda pair: -ranges[pair[0], pair[1]]):
        inside = [j for j in np.flatnonzero(above[high] & above[:, low]) if j not in (high, low)]
        # The open follows on from the previous close, and the close not from the previous open.
        overnight = {
            (first, last): np.abs(logs[1:, first] - logs[:-1, last]).mean()
            for first, last in itertools.permutations(inside, 2)
            if _is_one_security(*logs[:, [first, high, low, last]].T)
        }
        if not overnight:
            continue
        first, last = min(overnight, key=overnight.__getitem__)
        is_clear = overnight[first, last] < 0.85 * overnight.get((last, first), np.inf)
        is_clear |= np.array_equal(logs[:, first], logs[:, last])
        others = [j for j in range(len(usable)) if j not in (first, high, low, last)]
        if not is_clear:  # files have either the close first of the four, or last
            last = min(first, last) if max(first, last) < min(high, low) else max(first, last)
        adjusted = [int(usable[j]) for j in others if _is_adjusted(logs[:, j], logs[:, last])]
        return Quotes(int(usable[last]), adjusted[0] if adjusted else None, bool(is_clear))
    return None


def previous_values(values: np.ndarray) -> list[int]:
    """The columns that repeat another column one row later, as a previous close does."""
    if len(values) < FEWEST_ROWS:
        return []
    repeats = (values[1:, :, None] == values[:-1, None, :]).mean(axis=0) > 0.8
    return np.flatnonzero((repeats & ~repeats.T).any(axis=1)).tolist()


def hides_splits(prices: np.ndarray, returns: np.ndarray) -> bool:
    """Whether returns that usually match the prices, in any unit, lack one of their large jumps."""
    with np.errstate(invalid="ignore", divide="ignore"):
        moves = np.diff(np.log(prices), axis=0)
    known = np.isfinite(moves) & np.isfinite(returns[1:]) & (moves != 0)
    if known.sum() < FEWEST_ROWS:
        return False
    moves, given = moves[known], returns[1:][known]
    given = given / (100 if np.median(given / moves) > 10 else 1)
    match = np.median(np.abs(given - moves)) < 0.2 * np.median(np.abs(moves))
    return bool(match and ((np.abs(moves) > 0.35) & (np.abs(given) < 0.15)).any())


def _is_one_security(
    open_: np.ndarray, high: np.ndarray, low: np.ndarray, close: np.ndarray
) -> bool:
    """Whether log prices that lie in this order are also tied together.

    Four stocks can lie in the order of a low, an open, a close and a high for years. But the
    distances between them wander, while those between a security's quotes are new each day.
    """
    body = close - open_
    if body.any() and min(np.mean(body > 0), np.mean(body < 0)) < 0.1:
        return False
    step = np.diff(close).std()
    top, bottom = np.maximum(open_, close), np.minimum(open_, close)
    # On few rows a random walk can look like noise, so the limit is lower there.
    limit = min(0.75, 0.009 * len(close) + 0.1)
    correlations = [
        0.0 if distance.std() < 0.2 * step else _autocorrelation(distance)
        for distance in (body, high - top, bottom - low)
    ]
    return bool(step > 0 and max(correlations) < limit and np.mean(correlations) < 0.7 * limit)


def _autocorrelation(series: np.ndarray) -> float:
    """From the squared steps (von Neumann's ratio), which a short series biases little."""
    return float(1 - np.mean(np.diff(series) ** 2) / (2 * series.var()))


def _is_adjusted(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether a column is the close times a factor that seldom changes and is near 1 at the end."""
    factor, move = other - close, np.median(np.abs(np.diff(close)))
    rounding = np.quantile(np.abs(np.diff(factor)), 0.8)
    has_steps = np.ptp(factor) > max(10 * rounding, 0.2 * move)
    return bool(rounding <= 0.1 * move and has_steps and abs(factor[-1]) < 0.4)
