"""The ARMA(1,1)-GARCH(1,1) likelihood and its scores, in compiled code.

The optimiser's point is (mu, ar, ma, omega, alpha, beta / (1 - alpha), 1 / df, skew). In these
terms every constraint is a box, alpha + beta <= 1 included. Smaller models hold entries at zero.

References
----------
Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
Econometrics 31(3), 307-327. The skewed Student-t is that of `vinestore.margins.skewt`.
"""

import math
from typing import Any

import numpy as np

from vinestore.numerics.elementary import log
from vinestore.numerics.jit import inline, kernel, summing_kernel

MU, AR, MA, OMEGA, ALPHA, BETA_SHARE, INVERSE_DF, SKEW = range(8)
SIZE = 8
NORMAL, STUDENT, SKEWT = range(3)

# Rows of the work array, each at least one longer than the data. The first SIZE hold the scores.
MEAN, VARIANCE, BY_SHOCK, BY_VARIANCE, COEFFICIENTS, SHOCK_BY = range(SIZE, SIZE + 6)
WORK_ROWS = SHOCK_BY + 3


@inline
def arma_garch_step(y: Any, mean: Any, variance: Any, coefficients: Any) -> tuple[Any, Any]:
    """The next day's mean and variance after the return `y`, real or simulated."""
    mu, ar, ma, omega, alpha, beta = coefficients
    shock = y - mean
    return (mu + (ar + ma) * y) - ma * mean, (omega + alpha * shock * shock) + beta * variance


@kernel
def recursions(
    y: np.ndarray,
    y_before: float,
    backcast: float,
    coefficients: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Fill `mean` and `variance` (rows + 1,); entry t uses the returns before row t."""
    mu, ar, ma = coefficients[0], coefficients[1], coefficients[2]
    omega, alpha, beta = coefficients[3], coefficients[4], coefficients[5]
    m, h = mu + ar * y_before, omega + (alpha + beta) * backcast
    for t in range(y.size):
        mean[t], variance[t] = m, h
        m, h = arma_garch_step(y[t], m, h, (mu, ar, ma, omega, alpha, beta))
    mean[y.size], variance[y.size] = m, h


@summing_kernel
def _normal_terms(y: np.ndarray, work: np.ndarray) -> float:
    mean, variance = work[MEAN], work[VARIANCE]
    by_shock, by_variance = work[BY_SHOCK], work[BY_VARIANCE]
    total = 0.0
    for t in range(y.size):
        shock, precision = y[t] - mean[t], 1.0 / variance[t]
        square = shock * shock * precision
        total += log(variance[t]) + square
        by_shock[t] = -shock * precision
        by_variance[t] = 0.5 * (square - 1.0) * precision
    return -0.5 * (total + y.size * math.log(2.0 * math.pi))


@inline
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 12.0:
        shift += 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240))) - shift


@summing_kernel
def _skewt_terms(y: np.ndarray, df: float, skew: float, work: np.ndarray) -> float:
    """Hansen's density b c (1 + x^2 / (df - 2))^(-(df + 1) / 2), x = (b z + a) / (1 +- skew)."""
    spread = df - 2.0
    log_c = math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df) - 0.5 * math.log(math.pi * spread)
    log_c_by_df = 0.5 * (_digamma(0.5 * df + 0.5) - _digamma(0.5 * df) - 1.0 / spread)
    a_by_skew = 4.0 * math.exp(log_c) * spread / (df - 1.0)
    a = skew * a_by_skew
    a_by_df = a * (log_c_by_df + 1.0 / spread - 1.0 / (df - 1.0))
    b = math.sqrt(1.0 + 3.0 * skew * skew - a * a)
    b_by_df, b_by_skew = -a * a_by_df / b, (3.0 * skew - a * a_by_skew) / b
    constant_by_df, constant_by_skew = log_c_by_df + b_by_df / b, b_by_skew / b
    left, right, per_spread = 1.0 / (1.0 - skew), 1.0 / (1.0 + skew), 1.0 / spread

    mean, variance = work[MEAN], work[VARIANCE]
    by_shock, by_variance = work[BY_SHOCK], work[BY_VARIANCE]
    by_inverse_df, by_skew = work[INVERSE_DF], work[SKEW]
    total = 0.0
    for t in range(y.size):
        per_sigma = 1.0 / math.sqrt(variance[t])
        z = (y[t] - mean[t]) * per_sigma
        shifted = b * z + a
        stretch = left if shifted < 0.0 else right
        x = shifted * stretch
        log_kernel = log(1.0 + x * x * per_spread)
        total += (df + 1.0) * log_kernel + log(variance[t])
        by_x = -(df + 1.0) * x / (spread + x * x)
        by_shifted = by_x * stretch
        by_shock[t] = by_shifted * b * per_sigma
        by_variance[t] = -0.5 * (1.0 + by_shifted * b * z) * per_sigma * per_sigma
        by_df = constant_by_df - 0.5 * (log_kernel + by_x * x * per_spread)
        by_inverse_df[t] = -df * df * (by_df + by_shifted * (b_by_df * z + a_by_df))
        by_skew[t] = constant_by_skew + by_shifted * (b_by_skew * z + a_by_skew - abs(x))
    return y.size * (math.log(b) + log_c) - 0.5 * total


@kernel
def log_likelihood(
    y: np.ndarray, backcast: float, point: np.ndarray, distribution: int, work: np.ndarray
) -> float:
    """The log-likelihood of centred returns `y`. Leaves in `work` what `scores` needs."""
    coefficients = work[COEFFICIENTS]
    for i in range(BETA_SHARE):
        coefficients[i] = point[i]
    coefficients[BETA_SHARE] = point[BETA_SHARE] * (1.0 - point[ALPHA])
    recursions(y, 0.0, backcast, coefficients, work[MEAN], work[VARIANCE])
    if distribution == NORMAL:
        return _normal_terms(y, work)
    return _skewt_terms(y, 1.0 / point[INVERSE_DF], point[SKEW], work)


@kernel
def scores(y: np.ndarray, backcast: float, point: np.ndarray, work: np.ndarray) -> None:
    """Complete ``work[:SIZE]``, each row's derivatives, after `log_likelihood` at this point."""
    ma, alpha, share = point[MA], point[ALPHA], point[BETA_SHARE]
    beta = share * (1.0 - alpha)
    # e_x and h_x are the derivatives of the shock and of its variance with respect to x.
    e_mu, e_ar, e_ma = -1.0, 0.0, 0.0
    h_mu, h_ar, h_ma, h_omega, h_alpha, h_beta = 0.0, 0.0, 0.0, 1.0, backcast, backcast
    for t in range(y.size):
        work[MU, t], work[AR, t], work[MA, t] = h_mu, h_ar, h_ma
        work[OMEGA, t], work[ALPHA, t], work[BETA_SHARE, t] = h_omega, h_alpha, h_beta
        work[SHOCK_BY + MU, t], work[SHOCK_BY + AR, t], work[SHOCK_BY + MA, t] = e_mu, e_ar, e_ma
        shock, variance = y[t] - work[MEAN, t], work[VARIANCE, t]
        pull = 2.0 * alpha * shock
        h_mu = beta * h_mu + pull * e_mu
        h_ar = beta * h_ar + pull * e_ar
        h_ma = beta * h_ma + pull * e_ma
        h_omega = beta * h_omega + 1.0
        h_alpha = beta * h_alpha + shock * shock
        h_beta = beta * h_beta + variance
        e_mu, e_ar, e_ma = -1.0 - ma * e_mu, -y[t] - ma * e_ar, -shock - ma * e_ma

    # The chain rule has loops of its own, which can be vectorised as they are not recursions.
    by_shock, by_variance = work[BY_SHOCK], work[BY_VARIANCE]
    for i in range(OMEGA):
        e, h = work[SHOCK_BY + i], work[i]
        for t in range(y.size):
            h[t] = by_shock[t] * e[t] + by_variance[t] * h[t]
    omega_row, alpha_row, share_row = work[OMEGA], work[ALPHA], work[BETA_SHARE]
    for t in range(y.size):
        omega_row[t] = by_variance[t] * omega_row[t]
        alpha_row[t] = by_variance[t] * (alpha_row[t] - share * share_row[t])
        share_row[t] = by_variance[t] * share_row[t] * (1.0 - alpha)
