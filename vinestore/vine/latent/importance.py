"""Integrating out more latent factors than a lattice can cover, by importance sampling.

For each row, the market and the volatility are proposed around the mode of their posterior, found
with the residual vine replaced by its Gaussian approximation. Given them, the group factors are
proposed from their posterior under the same approximation. The weights use the exact density, so
the approximation only affects their variance. The points are Sobol's, shifted at random for each
row. `layers` defines the scores x and the leading factors, and `gaussian` the whitening.

References: Owen (2013), Monte Carlo theory, methods and examples, chapters 9 and 17.
"""

import zlib

import numpy as np

from vinestore.executor import Arrays, Executor
from vinestore.pairs import normal_scores
from vinestore.vine.factors import FIRST_GROUP
from vinestore.vine.latent.layers import Layers
from vinestore.vine.latent.posterior import Posterior
from vinestore.vine.sobol import BITS, sobol_integers

# With few variables the posterior is far from normal, but draws are cheap.
FEWEST_DRAWS, MOST_DRAWS, VALUES_PER_ROW = 32, 256, 12_000
VALUES_PER_BLOCK = 500_000
# A row whose effective sample size is below this share of its first draws is drawn again, from a
# proposal that is fitted to those draws, with GROWTH times as many.
POOR_SHARE, GROWTH, REDRAWS = 0.25, 4, 2
# A proposal is sinh(c Z) / c for a normal Z. Its heavy tails keep the weights bounded.
LEADING_TAILS, GROUP_TAILS = 0.6, 0.3
NEWTON_STEPS, LONGEST_STEP = 12, 1.0
# Seven points give the gradient and the Hessian of a function of two variables.
STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, -1]], dtype=float)


def integrate(
    layers: Layers, u: np.ndarray, executor: Executor, spread: float = 1.0, draws: int | None = None
) -> Posterior:
    """The posterior of the factors for the rows of `u`, (n, d), with standard normal priors.

    The draws also cover the posterior under priors with the standard deviation `spread`. A row's
    result does not depend on the other rows.
    """
    affordable = 2 ** int(np.log2(max(VALUES_PER_ROW / u.shape[1], 1)))
    size = draws or min(max(affordable, FEWEST_DRAWS), MOST_DRAWS)

    def integrate_block(rows: np.ndarray) -> Arrays:
        return _RowProposals(layers, rows, spread).integrate(size)

    parts, done = [], 0
    for logpdf, error, row, z, weight in executor.map(
        integrate_block, _blocks(u, size), local=True
    ):
        parts.append((logpdf, error, row + done, z, weight))
        done += len(logpdf)
        executor.progress("integrating the factors", done, len(u))
    logpdf, error, row, z, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Posterior(logpdf, row, z, weight, error)


def approximate_draws(
    layers: Layers, u: np.ndarray, copies: int, rng: np.random.Generator, executor: Executor
) -> np.ndarray:
    """Draws, (copies, n, factors), from the normal approximation to each row's posterior.

    They cost a fraction of `integrate`, and with many variables they are all but exact.
    """

    def draw_block(rows: np.ndarray, seed: int) -> Arrays:
        block = _RowProposals(layers, rows, 1.0)
        shape = len(rows), copies, FIRST_GROUP + layers.loadings.shape[1]
        noise = np.random.default_rng(seed).standard_normal(shape)
        return (block.propose(np.arange(len(rows)), noise)[0],)

    tasks = [(*task, int(rng.integers(2**63))) for task in _blocks(u, len(STENCIL) + copies)]
    parts = [z for (z,) in executor.map(draw_block, tasks, local=True)]
    return np.concatenate(parts).transpose(1, 0, 2)


def _blocks(u: np.ndarray, points: int) -> list[tuple[np.ndarray]]:
    size = int(np.clip(VALUES_PER_BLOCK // (points * u.shape[1]), 1, 256))
    return [(u[start : start + size],) for start in range(0, len(u), size)]


class _RowProposals:
    """A block of rows, each with a normal approximation to its factors' posterior.

    For standard normal noise, the leading factors are ``centre + noise @ root``. Given them, the
    whitened scores are a linear regression on the groups, whose posterior is therefore normal.
    """

    def __init__(self, layers: Layers, u: np.ndarray, spread: float) -> None:
        self.layers, self.spread = layers, spread
        self.u = np.ascontiguousarray(u.T[layers.order], np.float64)
        d, k = layers.loadings.shape
        white = layers.design(self.u).transpose(1, 2, 0)
        precision = white @ white.transpose(0, 2, 1) + np.eye(k) / spread**2
        root = np.linalg.inv(np.linalg.cholesky(precision))
        # The groups' posterior is (projection @ whitened scores + noise) @ group_root.
        self.projection = np.broadcast_to(root @ white, (len(u), k, d))
        self.group_root = np.broadcast_to(root, (len(u), k, k))
        self.centre, self.root = self._find_modes()

    def integrate(self, draws: int) -> Arrays:
        """Each row's log-density and its standard error; each draw's row, factors and weight."""
        n, k = len(self.centre), FIRST_GROUP + self.group_root.shape[1]
        logpdf, error, nodes = np.empty(n), np.empty(n), []
        rows, shift, stretch = np.arange(n), np.zeros((n, 1, k)), np.ones((n, 1, k))
        for attempt in range(REDRAWS + 1):
            size = draws * GROWTH**attempt
            noise, log_proposal = self._noise(rows, size, k)
            noise = shift + stretch * noise
            z, log_weight = self._weigh(rows, noise)
            log_weight += np.log(stretch).sum(axis=2) - log_proposal
            total, weight = _normalised(log_weight - (z**2).sum(axis=2) / 2)
            logpdf[rows] = total - np.log(size) - k / 2 * np.log(2 * np.pi)
            error[rows] = np.sqrt(np.maximum((weight**2).sum(axis=1) - 1 / size, 0))
            target = log_weight - (z**2).sum(axis=2) / (2 * self.spread**2)
            # The draws must also serve under the wider prior, so their quality is judged there.
            again = (_effective_size(target) < POOR_SHARE * draws) & (attempt < REDRAWS)
            nodes.append(
                (rows[~again].repeat(size), z[~again].reshape(-1, k), weight[~again].ravel())
            )
            if not again.any():
                break
            rows, (shift, stretch) = rows[again], _moments(noise[again], target[again])
        row, z, weight = (np.concatenate(part) for part in zip(*nodes, strict=True))
        order = np.argsort(row, kind="stable")
        return logpdf, error, row[order], z[order], weight[order]

    def propose(self, rows: np.ndarray, noise: np.ndarray) -> Arrays:
        """The factors that standardised `noise`, (rows, points, factors), stands for.

        The first layer's log-density and scores at those factors come with them.
        """
        leading = self.centre[rows, None] + noise[..., :FIRST_GROUP] @ self.root[rows]
        logpdf, x = self.layers.scores(self.u[:, rows], leading)
        groups = (self._project(rows, x)[1] + noise[..., FIRST_GROUP:]) @ self.group_root[rows]
        return np.concatenate([leading, groups], axis=2), logpdf, x

    def _weigh(self, rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors, and the log of the row's density given them times the map's Jacobian."""
        z, logpdf, x = self.propose(rows, noise)
        groups = z.reshape(x.shape[1], -1)[:, FIRST_GROUP:]
        logpdf += self.layers.logpdf_given_groups(x, groups).reshape(logpdf.shape)
        for root in (self.root, self.group_root):
            logpdf += np.linalg.slogdet(root[rows])[1][:, None]
        return z, logpdf

    def _project(self, rows: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened scores, (d, cases), and their projections, (rows, points, groups)."""
        white = self.layers.gaussian.whiten(x / self.layers.residual_scale)
        by_row = white.reshape(len(x), len(rows), -1).transpose(1, 0, 2)
        return white, (self.projection[rows] @ by_row).transpose(0, 2, 1)

    def _log_posterior(self, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of the market and volatility, up to a constant, under the Gaussian approximation."""
        logpdf, x = self.layers.scores(self.u[:, rows], z)
        white, projected = self._project(rows, x)
        squares = np.nansum(x * x - white * white, axis=0).reshape(logpdf.shape)
        return (
            logpdf
            + (squares + (projected**2).sum(axis=2) - (z**2).sum(axis=2) / self.spread**2) / 2
        )

    def _first_guess(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and root if the market's links were Gaussian and the only edges."""
        layers, n = self.layers, self.u.shape[1]
        present, loading = ~np.isnan(self.u), layers.market_correlations
        gain = loading / np.maximum(1 - loading**2, 1e-3)
        precision = 1 + (gain * loading) @ present
        centre = np.zeros((n, FIRST_GROUP))
        centre[:, 0] = gain @ np.nan_to_num(normal_scores(self.u)) / precision
        # The log of a day's variance has about the variance 2 / df, and d scores measure it.
        df, count = layers.scale.params[0] if layers.scale else 1e6, present.sum(axis=0)
        squares = np.nansum(layers.scores(self.u, centre[:, None])[1] ** 2, axis=0)
        centre[:, 1] = np.log((squares + df) / (count + df)) * np.sqrt(df / 2)
        widths = np.column_stack([2 / np.sqrt(precision + 3), np.sqrt(df / (df + count))])
        return centre.clip(-5, 5), widths[:, :, None] * np.eye(FIRST_GROUP)

    def _find_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method, with differences taken one standard deviation apart.

        The posterior is about that of ``centre + noise @ root``.
        """
        centre, root = self._first_guess()
        rows, limit = np.arange(len(centre)), np.full(len(centre), LONGEST_STEP)
        last_move = np.zeros_like(centre)
        for _ in range(NEWTON_STEPS):
            height = self._log_posterior(rows, centre[rows, None] + STENCIL @ root[rows])
            slope, hessian = _differences(height)
            values, axes = np.linalg.eigh(hessian)
            # Where the function is flat or convex, the width grows by a limited factor.
            widest = ((axes.transpose(0, 2, 1) @ root[rows]) ** 2).sum(axis=2) / self.spread**2
            values = np.maximum(values, np.maximum(widest, 1 / 4))
            # The symmetric root: unlike the axes themselves, it does not jump with rounding.
            change = axes / np.sqrt(values[:, None]) @ axes.transpose(0, 2, 1)
            step, root[rows] = (change @ slope[:, :, None])[..., 0], change @ root[rows]
            move = (step[:, None] @ root[rows])[:, 0]
            # A step that turns back has overshot, so later steps are held to half the length.
            limit[rows] *= np.where((move * last_move[rows]).sum(axis=1) < 0, 0.5, 1.0)
            move *= (limit[rows] / np.maximum(np.abs(move).max(axis=1), limit[rows]))[:, None]
            centre[rows], last_move[rows] = centre[rows] + move, move
            # Near the mode, with the right width, the step is short and the curvatures are near 1.
            settled = (np.abs(step) < 1.5) & (values > 1 / 3) & (values < 5)
            rows = rows[~settled.all(axis=1)]
            if not len(rows):
                break
        return centre, root

    def _noise(self, rows: np.ndarray, size: int, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Points with heavy tails, (rows, size, k), and their log-density."""
        # A row's seed is a hash of its values, so its result does not depend on the other rows. The
        # values are first put into 62 bins, so that rounding errors in them change nothing.
        coarse = np.nan_to_num(np.floor(61 * self.u[:, rows].T + 0.37), nan=255).astype(np.uint8)
        shifts = [
            np.random.default_rng(zlib.crc32(row.tobytes())).integers(2**BITS, size=k)
            for row in coarse
        ]
        points = np.ascontiguousarray(sobol_integers(size, k).T)
        uniform = ((points ^ np.array(shifts)[:, None]) + 0.5) / 2**BITS
        normal = normal_scores(uniform)
        weight = np.where(np.arange(k) < FIRST_GROUP, LEADING_TAILS, GROUP_TAILS)
        log_density = -(normal**2 + np.log(2 * np.pi)) / 2 - np.log(np.cosh(weight * normal))
        return np.sinh(weight * normal) / weight, log_density.sum(axis=2)


def _differences(height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, (rows, 2), and minus the Hessian, (rows, 2, 2), from heights at `STENCIL`."""
    height = height - height[:, :1]
    ahead, behind = height[:, 1:3], height[:, 3:5]
    diagonal = -ahead - behind
    cross = (-height[:, 5] - height[:, 6] - diagonal.sum(axis=1)) / 2
    hessian = np.stack([diagonal[:, 0], cross, cross, diagonal[:, 1]], axis=1)
    return (ahead - behind) / 2, hessian.reshape(-1, 2, 2)


def _normalised(log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each row's total weight, and the weights divided by that total."""
    top = log_weight.max(axis=1, keepdims=True)
    weight = np.exp(log_weight - top)
    total = weight.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], weight / total


def _effective_size(log_weight: np.ndarray) -> np.ndarray:
    """Kish's effective sample size of each row."""
    return 1 / (_normalised(log_weight)[1] ** 2).sum(axis=1)


def _moments(noise: np.ndarray, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A better shift and stretch for the noise, from its weighted mean and spread.

    Weights that rest on a few draws are flattened first, since those would give a noisy mean.
    """
    log_weight = log_weight.copy()
    while (few := _effective_size(log_weight) < noise.shape[1] / 5).any():
        log_weight[few] *= 0.7
    weight = _normalised(log_weight)[1][:, None]
    mean = weight @ noise
    return mean, np.sqrt(np.maximum(weight @ (noise - mean) ** 2, 1.0))
