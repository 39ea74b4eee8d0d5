"""The copula of a Student-t variable (first argument, u) and its own volatility (second, w).

A t variable is x = Z / s, where Z is standard normal and df s^2 is chi-squared with df degrees of
freedom (Demarta and McNeil, 2005, "The t copula and related copulas"). Its volatility is 1 / s. So
x is the t quantile of u, and df s^2 the chi-squared quantile of 1 - w. Then F(u | w) = Phi(x s),
and F(w | u) is the chance that a chi-squared variable with df + 1 degrees exceeds s^2 (df + x^2).

Since c(u, w) = c(1 - u, w), exchanging the arguments is the rotation by 270 degrees.
"""

import functools
import itertools
import math

import numpy as np

from vinestore.numerics.distributions import (
    CHI_TERMS,
    T_TERMS,
    Floats,
    chi_quantile,
    chi_quantile_series,
    chi_score,
    chi_score_series,
    normal_cdf,
    t_cdf,
    t_quantile,
    t_quantile_series,
    t_score_series,
)
from vinestore.numerics.jets import Number, exp, log1p, sqrt
from vinestore.pairs.families.base import Family, Formulas, Parameter, Point, Terms


def _split(series: tuple[Number, ...]) -> list[tuple[Number, ...]]:
    """The t quantile's series, two chi-squared ones, and the t distribution function's."""
    ends = np.cumsum([0, T_TERMS, CHI_TERMS, CHI_TERMS, T_TERMS])
    return [series[start:end] for start, end in itertools.pairwise(ends)]


def terms(a: Point, b: Point, df: Number, log_peak: Number, *series: Number) -> Terms:
    t_series, chi_series, score_above, _ = _split(series)
    reduced, spread = t_quantile(a.z, 1.0 / df, t_series)
    log_square = chi_quantile(-b.z, chi_series)  # ln s^2
    score = reduced * sqrt(df) * exp(0.5 * log_square)

    def volatility() -> Number:
        log_ratio = log_square + spread - log1p(1.0 / df)
        return normal_cdf(-chi_score(log_ratio, df + 1.0, score_above))

    log_density = 0.5 * (log_square - score * score + (df + 1.0) * spread) - log_peak
    return Terms(log_density, lambda: normal_cdf(score), volatility)


def inverse(w: Point, b: Point, df: Number, log_peak: Number, *series: Number) -> Number:
    _, chi_series, _, t_score = _split(series)
    return t_cdf(w.z / sqrt(df) * exp(-0.5 * chi_quantile(-b.z, chi_series)), df, t_score)


def inverse_volatility(w: Point, a: Point, df: Number, log_peak: Number, *series: Number) -> Number:
    """hinv1: the volatility at which its distribution function, given the variable `a`, is w."""
    t_series, chi_above, score, _ = _split(series)
    spread = t_quantile(a.z, 1.0 / df, t_series)[1]
    log_square = chi_quantile(-w.z, chi_above) - spread + log1p(1.0 / df)
    return normal_cdf(-chi_score(log_square, df, score))


def _constants(df: Floats, quantile_df: Floats, score_df: Floats) -> np.ndarray:
    """df and the four series of `_split`; the two chi-squared ones have degrees of their own."""
    chi = chi_quantile_series(quantile_df), chi_score_series(score_df)
    return np.concatenate([(df,), t_quantile_series(df), *chi, t_score_series(df)])


@functools.lru_cache(maxsize=64)
def tails(df: float) -> tuple[float, float]:
    """High volatility makes both extremes of u likely; low volatility neither."""
    from scipy.special import gammainc

    # m^df = E max(Z, 0)^df is the limit of (x s)^df where u and w are equally extreme.
    log_moment = (df / 2 - 1) * math.log(2) + math.lgamma((df + 1) / 2) - math.log(math.pi) / 2
    m = math.exp(log_moment / df)
    return 0.0, math.erfc(m / math.sqrt(2)) / 2 + float(gammainc((df + 1) / 2, m * m / 2))


FAMILY = Family(
    name="scale",
    parameters=(Parameter("df", 2.0, 500.0),),
    formulas=Formulas(
        name="scale", terms=terms, inverse=inverse, constants=lambda df: _constants(df, df, df + 1)
    ),
    tau=lambda df: 0.0,
    tails=tails,
    rotations=(0, 270),
)
# The formulas of the rotation by 270 degrees, whose inverse gives the volatility.
EXCHANGED = Formulas(
    name="scale_exchanged",
    terms=terms,
    inverse=inverse_volatility,
    constants=lambda df: _constants(df, df + 1, df),
)
