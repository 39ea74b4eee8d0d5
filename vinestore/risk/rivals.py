"""Two simple forecasts of a book's VaR from its own past, which a model should beat.

Each takes the book's gains, of which the first `n_train` are history. It gives the VaR of each
later day, as known on its eve, in the shape (later days, levels).

References
----------
Glosten, Jagannathan and Runkle (1993), Journal of Finance 48, 1779-1801: the GJR-GARCH.
Hull and White (1998), Journal of Risk 1, 5-19: historical simulation with updated volatility.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from vinestore.numerics.jit import kernel

FEWEST_DAYS = 50
DECAY = 0.94
WINDOW = 750
# The first variance of the GARCH is a weighted mean of this many squares, as in `arch`.
BACKCAST_DAYS = 75

# The parameters are the mean, omega, alpha, gamma, beta and 1 / (degrees of freedom).
_BOUNDS = [(-1, 1), (1e-8, 10), (0, 1), (-1, 2), (0, 1), (1 / 500, 1 / 2.05)]
# These rows state that alpha + gamma >= 0, and that alpha + gamma / 2 + beta <= 1.
_SLOPES, _OFFSETS = np.array([[0, 0, 1, 1, 0, 0], [0, 0, -1, -0.5, -1, 0]]), np.array([0, 1])
_STARTS = [
    np.array([0, 1 - persistence, alpha, gamma, persistence - alpha - gamma / 2, 1 / 8])
    for alpha, gamma, persistence in product((0.01, 0.1), (0.01, 0.1), (0.5, 0.9, 0.98))
]


def garch_var(gains: np.ndarray, n_train: int, levels: Sequence[float]) -> np.ndarray:
    """A GJR-GARCH with Student-t errors, fitted once, with the quantiles of its own residuals."""
    from scipy.optimize import minimize

    centre, scale = gains[:n_train].mean(), gains[:n_train].std()
    y = (gains - centre) / scale
    first = y[: min(BACKCAST_DAYS, n_train)]
    backcast = np.average(first**2, weights=DECAY ** np.arange(first.size))

    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        return _mean_negative_loglik(parameters, y[:n_train], backcast)

    best = minimize(
        objective,
        min(_STARTS, key=lambda start: objective(start)[0]),
        jac=True,
        method="SLSQP",
        bounds=_BOUNDS,
        constraints={"type": "ineq", "fun": lambda x: _SLOPES @ x + _OFFSETS, "jac": _slopes},
        options={"ftol": 1e-9},
    ).x
    volatility = np.sqrt(_filter(best, y, backcast)[0])
    shocks = np.quantile(((y - best[0]) / volatility)[:n_train], 1 - np.array(levels))
    return -centre - scale * (best[0] + np.outer(volatility[n_train:], shocks))


def ewma_var(gains: np.ndarray, n_train: int, levels: Sequence[float]) -> np.ndarray:
    """The last `WINDOW` days, each rescaled from its own EWMA volatility to today's."""
    squares = pd.Series(np.r_[gains[:FEWEST_DAYS].var() or gains[:n_train].var(), gains[:-1] ** 2])
    volatility = np.sqrt(squares.ewm(alpha=1 - DECAY, adjust=False).mean().to_numpy())
    past = pd.Series(gains / volatility).rolling(WINDOW, min_periods=1)
    shocks = np.column_stack([past.quantile(1 - level) for level in levels])
    return -shocks[n_train - 1 : -1] * volatility[n_train:, None]


RIVALS: dict[str, Callable[[np.ndarray, int, Sequence[float]], np.ndarray]] = {
    "garch": garch_var,
    "ewma": ewma_var,
}


def rival_forecasts(
    past: np.ndarray, later: np.ndarray, levels: Sequence[float]
) -> dict[str, np.ndarray]:
    """Each rival's VaR for the `later` gains; NaN if the `past` ones are too few or all equal."""
    if past.size < FEWEST_DAYS or not np.ptp(past):
        return {name: np.full((later.size, len(levels)), np.nan) for name in RIVALS}
    return {name: rival(np.r_[past, later], past.size, levels) for name, rival in RIVALS.items()}


def _slopes(parameters: np.ndarray) -> np.ndarray:
    return _SLOPES


def _mean_negative_loglik(
    parameters: np.ndarray, y: np.ndarray, backcast: float
) -> tuple[float, np.ndarray]:
    """The value and its gradient, for errors from a Student-t distribution of variance 1."""
    from scipy.special import digamma

    variance, derivatives = _filter(parameters, y, backcast)
    df, error = 1 / parameters[5], y - parameters[0]
    ratio = error**2 / (variance * (df - 2))
    share, log_term = ratio / (1 + ratio), np.log1p(ratio).sum() / y.size
    constant = math.lgamma(df / 2) - math.lgamma((df + 1) / 2) + math.log(math.pi * (df - 2)) / 2
    value = constant + (np.log(variance).sum() / y.size + (df + 1) * log_term) / 2

    gradient = np.empty(6)
    gradient[:5] = ((1 - (df + 1) * share) / variance) @ derivatives / (2 * y.size)
    gradient[0] -= (df + 1) / (df - 2) * (error / (variance * (1 + ratio))).sum() / y.size
    by_df = digamma(df / 2) - digamma((df + 1) / 2) + log_term
    by_df += (1 - (df + 1) * share.sum() / y.size) / (df - 2)
    gradient[5] = -(df**2) * by_df / 2
    return value, gradient


@kernel
def _filter(
    parameters: np.ndarray, y: np.ndarray, backcast: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's variance, and its derivatives by the first five parameters; (days, 5)."""
    mean, omega, alpha, gamma, beta = parameters[:5]
    variance, derivatives = np.empty(y.size), np.empty((y.size, 5))
    error, square, fell, last = 0.0, backcast, 0.5, backcast
    for t in range(y.size):
        response = alpha + gamma * fell
        direct = (-2 * response * error, 1.0, square, fell * square, last)
        for k in range(5):
            derivatives[t, k] = direct[k] + (beta * derivatives[t - 1, k] if t else 0.0)
        # The optimiser may step outside the constraints, where a variance can turn negative.
        last = variance[t] = min(max(omega + response * square + beta * last, 1e-8), 1e12)
        error = y[t] - mean
        square, fell = error * error, 1.0 if error < 0 else 0.0
    return variance, derivatives
