"""What a family provides, and the pieces that several families share.

A family's formulas describe the unrotated copula. They are written with the functions of
`vinestore.numerics.jets`, so that they can be compiled and differentiated; `vinestore.numerics`
explains how. `clayton.py` is a short example.

The formulas differ from the textbook's in form only. They work with logarithms and with
differences that keep their digits, because the powers in the usual forms overflow or cancel near
the corners of the unit square and the bounds of the parameters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vinestore.numerics.distributions import Floats
from vinestore.numerics.jets import Number, exp, expm1, log1p, maximum, minimum, softplus

# Stands in for a parameter or a divisor of 0, where a formula only has a limit.
TINY = 1e-30
# Stands in for infinity as the upper pole of a `Coordinate`.
FAR = 1e4


class Point(NamedTuple):
    """One argument of a copula on each scale that a formula may want; unused ones cost nothing."""

    u: Number
    u_bar: Number  # 1 - u
    x: Number  # -ln u
    x_bar: Number  # -ln(1 - u)
    log_x: Number
    z: Number  # the normal score


class Terms(NamedTuple):
    """A copula at the points (a, b). The h-functions are computed only when called."""

    log_density: Number
    hfunc2: Callable[[], Number]  # F(a | b)
    hfunc1: Callable[[], Number]  # F(b | a)


class Parameter(NamedTuple):
    """A stored parameter and its bounds. If they are equal, the parameter is fixed."""

    name: str
    low: float
    high: float


class Coordinate(NamedTuple):
    """A fitted parameter p in [low, high]. Newton's method steps in ln((p - below) / (above - p)).

    The two poles `below` and `above` lie outside the range. They are placed so that the
    log-likelihood is nearly quadratic in that coordinate, and few steps are needed.
    `single_low` replaces `low` in single precision, for formulas that divide by p.
    """

    low: float
    high: float
    below: float
    above: float = FAR
    single_low: float | None = None


def _as_given(*params: float) -> Sequence[float]:
    return params


@dataclass(frozen=True, kw_only=True, eq=False)
class Formulas:
    """The functions that get compiled; a, b and w are `Point`s.

    Attributes
    ----------
    name
        Names the compiled code, and so must be unique.
    terms
        `terms(a, b, *constants)` gives the log-density and the h-functions, as `Terms`.
    inverse
        `inverse(w, b, *constants)` is hinv2: the u with F(u | b) = w.
    constants
        `constants(*params)` is plain NumPy, and takes one copula's parameters or arrays of them.
        By default the constants are the parameters.
    """

    name: str
    terms: Callable[..., Terms]
    inverse: Callable[..., Number]
    constants: Callable[..., Sequence[Floats] | np.ndarray] = _as_given


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """How a family is fitted, in its one or two free parameters.

    Attributes
    ----------
    coordinates
        One for each free parameter.
    starts
        Paths through the parameters. Each maps a strength in (0, inf) to parameters whose
        Kendall's tau rises with it, and a fit starts where the path has the sample's tau. Paths
        after the first are tried only if that tau is too near 0 to be a guide.
    log_density
        `log_density(a, b, *free)`, if the fit needs another form than that in `Formulas.terms`.
    slots
        The free parameters' places among the stored ones. Any other stored parameter is 1.
    """

    coordinates: tuple[Coordinate, ...]
    starts: tuple[Callable[[float], tuple[float, ...]], ...]
    log_density: Callable[..., Number] | None = None
    slots: tuple[int, ...] = (0, 1)


def no_tails(*params: float) -> tuple[float, float]:
    return 0.0, 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """One family. Without a `search` it can be evaluated and sampled, but not fitted by `search`.

    `tau` gives Kendall's tau, and `tails` the lower and upper tail dependence coefficients. Both
    take the stored parameters.
    """

    name: str
    parameters: tuple[Parameter, ...]
    formulas: Formulas
    tau: Callable[..., float]
    tails: Callable[..., tuple[float, float]] = no_tails
    rotations: tuple[int, ...] = (0, 90, 180, 270)
    search: Search | None = None

    @property
    def n_parameters(self) -> int:
        return sum(parameter.low < parameter.high for parameter in self.parameters)


def power_sum(log_x: Number, log_y: Number, power: Number) -> tuple[Number, Number, Number]:
    """ln W, ln(W / x) and ln(W / y) for W = (x^power + y^power)^(1 / power).

    The families call the last two `over_a` and `over_b`. Computed here, they keep their digits
    where W is close to x or y.
    """
    larger = maximum(log_x, log_y)
    excess = softplus(power * (minimum(log_x, log_y) - larger)) / power
    return larger + excess, (larger - log_x) + excess, (larger - log_y) + excess


def union_excess(larger: Number, smaller: Number, theta: Number) -> Number:
    """ln(e^(theta larger) + e^(theta smaller) - 1) - theta larger, free of overflow."""
    return log1p(-exp(theta * (smaller - larger)) * expm1(-theta * smaller))


def upper_tail_of_power(power: float) -> float:
    """The upper tail dependence of Gumbel's and Joe's copulas, and of those built on them."""
    return 2.0 - 2.0 ** (1.0 / power)


def _tanh_sinh(step: float, reach: int) -> tuple[np.ndarray, np.ndarray]:
    t = step * np.arange(-reach, reach + 1)
    nodes = 1 / (1 + np.exp(-math.pi * np.sinh(t)))
    return nodes, step * math.pi * np.cosh(t) * nodes * nodes[::-1]


# Tanh-sinh quadrature on (0, 1), for Kendall's tau: WEIGHTS @ f(NODES) is the integral of f, even
# if f is singular at the ends. NODES[::-1] is 1 - NODES to full precision.
NODES, WEIGHTS = _tanh_sinh(1 / 16, 49)
LOG_NODES = -np.log1p(NODES[::-1] / NODES)
