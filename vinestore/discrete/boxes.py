"""A copula's mean density over boxes, by importance sampling.

The variables are drawn one after the other, each within its interval. A draw's weight is the
product of the intervals' conditional probabilities and the known values' conditional densities.
The mean weight is unbiased, so its log errs low, by about half its squared standard error.

References: Genz (1992), Numerical computation of multivariate normal probabilities; Hajivassiliou,
McFadden and Ruud (1996), Simulation of multivariate normal rectangle probabilities.
"""

import zlib

import numpy as np

from vinestore.discrete.conditionals import Conditionals
from vinestore.discrete.proposal import Proposal
from vinestore.executor import Arrays, Executor
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine import Copula, Vine
from vinestore.vine.sobol import BITS, sobol_integers

FEWEST_DRAWS, MOST_DRAWS, VALUES_PER_ROW = 64, 512, 2048
# A sum over all rows needs fewer draws than one row's likelihood does.
DRAWS_FOR_A_SUM = 32
# A block has enough cases to outweigh Python's cost for each edge, and few enough to hold.
MOST_ROWS, MOST_CASES, VALUES_PER_BLOCK = 1024, 16_384, 5_000_000
# The factors are proposed as sinh(c Z) / c for a normal Z. Heavy tails keep the weights bounded.
TAILS = 0.5
# Within this many standard deviations a place is narrowed; further out, it is only shifted.
NARROWED = 1.5
SOBOL_DIMENSIONS = 4096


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
        Equal for a known value. NaN is a missing value.
    draws : int, optional
        For each row, as a power of two; by default fewer, the more variables there are.
    seed : int

    Returns
    -------
    logpdf, error : (n,) arrays
        The error is that of independent draws. Sobol's points, which are used, do better.
    """
    affordable = 2 ** int(np.log2(max(VALUES_PER_ROW / copula.d, 1)))
    size = draws or min(max(affordable, FEWEST_DRAWS), MOST_DRAWS)

    if not isinstance(copula, Vine):
        lower, upper = np.nan_to_num(lower, nan=0.0), np.nan_to_num(upper, nan=1.0)
    model, cases = Conditionals.of(copula), min(MOST_CASES, VALUES_PER_BLOCK // copula.d)
    order = [conditional.variable for conditional in model.variables]

    def estimate(low: np.ndarray, high: np.ndarray) -> Arrays:
        proposal, flips = Proposal.fit(model, low, high), _flips(high.T, model.n_latent, seed)
        log_weight = np.concatenate(
            [
                _log_weights(model, low[:, r], high[:, r], proposal.of_rows(r), flips[r], size)
                for r in _slices(len(flips), cases // size)
            ]
        )
        top = log_weight.max(axis=1)
        weight = np.exp(log_weight - top[:, None])
        mean = weight.mean(axis=1)
        return top + np.log(mean), weight.std(axis=1, ddof=1) / mean / np.sqrt(size)

    blocks = _slices(len(lower), min(cases // (2 * model.n_latent + 1), MOST_ROWS))
    tasks = ((lower[rows].T[order], upper[rows].T[order]) for rows in blocks)
    logpdf, error = np.empty((2, len(lower)))
    for rows, part in zip(blocks, executor.map(estimate, tasks, local=True), strict=True):
        logpdf[rows], error[rows] = part
        executor.progress("integrating over intervals", rows.stop, len(lower))
    return logpdf, error


def _slices(n: int, most: int) -> list[slice]:
    """Blocks of about equal size."""
    count = -(-n // max(most, 1))
    return [slice(n * i // count, n * (i + 1) // count) for i in range(count)]


def _flips(rows: np.ndarray, n_latent: int, seed: int) -> np.ndarray:
    """Random bits that shift Sobol's points, (n, n_latent + d). Each row seeds its own."""
    coarse = np.nan_to_num(4093 * rows).astype("<i4")
    generators = (np.random.default_rng([seed, zlib.crc32(row.tobytes())]) for row in coarse)
    return np.array([rng.integers(2**BITS, size=n_latent + rows.shape[1]) for rng in generators])


def _log_weights(
    model: Conditionals,
    lower: np.ndarray,
    upper: np.ndarray,
    proposal: Proposal,
    flips: np.ndarray,
    size: int,
) -> np.ndarray:
    """Of `size` draws from each of n boxes, (n, size). The ends have the shape (d, n)."""
    (d, n), k = lower.shape, model.n_latent
    points = sobol_integers(size, min(k + d, SOBOL_DIMENSIONS))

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

    for drawn in model.walk(factors, lower, upper, uniforms):
        log_weight += drawn.log_term
    return log_weight
