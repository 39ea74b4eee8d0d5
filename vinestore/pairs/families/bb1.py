"""The BB1 copula, C = (1 + W)^(-1 / theta) with W^delta = X^delta + Y^delta, X = u^-theta - 1.

Family BB1 of Joe (1997), Multivariate Models and Dependence Concepts, section 5.2.
"""

import numpy as np

from vinestore.numerics.distributions import Floats
from vinestore.numerics.jets import (
    Jet,
    Number,
    exp,
    expm1,
    log,
    log1p,
    log_expm1,
    minimum,
    softplus_and_sigmoid,
)
from vinestore.numerics.routines import solve
from vinestore.pairs.families.base import (
    TINY,
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
    power_sum,
    upper_tail_of_power,
)


def terms(a: Point, b: Point, theta: Number, delta: Number) -> Terms:
    log_w, over_a, over_b = power_sum(log_expm1(theta * a.x), log_expm1(theta * b.x), delta)
    log1p_w, share = softplus_and_sigmoid(log_w)
    log_density = (
        (theta + 1.0) * (a.x + b.x - log1p_w / theta)
        - (delta - 1.0) * (over_a + over_b)
        - log_w
        + log(theta * (delta - 1.0) + (theta + 1.0) * share)
    )

    def given(point: Point, over: Number) -> Number:
        return exp((theta + 1.0) * (point.x - log1p_w / theta) - (delta - 1.0) * over)

    return Terms(log_density, lambda: given(b, over_b), lambda: given(a, over_a))


def inverse(w: Point, b: Point, theta: Number, delta: Number) -> Number:
    # Solve -ln F(u | v) = -ln w for d = ln(W / Y). The left side is convex in d, so its tangent at
    # 0 gives an upper bound of the root. Its first term alone gives another.
    share, power = -expm1(-theta * b.x), 1.0 + 1.0 / theta
    high = minimum(w.x / (power * share + (delta - 1.0)), log1p(expm1(w.x / power) / share))

    def equation(d: Jet) -> Jet:
        return power * log1p(share * expm1(d)) + (delta - 1.0) * d - w.x

    d = solve(equation, high, 0.0, 2.0 * high)
    return exp(-log1p(share * exp(theta * b.x + log_expm1(delta * d) / delta)) / theta)


def constants(theta: Floats, delta: Floats) -> tuple[Floats, Floats]:
    """At theta = 0 the family is Gumbel's, as a limit."""
    return np.maximum(theta, 1e-16), delta


FAMILY = Family(
    name="bb1",
    parameters=(Parameter("theta", 0.0, 7.0), Parameter("delta", 1.0, 7.0)),
    formulas=Formulas(name="bb1", terms=terms, inverse=inverse, constants=constants),
    tau=lambda theta, delta: 1 - 2 / (delta * (theta + 2)),
    tails=lambda theta, delta: (2 ** (-1 / (max(theta, TINY) * delta)), upper_tail_of_power(delta)),
    search=Search(
        coordinates=(
            Coordinate(1e-4, 7.0, below=-0.5, single_low=1e-2),
            Coordinate(1.0, 7.0, below=0.8),
        ),
        starts=(lambda s: (0.7 * s, 1 + 0.6 * s),),
    ),
)
