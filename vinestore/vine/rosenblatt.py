"""The Rosenblatt transform and its inverse.

Without latent factors, each column's last h-function is the transform. With them, that h-function
is averaged over the factors' posterior given the earlier variables: a filter on a fixed grid,
which drops its nodes as the data rule them out. The grid covers the market and the volatility.

Group factors are followed by a Kalman filter at each node. That is exact if the residual vine is
Gaussian, and in the limit as the earlier variables pin the groups down. Otherwise it is a close
approximation, and the transform and its inverse still undo each other exactly.
"""

from typing import Any

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import INDEPENDENCE, normal_cdf, normal_scores
from vinestore.vine.columns import Column
from vinestore.vine.latent.gaussian import correlation
from vinestore.vine.latent.layers import Layers
from vinestore.vine.program import Program
from vinestore.vine.tape import Tape

GRID_RADIUS = 6.5
# Nodes this far below a row's best log-weight are dropped: 7.7 standard deviations out.
RULED_OUT = 30.0
# These bound the memory of one thread: at the start, and once few nodes of each row are left.
NODES_PER_BLOCK, VALUES_PER_BLOCK = 200_000, 1_000_000
ROOT_STEPS, ROOT_TOLERANCE = 60, 1e-10


def transform(program: Program, x: np.ndarray, inverse: bool, executor: Executor) -> np.ndarray:
    """The transform of `x`, (n, d), under a vine without latent factors."""
    tape = program.sampler if inverse else Tape(program.columns, transform=True)
    result = np.empty(x.shape[::-1])

    def block(rows: slice) -> None:
        values = np.ascontiguousarray(x[rows].T[program.variables], np.float64)
        tape.run(values)
        result[program.variables, rows] = values

    list(executor.each(block, [(rows,) for rows in program.blocks(len(x))]))
    return result.T


def transform_integrated(
    vine: Program | Layers, x: np.ndarray, inverse: bool, spacing: np.ndarray, executor: Executor
) -> np.ndarray:
    """The transform of `x`, (n, d), with the factors on a grid of this spacing along each axis.

    A vine with group factors is given as its `Layers`.
    """
    program = vine.residual if isinstance(vine, Layers) else vine
    axes = [h * np.arange(-(GRID_RADIUS // h), GRID_RADIUS // h + 1) for h in spacing]
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    grid = grid[:, (grid**2).sum(axis=0) <= GRID_RADIUS**2]
    n, d = x.shape
    result = np.empty((n, d))

    def block(rows: slice) -> None:
        state = (
            _GroupFilter(grid, x[rows], vine)
            if isinstance(vine, Layers)
            else _Filter(grid, x[rows])
        )
        for column in program.columns:
            if column.variable < d:
                own = x[rows, column.variable]
                u = state.quantile(column, own) if inverse else own
                w = state.observe(column, u)
                result[rows, column.variable] = u if inverse else w

    most_rows = np.clip(VALUES_PER_BLOCK // (program.n_steps + d), 16, 256)
    size = int(np.clip(NODES_PER_BLOCK // grid.shape[1], 1, most_rows))
    list(executor.each(block, [(slice(i, min(i + size, n)),) for i in range(0, n, size)]))
    return result


class _Filter:
    """The factors' posterior for a block of rows, given the variables seen so far.

    Each row has its own copy of the grid's nodes, and the arrays hold all of these in one line.
    `row` is each node's row, `starts` each row's first node, and `values` the slots of `columns`.
    """

    def __init__(self, grid: np.ndarray, x: np.ndarray) -> None:
        n, d = x.shape
        self.row = np.repeat(np.arange(n), grid.shape[1])
        self.starts = np.arange(n) * grid.shape[1]
        self.log_weight = np.tile(-0.5 * (grid**2).sum(axis=0), n)
        self.values: dict[Any, np.ndarray] = {
            d + i: np.tile(normal_cdf(z), n) for i, z in enumerate(grid)
        }

    def observe(self, column: Column, u: np.ndarray) -> np.ndarray:
        """The variable's distribution function at `u`; the posterior then takes `u` in."""
        logpdf, cdf = self._forward(column, u[self.row])
        w = self._average(cdf)
        self._move_on(column)
        self.log_weight += logpdf
        self.log_weight -= np.maximum.reduceat(self.log_weight, self.starts)[self.row]
        alive = self.log_weight > -RULED_OUT
        if alive.mean() < 0.75:
            self.row, self.log_weight = self.row[alive], self.log_weight[alive]
            self.values = {slot: value[alive] for slot, value in self.values.items()}
            self.starts = np.searchsorted(self.row, np.arange(len(self.starts)))
        return w

    def quantile(self, column: Column, w: np.ndarray) -> np.ndarray:
        """The variable's `w` quantile, by Newton's method on the normal scale within a bracket."""
        target = normal_scores(w)
        low, high = np.full(len(w), -GRID_RADIUS), np.full(len(w), GRID_RADIUS)
        z = target.copy()
        for _ in range(ROOT_STEPS):
            logpdf, cdf = self._forward(column, normal_cdf(z)[self.row])
            score = normal_scores(self._average(cdf))
            low, high = np.where(score < target, z, low), np.where(score < target, high, z)
            slope = self._average(np.exp(logpdf)) * np.exp(0.5 * (score**2 - z**2))
            newton = z + (target - score) / np.maximum(slope, 1e-12)
            previous, z = z, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if np.abs(normal_cdf(z) - normal_cdf(previous)).max() < ROOT_TOLERANCE:
                break
        return normal_cdf(z)

    def _forward(self, column: Column, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each node, the variable's log-density and distribution function at `u`."""
        return column.forward(u, self.values)

    def _move_on(self, column: Column) -> None:
        """Take the value that `_forward` saw last as the variable's."""
        column.release(self.values)

    def _average(self, values: np.ndarray) -> np.ndarray:
        weight = np.exp(self.log_weight)
        return np.add.reduceat(weight * values, self.starts) / np.add.reduceat(weight, self.starts)


class _GroupFilter(_Filter):
    """The same, with a normal posterior of the group factors at each node.

    In the terms of `Layers`, a variable's residual is e = (x - L f) / s. The groups f are unknown,
    so their posterior mean so far stands in. The residual vine then conditions e on the residuals
    of earlier variables, which were formed with earlier means. The Gaussian approximation is
    linear, so it can correct for the difference, and gives the prediction error of a Kalman filter.

    The mean differs between the nodes, and is kept with their `values`. The covariance does not.
    """

    def __init__(self, grid: np.ndarray, x: np.ndarray, layers: Layers) -> None:
        super().__init__(grid, x)
        (n, d), k = x.shape, layers.loadings.shape[1]
        self.layers, self.position = layers, 0
        self.design = np.broadcast_to(layers.design(x.T[layers.order]), (d, n, k))
        self.covariance = np.tile(np.eye(k), (n, 1, 1))
        market, volatility = self.values.pop(d), self.values.pop(d + 1)
        self.values |= {
            "market": market,
            "volatility": volatility,
            "mean": np.zeros((len(market), k)),
        }

    def _forward(self, column: Column, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        layers, values, logpdf = self.layers, self.values, np.zeros(len(u))
        links = layers.links.get(column.variable), layers.scale
        for link, factor in zip(links, ("market", "volatility"), strict=True):
            part, _, u = (link or INDEPENDENCE).logpdf_and_hfuncs(u, values[factor], hfunc1=False)
            logpdf += part
        x, scale = normal_scores(u), layers.residual_scale[self.position]
        # L f / s at the mean, and missing where the variable is.
        shift = values["mean"] @ layers.loadings[self.position] / scale
        shift[np.isnan(x)] = np.nan
        e = x / scale - shift
        part, cdf = column.forward(normal_cdf(e), values)
        own, design = normal_scores(cdf), self.design[self.position]
        # Put back the groups' parts as they were taken out, and take out those of the present mean.
        expected = (values["mean"] * design[self.row]).sum(axis=1)
        error = own + self._whitened(column, shift) - expected
        variance = 1 + np.einsum("ni,nij,nj->n", design, self.covariance, design)
        values["error"], variance = np.nan_to_num(error), variance[self.row]
        # The chain rule, from u through x, e and `own` to the standardised error.
        squares = x**2 - e**2 + own**2 - error**2 / variance
        logpdf += np.nan_to_num(part + (squares - np.log(variance * scale**2)) / 2)
        return logpdf, normal_cdf(error / np.sqrt(variance))

    def _whitened(self, column: Column, a: np.ndarray) -> np.ndarray:
        """The column's h-functions under the Gaussian approximation, applied to the scores `a`."""
        self.values["linear", column.variable] = a
        for step in column.steps:
            b, rho = self.values["linear", step.second], correlation(step.copula.tau)
            a, b = (
                np.where(np.isnan(q), p, (p - rho * q) / np.sqrt(1 - rho**2))
                for p, q in ((a, b), (b, a))
            )
            self.values["linear", step.first_given_second] = a
            if step.keeps_second:
                self.values["linear", step.second_given_first] = b
        return a

    def _move_on(self, column: Column) -> None:
        super()._move_on(column)
        for slot in column.spent:
            self.values.pop(("linear", slot), None)
        # The Kalman update, for an observation whose noise has the variance 1.
        design = self.design[self.position]
        cross = np.einsum("nij,nj->ni", self.covariance, design)
        gain = cross / (1 + (cross * design).sum(axis=1, keepdims=True))
        self.values["mean"] += self.values.pop("error")[:, None] * gain[self.row]
        self.covariance -= gain[:, :, None] * cross[:, None]
        self.position += 1
