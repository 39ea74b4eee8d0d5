"""The Frank copula, C = -ln(1 + g(u) g(v) / g(1)) / theta with g(u) = e^(-theta u) - 1.

Frank (1979); family B3 of Joe (1997), Multivariate Models and Dependence Concepts.
"""

import numpy as np

from vinestore.numerics.jets import Number, exp, exp_and_expm1, expm1, log, value_of, where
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
)


def _off_zero(theta: Number) -> Number:
    """The formulas divide by theta, so 0 is moved a little. Adding keeps the derivatives."""
    return theta + where(abs(value_of(theta)) < 1e-15, value_of(theta).like(2e-15), 0.0)


def terms(a: Point, b: Point, theta: Number) -> Terms:
    theta = _off_zero(theta)
    a_power, a_less_1 = exp_and_expm1(-theta * a.u)
    b_power, b_less_1 = exp_and_expm1(-theta * b.u)
    whole = expm1(-theta)
    # g(1) + g(u) g(v), written as two terms of the same sign so that no digits cancel.
    total = b_power * a_less_1 + a_power * expm1(-theta * a.u_bar)
    log_density = log(-theta / whole) - theta * (a.u + b.u) - 2.0 * log(total / whole)
    return Terms(
        log_density, lambda: b_power * a_less_1 / total, lambda: a_power * b_less_1 / total
    )


def inverse(w: Point, b: Point, theta: Number) -> Number:
    theta = _off_zero(theta)
    power, less_1 = exp_and_expm1(-theta)
    rest = w.u_bar * exp(-theta * b.u)
    scale = 1.0 / (rest + w.u)
    return -log((rest + w.u * power) * scale, excess=w.u * less_1 * scale) / theta


def tau(theta: float) -> float:
    """The Debye integral, or its Taylor series near 0, where the integrand loses its digits."""
    if abs(theta) < 0.05:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    half = theta / 2 * NODES
    return 4 / theta * float(WEIGHTS @ (half / np.tanh(half) - 1))


FAMILY = Family(
    name="frank",
    parameters=(Parameter("theta", -35.0, 35.0),),
    formulas=Formulas(name="frank", terms=terms, inverse=inverse),
    tau=tau,
    rotations=(0,),
    search=Search(
        coordinates=(Coordinate(-35.0, 35.0, below=-40.0, above=40.0),),
        starts=(lambda s: (4 * s,),),
    ),
)
