"""The BB8 copula, C = (1 - S^(1 / theta)) / delta.

Here S = 1 - (1 - p)(1 - q) / (1 - e), p = (1 - delta u)^theta, q likewise, e = (1 - delta)^theta.

Family BB8 of Joe (1997), Multivariate Models and Dependence Concepts, section 5.2.
"""

import math

import numpy as np

from vinestore.numerics.jets import Number, exp, exp_and_expm1, expm1, log, maximum
from vinestore.pairs.families import joe
from vinestore.pairs.families.base import (
    NODES,
    TINY,
    WEIGHTS,
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
    upper_tail_of_power,
)


def _minus_log(point: Point, delta: Number) -> Number:
    """-ln(1 - delta u)."""
    return -log((1.0 - delta) + delta * point.u_bar, excess=-delta * point.u)


def _corner(theta: Number, delta: Number) -> tuple[Number, Number]:
    """e, which is p at u = 1, and 1 - e."""
    corner, less_1 = exp_and_expm1(theta * log(maximum(1.0 - delta, TINY), excess=-delta))
    return corner, -less_1


def terms(a: Point, b: Point, theta: Number, delta: Number) -> Terms:
    x, y = _minus_log(a, delta), _minus_log(b, delta)
    p, p_less_1 = exp_and_expm1(-theta * x)
    q, q_less_1 = exp_and_expm1(-theta * y)
    corner, mass = _corner(theta, delta)
    s = q - (p - corner) * q_less_1 / mass
    log_s = log(s)
    log_density = (
        log(delta / mass)
        - (theta - 1.0) * (x + y)
        + (1.0 / theta - 2.0) * log_s
        + log(theta - 1.0 + s)
    )

    def conditional(less_1: Number, given: Number) -> Number:
        return -less_1 / mass * exp((1.0 - theta) * (given + log_s / theta))

    return Terms(log_density, lambda: conditional(p_less_1, y), lambda: conditional(q_less_1, x))


def inverse(w: Point, b: Point, theta: Number, delta: Number) -> Number:
    # Joe's equation, with (p - e) / (1 - e) in the place of p.
    corner, mass = _corner(theta, delta)
    odds = exp(joe.solve_logit(w, theta * _minus_log(b, delta), theta))
    rest = mass / (1.0 + odds)  # 1 - p
    return -expm1(log(corner + rest * odds, excess=-rest) / theta) / delta


def tau(theta: float, delta: float) -> float:
    """By the integral of the generator, as in `joe.tau`."""
    if delta == 1:
        return joe.tau(theta)
    log_p = theta * np.log1p(-delta * NODES)
    rest, log_corner = -np.expm1(log_p), theta * math.log1p(-delta)
    # -ln((1 - p) / (1 - e)), from p - e = p (1 - e / p).
    generator = np.log1p(-np.exp(log_p) * np.expm1(log_corner - log_p) / rest)
    integral = float(WEIGHTS @ (generator * rest * np.exp((1 / theta - 1) * log_p)))
    return max(1 - 4 / (theta * delta) * integral, 0.0)


FAMILY = Family(
    name="bb8",
    parameters=(Parameter("theta", 1.0, 8.0), Parameter("delta", 1e-4, 1.0)),
    formulas=Formulas(name="bb8", terms=terms, inverse=inverse),
    tau=tau,
    tails=lambda theta, delta: (0.0, upper_tail_of_power(theta) if delta == 1 else 0.0),
    search=Search(
        coordinates=(
            Coordinate(1.0, 8.0, below=0.97),
            Coordinate(1e-4, 1.0, below=-0.02, above=1.003, single_low=0.02),
        ),
        starts=(lambda s: (1 + s, 0.8 + 0.2 * (s / (s + 8)) ** 2),),
    ),
)
