"""The Gaussian copula, with correlation rho.

With the normal scores x and y of u and v, F(u | v) = Phi((x - rho y) / sqrt(1 - rho^2)). See Aas,
Czado, Frigessi and Bakken (2009), "Pair-copula constructions of multiple dependence".
"""

import math

from vinestore.numerics.distributions import normal_cdf
from vinestore.numerics.jets import Number, log, maximum, sqrt
from vinestore.pairs.families.base import (
    Coordinate,
    Family,
    Formulas,
    Parameter,
    Point,
    Search,
    Terms,
)

RHO = Parameter("rho", -1.0, 1.0)
RHO_COORDINATE = Coordinate(-0.999999, 0.999999, below=-1.0, above=1.0)


def unexplained(rho: Number) -> Number:
    """1 - rho^2. At rho = 1 there is no density, so the nearest double below it stands in."""
    return maximum((1.0 - rho) * (1.0 + rho), 2.0**-52)


def terms(a: Point, b: Point, rho: Number) -> Terms:
    variance = unexplained(rho)
    scale = 1.0 / sqrt(variance)
    first, second = (a.z - rho * b.z) * scale, (b.z - rho * a.z) * scale
    log_density = 0.5 * (a.z * a.z - first * first - log(variance))
    return Terms(log_density, lambda: normal_cdf(first), lambda: normal_cdf(second))


def inverse(w: Point, b: Point, rho: Number) -> Number:
    return normal_cdf(rho * b.z + sqrt(unexplained(rho)) * w.z)


def tau(rho: float) -> float:
    return 2 / math.pi * math.asin(rho)


def start(strength: float) -> float:
    return math.tanh(strength)


FAMILY = Family(
    name="gaussian",
    parameters=(RHO,),
    formulas=Formulas(name="gaussian", terms=terms, inverse=inverse),
    tau=tau,
    tails=lambda rho: (float(rho == 1), float(rho == 1)),
    rotations=(0,),
    search=Search(coordinates=(RHO_COORDINATE,), starts=(lambda s: (start(s),),)),
)
