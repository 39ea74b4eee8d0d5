"""Integrating the latent factors out of a vine's density.

On the normal scale each row's integrand is a smooth bump, narrow when there are many variables
and far from any simple proxy on wild days. Newton steps find its mode and width. The trapezoid
rule, whose error falls exponentially for such functions, then sums over a lattice that spreads
from the mode until the integrand is negligible, and that is refined where it proves too coarse.
"""

from collections.abc import Sequence

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine.edge import Edge, Edges
from vinestore.vine.latent.posterior import Posterior
from vinestore.vine.program import Program

NEWTON_STEPS = 12
# In standard deviations; for a Gaussian bump the relative error is 2 exp(-2 pi^2 / 1.3^2) = 2e-5.
SPACING = 1.3
# With few variables the bump is wide and far from Gaussian. Along the market, tail-dependent links
# give it shoulders; along the volatility it stays smooth.
WIDEST_SPACING = np.array([0.2, 0.6])
# Nodes this far below a row's largest log-integrand end the lattice.
NEGLIGIBLE = 8.0
# The mean second difference of the log-integrand is SPACING^2; past this, halve the spacing.
TOO_COARSE = 2.6
REFINEMENTS = 4
# A node's key packs its row and its lattice coordinates, each offset to be positive.
AXIS_BITS = 16


def integrate(
    program: Program, edges: Sequence[Edge], u: np.ndarray, executor: Executor, spread: float = 1.0
) -> Posterior:
    """The posterior of the factors for the rows of `u`, (n, d), under a vine on d + 1 or d + 2.

    The lattice is laid out for priors with the standard deviation `spread`, so that its nodes can
    be reweighted for such priors. The result is still that for standard normal ones.
    """
    integrand = _Integrand(program, u, executor, spread)
    centre, width = _find_modes(integrand, *_first_guess(edges, u, integrand.n_latent))
    spacing = np.minimum(SPACING * width, WIDEST_SPACING[: integrand.n_latent])

    logpdf = np.empty(len(u))
    parts = []
    rows = np.arange(len(u))
    for refinement in range(REFINEMENTS + 1):
        row, z, height, curvature = _grow_lattice(integrand, rows, centre, spacing)
        top = np.full(len(u), -np.inf)
        np.maximum.at(top, row, height)
        weight = np.exp(height - top[row])
        total = np.bincount(row, weight, len(u))
        weight /= total[row]
        logpdf[rows] = (top + np.log(spacing).sum(axis=1))[rows] + np.log(total[rows])

        coarse = np.column_stack(
            [np.bincount(row, weight * axis, len(u)) > TOO_COARSE for axis in curvature.T]
        )
        again = np.logical_and(coarse.any(axis=1), refinement < REFINEMENTS)
        parts.append([part[~again[row]] for part in (row, z, weight)])
        rows = np.flatnonzero(again)
        if len(rows) == 0:
            break
        spacing[coarse] /= 2
        highest = height == top[row]
        centre[row[highest]] = z[highest]

    row, z, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(row, kind="stable")
    row, z, weight = row[order], z[order], weight[order]
    if spread != 1:
        # Back from the wider prior to the standard normal one.
        weight = weight * spread ** z.shape[1] * np.exp((spread**-2 - 1) * (z**2).sum(axis=1) / 2)
        total = np.bincount(row, weight)
        logpdf, weight = logpdf + np.log(total), weight / total[row]
    return Posterior(logpdf, row, z, weight, np.zeros(len(u)))


class _Integrand:
    """log c(u, Phi(z)) + log phi(z), for chosen rows of the data."""

    def __init__(self, program: Program, u: np.ndarray, executor: Executor, spread: float) -> None:
        self.spread = spread
        self.program, self.tape, self.executor = program, program.density, executor
        # The latent factors are the program's first columns.
        self.n_latent = len(program.columns) - u.shape[1]
        self.u = np.ascontiguousarray(u.T[program.variables[self.n_latent :]], np.float64)

    def __call__(self, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        def block(part: slice) -> tuple[np.ndarray]:
            joint = np.empty((len(self.program.columns), part.stop - part.start))
            joint[: self.n_latent] = normal_cdf(z[part]).T
            np.take(self.u, rows[part], axis=1, out=joint[self.n_latent :], mode="clip")
            return (self.tape.run(joint),)

        tasks = [(part,) for part in self.program.blocks(len(rows))]
        logpdf = np.concatenate([out for (out,) in self.executor.map(block, tasks, local=True)])
        squares = (z / self.spread) ** 2 + np.log(2 * np.pi * self.spread**2)
        return logpdf - 0.5 * squares.sum(axis=1)


def _first_guess(
    edges: Sequence[Edge], u: np.ndarray, n_latent: int
) -> tuple[np.ndarray, np.ndarray]:
    """Centre and width if the market's links were Gaussian and the only edges."""
    n, d = u.shape
    loading = np.zeros(d)
    edges = Edges.of(edges)
    links = edges[(edges.tree == 1) & (edges.var2 == d)]
    loading[links.var1] = np.sin(np.pi / 2 * links.copulas.tau)
    gain = loading / np.maximum(1 - loading**2, 1e-6)
    precision = 1 + gain @ loading
    centre, width = np.zeros((n, n_latent)), np.full((n, n_latent), 0.3)
    centre[:, 0] = np.einsum("ij,j->i", np.nan_to_num(normal_scores(u)), gain) / precision
    width[:, 0] = precision**-0.5
    return centre, width


def _find_modes(
    integrand: _Integrand, centre: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method along each axis, with differences taken one width apart."""
    k = integrand.n_latent
    stencil = np.concatenate([np.zeros((1, k)), np.eye(k), -np.eye(k)])
    rows = np.arange(len(centre))
    limit = np.full(len(centre), 0.5)
    last_move = np.zeros_like(centre)
    for _ in range(NEWTON_STEPS):
        z = centre[rows, None] + stencil * width[rows, None]
        height = integrand(np.repeat(rows, len(stencil)), z.reshape(-1, k)).reshape(len(rows), -1)
        middle, above, below = height[:, :1], height[:, 1 : k + 1], height[:, k + 1 :]
        curvature = np.maximum(2 * middle - above - below, 1 / 9)
        move = width[rows] * (above - below) / (2 * curvature)
        # A step that turns back has overshot, so later steps are held to half the length.
        limit[rows] *= np.where((move * last_move[rows]).sum(axis=1) < 0, 0.5, 1.0)
        move = np.clip(move, -limit[rows, None], limit[rows, None])
        centre[rows] += move
        last_move[rows] = move
        width[rows] = np.minimum(width[rows] / np.sqrt(curvature), 1.0)
        # The lattice needs only the rough place of the mode.
        settled = (
            (np.abs(move) < 1.5 * width[rows])
            & (curvature < 9)
            & ((curvature > 0.2) | (width[rows] > 0.3))
        )
        rows = rows[~settled.all(axis=1)]
        if len(rows) == 0:
            break
    return centre, width


def _grow_lattice(
    integrand: _Integrand, rows: np.ndarray, centre: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each node's row, place, log-integrand and absolute second differences along the axes.

    A row's lattice starts as a disc around its centre. It takes in the neighbours of every node
    that is not negligible, until there are no new ones.
    """
    k = integrand.n_latent
    shifts = AXIS_BITS * np.arange(k)
    strides, half = 1 << shifts, 1 << (AXIS_BITS - 1)

    def decode(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row = keys >> (AXIS_BITS * k)
        steps = ((keys[:, None] >> shifts) & (2 * half - 1)) - half
        return row, centre[row] + steps * spacing[row]

    square = np.indices((7,) * k).reshape(k, -1).T - 3
    disc = square[(square**2).sum(axis=1) <= 10]
    new = ((rows[:, None] << (AXIS_BITS * k)) + (disc + half) @ strides).ravel()
    keys, height = np.empty(0, dtype=np.int64), np.empty(0)
    top = np.full(len(centre), -np.inf)
    while len(new):
        row, z = decode(new)
        new_height = integrand(row, z)
        np.maximum.at(top, row, new_height)
        keys, height = np.concatenate([keys, new]), np.concatenate([height, new_height])
        inner = new[new_height > top[row] - NEGLIGIBLE]
        around = np.sort(inner[:, None] + [*strides, *-strides], axis=None)
        around = around[np.diff(around, prepend=-1) > 0]
        new = around[~np.isin(around, keys, assume_unique=True)]

    order = np.argsort(keys)
    keys, height = keys[order], height[order]

    def height_at(wanted: np.ndarray) -> np.ndarray:
        index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[index] == wanted, height[index], np.nan)

    differences = [2 * height - height_at(keys + s) - height_at(keys - s) for s in strides]
    return *decode(keys), height, np.nan_to_num(np.abs(np.column_stack(differences)))
