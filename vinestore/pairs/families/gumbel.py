"""The Gumbel copula, C(u, v) = exp(-(x^theta + y^theta)^(1 / theta)) with x = -ln u, y = -ln v.

Gumbel (1960); family B6 of Joe (1997), Multivariate Models and Dependence Concepts.
"""

from vinestore.numerics.jets import Number, exp, expm1, log1p, log_expm1, minimum
from vinestore.numerics.routines import solve
from vinestore.pairs.families.base import (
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


def terms(a: Point, b: Point, theta: Number) -> Terms:
    log_w, over_a, over_b = power_sum(a.log_x, b.log_x, theta)
    w = exp(log_w)
    log_density = (a.x + b.x) - w - (theta - 1.0) * (over_a + over_b) + log1p((theta - 1.0) / w)

    def given(point: Point, over: Number) -> Number:
        return exp(-point.x * expm1(over) - (theta - 1.0) * over)

    return Terms(log_density, lambda: given(b, over_b), lambda: given(a, over_a))


def inverse(w: Point, b: Point, theta: Number) -> Number:
    # Solve -ln F(u | v) = -ln w for d = ln(W / y), where W = -ln C. The left side is convex in d,
    # so its tangent at 0 gives an upper bound of the root. Its first term alone gives another.
    high = minimum(w.x / (b.x + (theta - 1.0)), log1p(w.x / b.x))
    d = solve(lambda d: b.x * expm1(d) + (theta - 1.0) * d - w.x, high, 0.0, 2.0 * high)
    return exp(-b.x * exp(log_expm1(theta * d) / theta))


FAMILY = Family(
    name="gumbel",
    parameters=(Parameter("theta", 1.0, 50.0),),
    formulas=Formulas(name="gumbel", terms=terms, inverse=inverse),
    tau=lambda theta: 1 - 1 / theta,
    tails=lambda theta: (0.0, upper_tail_of_power(theta)),
    search=Search(coordinates=(Coordinate(1.0, 50.0, below=0.9),), starts=(lambda s: (1 + s,),)),
)
