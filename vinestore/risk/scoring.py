"""Scores and statistical tests for a series of VaR and shortfall forecasts.

References
----------
Kupiec (1995), Journal of Derivatives 3, 73-84.
Christoffersen (1998), International Economic Review 39, 841-862.
Diebold and Mariano (1995), Journal of Business & Economic Statistics 13, 253-263.
Newey and West (1987), Econometrica 55, 703-708.
Du and Escanciano (2017), Management Science 63, 940-958.
"""

import math
from functools import lru_cache

import numpy as np

# The Basel Committee's zones begin where so many exceedances, or fewer, are this likely.
YELLOW_ZONE, RED_ZONE = 0.95, 0.9999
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


def traffic_light(exceedances: int, days: int, level: float) -> str:
    from scipy.special import bdtr

    chance = bdtr(exceedances, days, 1 - level) if exceedances else 0.0
    return "red" if chance >= RED_ZONE else "yellow" if chance >= YELLOW_ZONE else "green"


def coverage_tests(loss: np.ndarray, value_at_risk: np.ndarray, level: float) -> dict[str, object]:
    """Kupiec's and Christoffersen's likelihood ratio tests, and the Basel traffic light.

    They agree with those of `arch`, which takes seconds to import and is slow for many books.
    """
    from scipy.special import chdtrc, rel_entr

    exceeded, days = (loss > value_at_risk).astype(np.int64), loss.size
    counts = np.bincount(exceeded, minlength=2)
    # By whether the day before had an exceedance, and whether this day has one.
    pairs = np.bincount(2 * exceeded[:-1] + exceeded[1:], minlength=4).reshape(2, 2)
    if_independent = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / (days - 1)
    number = max(2 * rel_entr(counts, [days * level, days * (1 - level)]).sum(), 0.0)
    runs = max(2 * rel_entr(pairs, if_independent).sum(), 0.0)
    return {
        "level": level,
        "days": days,
        "exceedances": int(counts[1]),
        "expected": round((1 - level) * days, 9),
        "kupiec_p": chdtrc(1, number),
        "independence_p": chdtrc(1, runs),
        "christoffersen_p": chdtrc(2, number + runs),
        "traffic_light": traffic_light(int(counts[1]), days, level),
    }
