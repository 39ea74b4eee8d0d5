"""Jets, which carry exact first and second derivatives, and the functions that formulas use.

Each function takes lanes or a jet; the package's docstring defines both. Given jets, the formula
of a log-density also yields its gradient and Hessian, and that of an equation the derivatives
that its solver needs. See Griewank and Walther (2008), Evaluating Derivatives.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

from vinestore.numerics.lanes import Lanes, exp_parts, logarithm

Number = Any  # Lanes or a Jet; beside one of these, also a float
Derivatives = dict[tuple[int, ...], Number]


class Jet:
    """A value and its derivatives with respect to the parameters numbered 0 and 1.

    The key (i,) is a first derivative, and (i, j) with i <= j a second. An absent one is zero and
    costs nothing. So parameter i itself is `Jet(value, {(i,): 1.0})`.
    """

    __array_ufunc__ = None

    def __init__(self, value: Lanes, derivatives: Derivatives) -> None:
        self.value = value
        self.derivatives = derivatives

    @property
    def slopes(self) -> dict[int, Number]:
        return {key[0]: slope for key, slope in sorted(self.derivatives.items()) if len(key) == 1}

    def _scaled(self, factor: Number) -> Derivatives:
        return {key: factor * term for key, term in self.derivatives.items()}

    def chain(self, value: Lanes, slope: Lanes, ratio: Number) -> "Jet":
        """The jet of f(self) by the chain rule, given f, f' and `ratio` = f'' / f'.

        The ratio is asked for because it stays finite where f'' itself would overflow.
        """
        derivatives, slopes = self._scaled(slope), self.slopes
        for i, j in combinations_with_replacement(slopes, 2):
            _add(derivatives, {(i, j): (ratio * slopes[i]) * derivatives[(j,)]})
        return Jet(value, derivatives)

    def __add__(self, other: Number) -> "Jet":
        other = _as_jet(other)
        return Jet(self.value + other.value, _add(dict(self.derivatives), other.derivatives))

    def __mul__(self, other: Number) -> "Jet":
        other = _as_jet(other)
        derivatives = _add(self._scaled(other.value), other._scaled(self.value))
        for i, left in self.slopes.items():
            for j, right in other.slopes.items():
                _add(derivatives, {(min(i, j), max(i, j)): left * (2.0 if i == j else 1) * right})
        return Jet(self.value * other.value, derivatives)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Jet":
        return Jet(-self.value, {key: -term for key, term in self.derivatives.items()})

    def __sub__(self, other: Number) -> "Jet":
        return self + -other

    def __rsub__(self, other: Number) -> "Jet":
        return -self + other

    def __truediv__(self, other: Number) -> "Jet":
        return self * (1.0 / other)

    def __rtruediv__(self, other: Number) -> "Jet":
        inverse = 1.0 / self.value
        return self.chain(inverse, -inverse * inverse, -2.0 * inverse) * other


def _as_jet(x: Number) -> Jet:
    return x if isinstance(x, Jet) else Jet(x, {})


def _add(total: Derivatives, more: Derivatives) -> Derivatives:
    for key, term in more.items():
        total[key] = total[key] + term if key in total else term
    return total


def value_of(x: Number) -> Lanes:
    return x.value if isinstance(x, Jet) else x


def _apply(x: Number, value: Lanes, slope: Lanes, ratio: Number) -> Number:
    """f(x), given as for `Jet.chain`. If x is no jet, LLVM removes the unused derivatives."""
    return x.chain(value, slope, ratio) if isinstance(x, Jet) else value


def where(condition: Lanes, chosen: Number, otherwise: Number) -> Number:
    """Like `numpy.where`: both sides are computed, and each row takes one."""
    first, second = _as_jet(chosen), _as_jet(otherwise)
    like = (first.value if isinstance(first.value, Lanes) else second.value).like
    value = condition.choose(like(first.value), like(second.value))
    derivatives = {
        key: condition.choose(
            like(first.derivatives.get(key, 0.0)), like(second.derivatives.get(key, 0.0))
        )
        for key in first.derivatives | second.derivatives
    }
    return Jet(value, derivatives) if derivatives else value


def maximum(x: Number, y: Number) -> Number:
    """NaN in x is passed on, NaN in y ignored."""
    return where(value_of(x) < value_of(y), y, x)


def minimum(x: Number, y: Number) -> Number:
    """NaN in x is passed on, NaN in y ignored."""
    return where(value_of(x) > value_of(y), y, x)


def clip(x: Number, low: Number, high: Number) -> Number:
    return minimum(maximum(x, low), high)


def with_sign(x: Number, sign: Lanes) -> Number:
    """x, negated where `sign` is negative."""
    return x * sign.like(1.0).intrinsic("copysign", sign)


def sqrt(x: Number) -> Number:
    root = value_of(x).intrinsic("sqrt")
    slope = 0.5 / root
    return _apply(x, root, slope, -2.0 * slope * slope)


def exp_and_expm1(x: Number) -> tuple[Number, Number]:
    """e^x and e^x - 1, for the cost of one."""
    scale, rest = exp_parts(value_of(x))
    part = scale * rest
    power, less_one = part + scale, part + (scale - 1.0)
    return _apply(x, power, power, 1), _apply(x, less_one, power, 1)


def exp(x: Number) -> Number:
    return exp_and_expm1(x)[0]


def expm1(x: Number) -> Number:
    return exp_and_expm1(x)[1]


def log(x: Number, *, excess: Number = None) -> Number:
    """ln x; `excess` is x - 1, where the caller knows it to more digits than x holds."""
    inverse = 1.0 / value_of(x)
    return _apply(x, logarithm(value_of(x), value_of(excess)), inverse, -inverse)


def log1p(x: Number) -> Number:
    return log(1.0 + x, excess=x)


def log1mexp(x: Number) -> Number:
    """ln(1 - e^-x) for x > 0, accurate at both ends."""
    power, less_one = exp_and_expm1(-value_of(x))
    ratio = 1.0 / less_one
    return _apply(x, logarithm(-less_one, -power), -power * ratio, ratio)


def log_expm1(x: Number) -> Number:
    """ln(e^x - 1) for x > 0."""
    return x + log1mexp(x)


def softplus_and_sigmoid(x: Number) -> tuple[Number, Number]:
    """ln(1 + e^x) and its derivative, 1 / (1 + e^-x)."""
    value = value_of(x)
    small = exp(-abs(value))
    large_share = 1.0 / (1.0 + small)
    share = where(value > 0.0, large_share, small * large_share)
    rest = where(value > 0.0, small * large_share, large_share)
    return (
        _apply(x, maximum(value, 0.0) + log1p(small), share, rest),
        _apply(x, share, share * rest, rest - share),
    )


def softplus(x: Number) -> Number:
    return softplus_and_sigmoid(x)[0]


def chebyshev(x: Lanes, coefficients: Sequence[Number]) -> Number:
    """A Chebyshev series of at least six terms at x in [-1, 1].

    Clenshaw's recurrence runs on every third term, in T_3(x): three short chains can overlap in
    the processor, where one long chain would leave it waiting.
    """
    basis: list[Number] = [1.0, x, 2.0 * x * x - 1.0]
    basis.append(2.0 * x * basis[2] - x)
    twice, total = 2.0 * basis[3], 0.0
    for j in range(3):
        current, *rest = coefficients[j::3][::-1]
        previous = 0.0
        for coefficient in rest:
            current, previous = twice * current + (coefficient - previous), current
        total = total + (current * basis[j] - previous * basis[3 - j])
    return total
