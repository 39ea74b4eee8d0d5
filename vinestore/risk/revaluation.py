"""One day's losses of many books in many scenarios: the inner loop of a backtest."""

import numpy as np
import scipy.linalg  # noqa: F401 (Numba's products use its BLAS, which must be loaded to be limited)

from vinestore.numerics.elementary import LOG2_E, LOG_2, expm1
from vinestore.numerics.jit import inline, kernel

# The returns of so many holdings and scenarios stay in the processor's cache until they are used.
TILE_HOLDINGS, TILE_SCENARIOS = 64, 512

_single = np.float32
# Adding this rounds to an integer, and leaves it in the lowest bits with the exponent's bias.
_ROUNDER = _single(1.5 * 2**23 + 127)


def book_losses(
    shocks: np.ndarray, margins: np.ndarray, weights: np.ndarray, compound: bool
) -> np.ndarray:
    """The losses (books, scenarios), in the precision of `shocks`.

    Parameters
    ----------
    shocks : ndarray of shape (holdings, scenarios)
        Standardised residuals.
    margins : ndarray of shape (3, holdings)
        The mean, the volatility and the largest size of each holding's move.
    weights : ndarray of shape (books, holdings)
    compound : bool
        Whether the moves are log returns. If not, a holding gains its weight times its move.
    """
    shocks = np.ascontiguousarray(shocks)
    margins = np.ascontiguousarray(margins, shocks.dtype)
    losses = np.zeros((len(weights), shocks.shape[1]), shocks.dtype)
    _subtract_gains(shocks, margins, np.ascontiguousarray(weights, shocks.dtype), compound, losses)
    return losses


@kernel
def _subtract_gains(
    shocks: np.ndarray, margins: np.ndarray, weights: np.ndarray, compound: bool, losses: np.ndarray
) -> None:
    holdings, scenarios = shocks.shape
    space = np.empty(TILE_HOLDINGS * TILE_SCENARIOS, shocks.dtype)
    for top in range(0, holdings, TILE_HOLDINGS):
        height = min(TILE_HOLDINGS, holdings - top)
        held = np.ascontiguousarray(weights[:, top : top + height])
        for left in range(0, scenarios, TILE_SCENARIOS):
            width = min(TILE_SCENARIOS, scenarios - left)
            tile = space[: height * width].reshape(height, width)
            for i in range(height):
                mean, volatility, limit = margins[:, top + i]
                z, row = shocks[top + i, left : left + width], tile[i]
                for j in range(width):
                    row[j] = min(max(mean + volatility * z[j], -limit), limit)
            moves = space[: height * width]
            if compound and shocks.itemsize == 4:
                for j in range(moves.size):
                    moves[j] = _expm1_single(_single(moves[j]))
            elif compound:
                for j in range(moves.size):
                    moves[j] = expm1(np.float64(moves[j]))
            gains = np.dot(held, tile)
            for book in range(len(gains)):
                total, part = losses[book, left : left + width], gains[book]
                for j in range(width):
                    total[j] -= part[j]


@inline
def _expm1_single(x: np.float32) -> np.float32:
    """e^x - 1 for |x| < 87, to about 1e-6 of itself: 2^k e^r - 1, with a Taylor series for e^r."""
    rounded = x * _single(LOG2_E) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _single(LOG_2)
    scale = np.int32(_single(rounded).view(np.int32) << 23).view(np.float32)
    high = _single(1 / 24) + r * (_single(1 / 120) + r * _single(1 / 720))
    rest = r + r * r * (_single(1 / 2) + r * (_single(1 / 6) + r * high))
    return scale * rest + (scale - _single(1))
