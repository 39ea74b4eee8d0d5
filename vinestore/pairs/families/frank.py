"""The Frank copula, C = -ln(1 + g(u) g(v) / g(1)) / theta with g(u) = e^(-theta u) - 1."""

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
    return theta + where(abs(value_of(theta)) < 1e-15, value_of(theta).like(2e-15), 0.0)


def terms(a: Point, b: Point, theta: Number) -> Terms:
    theta = _off_zero(theta)
    a_power, a_drop = exp_and_expm1(-theta * a.u)
    b_power, b_drop = exp_and_expm1(-theta * b.u)
    whole = expm1(-theta)
    # The usual denominator, as two terms of one sign: nothing cancels.
    total = b_power * a_drop + a_power * expm1(-theta * a.u_bar)
    log_density = log(-theta / whole) - theta * (a.u + b.u) - 2.0 * log(total / whole)
    return Terms(log_density, lambda: b_power * a_drop / total, lambda: a_power * b_drop / total)


def inverse(w: Point, b: Point, theta: Number) -> Number:
    theta = _off_zero(theta)
    power, drop = exp_and_expm1(-theta)
    rest = w.u_bar * exp(-theta * b.u)
    scale = 1.0 / (rest + w.u)
    return -log((rest + w.u * power) * scale, excess=w.u * drop * scale) / theta


def tau(theta: float) -> float:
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
