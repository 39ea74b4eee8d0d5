"""The Tawn copula, C = exp(-(1 - psi1) x - (1 - psi2) y - B), and its two-parameter types.

Here B^theta = (psi1 x)^theta + (psi2 y)^theta, x = -ln u and y = -ln v.

This is the asymmetric logistic model of Tawn (1988), "Bivariate extreme value theory: models and
estimation". The types are VineCopula's: the first fixes psi2 = 1, and the second psi1 = 1.
"""

import math

import numpy as np

from vinestore.numerics.distributions import EDGE, Floats
from vinestore.numerics.jets import (
    Jet,
    Number,
    exp,
    exp_and_expm1,
    expm1,
    log,
    log1p,
    log_expm1,
    maximum,
    minimum,
    softplus,
    where,
)
from vinestore.numerics.routines import solve
from vinestore.pairs.families.base import (
    LOG_NODES,
    TINY,
    WEIGHTS,
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
    power_sum,
)


def terms(a: Point, b: Point, psi1: Number, psi2: Number, theta: Number) -> Terms:
    log_b, over_a, over_b = power_sum(a.log_x + log(psi1), b.log_x + log(psi2), theta)

    def partial(psi: Number, over: Number) -> tuple[Number, Number]:
        """dB / dx = psi (psi x / B)^(theta - 1), as f and s with dB / dx = f e^s.

        If psi < 1, it is added to 1 - psi and may safely underflow, so s = 0. At psi = 1 it stands
        alone, and s keeps its logarithm.
        """
        log_power = (1.0 - theta) * over
        shift = where(psi < 1.0, 0.0, log_power)
        return psi * exp(log_power - shift), shift

    (a_part, a_shift), (b_part, b_shift) = partial(psi1, over_a), partial(psi2, over_b)
    a_slope, b_slope = (1.0 - psi1) + a_part, (1.0 - psi2) + b_part
    total = exp(log_b)
    mixed = a_slope * b_slope + (theta - 1.0) * a_part * b_part / total
    log_ratio = psi1 * a.x + psi2 * b.x - total  # ln(C / (uv))
    return Terms(
        log_ratio + a_shift + b_shift + log(mixed),
        lambda: exp(log_ratio - a.x + b_shift) * b_slope,
        lambda: exp(log_ratio - b.x + a_shift) * a_slope,
    )


def fit_log_density(a: Point, b: Point, psi: Number, theta: Number) -> Number:
    """The first type, with psi < 1. The second is the same with its arguments exchanged."""
    log_b, over_a, over_b = power_sum(a.log_x + log(psi), b.log_x, theta)
    total, part = exp(log_b), psi * exp((1.0 - theta) * over_a)
    mixed = (1.0 - psi) + part * (1.0 + (theta - 1.0) / total)
    return psi * a.x + b.x - total + (1.0 - theta) * over_b + log(mixed)


def inverse(w: Point, b: Point, psi1: Number, psi2: Number, theta: Number) -> Number:
    y = psi2 * b.x
    offset = log(psi2 / psi1) + b.log_x

    def equation(log_x: Jet) -> Jet:
        """ln(-ln F(u | v)) - ln(-ln w), which is nearly piecewise linear in ln x."""
        over = softplus(theta * (log_x - offset)) / theta
        power, less_1 = exp_and_expm1((1.0 - theta) * over)
        slope = log((1.0 - psi2) + psi2 * power, excess=psi2 * less_1)
        return log((1.0 - psi1) * exp(log_x) + y * expm1(over) - slope) - w.log_x

    # -ln F(u | v) has a term from B and the term (1 - psi1) x. Start at the smaller of the two
    # values of x at which one of them alone would give w, the first to first order.
    over = minimum(w.x / (y + psi2 * (theta - 1.0)), log1p(w.x / y))
    start = minimum(
        offset + log_expm1(theta * over) / theta, w.log_x - log(maximum(1.0 - psi1, TINY))
    )
    # Within these ends x covers all of [EDGE, 1 - EDGE], and e^(theta ln x) stays a normal number.
    low = maximum(offset - 600.0 / theta, math.log(EDGE) - 1.0)
    low = where(psi1 < 1.0, math.log(EDGE) - 1.0, low)
    return exp(-exp(solve(equation, start, low, math.log(-math.log(EDGE)) + 1.0)))


def constants(psi1: Floats, psi2: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
    return np.maximum(psi1, TINY), np.maximum(psi2, TINY), theta


def tau(psi1: float, psi2: float, theta: float) -> float:
    """The usual integral over Pickands' function, in the variable (psi1 x / B)^theta."""
    roots = np.exp(LOG_NODES / theta)
    ratio = 1 + (1 / max(psi1, TINY) - 1) * roots + (1 / max(psi2, TINY) - 1) * roots[::-1]
    return (1 - 1 / theta) * float(WEIGHTS @ (1 / ratio))


def tails(psi1: float, psi2: float, theta: float) -> tuple[float, float]:
    low, high = max(min(psi1, psi2), TINY), max(psi1, psi2, TINY)
    return 0.0, max(low - high * math.expm1(math.log1p((low / high) ** theta) / theta), 0.0)


_PSI1, _PSI2 = Parameter("psi1", 0.0, 1.0), Parameter("psi2", 0.0, 1.0)
_THETA = Parameter("theta", 1.0, 60.0)
_FORMULAS = Formulas(name="tawn", terms=terms, inverse=inverse, constants=constants)


def _family(name: str, psi1: Parameter, psi2: Parameter, slot: int | None = None) -> Family:
    search = None
    if slot is not None:
        search = Search(
            coordinates=(
                Coordinate(1e-3, 1 - 1e-7, below=-0.002, above=1.3),
                Coordinate(1.0, 60.0, below=0.97),
            ),
            starts=(
                lambda s: ((0.25 + s * s) / (1 + s * s), 1 + s),
                lambda s: ((0.02 + s) / (1 + s), 3 + s),  # a few rows with strong dependence
            ),
            log_density=fit_log_density,
            slots=(slot, 2),
        )
    parameters = (psi1, psi2, _THETA)
    return Family(
        name=name, parameters=parameters, formulas=_FORMULAS, tau=tau, tails=tails, search=search
    )


FIRST_TYPE = _family("tawn1", _PSI1, _PSI2._replace(low=1.0), slot=0)
SECOND_TYPE = _family("tawn2", _PSI1._replace(low=1.0), _PSI2, slot=1)
FAMILY = _family("tawn", _PSI1, _PSI2)
