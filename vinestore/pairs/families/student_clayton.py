"""A mixture of a Student-t copula and the Clayton copula with the same Kendall's tau.

C = (1 - weight) C_student + weight C_clayton. The Clayton part makes joint crashes commoner than
joint rallies, and the Student-t part keeps some mass in all four corners. It serves only for links
to the market factor, which share one weight: a single pair has too few extreme days to estimate
it. For mixtures of copulas see Hu (2006), "Dependence patterns across financial markets".
"""

import math

import numpy as np

from vinestore.numerics.distributions import EDGE, Floats, normal_cdf, normal_quantile
from vinestore.numerics.jets import Jet, Number, clip, exp, log, maximum
from vinestore.numerics.routines import solve
from vinestore.pairs.families import clayton, gaussian, student
from vinestore.pairs.families.base import Family, Formulas, Parameter, Point, Terms

# The normal score of 1 - EDGE, rounded up.
LARGEST_SCORE = 6.362
# `solve` stops at a step of 1e-5, which is enough given a second derivative. `inverse` has none, so
# it measures the normal score in this small unit, which makes the last step shorter.
UNIT = 0.02
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)


def terms(a: Point, b: Point, weight: Number, theta: Number, *constants: Number) -> Terms:
    symmetric, skewed = student.terms(a, b, *constants), clayton.terms(a, b, theta)
    larger = maximum(symmetric.log_density, skewed.log_density)
    density = (1.0 - weight) * exp(symmetric.log_density - larger) + weight * exp(
        skewed.log_density - larger
    )
    return Terms(
        larger + log(maximum(density, 1e-300)),
        lambda: (1.0 - weight) * symmetric.hfunc2() + weight * skewed.hfunc2(),
        lambda: (1.0 - weight) * symmetric.hfunc1() + weight * skewed.hfunc1(),
    )


def inverse(w: Point, b: Point, weight: Number, theta: Number, *constants: Number) -> Number:
    """Newton's method between normal scores, on which scale the h-function is nearly a line."""

    def miss(steps: Jet) -> Jet:
        z = steps.value * UNIT
        u, u_bar = normal_cdf(z), normal_cdf(-z)
        x = -log(u, excess=-u_bar)
        # Neither part reads the two scales after x.
        log_density, hfunc, _ = terms(Point(u, u_bar, x, x, x, z), b, weight, theta, *constants)
        score = _score(hfunc())
        slope = UNIT * exp(log_density + 0.5 * (score * score - z * z))
        return Jet(score - w.z, {(0,): slope, (0, 0): 0.0})

    start, reach = _score(student.inverse(w, b, *constants)) / UNIT, LARGEST_SCORE / UNIT
    return normal_cdf(UNIT * solve(miss, start, -reach, reach))


def _score(p: Number) -> Number:
    p = clip(p, EDGE, 1.0 - EDGE)
    return normal_quantile(p, 1.0 - p)


def clayton_theta(rho: float) -> float:
    """The parameter of the Clayton copula that has the tau of correlation `rho`."""
    tau = gaussian.tau(rho)
    return max(2 * tau / (1 - tau), 1e-10)


def constants(rho: Floats, df: Floats, weight: Floats) -> np.ndarray:
    theta = np.vectorize(clayton_theta)(rho)
    return np.concatenate([(weight, theta), student.constants(rho, df)])


def tau(rho: float, df: float, weight: float) -> float:
    """The parts' common tau, corrected for pairs of points that come one from each part.

    Their concordance is 4 E[C_clayton(U, V)] - 1, with (U, V) from the Student-t part.
    """
    from scipy.special import ndtr, stdtr, stdtrit

    levels, theta = ndtr(_HERMITE_NODES), clayton_theta(rho)
    y = stdtrit(df, levels)[:, None]
    x = rho * y + np.sqrt((1 - rho**2) * (df + y**2) / (df + 1)) * stdtrit(df + 1, levels)
    smaller, larger = np.sort(np.broadcast_arrays(stdtr(df, x), levels[:, None]), axis=0)
    excess = (smaller / larger) ** theta * -np.expm1(theta * np.log(larger))
    cdf = smaller * np.exp(-np.log1p(excess) / theta)
    concordance = 4 * _HERMITE_WEIGHTS @ cdf @ _HERMITE_WEIGHTS / (2 * math.pi) - 1
    mixed = 2 * weight * (1 - weight)
    return float((1 - mixed) * gaussian.tau(rho) + mixed * concordance)


def tails(rho: float, df: float, weight: float) -> tuple[float, float]:
    upper = (1 - weight) * student.tails(rho, df)[1]
    return upper + weight * 2 ** (-1 / clayton_theta(rho)), upper


FAMILY = Family(
    name="student_clayton",
    parameters=(
        Parameter("rho", 0.0, 0.999),
        Parameter("df", 2.0, 50.0),
        Parameter("weight", 0.0, 0.9),
    ),
    formulas=Formulas(name="student_clayton", terms=terms, inverse=inverse, constants=constants),
    tau=tau,
    tails=tails,
)
