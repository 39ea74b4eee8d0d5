"""The BB7 copula, C = 1 - (1 - e^-W)^(1 / theta).

Here e^(delta W) = e^(delta X) + e^(delta Y) - 1 and X = -ln(1 - (1 - u)^theta).

Family BB7 of Joe (1997), Multivariate Models and Dependence Concepts, section 5.2.
"""

import numpy as np

from vinestore.numerics.jets import (
    Number,
    exp,
    expm1,
    log,
    log1mexp,
    log1p,
    maximum,
    minimum,
    where,
)
from vinestore.pairs.families import joe
from vinestore.pairs.families.base import (
    NODES,
    WEIGHTS,
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
    union_excess,
    upper_tail_of_power,
)


def terms(a: Point, b: Point, theta: Number, delta: Number) -> Terms:
    larger = -log1mexp(theta * minimum(a.x_bar, b.x_bar))
    smaller = -log1mexp(theta * maximum(a.x_bar, b.x_bar))
    excess = union_excess(larger, smaller, delta) / delta
    w = larger + excess
    s, log_s = -expm1(-w), log1mexp(w)
    log_density = (
        (1.0 / theta - 2.0) * log_s
        - (theta - 1.0) * (a.x_bar + b.x_bar)
        + smaller
        - excess
        + delta * (smaller - larger - 2.0 * excess)
        + log(theta - 1.0 + (theta * delta + 1.0) * s)
    )

    def given(point: Point, other: Point) -> Number:
        gap = where(point.x_bar > other.x_bar, larger - smaller, 0.0) + excess
        return exp((1.0 - theta) * (point.x_bar + log_s / theta) - (1.0 + delta) * gap)

    return Terms(log_density, lambda: given(b, a), lambda: given(a, b))


def inverse(w: Point, b: Point, theta: Number, delta: Number) -> Number:
    y = -log1mexp(theta * b.x_bar)
    gap = y * expm1(joe.solve_log_ratio(w, b, theta, y, 1.0 + delta, 0.0))
    return joe.u_from_generator(log1p(exp(delta * y) * expm1(delta * gap)) / delta, theta)


def tau(theta: float, delta: float) -> float:
    """By the integral of the generator, as in `joe.tau`."""
    p, rest, log_rest = joe.powers_at_nodes(theta)
    return 1 + 4 / (theta * delta) * float(
        WEIGHTS @ (NODES * rest * np.expm1(delta * log_rest) / p)
    )


FAMILY = Family(
    name="bb7",
    parameters=(Parameter("theta", 1.0, 6.0), Parameter("delta", 0.01, 25.0)),
    formulas=Formulas(name="bb7", terms=terms, inverse=inverse),
    tau=tau,
    tails=lambda theta, delta: (2 ** (-1 / delta), upper_tail_of_power(theta)),
    search=Search(
        coordinates=(Coordinate(1.0, 6.0, below=0.8), Coordinate(0.01, 25.0, below=-0.5)),
        starts=(lambda s: (1 + 0.8 * s, s),),
    ),
)
