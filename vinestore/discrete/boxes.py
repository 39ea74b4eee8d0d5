"""A copula's mean density over boxes, and draws from within them, by importance sampling.

The variables are drawn one after the other, each within its interval. A draw's weight is the
product of the intervals' conditional probabilities and the known values' conditional densities.
The mean weight is unbiased, so its log errs low, by about half its squared standard error.

References: Genz (1992), Numerical computation of multivariate normal probabilities; Hajivassiliou,
McFadden and Ruud (1996), Simulation of multivariate normal rectangle probabilities.
"""

import zlib
from collections.abc import Iterator
from functools import cache

import numpy as np

from vinestore.discrete.conditionals import Conditionals
from vinestore.discrete.proposal import Proposal
from vinestore.executor import Arrays, Executor
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine import Copula

FEWEST_DRAWS, MOST_DRAWS, VALUES_PER_ROW = 64, 512, 2048
# A block has enough cases to outweigh Python's cost for each edge, and few enough to hold.
MOST_CASES, VALUES_PER_BLOCK = 16_384, 4_000_000
# The factors are proposed as sinh(c Z) / c for a normal Z. Heavy tails keep the weights bounded.
TAILS = 0.5
# Within this many standard deviations of its centre a place is narrowed; beyond, it is only shifted.
NARROWED = 1.5
BITS, SOBOL_DIMENSIONS = 30, 4096


def box_logpdf(
    copula: Copula,
    lower: np.ndarray,
    upper: np.ndarray,
    executor: Executor,
    draws: int | None = None,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the copula's mean density over each row's box, and its Monte Carlo error.

    That is the row's probability (or density) over the product of its values' own, so for a box
    without width it is the copula's log-density. A row's result does not depend on the other rows.

    Parameters
    ----------
    lower, upper : (n, d) arrays
        Equal for a known value. NaN is a missing value, for a vine.
    draws : int, optional
        For each row, as a power of two; by default fewer, the more variables there are.

    Returns
    -------
    logpdf, error : (n,) arrays
        The error is that of independent draws. Sobol's points, which are used, do better.
    """
    affordable = 2 ** int(np.log2(max(VALUES_PER_ROW / copula.d, 1)))
    size = draws or min(max(affordable, FEWEST_DRAWS), MOST_DRAWS)

    def estimate(model: Conditionals, low: np.ndarray, high: np.ndarray) -> Arrays:
        keys = (zlib.crc32(np.nan_to_num(row * 4093).astype("<i4").tobytes()) for row in high.T)
        generators = [np.random.default_rng([seed, key]) for key in keys]
        parts = _weighted_draws(model, low, high, size, generators, keep=False)
        log_weight = np.concatenate([log_weight for log_weight, _ in parts])
        top = log_weight.max(axis=1)
        weight = np.exp(log_weight - top[:, None])
        mean = weight.mean(axis=1)
        return top + np.log(mean), weight.std(axis=1, ddof=1) / mean / np.sqrt(size)

    parts, done = [(np.empty(0), np.empty(0))], 0
    for part in executor.map(estimate, _blocks(copula, lower, upper), local=True):
        parts.append(part)  # type: ignore[arg-type]
        done += len(part[0])
        executor.progress("integrating over ties", done, len(lower))
    logpdf, error = map(np.concatenate, zip(*parts, strict=True))
    return logpdf, error


def draw_within(
    copula: Copula,
    lower: np.ndarray,
    upper: np.ndarray,
    copies: int,
    draws: int,
    rng: np.random.Generator,
    executor: Executor,
) -> np.ndarray:
    """`copies` draws from within each box, resampled from `draws` proposals.

    The result has the shape (copies, n, d + latent factors), and is on the copula scale.
    """

    def resample(model: Conditionals, low: np.ndarray, high: np.ndarray, seed: int) -> np.ndarray:
        own, chosen = np.random.default_rng(seed), []
        for log_weight, u in _weighted_draws(model, low, high, draws, [own] * len(low.T), True):
            total = np.cumsum(np.exp(log_weight - log_weight.max(axis=1, keepdims=True)), axis=1)
            points = (np.arange(copies) + own.random((len(total), 1))) / copies * total[:, -1:]
            picks = (total[:, None, :-1] < own.permuted(points, axis=1)[..., None]).sum(axis=2)
            chosen.append(np.take_along_axis(u, picks[None], axis=2).T)
        return np.concatenate(chosen, axis=1)

    tasks = [(*block, int(rng.integers(2**63))) for block in _blocks(copula, lower, upper)]
    return np.concatenate(list(executor.each(resample, tasks)), axis=1)


def _cases(d: int) -> int:
    return min(MOST_CASES, VALUES_PER_BLOCK // d)


def _blocks(
    copula: Copula, lower: np.ndarray, upper: np.ndarray
) -> Iterator[tuple[Conditionals, np.ndarray, np.ndarray]]:
    """Blocks of boxes whose proposals are fitted together, as (d, rows) in the order of sampling."""
    model = Conditionals.of(copula)
    order = [conditional.variable for conditional in model.variables]
    size = max(min(_cases(copula.d) // (2 * model.n_latent + 1), 1024), 1)
    for start in range(0, len(lower), size):
        rows = slice(start, start + size)
        yield model, lower[rows].T[order], upper[rows].T[order]


def _weighted_draws(
    model: Conditionals,
    lower: np.ndarray,
    upper: np.ndarray,
    size: int,
    generators: list[np.random.Generator],
    keep: bool,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For some rows at a time, log-weights (rows, size) and, if kept, the draws (d + k, rows, size).

    Each row's generator shifts Sobol's points at random.
    """
    (d, n), k = lower.shape, model.n_latent
    fitted = Proposal.fit(model, lower, upper)
    flips = np.array([rng.integers(2**BITS, size=k + d) for rng in generators])
    step = max(_cases(d) // size, 1)
    for rows in (slice(start, start + step) for start in range(0, n, step)):
        proposal = Proposal(
            fitted.centre[rows], fitted.root[rows], fitted.shift[:, rows], fitted.narrowing[:, rows]
        )
        yield _weigh(model, lower[:, rows], upper[:, rows], proposal, flips[rows], size, keep)


def _weigh(
    model: Conditionals,
    lower: np.ndarray,
    upper: np.ndarray,
    proposal: Proposal,
    flips: np.ndarray,
    size: int,
    keep: bool,
) -> tuple[np.ndarray, np.ndarray]:
    (d, n), k = lower.shape, model.n_latent
    points = _sobol(size, min(k + d, SOBOL_DIMENSIONS))

    def normal(axis: int, rows: np.ndarray | slice) -> np.ndarray:
        flipped = points[axis % len(points)] ^ flips[rows, axis, None]
        return normal_scores((flipped + 0.5) / 2**BITS)

    factors, log_weight = np.empty((n, size, k)), np.zeros((n, size))
    if k:
        noise, tails = np.stack([normal(i, slice(None)) for i in range(k)], axis=2), TAILS / k**0.25
        factors = proposal.centre[:, None] + np.sinh(tails * noise) / tails @ proposal.root
        log_weight += ((noise**2 - factors**2) / 2 + np.log(np.cosh(tails * noise))).sum(axis=2)
        log_weight += np.linalg.slogdet(proposal.root)[1][:, None]

    def uniforms(j: int, rows: np.ndarray) -> np.ndarray:
        noise, less = normal(k + j, rows), 1 - proposal.narrowing[j, rows, None]
        bent = np.tanh(noise / NARROWED)
        score = proposal.shift[j, rows, None] + noise - less * NARROWED * bent
        log_weight[rows] += (noise**2 - score**2) / 2 + np.log1p(less * (bent**2 - 1))
        return normal_cdf(score)

    u = np.empty((d + k if keep else 0, n, size))
    walk = model.walk(factors, lower, upper, uniforms)
    for conditional, drawn in zip(model.variables, walk, strict=True):
        log_weight += drawn.log_term
        if keep:
            u[conditional.variable] = drawn.u
    if keep and k:
        u[d:] = normal_cdf(np.ascontiguousarray(factors.transpose(2, 0, 1)))
    return log_weight, u


@cache
def _sobol(size: int, dimensions: int) -> np.ndarray:
    """Sobol's points as integers, (dimensions, size). Flipping a bit in all keeps them even."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, bits=BITS, seed=0).random(size)
    return np.ascontiguousarray(points.T * 2**BITS, dtype=np.int64)
