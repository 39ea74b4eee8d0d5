"""One day's losses of many books in many scenarios: the inner loop of a backtest."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from vinestore.numerics.elementary import LOG2_E, LOG_2, expm1
from vinestore.numerics.jit import inline, kernel

# The returns of so many holdings and scenarios stay in the processor's cache until they are used.
TILE_HOLDINGS, TILE_SCENARIOS = 32, 1024
# With more books than this to a holding, a matrix product is faster than skipping the zeros.
DENSE = 8
# A book is valued as a combination of up to this many others,
MOST_COMBINED = 64
# unless their gross value is this many times its own, which would magnify rounding errors.
MOST_OFFSETTING = 20

_single = np.float32
# Adding this rounds to an integer, and leaves it in the lowest bits with the exponent's bias.
_ROUNDER = _single(1.5 * 2**23 + 127)


@dataclass(frozen=True, eq=False)
class Revaluation:
    """Books whose weights are ``combinations @ basis``. Only the basis is valued by holding.

    Books often repeat each other: a sector against the market is the difference of two more.
    `compound` says that moves are log returns; if not, a holding gains its weight times its move.
    """

    basis: np.ndarray
    combinations: np.ndarray
    compound: bool

    @classmethod
    def of(cls, weights: np.ndarray, compound: bool) -> "Revaluation":
        """From `weights` (books, holdings). The books with fewest holdings form the basis."""
        gross = np.abs(weights).sum(axis=1)
        scaled, combinations = weights / gross[:, None], np.diag(gross)
        chosen: list[int] = []
        for book in np.argsort(np.count_nonzero(weights, axis=1), kind="stable"):
            if 0 < len(chosen) <= MOST_COMBINED:
                parts = scipy.linalg.lstsq(scaled[chosen].T, scaled[book], lapack_driver="gelsy")[0]
                left = np.abs(scaled[book] - parts @ scaled[chosen]).sum()
                if left < 1e-13 and np.abs(parts).sum() <= MOST_OFFSETTING:
                    combinations[book, chosen] = gross[book] * parts
                    continue
            chosen.append(book)
        return cls(scaled[chosen], np.ascontiguousarray(combinations[:, chosen]), compound)

    def losses(self, shocks: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """The losses (books, scenarios), in the precision of `shocks`.

        Parameters
        ----------
        shocks : ndarray of shape (holdings, scenarios)
            Standardised residuals.
        margins : ndarray of shape (3, holdings)
            The mean, the volatility and the largest size of each holding's move.
        """
        shocks, precision = np.ascontiguousarray(shocks), shocks.dtype
        margins, basis = np.ascontiguousarray(margins, precision), self.basis.astype(precision)
        gains = np.zeros((len(basis), shocks.shape[1]), precision)
        _add_gains(shocks, margins, basis, self.compound, gains)
        return -self.combinations.astype(precision) @ gains


@kernel
def _add_gains(
    shocks: np.ndarray, margins: np.ndarray, weights: np.ndarray, compound: bool, gains: np.ndarray
) -> None:
    holdings, scenarios = shocks.shape
    space = np.empty(TILE_HOLDINGS * TILE_SCENARIOS, shocks.dtype)
    for top in range(0, holdings, TILE_HOLDINGS):
        height = min(TILE_HOLDINGS, holdings - top)
        held = np.ascontiguousarray(weights[:, top : top + height])
        dense = np.count_nonzero(held) > DENSE * height
        for left in range(0, scenarios, TILE_SCENARIOS):
            right = min(left + TILE_SCENARIOS, scenarios)
            tile = space[: height * (right - left)].reshape(height, right - left)
            for i in range(height):
                _fill_moves(shocks[top + i, left:right], margins[:, top + i], compound, tile[i])
                for book in range(0 if dense else len(held)):
                    if held[book, i]:
                        _add_multiple(held[book, i], tile[i], gains[book, left:right])
            if dense:
                product = np.dot(held, tile)
                for book in range(len(held)):
                    _add_multiple(_single(1), product[book], gains[book, left:right])


@inline
def _fill_moves(z: np.ndarray, margin: np.ndarray, compound: bool, moves: np.ndarray) -> None:
    mean, volatility, limit = margin[0], margin[1], margin[2]
    for j in range(z.size):
        move = min(max(mean + volatility * z[j], -limit), limit)
        if not compound:
            moves[j] = move
        elif z.itemsize == 4:
            moves[j] = _expm1_single(_single(move))
        else:
            moves[j] = expm1(np.float64(move))


@inline
def _add_multiple(factor: float, values: np.ndarray, total: np.ndarray) -> None:
    for j in range(values.size):
        total[j] += factor * values[j]


@inline
def _expm1_single(x: np.float32) -> np.float32:
    """e^x - 1 for |x| < 87, to about 1e-6 of itself: 2^k e^r - 1, with a Taylor series for e^r."""
    rounded = x * _single(LOG2_E) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _single(LOG_2)
    scale = np.int32(_single(rounded).view(np.int32) << 23).view(np.float32)
    high = _single(1 / 24) + r * (_single(1 / 120) + r * _single(1 / 720))
    rest = r + r * r * (_single(1 / 2) + r * (_single(1 / 6) + r * high))
    return scale * rest + (scale - _single(1))
