"""The BB6 copula, C = 1 - (1 - e^-W)^(1 / theta).

Here W^delta = X^delta + Y^delta and X = -ln(1 - (1 - u)^theta).

Family BB6 of Joe (1997), Multivariate Models and Dependence Concepts, section 5.2.
"""

from vinestore.numerics.jets import Number, exp, expm1, log, log1mexp, log_expm1
from vinestore.pairs.families import joe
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


def terms(a: Point, b: Point, theta: Number, delta: Number) -> Terms:
    x, y = -log1mexp(theta * a.x_bar), -log1mexp(theta * b.x_bar)
    log_w, over_a, over_b = power_sum(log(x), log(y), delta)
    w = exp(log_w)
    s, log_s = -expm1(-w), log1mexp(w)
    log_density = (
        (1.0 / theta - 2.0) * log_s
        + (x + y - w)
        - (delta - 1.0) * (over_a + over_b)
        - (theta - 1.0) * (a.x_bar + b.x_bar)
        + log(theta - 1.0 + s + theta * (delta - 1.0) * s * exp(-log_w))
    )

    def given(point: Point, own: Number, over: Number) -> Number:
        outer = (1.0 - theta) * (point.x_bar + log_s / theta)
        return exp(outer - own * expm1(over) - (delta - 1.0) * over)

    return Terms(log_density, lambda: given(b, y, over_b), lambda: given(a, x, over_a))


def inverse(w: Point, b: Point, theta: Number, delta: Number) -> Number:
    y = -log1mexp(theta * b.x_bar)
    d = joe.solve_log_ratio(w, b, theta, y, 1.0, delta - 1.0)
    return joe.u_from_generator(y * exp(log_expm1(delta * d) / delta), theta)


FAMILY = Family(
    name="bb6",
    parameters=(Parameter("theta", 1.0, 6.0), Parameter("delta", 1.0, 8.0)),
    formulas=Formulas(name="bb6", terms=terms, inverse=inverse),
    tau=lambda theta, delta: 1 - (1 - joe.tau(theta)) / delta,
    tails=lambda theta, delta: (0.0, upper_tail_of_power(theta * delta)),
    search=Search(
        coordinates=(Coordinate(1.0, 6.0, below=0.0), Coordinate(1.0, 8.0, below=0.0)),
        starts=(lambda s: (1 + 0.1 * s, 1 + s),),
    ),
)
