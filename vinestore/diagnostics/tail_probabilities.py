"""A copula's chance that two variables are in their tails together, for many pairs at once.

For a Gaussian or Student-t copula it is a function of the correlation alone. For a vine it is the
sum of two parts:

1. Given the market and the volatility, a variable is in its tail if its normal score x (see
   `vine.layers`) passes a threshold. With Gaussian edges in place of the later trees, x would be
   multivariate normal. That part needs no simulation: the two factors are integrated on a grid, and
   the bivariate normal distribution function is Mehler's series.
2. The difference that the true families make is simulated. Both versions of x are drawn from the
   same random numbers, so that most of the noise cancels.

References
----------
.. [1] Kibble (1945). An extension of a theorem of Mehler's on Hermite polynomials. Mathematical
       Proceedings of the Cambridge Philosophical Society 41(1).
.. [2] Owen (1956). Tables for computing bivariate normal probabilities. Annals of Mathematical
       Statistics 27(4).
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from vinestore.baselines import Baseline
from vinestore.executor import Executor
from vinestore.numerics.jit import kernel, summing_kernel
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine import Vine

# The grid of the factors' normal scores, and the weight under which a node is left out.
MARKET_NODES, VOLATILITY_NODES = np.linspace(-6, 6, 81), np.linspace(-5.25, 5.25, 15)
LEAST_WEIGHT = 1e-7
SERIES_TOLERANCE = 1e-4
# The simulated difference is a smooth function of the two thresholds, and is tabulated at these.
THRESHOLD_GRID = np.linspace(-3.5, 3.5, 29)
# With factors, a pair is simulated only if it has an edge in the first trees after theirs, or if
# the later trees add this much to its correlation.
FIRST_TREES, LEAST_CORRELATION = 3, 0.02
BLOCK, DRAWS_PER_TASK, PAIRS_PER_TASK = 8192, 480, 2048
# With no factor, the market, or both: the fewest and the most blocks of draws, and the number of
# edge evaluations to aim at. The less the factors explain, the more is left to simulate.
EFFORT = ((8, 32, 5e8), (4, 16, 1.5e8), (1, 4, 4e7))


class EllipticalTails:
    """The joint tails of a baseline at some levels. Its two tails are alike."""

    def __init__(self, copula: Baseline, levels: np.ndarray) -> None:
        # Imported here, because it would add to the start of every run.
        from scipy.integrate import cumulative_trapezoid

        self._correlation = copula.correlation.columns(np.arange(copula.d))
        # Owen's formula [2]: C(q, q) = q - (1 / pi) * integral from 0 to arccos(rho) / 2 of
        # P(R > |h| / cos(angle)), where h is the score of q and R is the pair's radius.
        self._angles = np.linspace(0, np.pi / 2, 20_001)
        squares = (copula.scores(levels)[:, None] / np.cos(self._angles)) ** 2
        df = copula.df
        beyond = np.exp(-squares / 2) if df is None else (1 + squares / df) ** (-df / 2)
        lost = cumulative_trapezoid(beyond, self._angles, initial=0) / np.pi
        self._curves = 1 - lost / levels[:, None]

    def screen(self, rows: slice) -> np.ndarray:
        """Numbers, (1, rows, d), in the order of the lower tails."""
        return self._correlation[None, rows].copy()

    def probabilities(self, pairs: np.ndarray, seed: int, executor: Executor) -> np.ndarray:
        """See `VineTails.probabilities`."""
        angles = np.arccos(self._correlation[tuple(pairs.T)].clip(-1, 1)) / 2
        lower = [np.interp(angles, self._angles, curve) for curve in self._curves]
        return np.array([lower, lower]).clip(0, 1)


class VineTails:
    """The joint tails of a vine at some levels.

    Its arrays are in the order of sampling; the methods take and give the variables' own numbers.

    Attributes
    ----------
    edges : (k, 2) int array
        The pairs that the first trees after the factors' join.
    """

    def __init__(self, vine: Vine, levels: np.ndarray) -> None:
        self._layers = layers = vine.layers
        self._levels, self._place = levels, np.argsort(layers.order)
        first = (vine.edges.tree > vine.n_latent) & (vine.edges.tree <= vine.n_latent + FIRST_TREES)
        self.edges = np.column_stack([vine.edges.var1, vine.edges.var2])[first].astype(np.int64)
        nodes, self._weights = _factor_grid(layers.n_leading)
        # (d, tails * levels, nodes): a variable is below its quantile where x is below this.
        quantiles = np.tile(np.concatenate([levels, 1 - levels]), (vine.d, 1))
        if layers.n_leading:
            scores = layers.scores(quantiles, np.tile(nodes, (2 * len(levels), 1, 1)))[1]
        else:
            scores = normal_scores(quantiles)
        self._thresholds = scores.reshape(vine.d, 2 * len(levels), len(nodes))

        # Mirrored, an upper tail is a lower one, and the normal correlations stay the same.
        self._mirrored = self._thresholds * np.repeat([1.0, -1.0], len(levels))[:, None]
        self._chances = normal_cdf(self._mirrored)
        self._densities = np.exp(-(self._mirrored**2) / 2) / math.sqrt(2 * math.pi)
        root = layers.gaussian.colour(np.eye(vine.d, dtype=np.float32))
        root *= layers.residual_scale
        # Products of tiny numbers would be subnormal, which makes a matrix product very slow.
        root[np.abs(root) < 1e-9] = 0
        self._residual_covariance = root @ root.T
        first_terms = self._chances, self._densities, self._densities * self._mirrored / np.sqrt(2)
        self._screening = [
            [_single(term[:, level] * np.sqrt(self._weights)) for term in first_terms]
            for level in range(len(levels))
        ]

    def screen(self, rows: slice) -> np.ndarray:
        """Rough joint lower tails, (levels, rows, d): the first terms of the Gaussian part."""
        own, loadings = self._place[rows], self._layers.loadings.astype(np.float32)
        rho = self._residual_covariance[own] + loadings[own] @ loadings.T
        rough = np.zeros((len(self._levels), *rho.shape), dtype=np.float32)
        for total, terms in zip(rough, self._screening, strict=True):
            for term in reversed(terms):
                total *= rho
                total += term[own] @ term.T
        return rough[:, :, self._place]

    def probabilities(self, pairs: np.ndarray, seed: int, executor: Executor) -> np.ndarray:
        """The chance that one of a pair is in its tail, given that the other is.

        `pairs` is (k, 2). The result is (2, levels, k), with the lower tail first.
        """
        pairs, loadings = self._place[pairs], self._layers.loadings
        residual = self._residual_covariance[tuple(pairs.T)]
        rho = residual + np.einsum("ij,ij->i", loadings[pairs[:, 0]], loadings[pairs[:, 1]])
        arrays = self._mirrored, self._chances, self._densities, self._weights
        tasks = [
            (pairs[part], rho[part].clip(-0.9999, 0.9999), *arrays) for part in _parts(len(pairs))
        ]
        joint = np.concatenate(list(executor.each(_normal_joint, tasks)))
        simulated = self._needs_simulation(pairs, residual)
        if simulated.any():
            joint[simulated] += self._difference(pairs[simulated], seed, executor)
        return (joint.T.reshape(2, len(self._levels), -1) / self._levels[:, None]).clip(0, 1)

    def _needs_simulation(self, pairs: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Whether edges other than Gaussian ones can bear on each pair."""
        columns, d = self._layers.residual.columns, len(self._place)
        ends = columns.column, self._place[columns.parent]
        graph = coo_array((np.ones(len(columns.column)), ends), shape=(d, d)).tocsr()
        component = connected_components(graph, directed=False)[1]
        first, second = component[pairs.T]
        mixed = component[columns.column[~columns.copulas.in_family("gaussian")]]
        needed = (first == second) & np.isin(first, mixed)
        if self._layers.n_leading:
            joined = np.isin(np.sort(pairs) @ [d, 1], np.sort(self._place[self.edges]) @ [d, 1])
            needed &= joined | (np.abs(residual) > LEAST_CORRELATION)
        return needed

    def _difference(self, pairs: np.ndarray, seed: int, executor: Executor) -> np.ndarray:
        """The vine's joint probabilities less those of the Gaussian part, (k, tails * levels)."""
        layers, d = self._layers, len(self._place)
        grid = THRESHOLD_GRID if layers.n_leading else np.unique(self._thresholds)
        fewest, most, work = EFFORT[layers.n_leading]
        blocks = int(np.clip(work / (BLOCK * (layers.residual.n_steps + d)), fewest, most))
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, self._thresholds).astype(np.uint8)
        cells = np.empty((2, d, BLOCK), dtype=np.uint8)
        sampler, gaussian = layers.residual.sampler, layers.gaussian

        def draw(block: int, part: slice) -> None:
            rng = np.random.default_rng([seed, block, part.start])
            u = rng.random((d, part.stop - part.start))
            common = layers.loadings @ rng.standard_normal((layers.loadings.shape[1], u.shape[1]))
            normal = gaussian.colour(normal_scores(u))
            sampler.run(u)
            for version, e in enumerate((normal_scores(u), normal)):
                e *= layers.residual_scale
                e += common
                cells[version, :, part] = _cells(e, grid)

        total = np.zeros((len(pairs), nearest.shape[1]))
        counting = [
            (pairs[p], cells, nearest, self._weights, len(grid)) for p in _parts(len(pairs))
        ]
        for block in range(blocks):
            list(executor.each(draw, [(block, part) for part in _parts(BLOCK, DRAWS_PER_TASK)]))
            total += np.concatenate(list(executor.each(_covariance_difference, counting)))
            executor.progress("joint tails", block + 1, blocks)
        return total / blocks


def _parts(count: int, size: int = PAIRS_PER_TASK) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _single(values: np.ndarray) -> np.ndarray:
    """In single precision, without the tiny numbers."""
    return np.where(np.abs(values) < 1e-12, 0, values).astype(np.float32)


def _factor_grid(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, (n, count), and weights of the trapezoidal rule for 0, 1 or 2 normal factors."""
    if not count:
        return np.empty((1, 0)), np.ones(1)
    axes = np.meshgrid(*(MARKET_NODES, VOLATILITY_NODES)[:count])
    nodes = np.column_stack([axis.ravel() for axis in axes])
    weights = np.exp(-(nodes**2).sum(axis=1) / 2)
    kept = weights > LEAST_WEIGHT * weights.sum()
    return nodes[kept], weights[kept] / weights.sum()


@summing_kernel
def _normal_joint(
    pairs: np.ndarray,
    rho: np.ndarray,
    thresholds: np.ndarray,
    chances: np.ndarray,
    densities: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The weighted sum of P(X <= s, Y <= t) over the nodes, for standard normal X and Y.

    Mehler's series [1] is Phi(s) Phi(t) + sum over k >= 1 of rho^k / k * H(k-1, s) H(k-1, t), where
    H(k, s) = phi(s) He_k(s) / sqrt(k!) follows the recurrence of the Hermite polynomials He.
    """
    _, cases, n = thresholds.shape
    joint = np.empty((len(pairs), cases))
    a, b, a_before, b_before = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for pair in range(len(pairs)):
        i, j = pairs[pair]
        for case in range(cases):
            s, t = thresholds[i, case], thresholds[j, case]
            total = 0.0
            for m in range(n):
                total += weights[m] * chances[i, case, m] * chances[j, case, m]
            for m in range(n):
                a[m], b[m] = weights[m] * densities[i, case, m], densities[j, case, m]
            a_before[:], b_before[:] = 0.0, 0.0
            k, power = 1, rho[pair]
            while abs(power) > SERIES_TOLERANCE:
                term, rise, fall = 0.0, 1 / math.sqrt(k), math.sqrt((k - 1) / k)
                for m in range(n):
                    x, y = a[m], b[m]
                    term += x * y
                    a[m] = rise * s[m] * x - fall * a_before[m]
                    b[m] = rise * t[m] * y - fall * b_before[m]
                    a_before[m], b_before[m] = x, y
                total += power / k * term
                k, power = k + 1, power * rho[pair]
            joint[pair, case] = total
    return joint


@kernel
def _cells(x: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """How many points of the grid lie below each value."""
    cells = np.empty(x.shape, dtype=np.uint8)
    counts = np.empty(x.shape[1], dtype=np.int64)
    for i in range(len(x)):
        counts[:], row = 0, x[i]
        for point in grid:
            for m in range(len(row)):
                counts[m] += row[m] > point
        for m in range(len(row)):
            cells[i, m] = counts[m]
    return cells


@kernel
def _covariance_difference(
    pairs: np.ndarray, cells: np.ndarray, nearest: np.ndarray, weights: np.ndarray, last: int
) -> np.ndarray:
    """F(s, t) - F(s) F(t) in the first version of the draws less that in the second.

    It is summed over the nodes, whose thresholds s and t are the `nearest` points of the grid. It
    serves both tails, since two events have the same covariance as their complements.
    """
    _, cases, n = nearest.shape
    draws, size = cells.shape[2], np.uint32(last + 1)
    result = np.zeros((len(pairs), cases))
    counts, table = np.empty(size * size, dtype=np.int32), np.empty((size, size))
    below = counts.reshape(size, size)
    for pair in range(len(pairs)):
        i, j = pairs[pair]
        table[:] = 0.0
        for version in range(2):
            counts[:] = 0
            first, second = cells[version, i], cells[version, j]
            for m in range(draws):
                counts[np.uint32(first[m]) * size + np.uint32(second[m])] += 1
            for s in range(size):
                running = 0
                for t in range(size):
                    running += below[s, t]
                    below[s, t] = running + (below[s - 1, t] if s else 0)
            sign = (1 - 2 * version) / draws
            for s in range(last):
                share = below[s, last] / draws
                for t in range(last):
                    table[s, t] += sign * (below[s, t] - share * below[last, t])
        for case in range(cases):
            total = 0.0
            for m in range(n):
                total += weights[m] * table[nearest[i, case, m], nearest[j, case, m]]
            result[pair, case] = total
    return result
