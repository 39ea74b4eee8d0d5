"""The time series model of the latent factors: each day's prior, given the days before.

On the normal scale the factors are jointly normal. Each moving average below is exponentially
weighted, and averages the days' posterior moments, since the factors are never seen.

- The variance of the market and of each group is 1 + w (recent - 1) + w' (slow - 1), for two moving
  averages of its square. This is a GARCH model with two components and the long-run value 1. In the
  market's recent average a fall counts more than a rise, as in Glosten, Jagannathan and Runkle.
- Their correlation matrix leans towards a moving average of their standardised products, as in
  Engle's DCC model.
- The mean of the volatility factor is a multiple of its own moving average.

References: Glosten, Jagannathan and Runkle (1993), On the relation between the expected value and
the volatility of the nominal excess return on stocks; Engle (2002), Dynamic conditional
correlation; Engle and Lee (1999), A long-run and short-run component model of stock return
volatility.
"""

from typing import NamedTuple

import numpy as np

from vinestore.numerics.jit import kernel
from vinestore.vine.factors import FACTORS
from vinestore.vine.latent import Posterior

GJR, GARCH, AUTOREGRESSIVE = range(3)
_KINDS = {"gjr": GJR, "garch": GARCH, "autoregressive": AUTOREGRESSIVE}
# A state holds the moving averages, with a column for each factor. Its rows are the recent average,
# the slow one, and from PRODUCTS on the lower triangle of the matrix of products.
RECENT, SLOW, PRODUCTS = range(3)


class Parameters(NamedTuple):
    """All lie between 0 and 1. A `memory` is the share of a moving average that one day keeps.

    The defaults are one fit to four panels of daily stock returns, all from outside 2007 to 2009.
    `slow_share` is w' / (1 - w). A fall of the market counts (1 + `asymmetry`) / (1 - `asymmetry`)
    times as much as a rise.
    """

    market_weight: float = 0.45
    market_memory: float = 0.91
    asymmetry: float = 0.75
    group_weight: float = 0.58
    group_memory: float = 0.94
    slow_share: float = 0.45
    slow_memory: float = 0.99
    correlation_weight: float = 0.53
    correlation_memory: float = 0.975
    volatility_weight: float = 0.78
    volatility_memory: float = 0.42
    volatility_variance: float = 0.95


class Filtered(NamedTuple):
    """What the filter makes of n rows, for k factors.

    Attributes
    ----------
    gain : (n,) array
        Each row's log-density given the past, less its log-density under the long-run prior.
    value : (n, k) array
        The factors' posterior means.
    mean, root : (n + 1, k) and (n + 1, k, k) arrays
        The prior of each row, and of the next: its mean, and its covariance's Cholesky factor.
    """

    gain: np.ndarray
    value: np.ndarray
    mean: np.ndarray
    root: np.ndarray


def kinds(k: int) -> np.ndarray:
    """GJR, GARCH or AUTOREGRESSIVE for each of the first `k` factors."""
    return np.array([_KINDS[factor.prior] for factor in FACTORS[:k]], dtype=np.int64)


def long_run_state(k: int) -> np.ndarray:
    """The state in which every moving average has its long-run value."""
    averages = np.tile(kinds(k) != AUTOREGRESSIVE, (PRODUCTS, 1))
    return np.vstack([averages, np.eye(k)])


def run_filter(parameters: Parameters, state: np.ndarray, posterior: Posterior) -> Filtered:
    """Take the rows in turn, and advance `state` in place.

    A row's posterior under the long-run prior only needs new weights to become its posterior under
    the day's prior, so the vine is not evaluated again.
    """
    n, k = len(posterior.logpdf), state.shape[1]
    starts = np.searchsorted(posterior.row, np.arange(n + 1))
    with np.errstate(divide="ignore"):
        log_weight = np.log(posterior.weight)
    result = Filtered(np.empty(n), np.empty((n, k)), np.empty((n + 1, k)), np.empty((n + 1, k, k)))
    z = np.ascontiguousarray(posterior.z)
    _filter(parameters, kinds(k), state, starts, z, log_weight, *result)
    return result


@kernel
def _prior(
    p: Parameters, kind: np.ndarray, state: np.ndarray, mean: np.ndarray, root: np.ndarray
) -> None:
    """Fill in the prior that `state` stands for."""
    k = len(kind)
    for i in range(k):
        root[i] = 0.0
        if kind[i] == AUTOREGRESSIVE:
            mean[i] = p.volatility_weight * state[RECENT, i]
            root[i, i] = np.sqrt(p.volatility_variance)
            continue
        mean[i] = 0.0
        weight = p.market_weight if kind[i] == GJR else p.group_weight
        slow_weight = p.slow_share * (1.0 - weight)
        variance = 1.0 + weight * (state[RECENT, i] - 1.0) + slow_weight * (state[SLOW, i] - 1.0)
        # The correlations are those of Q = I + correlation_weight (products - I), whose diagonal
        # entries are `own` and `other`. Each covariance gives one entry of the Cholesky factor.
        own = 1.0 + p.correlation_weight * (state[PRODUCTS + i, i] - 1.0)
        left = variance
        for j in range(i):
            if kind[j] != AUTOREGRESSIVE:
                other = 1.0 + p.correlation_weight * (state[PRODUCTS + j, j] - 1.0)
                other_variance = 0.0
                for m in range(j + 1):
                    other_variance += root[j, m] ** 2
                scale = np.sqrt(variance * other_variance / (own * other))
                covariance = p.correlation_weight * state[PRODUCTS + i, j] * scale
                for m in range(j):
                    covariance -= root[i, m] * root[j, m]
                root[i, j] = covariance / root[j, j]
                left -= root[i, j] ** 2
        root[i, i] = np.sqrt(left)


@kernel
def _advance(
    p: Parameters,
    kind: np.ndarray,
    state: np.ndarray,
    root: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    signed_square: float,
) -> None:
    """Take in one day: the factors' `first` and `second` moments, and the market's E[z |z|].

    `root` is that of the day's prior. Filtering and simulating both take this step.
    """
    k = len(kind)
    deviation = np.sqrt((root * root).sum(axis=1))
    for i in range(k):
        if kind[i] == AUTOREGRESSIVE:
            state[RECENT, i] += (1.0 - p.volatility_memory) * (first[i] - state[RECENT, i])
            continue
        news, memory = second[i, i], p.group_memory
        if kind[i] == GJR:
            news, memory = news - p.asymmetry * signed_square, p.market_memory
        state[RECENT, i] += (1.0 - memory) * (news - state[RECENT, i])
        state[SLOW, i] += (1.0 - p.slow_memory) * (second[i, i] - state[SLOW, i])
        for j in range(i + 1):
            product = second[i, j] / (deviation[i] * deviation[j])
            change = (1.0 - p.correlation_memory) * (product - state[PRODUCTS + i, j])
            state[PRODUCTS + i, j] += change


@kernel
def _filter(
    p: Parameters,
    kind: np.ndarray,
    state: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    log_weight: np.ndarray,
    gain: np.ndarray,
    value: np.ndarray,
    means: np.ndarray,
    roots: np.ndarray,
) -> None:
    k = len(kind)
    white, second, weight = np.empty(k), np.empty((k, k)), np.empty(len(z))
    for row in range(len(gain)):
        mean, root, first = means[row], roots[row], value[row]
        _prior(p, kind, state, mean, root)
        # Each node's weight is multiplied by the day's prior over the standard normal one.
        top = -np.inf
        for node in range(starts[row], starts[row + 1]):
            total = log_weight[node]
            for i in range(k):
                rest = z[node, i] - mean[i]
                for j in range(i):
                    rest -= root[i, j] * white[j]
                white[i] = rest / root[i, i]
                total += 0.5 * (z[node, i] ** 2 - white[i] ** 2)
            weight[node], top = total, max(top, total)
        # The posterior moments under the new weights. Their total is the gain in density.
        first[:], second[:], total, signed_square = 0.0, 0.0, 0.0, 0.0
        for node in range(starts[row], starts[row + 1]):
            w = np.exp(weight[node] - top)
            total += w
            signed_square += w * z[node, 0] * abs(z[node, 0])
            for i in range(k):
                first[i] += w * z[node, i]
                for j in range(i + 1):
                    second[i, j] += w * z[node, i] * z[node, j]
        gain[row] = top + np.log(total)
        for i in range(k):
            gain[row] -= np.log(root[i, i])
            first[i] /= total
            for j in range(i + 1):
                second[i, j] /= total
        _advance(p, kind, state, root, first, second, signed_square / total)
    _prior(p, kind, state, means[-1], roots[-1])


@kernel
def simulate_day(
    p: Parameters, kind: np.ndarray, states: np.ndarray, z: np.ndarray, noise: np.ndarray
) -> None:
    """Move each scenario on by a day, in place: `states` take in `z`, which becomes the next day's.

    `z` and the standard normal `noise` have the shape (scenarios, k).
    """
    k = len(kind)
    mean, root, second = np.empty(k), np.empty((k, k)), np.empty((k, k))
    for case in range(len(z)):
        state, today = states[case], z[case]
        for i in range(k):
            for j in range(i + 1):
                second[i, j] = today[i] * today[j]
        _prior(p, kind, state, mean, root)
        _advance(p, kind, state, root, today, second, today[0] * abs(today[0]))
        _prior(p, kind, state, mean, root)
        for i in range(k):
            today[i] = mean[i]
            for j in range(i + 1):
                today[i] += root[i, j] * noise[case, j]
