"""What a family provides, and the pieces that several families share.

A family's formulas describe the unrotated copula. They are written in the functions of
`vinestore.numerics.jets`, which compile them and differentiate them for the fit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vinestore.numerics.jets import Number, exp, expm1, log1p, maximum, minimum, softplus

# Stands in for a parameter or a divisor of 0, where a formula only has a limit.
TINY = 1e-30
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
    """A copula at the points (a, b). The conditional laws are computed only when called."""

    log_density: Number
    first: Callable[[], Number]  # F(a | b)
    second: Callable[[], Number]  # F(b | a)


class Parameter(NamedTuple):
    name: str
    low: float
    high: float


class Coordinate(NamedTuple):
    """A fitted parameter p in [low, high]. Newton's method steps in ln((p - below) / (above - p)).

    The two poles, just outside the range, are placed to make the log-likelihood nearly quadratic.
    `coarse_low` replaces `low` in single precision, for formulas that divide by p.
    """

    low: float
    high: float
    below: float
    above: float = FAR
    coarse_low: float | None = None


def _as_given(*params: float) -> Sequence[float]:
    return params


@dataclass(frozen=True, kw_only=True, eq=False)
class Formulas:
    """What gets compiled. `terms(a, b, *constants)` gives `Terms`; `inverse(w, b, *constants)` the
    u with F(u | b) = w; `constants(*params)` the numbers that both take."""

    name: str
    terms: Callable[..., Terms]
    inverse: Callable[..., Number]
    constants: Callable[..., Sequence[float] | np.ndarray] = _as_given


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """How a family is fitted, in its one or two free parameters.

    Each of `starts` maps a strength in (0, inf) to parameters, along a path on which Kendall's tau
    rises; a fit starts where the path has the sample's tau. Paths after the first serve only
    samples whose tau is too small to be a guide.

    `log_density(a, b, *free)` defaults to
    the family's own. `slots` are the free parameters' places among the stored ones; others are 1.
    """

    coordinates: tuple[Coordinate, ...]
    starts: tuple[Callable[[float], tuple[float, ...]], ...]
    log_density: Callable[..., Number] | None = None
    slots: tuple[int, ...] = (0, 1)


def no_tails(*params: float) -> tuple[float, float]:
    return 0.0, 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """One family. `tau` and `tails` (lower, upper) take the stored parameters."""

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
    """ln W, ln(W / x) and ln(W / y) for W = (x^power + y^power)^(1 / power)."""
    larger = maximum(log_x, log_y)
    excess = softplus(power * (minimum(log_x, log_y) - larger)) / power
    return larger + excess, (larger - log_x) + excess, (larger - log_y) + excess


def union_excess(larger: Number, smaller: Number, theta: Number) -> Number:
    """ln(e^(theta larger) + e^(theta smaller) - 1) - theta larger, free of overflow."""
    return log1p(-exp(theta * (smaller - larger)) * expm1(-theta * smaller))


def upper_tail_of_power(power: float) -> float:
    return 2.0 - 2.0 ** (1.0 / power)


def _tanh_sinh(step: float, reach: int) -> tuple[np.ndarray, np.ndarray]:
    t = step * np.arange(-reach, reach + 1)
    nodes = 1 / (1 + np.exp(-math.pi * np.sinh(t)))
    return nodes, step * math.pi * np.cosh(t) * nodes * nodes[::-1]


# A rule for (0, 1) that copes with singular ends; NODES[::-1] is 1 - NODES to full precision.
NODES, WEIGHTS = _tanh_sinh(1 / 16, 49)
LOG_NODES = -np.log1p(NODES[::-1] / NODES)
