"""The volatility recursion of one pool, and the derivatives of its likelihood, in compiled code.

The shock of series i on day t is z = (y - mu) / sqrt(h), and

    log h = level + fast + slow + loading * common

Each day brings two pieces of news about a series. With q = z^2 / width, they are

    size = (NEWS_DF + 1) q / (1 + q) - 1        sign = z / sqrt(width (1 + q))

Both are bounded, so a false jump does little harm. `size` is the score of a Student-t scale, as
in Harvey's Beta-t-EGARCH, and `width` is set so that its mean is zero. The terms then move on:

    fast   <- fast_decay   * fast   + fast_size   * size       - fast_sign   * sign
    slow   <- slow_decay   * slow   + slow_size   * size
    common <- common_decay * common + common_size * mean(size) - common_sign * mean(sign)

A missing return (NaN) brings no news.

References
----------
Harvey, A. C. (2013). Dynamic Models for Volatility and Heavy Tails, chapter 4. Cambridge.
Engle, R. F. and Lee, G. (1999). A long-run and short-run component model of stock return
volatility. In Cointegration, Causality, and Forecasting, 475-497. Oxford.
"""

import math

import numpy as np

from vinestore.numerics.elementary import exp, log
from vinestore.numerics.jit import inline, kernel

# The rows of `params`, which has a column for each series. The common term's three are the same
# in every column.
PARAMETERS = (
    "mu",
    "level",
    "width",
    "fast_size",
    "fast_sign",
    "fast_decay",
    "slow_size",
    "slow_decay",
    "loading",
    "common_size",
    "common_sign",
    "common_decay",
    "df",
    "skew",
)
MU, LEVEL, WIDTH, FAST_SIZE, FAST_SIGN, FAST_DECAY, SLOW_SIZE, SLOW_DECAY, LOADING = range(9)
COMMON_SIZE, COMMON_SIGN, COMMON_DECAY, DF, SKEW = range(9, 14)
# The likelihood takes three more rows, from `skewt.standardising_terms`.
STRETCH, SHIFT, LOG_HEIGHT = range(14, 17)

NEWS_DF = 8.0
# The pool's mean news is taken as if it had this many more series whose news is zero. That shrinks
# the mean of a small pool, which is mostly noise.
EXTRA_SERIES = 2.0


@inline
def _news(z: float, width: float) -> tuple[float, float, float]:
    """size, sign and 1 / (width + z^2)."""
    inverse = 1.0 / (width + z * z)
    return (NEWS_DF + 1.0) * z * z * inverse - 1.0, z * math.sqrt(inverse), inverse


@kernel
def step(
    y: np.ndarray,
    params: np.ndarray,
    fast: np.ndarray,
    slow: np.ndarray,
    common: float,
    log_variance: np.ndarray,
) -> float:
    """Take in one day's returns `y` (series,), real or simulated.

    `fast`, `slow` and `log_variance` move on to the next day in place. Returns its common term.
    """
    sizes, signs, count = 0.0, 0.0, EXTRA_SERIES
    for i in range(y.size):
        size, sign = 0.0, 0.0
        if not math.isnan(y[i]):
            z = (y[i] - params[MU, i]) * exp(-0.5 * log_variance[i])
            size, sign, _ = _news(z, params[WIDTH, i])
            sizes, signs, count = sizes + size, signs + sign, count + 1.0
        push = params[FAST_SIZE, i] * size - params[FAST_SIGN, i] * sign
        fast[i] = params[FAST_DECAY, i] * fast[i] + push
        slow[i] = params[SLOW_DECAY, i] * slow[i] + params[SLOW_SIZE, i] * size
    push = (params[COMMON_SIZE, 0] * sizes - params[COMMON_SIGN, 0] * signs) / count
    common = params[COMMON_DECAY, 0] * common + push
    for i in range(y.size):
        log_variance[i] = params[LEVEL, i] + fast[i] + slow[i] + params[LOADING, i] * common
    return common


@kernel
def run_filter(
    y: np.ndarray, params: np.ndarray, log_variance: np.ndarray, common: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill `log_variance` (rows + 1, series) and `common` (rows + 1,) from the rows before each.

    Returns the fast and slow terms after the last row. All three terms start at zero.
    """
    fast, slow = np.zeros(y.shape[1]), np.zeros(y.shape[1])
    current = params[LEVEL].copy()
    common[0] = 0.0
    for t in range(y.shape[0] + 1):
        for i in range(current.size):
            log_variance[t, i] = current[i]
        if t < y.shape[0]:
            common[t + 1] = step(y[t], params, fast, slow, common[t], current)
    return fast, slow


@kernel
def step_scenarios(
    y: np.ndarray,
    params: np.ndarray,
    fast: np.ndarray,
    slow: np.ndarray,
    common: np.ndarray,
    log_variance: np.ndarray,
) -> None:
    """`step` for each scenario: `common` is (scenarios,), the others (scenarios, series)."""
    for s in range(y.shape[0]):
        common[s] = step(y[s], params, fast[s], slow[s], common[s], log_variance[s])


@kernel
def likelihood_and_gradient(
    y: np.ndarray, params: np.ndarray, log_variance: np.ndarray, common: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' log-likelihood after `run_filter`, and their sum's derivatives by `params`.

    The chain rule runs backwards in time, so one pass serves any number of parameters. `by_x` is
    the derivative of the later days' likelihood by the term x. A decay's derivative needs the
    past values of its term; `by_x_decayed`, a decayed sum of `by_x`, saves storing them.
    """
    rows, d = y.shape
    loglik, gradient = np.zeros(d), np.zeros(params.shape)
    by_fast, by_fast_decayed = np.zeros(d), np.zeros(d)
    by_slow, by_slow_decayed = np.zeros(d), np.zeros(d)
    by_common = 0.0
    for t in range(rows - 1, -1, -1):
        count = EXTRA_SERIES
        for i in range(d):
            count += 0.0 if math.isnan(y[t, i]) else 1.0
        by_mean = by_common / count
        gradient[COMMON_DECAY, 0] += by_common * common[t]
        by_common *= params[COMMON_DECAY, 0]
        sizes, signs = 0.0, 0.0
        for i in range(d):
            by_log_variance = 0.0
            if not math.isnan(y[t, i]):
                per_sigma = exp(-0.5 * log_variance[t, i])
                z = (y[t, i] - params[MU, i]) * per_sigma

                # Today's density.
                shifted = params[STRETCH, i] * z + params[SHIFT, i]
                per_side = 1.0 / (1.0 + (-params[SKEW, i] if shifted < 0.0 else params[SKEW, i]))
                x = shifted * per_side
                log_kernel, power = log(1.0 + x * x), params[DF, i] + 1.0
                loglik[i] += params[LOG_HEIGHT, i] - 0.5 * (power * log_kernel + log_variance[t, i])
                by_shifted = -power * x / (1.0 + x * x) * per_side
                gradient[LOG_HEIGHT, i] += 1.0
                gradient[DF, i] -= 0.5 * log_kernel
                gradient[SKEW, i] -= by_shifted * abs(x)
                gradient[STRETCH, i] += by_shifted * z
                gradient[SHIFT, i] += by_shifted

                # Today's news, which acts on the later days.
                width = params[WIDTH, i]
                size, sign, inverse = _news(z, width)
                sizes, signs = sizes + size, signs + sign
                fast_size, fast_sign = params[FAST_SIZE, i], params[FAST_SIGN, i]
                gradient[FAST_SIZE, i] += by_fast[i] * size
                gradient[FAST_SIGN, i] -= by_fast[i] * sign
                gradient[FAST_DECAY, i] += by_fast_decayed[i] * (
                    fast_size * size - fast_sign * sign
                )
                gradient[SLOW_SIZE, i] += by_slow[i] * size
                gradient[SLOW_DECAY, i] += by_slow_decayed[i] * params[SLOW_SIZE, i] * size
                by_size = by_fast[i] * fast_size + by_slow[i] * params[SLOW_SIZE, i]
                by_size += by_mean * params[COMMON_SIZE, 0]
                by_sign = -by_fast[i] * fast_sign - by_mean * params[COMMON_SIGN, 0]
                slope = inverse * (
                    by_size * 2.0 * (NEWS_DF + 1.0) * z * inverse + by_sign * math.sqrt(inverse)
                )
                gradient[WIDTH, i] -= 0.5 * z * slope

                by_z = by_shifted * params[STRETCH, i] + width * slope
                by_log_variance = -0.5 * (1.0 + by_z * z)
                gradient[MU, i] -= by_z * per_sigma
                gradient[LEVEL, i] += by_log_variance
                gradient[LOADING, i] += by_log_variance * common[t]
                by_common += by_log_variance * params[LOADING, i]
            by_fast_decayed[i] = by_fast[i] + params[FAST_DECAY, i] * by_fast_decayed[i]
            by_slow_decayed[i] = by_slow[i] + params[SLOW_DECAY, i] * by_slow_decayed[i]
            by_fast[i] = by_log_variance + params[FAST_DECAY, i] * by_fast[i]
            by_slow[i] = by_log_variance + params[SLOW_DECAY, i] * by_slow[i]
        gradient[COMMON_SIZE, 0] += by_mean * sizes
        gradient[COMMON_SIGN, 0] -= by_mean * signs
    return loglik, gradient
