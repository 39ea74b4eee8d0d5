"""Normal, Student-t and chi-squared distribution functions and quantiles, for formulas.

SciPy's functions cannot be called on lanes. So each function here is a simple expression that has
the right shape, corrected by a Chebyshev series. The series interpolates the *remainder*, which is
what SciPy's exact value leaves after that expression, and is nearly constant.

The t and chi-squared distributions are mapped to and from the normal score z = Phi^-1(p), not the
probability p. Their series depend on the degrees of freedom, and are interpolated in those too, so
that a `*_series(df)` function costs one small matrix product.

All cover probabilities in [EDGE, 1 - EDGE] and 2 to 501 degrees of freedom.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebpts1, chebvander

from vinestore.numerics.jets import (
    Number,
    chebyshev,
    clip,
    exp,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    sqrt,
    where,
    with_sign,
)
from vinestore.numerics.lanes import Lanes, power_series

EDGE = 1e-10

# One number, or one for each of several copulas.
Floats = float | np.ndarray


@dataclass(frozen=True)
class _Axis:
    """A map from [0, end] to the [-1, 1] of a Chebyshev series, through x / (x + knee).

    It moves the remainder's singularities away from the interval, so that fewer terms suffice.
    """

    end: float
    knee: float

    def position(self, x: Number) -> Number:
        return x / (x + self.knee) * (2.0 + 2.0 * self.knee / self.end) - 1.0

    def nodes(self, count: int) -> np.ndarray:
        share = (chebpts1(count) + 1) / (2 + 2 * self.knee / self.end)
        return self.knee * share / (1 - share)


_TAIL_SCORE = _Axis(38.0, 4.0)  # of |z|
_LOG_SPREAD = _Axis(21.7, 14.0)  # of -ln(4p(1 - p))
_SQUARED_SCORE = _Axis(44.0, 24.0)  # of z^2
_SCORE_END = 6.9
T_TERMS = 25
CHI_TERMS = 56
DF_TERMS = 36
_DF_RANGE = (2.0, 501.0)
INVERSE_DF_RANGE = (1 / _DF_RANGE[1], 1 / _DF_RANGE[0])


def _interpolate(values: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients along axis 0, from values at the Chebyshev nodes."""
    count = len(values)
    return np.linalg.solve(chebvander(chebpts1(count), count - 1), values)


def _fixed_series(x: Lanes, coefficients: np.ndarray) -> Lanes:
    """A Chebyshev series with constant coefficients, as a polynomial, which costs half as much.

    That loses no digits here, because the coefficients fall off fast.
    """
    return power_series(x, cheb2poly(coefficients).tolist())


def normal_cdf(z: Lanes) -> Lanes:
    """Phi(z). The tail is exp(-z^2 / 2) / (|z| + 4) times a series in |z|."""
    from scipy.special import erfcx

    nodes = _TAIL_SCORE.nodes(24)
    series = _interpolate(erfcx(nodes / np.sqrt(2)) / 2 * (nodes + _TAIL_SCORE.knee))
    size = minimum(abs(z), _TAIL_SCORE.end)
    ratio = _fixed_series(_TAIL_SCORE.position(size), series) / (size + _TAIL_SCORE.knee)
    tail = exp(-0.5 * size * size) * ratio
    return where(z > 0.0, 1.0 - tail, tail)


def normal_quantile(p: Lanes, complement: Lanes) -> Lanes:
    """The score of p, given 1 - p too: (2p - 1) times a series in -ln(4p(1 - p))."""
    from scipy.special import erfinv, ndtri

    nodes = _LOG_SPREAD.nodes(30)
    gap = np.sqrt(-np.expm1(-nodes))
    scores = np.where(gap < 0.5, np.sqrt(2) * erfinv(gap), -ndtri(np.exp(-nodes) / (2 + 2 * gap)))
    position = _LOG_SPREAD.position(-log(4.0 * p * complement))
    return (p - complement) * _fixed_series(position, _interpolate(scores / gap))


def _over_df(remainder: Callable[[np.ndarray], np.ndarray], power: float) -> np.ndarray:
    """Interpolate a series over the degrees of freedom, in the variable df^-power.

    `remainder(df)` has a column of coefficients for each df. The result is (DF_TERMS, terms).
    """
    high, low = np.power(_DF_RANGE, -power)
    df = (low + (high - low) * (chebpts1(DF_TERMS) + 1) / 2) ** (-1 / power)
    return np.ascontiguousarray(_interpolate(remainder(df).T))


_ORDERS = np.arange(DF_TERMS)


def _at_df(table: np.ndarray, df: Floats, power: float) -> np.ndarray:
    """From a table that `_over_df` made, the series for one df, (terms,), or for k, (terms, k)."""
    high, low = _DF_RANGE[0] ** -power, _DF_RANGE[1] ** -power
    # A power and a matrix product for each df: its rounding then does not depend on the others.
    powers = np.array([each**-power for each in np.ravel(df).tolist()])
    angle = np.arccos(np.clip(2 * (powers - low) / (high - low) - 1, -1.0, 1.0))
    series = np.cos(angle[:, None, None] * _ORDERS) @ table
    return series[:, 0].T.reshape(-1, *np.shape(df))


@functools.cache
def t_quantile_table() -> np.ndarray:
    """The table, in 1 / df, behind `t_quantile_series`."""
    from scipy.special import betaincinv, erf, erfc, poch

    def remainder(df: np.ndarray) -> np.ndarray:
        square = _SQUARED_SCORE.nodes(T_TERMS)[:, None]
        inner = betaincinv(0.5, df / 2, erf(np.sqrt(square / 2)))
        outer = betaincinv(df / 2, 0.5, erfc(np.sqrt(square / 2)))
        spread = np.where(square < 1, -np.log1p(-np.minimum(inner, 0.99)), -np.log(outer))
        peak = np.log(poch(df / 2, 0.5) / np.sqrt(df / 2))
        return np.vstack([peak, _interpolate(spread * df / square)])

    return _over_df(remainder, 1.0)


@functools.cache
def _t_score_table() -> np.ndarray:
    from scipy.special import betainc, erfinv, ndtri

    def remainder(df: np.ndarray) -> np.ndarray:
        square = _SQUARED_SCORE.nodes(T_TERMS)[:, None]
        spread = square / (df - 0.5)
        inner = np.sqrt(2) * erfinv(betainc(0.5, df / 2, -np.expm1(-spread)))
        outer = -ndtri(betainc(df / 2, 0.5, np.exp(-spread)) / 2)
        return _interpolate(np.where(square < 1, inner, outer) / np.sqrt(square))

    return _over_df(remainder, 1.0)


def t_quantile_series(df: Floats) -> np.ndarray:
    """(1 + T_TERMS,): ln(f_df(0) / phi(0)), then the series for `t_quantile`."""
    return _at_df(t_quantile_table(), df, 1.0)


def t_score_series(df: Floats) -> np.ndarray:
    """(T_TERMS,): the series for `t_cdf`."""
    return _at_df(_t_score_table(), df, 1.0)


def t_quantile(z: Lanes, inverse_df: Number, series: Sequence[Number]) -> tuple[Number, Number]:
    """r = t / sqrt(df) for the t value with normal score z, and its spread ln(1 + r^2).

    The spread is nearly z^2 / df, and the series is the ratio of the two.
    """
    square = z * z + 1e-28  # keeps the root differentiable at z = 0
    spread = square * inverse_df * chebyshev(_SQUARED_SCORE.position(square), series)
    return with_sign(sqrt(expm1(spread)), z), spread


def t_cdf(reduced: Lanes, df: Lanes, series: Sequence[Lanes]) -> Lanes:
    """The distribution function at t = reduced * sqrt(df)."""
    square = minimum((df - 0.5) * log1p(reduced * reduced), _SQUARED_SCORE.end)
    size = sqrt(square) * chebyshev(_SQUARED_SCORE.position(square), series)
    return normal_cdf(with_sign(size, reduced))


@functools.cache
def _chi_quantile_table() -> np.ndarray:
    from scipy.special import gammainccinv, gammaincinv, ndtr

    def remainder(df: np.ndarray) -> np.ndarray:
        z = _SCORE_END * chebpts1(CHI_TERMS)[:, None]
        half = np.where(z < 0, gammaincinv(df / 2, ndtr(z)), gammainccinv(df / 2, ndtr(-z)))
        return _interpolate(np.log(2 * half / df))

    return _over_df(remainder, 0.5)


@functools.cache
def _chi_score_table() -> np.ndarray:
    from scipy.special import gammainc, gammaincc, ndtri

    def remainder(df: np.ndarray) -> np.ndarray:
        root = _SCORE_END * chebpts1(CHI_TERMS)[:, None]
        deviance = root**2 / df
        log_ratio = np.sign(root) * np.sqrt(2 * deviance)
        for _ in range(30):  # Newton's method on a convex function
            log_ratio -= (np.expm1(log_ratio) - log_ratio - deviance) / np.expm1(log_ratio)
        half = df / 2 * np.exp(log_ratio)
        z = np.where(root < 0, ndtri(gammainc(df / 2, half)), -ndtri(gammaincc(df / 2, half)))
        return _interpolate(z - root)

    return _over_df(remainder, 0.5)


def chi_quantile_series(df: Floats) -> np.ndarray:
    """(CHI_TERMS,): the series for `chi_quantile`."""
    return _at_df(_chi_quantile_table(), df, 0.5)


def chi_score_series(df: Floats) -> np.ndarray:
    """(CHI_TERMS,): the series for `chi_score`."""
    return _at_df(_chi_score_table(), df, 0.5)


def chi_quantile(z: Lanes, series: Sequence[Lanes]) -> Lanes:
    """ln(x / df) for the chi-squared value x with normal score z."""
    return chebyshev(z * (1 / _SCORE_END), series)


def chi_score(log_ratio: Lanes, df: Lanes, series: Sequence[Lanes]) -> Lanes:
    """The normal score of x = df * exp(log_ratio): the signed root deviance plus a remainder."""
    root = with_sign(sqrt(df * maximum(expm1(log_ratio) - log_ratio, 0.0)), log_ratio)
    root = clip(root, -_SCORE_END, _SCORE_END)
    return root + chebyshev(root * (1 / _SCORE_END), series)
