"""The Joe copula, C(u, v) = 1 - S^(1 / theta) with S = p + q - pq, p = (1 - u)^theta, q likewise.

BB6, BB7 and BB8 are built on it, and share the helpers here.

Family B5 of Joe (1997), Multivariate Models and Dependence Concepts.
"""

import numpy as np

from vinestore.numerics.jets import (
    Jet,
    Number,
    exp,
    expm1,
    log,
    log1mexp,
    log1p,
    log_expm1,
    maximum,
    minimum,
    softplus,
)
from vinestore.numerics.routines import solve
from vinestore.pairs.families.base import (
    LOG_NODES,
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
    union_excess,
    upper_tail_of_power,
)


def terms(a: Point, b: Point, theta: Number) -> Terms:
    larger, smaller = maximum(a.x_bar, b.x_bar), minimum(a.x_bar, b.x_bar)
    excess = union_excess(larger, smaller, theta)  # ln S + theta smaller
    log_density = (
        larger
        + theta * (smaller - larger)
        + (1.0 / theta - 2.0) * excess
        + log(theta - 1.0 + exp(excess - theta * smaller))
    )

    def conditional(own: Point, given: Point) -> Number:
        power = exp((1.0 - theta) * (given.x_bar - smaller + excess / theta))
        return -expm1(-theta * own.x_bar) * power

    return Terms(log_density, lambda: conditional(a, b), lambda: conditional(b, a))


def solve_logit(w: Point, minus_log_q: Number, theta: Number) -> Number:
    """The ln(p / (1 - p)) at which F(u | v) = w. In this variable, -ln F(u | v) is convex."""
    share = 1.0 - 1.0 / theta
    high = minimum(
        log_expm1(w.x) - share * minus_log_q, log_expm1(w.x / maximum(share, TINY)) - minus_log_q
    )
    low = log_expm1(w.x) - minus_log_q

    def equation(logit: Jet) -> Jet:
        return softplus(logit) / theta + share * softplus(logit + minus_log_q) - w.x

    start = minimum(high, log(w.x / (1.0 / theta + share * exp(minus_log_q))) + w.x)
    return solve(equation, start, low - 1.0, high + 1.0)


def inverse(w: Point, b: Point, theta: Number) -> Number:
    return -expm1(-softplus(-solve_logit(w, theta * b.x_bar, theta)) / theta)


def solve_log_ratio(
    w: Point, b: Point, theta: Number, y: Number, per_gap: Number, per_log: Number
) -> Number:
    """The d = ln(W / y) at which F(u | v) = w, for BB6 and BB7.

    Both have C = 1 - (1 - e^-W)^(1 / theta) and y = -ln(1 - q), and differ only in W. For both,
    -ln F(u | v) is one common term plus `per_gap` (W - y) + `per_log` d, which is convex in d.
    """
    share, odds = 1.0 - 1.0 / theta, expm1(theta * b.x_bar)

    def equation(d: Jet) -> Jet:
        gap = y * expm1(d)
        return share * log1p(-odds * expm1(-gap)) + per_gap * gap + per_log * d - w.x

    slope = (share * odds + per_gap) * y + per_log
    high = minimum(w.x / slope, log1p(w.x / (per_gap * y)))
    return solve(equation, high, 0.0, 2.0 * high)


def u_from_generator(x: Number, theta: Number) -> Number:
    """The u at which Joe's generator, -ln(1 - (1 - u)^theta), is x."""
    return -expm1(log1mexp(x) / theta)


def powers_at_nodes(theta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """p = t^theta, 1 - p and ln(1 - p) at the quadrature's nodes t."""
    log_p = np.maximum(theta * LOG_NODES, -200.0)
    p, rest = np.exp(log_p), -np.expm1(log_p)
    return p, rest, -np.log1p(p / rest)


def tau(theta: float) -> float:
    """1 + 4 times the integral of the generator over its derivative (Genest and MacKay, 1986)."""
    p, rest, log_rest = powers_at_nodes(theta)
    return max(1 + 4 / theta * float(WEIGHTS @ (NODES * rest * log_rest / p)), 0.0)


FAMILY = Family(
    name="joe",
    parameters=(Parameter("theta", 1.0, 30.0),),
    formulas=Formulas(name="joe", terms=terms, inverse=inverse),
    tau=tau,
    tails=lambda theta: (0.0, upper_tail_of_power(theta)),
    search=Search(coordinates=(Coordinate(1.0, 30.0, below=0.9),), starts=(lambda s: (1 + s,),)),
)
