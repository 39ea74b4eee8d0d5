"""The Clayton copula, C(u, v) = (u^-theta + v^-theta - 1)^(-1 / theta).

Clayton (1978); family B4 of Joe (1997), Multivariate Models and Dependence Concepts.
"""

from vinestore.numerics.jets import Number, exp, expm1, log1p, maximum, minimum
from vinestore.pairs.families.base import (
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
    union_excess,
)


def terms(a: Point, b: Point, theta: Number) -> Terms:
    larger, smaller = maximum(a.x, b.x), minimum(a.x, b.x)
    excess = union_excess(larger, smaller, theta)
    log_density = log1p(theta) + smaller + theta * (smaller - larger) - (2.0 + 1.0 / theta) * excess

    def given(point: Point) -> Number:
        return exp((1.0 + theta) * (point.x - larger - excess / theta))

    return Terms(log_density, lambda: given(b), lambda: given(a))


def inverse(w: Point, b: Point, theta: Number) -> Number:
    return exp(-log1p(exp(theta * b.x) * expm1(theta / (1.0 + theta) * w.x)) / theta)


FAMILY = Family(
    name="clayton",
    parameters=(Parameter("theta", 1e-10, 28.0),),
    formulas=Formulas(name="clayton", terms=terms, inverse=inverse),
    tau=lambda theta: theta / (theta + 2),
    tails=lambda theta: (2 ** (-1 / theta), 0.0),
    search=Search(
        coordinates=(Coordinate(1e-5, 28.0, below=-0.3, single_low=3e-3),),
        starts=(lambda s: (s,),),
    ),
)
