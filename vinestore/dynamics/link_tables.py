"""Quick draws of the observed variables, given the latent factors.

When the factors' prior moves, a backtest must draw every variable anew for every day. Inverting the
market's links that often would take hours. So each link's inverse is tabulated once, against the
market's score and the variable's own shock, and then interpolated. On the normal scale these tables
are nearly planes: the mean error is under 0.001, far below that of the simulation.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from vinestore.executor import Executor
from vinestore.numerics.jit import kernel
from vinestore.pairs import INDEPENDENCE, normal_cdf, normal_scores
from vinestore.vine.factors import FIRST_GROUP
from vinestore.vine.latent.layers import Layers

NODES = 57
# Pair copulas resolve nothing beyond this normal score.
LARGEST_SCORE = 6.36
_GRID = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, NODES)
# With the volatility factor a variable's own shock is Student-t. Its axis is then spaced evenly in
# t / (1 + |t| / (BEND df)), which is close to its normal score, and runs FURTHER times as far.
BEND, FURTHER = 1.5, 1.3
LINKS_PER_TASK = 64


@dataclass(frozen=True, eq=False)
class LinkTables:
    """A table for each of m variables, with what is needed to look values up.

    Attributes
    ----------
    values : (m, NODES, NODES) float32 array
        By the market's score, and then by the variable's own shock.
    loadings : (m, groups) float32 array
    residual_scale : (m, 1) float32 array
    df : float
        Of the volatility factor; infinite without it.
    """

    values: np.ndarray
    loadings: np.ndarray
    residual_scale: np.ndarray
    df: float

    @classmethod
    def of(cls, layers: Layers, executor: Executor) -> "LinkTables":
        """The tables of all observed variables' normal scores."""
        from scipy.special import stdtr

        df, own = np.inf, normal_cdf(_GRID)
        if layers.scale is not None:
            df = layers.scale.params[0]
            axis = _axis_end(df) / LARGEST_SCORE * _GRID
            own = stdtr(df, axis / (1 - np.abs(axis) / (BEND * df)))
        market, own = normal_cdf(_GRID).repeat(NODES), np.tile(own, NODES)
        d = len(layers.order)
        values = np.empty((d, NODES, NODES), dtype=np.float32)

        def tabulate(start: int) -> None:
            for i in range(start, min(start + LINKS_PER_TASK, d)):
                u = layers.links.get(i, INDEPENDENCE).hinv2(own, market)
                values[i] = normal_scores(u).reshape(NODES, NODES)

        list(executor.each(tabulate, [(start,) for start in range(0, d, LINKS_PER_TASK)]))
        place = np.argsort(layers.order)
        loadings, scale = layers.loadings[place], layers.residual_scale[place]
        return cls(values, loadings.astype(np.float32), scale.astype(np.float32), df)

    def chosen(self, variables: list[int]) -> "LinkTables":
        parts = self.values, self.loadings, self.residual_scale
        values, loadings, scale = (part[variables] for part in parts)
        return replace(self, values=values, loadings=loadings, residual_scale=scale)

    def look_up(
        self, z: np.ndarray, residuals: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """The tables' values, (m, n), for the factors `z`, (n, k).

        `residuals`, (m, n), are the residual vine's scores times `residual_scale`, in float32.
        The result is written to `out`, another array of that shape and type, if it is given.
        """
        result = np.empty(residuals.shape, dtype=np.float32) if out is None else out
        x, stretch = residuals, np.ones(len(z), dtype=np.float32)
        if z.shape[1] > FIRST_GROUP:
            x = np.matmul(self.loadings, z[:, FIRST_GROUP:].T.astype(np.float32), out=result)
            x += residuals
        if np.isfinite(self.df):
            stretch[:] = np.interp(z[:, 1], *_stretch_table(self.df))
        place = (z[:, 0].clip(-LARGEST_SCORE, LARGEST_SCORE) / LARGEST_SCORE + 1) * (NODES - 1) / 2
        cell = np.minimum(place.astype(np.int32), NODES - 2)
        bend, per_node = 1 / (BEND * self.df), (NODES - 1) / 2 / _axis_end(self.df)
        flat, share = self.values.reshape(len(x), -1), (place - cell).astype(np.float32)
        _interpolate(
            flat, NODES * cell, share, x, stretch, np.float32(bend), np.float32(per_node), result
        )
        return result


def _axis_end(df: float) -> float:
    """The end of the axis of a variable's own shock."""
    return LARGEST_SCORE if np.isinf(df) else min(FURTHER * LARGEST_SCORE, 0.97 * BEND * df)


@lru_cache(maxsize=8)
def _stretch_table(df: float) -> tuple[np.ndarray, np.ndarray]:
    """Scores of the volatility, and the factor sqrt(df / chi-squared) that each puts on a shock."""
    from scipy.special import chdtri, ndtr

    scores = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 2001)
    return scores, np.sqrt(df / chdtri(df, ndtr(scores)))


@kernel
def _interpolate(
    tables: np.ndarray,
    offset: np.ndarray,
    share: np.ndarray,
    x: np.ndarray,
    stretch: np.ndarray,
    bend: float,
    per_node: float,
    result: np.ndarray,
) -> None:
    """Bilinear interpolation in the flattened `tables`, (m, NODES^2), for each of n cases.

    Along the market's axis a case lies `share` of the way from the row that starts at `offset` to
    the next. Along the other its shock is `x` times `stretch`, placed as the comment on BEND says.
    """
    n = x.shape[1]
    one, middle, last = np.float32(1), np.float32((NODES - 1) / 2), np.float32(NODES - 1.001)
    index, along = np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.float32)
    # Reading a table at scattered places is the slow step. So each value is put beside its
    # neighbour, and the two are fetched as one 64-bit word.
    neighbours = np.empty(2 * NODES * NODES, dtype=np.float32)
    lower, upper = np.empty(2 * n, dtype=np.float32), np.empty(2 * n, dtype=np.float32)
    words = neighbours.view(np.uint64)
    lower_words, upper_words = lower.view(np.uint64), upper.view(np.uint64)
    for i in range(len(x)):
        table, shocks, out = tables[i], x[i], result[i]
        for k in range(NODES * NODES - 1):
            neighbours[2 * k], neighbours[2 * k + 1] = table[k], table[k + 1]
        # The arithmetic has loops of its own, which the compiler can vectorise.
        for j in range(n):
            t = shocks[j] * stretch[j]
            place = min(max(middle + per_node * t / (one + bend * abs(t)), np.float32(0)), last)
            node = np.int32(place)
            index[j], along[j] = offset[j] + node, place - np.float32(node)
        for j in range(n):
            at = np.uint64(index[j])
            lower_words[j], upper_words[j] = words[at], words[at + np.uint64(NODES)]
        for j in range(n):
            a, b, c, d = lower[2 * j], lower[2 * j + 1], upper[2 * j], upper[2 * j + 1]
            low, high = a + along[j] * (b - a), c + along[j] * (d - c)
            out[j] = low + share[j] * (high - low)
