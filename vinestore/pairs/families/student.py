"""The Student-t copula, with correlation rho and df degrees of freedom.

The formulas work with each argument's t quantile over sqrt(df), r, and its spread ln(1 + r^2), as
`t_quantile` gives them. `log_peak` is the log of the ratio of the t and normal densities at 0.

See Demarta and McNeil (2005), "The t copula and related copulas", and for the h-functions Aas,
Czado, Frigessi and Bakken (2009), "Pair-copula constructions of multiple dependence".
"""

import numpy as np

from vinestore.numerics.distributions import (
    T_TERMS,
    Floats,
    t_cdf,
    t_quantile,
    t_quantile_series,
    t_score_series,
)
from vinestore.numerics.jets import Number, log, log1p, sqrt
from vinestore.pairs.families import gaussian
from vinestore.pairs.families.base import (
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
)

# Enough terms of the quantile's series for single precision.
SINGLE_TERMS = 9


def _log_density(
    a: tuple[Number, Number], b: tuple[Number, Number], rho: Number, df: Number, log_peak: Number
) -> Number:
    (x, x_spread), (y, y_spread) = a, b
    variance = gaussian.unexplained(rho)
    residual = x - rho * y
    joint_spread = log1p(residual * residual / variance + y * y)
    return (
        (0.5 * df + 0.5) * (x_spread + y_spread - joint_spread)
        - 0.5 * joint_spread
        - (0.5 * log(variance) + 2.0 * log_peak)
    )


def fit_log_density(
    a: Point, b: Point, rho: Number, inverse_df: Number, log_peak: Number, *series: Number
) -> Number:
    """The log-density as a function of 1 / df, in which the likelihood is nearly quadratic.

    `log_peak` and `series` depend on 1 / df too, and so arrive as jets.
    """
    x, y = t_quantile(a.z, inverse_df, series), t_quantile(b.z, inverse_df, series)
    return _log_density(x, y, rho, 1.0 / inverse_df, log_peak)


def terms(a: Point, b: Point, rho: Number, df: Number, log_peak: Number, *series: Number) -> Terms:
    quantile, _, score_above, _ = _split(series)
    x, y = t_quantile(a.z, 1.0 / df, quantile), t_quantile(b.z, 1.0 / df, quantile)

    def conditional(own: Number, given: Number) -> Number:
        reduced = (own - rho * given) / sqrt(gaussian.unexplained(rho) * (1.0 + given * given))
        return t_cdf(reduced, df + 1.0, score_above)

    return Terms(
        _log_density(x, y, rho, df, log_peak),
        lambda: conditional(x[0], y[0]),
        lambda: conditional(y[0], x[0]),
    )


def inverse(w: Point, b: Point, rho: Number, df: Number, _: Number, *series: Number) -> Number:
    quantile, score, _, quantile_above = _split(series)
    given = t_quantile(b.z, 1.0 / df, quantile)[0]
    residual = t_quantile(w.z, 1.0 / (df + 1.0), quantile_above)[0]
    spread = sqrt(gaussian.unexplained(rho) * (1.0 + given * given))
    return t_cdf(rho * given + spread * residual, df, score)


def _split(series: tuple[Number, ...]) -> list[tuple[Number, ...]]:
    """The series of the quantile and distribution function at df, then at df + 1 in reverse."""
    return [series[start : start + T_TERMS] for start in range(0, len(series), T_TERMS)]


def constants(rho: Floats, df: Floats) -> np.ndarray:
    at_df = t_quantile_series(df), t_score_series(df)
    return np.concatenate(
        [(rho, df), *at_df, t_score_series(df + 1), t_quantile_series(df + 1)[1:]]
    )


def tails(rho: float, df: float) -> tuple[float, float]:
    from scipy.special import betainc

    tail = float(betainc((df + 1) / 2, 0.5, (1 + rho) / 2))
    return tail, tail


FAMILY = Family(
    name="student",
    parameters=(gaussian.RHO, Parameter("df", 2.0, 50.0)),
    formulas=Formulas(name="student", terms=terms, inverse=inverse, constants=constants),
    tau=lambda rho, df: gaussian.tau(rho),
    tails=tails,
    rotations=(0,),
    search=Search(
        coordinates=(gaussian.RHO_COORDINATE, Coordinate(1 / 50, 1 / 2, below=-0.3)),
        starts=(lambda s: (gaussian.start(s), 1 / 12),),
        log_density=fit_log_density,
    ),
)
