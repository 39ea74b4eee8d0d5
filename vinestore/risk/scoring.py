"""Scores and statistical tests for a series of VaR and shortfall forecasts.

References
----------
Diebold and Mariano (1995), Journal of Business & Economic Statistics 13, 253-263.
Newey and West (1987), Econometrica 55, 703-708.
Du and Escanciano (2017), Management Science 63, 940-958.
"""

import math
from functools import lru_cache

import numpy as np

# The Basel Committee's red zone begins where so many exceedances, or fewer, are this likely.
RED_ZONE = 0.9999
# The exact distribution of the shortfall test is worked out for depths in this many steps.
DEPTH_STEPS = 100


def quantile_loss(loss: np.ndarray, value_at_risk: np.ndarray, level: float) -> np.ndarray:
    """Each day's penalty, whose expectation is least for the true quantile.

    A loss beyond the VaR costs `level` times the excess; one below it, 1 - `level` times the gap.
    """
    excess = loss - value_at_risk
    return np.maximum(level * excess, (level - 1) * excess)


def difference_p(differences: np.ndarray) -> float:
    """The two-sided p-value of Diebold and Mariano's test that daily scores differ by 0 on average.

    Scores come in spells, so the variance of their mean is Newey and West's.
    """
    n, centred = differences.size, differences - differences.mean()
    lags = min(int(1.5 * n ** (1 / 3)), n - 1)
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(lags + 1)]) / n
    variance = (2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]) / n
    if variance <= 0:
        return float(not differences.any())
    return math.erfc(abs(differences.mean()) / math.sqrt(2 * variance))


def shortfall_p(depth: np.ndarray, level: float) -> float:
    """The p-value of Du and Escanciano's test, against a shortfall that is too low.

    If the forecasts are right, a day's `depth` in the tail is 0 with probability `level`, and
    otherwise uniform. The sum over the days grows when losses pass the VaR too often or too far.
    """
    at_least = _chance_of_at_least(depth.size, level)
    return float(at_least[round(DEPTH_STEPS * depth.sum())])


@lru_cache(maxsize=16)
def _chance_of_at_least(days: int, level: float) -> np.ndarray:
    """For each sum of depths, by convolution. A normal approximation fails with few exceedances."""
    one_day = np.full(DEPTH_STEPS + 1, (1 - level) / DEPTH_STEPS)
    one_day[[0, -1]] /= 2
    one_day[0] += level
    size = 1 << (days * DEPTH_STEPS).bit_length()
    chances = np.fft.irfft(np.fft.rfft(one_day, size) ** days, size)
    return np.cumsum(chances[::-1])[::-1].clip(0, 1)


def in_red_zone(exceedances: int, days: int, level: float) -> bool:
    from scipy.special import bdtr

    return bool(bdtr(exceedances, days, 1 - level) >= RED_ZONE)


def coverage_tests(loss: np.ndarray, value_at_risk: np.ndarray, level: float) -> dict[str, object]:
    """Kupiec's and Christoffersen's tests of the exceedances, and the Basel traffic light."""
    from arch.univariate import backtest as tests

    series, p = (-loss, value_at_risk), 1 - level
    return {
        "level": level,
        "days": loss.size,
        "exceedances": int((loss > value_at_risk).sum()),
        "expected": round(p * loss.size, 9),
        "kupiec_p": tests.kupiec_pof(*series, p).pval,
        "independence_p": tests.christoffersen_independence(*series).pval,
        "christoffersen_p": tests.christoffersen_conditional_coverage(*series, p).pval,
        "traffic_light": tests.traffic_light(*series, p, window=loss.size).zone,
    }
