"""The Rosenblatt transform and its inverse.

Without latent factors, each column's last h-function is the transform. With them, that h-function
is averaged over the factors' posterior given the earlier variables: a filter on a fixed grid,
which drops its nodes as the data rule them out.
"""

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine.program import Column, Program, Values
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
    program: Program, x: np.ndarray, inverse: bool, spacing: np.ndarray, executor: Executor
) -> np.ndarray:
    """The transform of `x`, (n, d), with the factors on a grid of this spacing along each axis."""
    axes = [h * np.arange(-(GRID_RADIUS // h), GRID_RADIUS // h + 1) for h in spacing]
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    grid = grid[:, (grid**2).sum(axis=0) <= GRID_RADIUS**2]
    n, d = x.shape
    result = np.empty((n, d))

    def block(rows: slice) -> None:
        state = _Filter(grid, d, rows.stop - rows.start)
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
    """The factors' posterior for a block of rows, given the variables seen so far."""

    def __init__(self, grid: np.ndarray, d: int, n: int) -> None:
        self.row = np.repeat(np.arange(n), grid.shape[1])
        self.starts = np.arange(n) * grid.shape[1]
        self.log_weight = np.tile(-0.5 * (grid**2).sum(axis=0), n)
        self.values: Values = {d + i: np.tile(normal_cdf(z), n) for i, z in enumerate(grid)}

    def observe(self, column: Column, u: np.ndarray) -> np.ndarray:
        """The variable's distribution function at `u`; the posterior then takes `u` in."""
        logpdf, cdf = column.forward(u[self.row], self.values)
        w = self._average(cdf)
        column.release(self.values)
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
            logpdf, cdf = column.forward(normal_cdf(z)[self.row], self.values)
            score = normal_scores(self._average(cdf))
            low, high = np.where(score < target, z, low), np.where(score < target, high, z)
            slope = self._average(np.exp(logpdf)) * np.exp(0.5 * (score**2 - z**2))
            newton = z + (target - score) / np.maximum(slope, 1e-12)
            previous, z = z, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if np.abs(normal_cdf(z) - normal_cdf(previous)).max() < ROOT_TOLERANCE:
                break
        return normal_cdf(z)

    def _average(self, values: np.ndarray) -> np.ndarray:
        weight = np.exp(self.log_weight)
        return np.add.reduceat(weight * values, self.starts) / np.add.reduceat(weight, self.starts)
