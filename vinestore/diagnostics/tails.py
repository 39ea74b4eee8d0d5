"""How often two variables are extreme together, counted in data or in draws from a model."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from vinestore.errors import InputError

# Every interval here has 95% confidence.
Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class JointCrash:
    """The chance that two variables both fall to their `level` quantile or below.

    Attributes
    ----------
    level : float
        Each variable's own chance of a crash.
    count, n : int
        Joint crashes, and the rows in which they were counted.
    """

    level: float
    count: int
    n: int

    @property
    def probability(self) -> float:
        """The share of rows with a joint crash."""
        return self.count / self.n

    @property
    def error(self) -> float:
        """The standard error of `probability`."""
        return float(np.sqrt(self.probability * (1 - self.probability) / self.n))

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% interval for `probability`, which has a width even if no crash was seen."""
        low, high = wilson_interval(self.count, self.n)
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return (
            f"Both in their worst {100 * self.level:g}%: {self.probability:.3%} "
            f"(95% interval {low:.3%} to {high:.3%}; {self.count:,} of {self.n:,} rows)"
        )


@dataclass(frozen=True)
class Concentration:
    """Tail concentration with a pointwise 95% band; every attribute has shape (levels,)."""

    levels: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def count_joint_crashes(u: ArrayLike, v: ArrayLike, level: float) -> JointCrash:
    """Count the rows in which `u` and `v`, both (n,) on the copula scale, are at most `level`."""
    check_levels(level)
    smaller, larger = _smaller_and_larger(u, v)
    return JointCrash(float(level), int(np.count_nonzero(larger <= level)), len(smaller))


def tail_concentration(u: ArrayLike, v: ArrayLike, levels: ArrayLike) -> Concentration:
    """P(V ≤ q | U ≤ q) at levels q up to a half, and P(V > q | U > q) above.

    Its limits at 0 and 1 are the lower and the upper tail coefficient. The joint count is
    divided by the mean of the two variables' own counts, so their order does not matter. It is NaN
    where neither reaches the tail. For ranks, the band is a little too wide towards the middle.

    Parameters
    ----------
    u, v : (n,) array
        Observations, or draws from a model, on the copula scale.
    levels : (levels,) array
    """
    q = check_levels(levels)
    smaller, larger = _smaller_and_larger(u, v)
    either_below = np.searchsorted(np.sort(smaller), q, side="right")
    both_below = np.searchsorted(np.sort(larger), q, side="right")
    both = np.where(q <= 0.5, both_below, len(smaller) - either_below)
    either = np.where(q <= 0.5, either_below, len(smaller) - both_below)
    # Given `either`, `both` is binomial with some share s, and the concentration is 2s / (1 + s).
    with np.errstate(invalid="ignore"):
        shares = both / either, *wilson_interval(both, either)
    return Concentration(q, *(2 * share / (1 + share) for share in shares))


def wilson_interval(count: ArrayLike, trials: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's (1927) 95% score interval for a proportion; 0 to 1 without trials."""
    hits, n = np.asarray(count, dtype=float), np.asarray(trials, dtype=float)
    centre = hits + Z**2 / 2
    radius = Z * np.sqrt(hits * (n - hits) / np.maximum(n, 1) + Z**2 / 4)
    low = np.where(hits == 0, 0.0, (centre - radius) / (n + Z**2))
    high = np.where(hits == n, 1.0, (centre + radius) / (n + Z**2))
    return low, high


def df_interval(df: float, error: float) -> tuple[float, float]:
    """A 95% interval for degrees of freedom, from their standard error.

    The likelihood is nearly quadratic in 1/df and far from it in df, so the interval is built
    there. Its upper end is infinite where a Gaussian copula cannot be ruled out.
    """
    radius = Z * error / df**2
    return 1 / (1 / df + radius), (np.inf if radius >= 1 / df else 1 / (1 / df - radius))


def check_levels(levels: ArrayLike) -> np.ndarray:
    """The levels as an array, refused unless each lies strictly between 0 and 1."""
    q = np.asarray(levels)
    if q.dtype.kind not in "fi" or not np.all((q > 0) & (q < 1)):
        raise InputError(f"level must be above 0 and below 1; got {levels!r}")
    return q


def _smaller_and_larger(u: ArrayLike, v: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.asarray(u, dtype=float), np.asarray(v, dtype=float)
    if first.ndim != 1 or first.shape != second.shape or not first.size:
        raise InputError(
            f"u and v must be vectors of one length; got shapes {first.shape} and {second.shape}"
        )
    smaller, larger = np.minimum(first, second), np.maximum(first, second)
    if not (smaller.min() >= 0 and larger.max() <= 1):
        raise InputError(
            f"u and v must be between 0 and 1; got values from {smaller.min()} to {larger.max()}"
        )
    return smaller, larger
