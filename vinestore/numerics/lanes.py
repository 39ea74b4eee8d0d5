"""Lanes: 16 or 32 rows side by side, whose arithmetic emits LLVM instructions; see the package.

LLVM splits them into whatever SIMD registers the processor has.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from vinestore.numerics.elementary import (
    EXP_TERMS,
    LOG2_E,
    LOG_2,
    LOG_2_HEAD,
    LOG_2_TAIL,
    LOG_TERMS,
)

WIDTH = 16
# In single precision 16 rows fill only one or two registers, and the processor mostly waits for
# each step of a long formula. More rows give it independent work in the meantime.
SINGLE_WIDTH = 32
# Chebyshev fits for single precision: (e^r - 1 - r) / r^2 and (ln(1 + f) - f) / f^2.
_SINGLE_EXP_TERMS = (0.5, 0.16666577, 0.0416665547, 0.00836317418, 0.00139261775)
_SINGLE_LOG_TERMS = (
    -0.499999971,
    0.333336707,
    -0.250011479,
    0.199720473,
    -0.165884778,
    0.148348082,
    -0.141597551,
    0.0878734119,
)


def vector_type(single: bool) -> ir.VectorType:
    if single:
        return ir.VectorType(ir.FloatType(), SINGLE_WIDTH)
    return ir.VectorType(ir.DoubleType(), WIDTH)


@functools.lru_cache(maxsize=None, typed=True)
def _constant(kind: ir.VectorType, number: float) -> ir.Constant:
    return ir.Constant(kind, [number] * kind.count)


class Lanes:
    """A block of numbers, or the outcomes of comparing them, inside a function that is being built.

    `value` is the LLVM vector, and `builder` appends instructions to that function.
    """

    __array_ufunc__ = None  # a NumPy scalar on the left defers to the reflected operators

    def __init__(self, builder: ir.IRBuilder, value: Any) -> None:
        self.builder = builder
        self.value = value

    @property
    def single(self) -> bool:
        return isinstance(self.value.type.element, ir.FloatType)

    def like(self, other: Any) -> "Lanes":
        """`other` as lanes of this precision; a float is repeated in each lane."""
        if isinstance(other, Lanes):
            return other
        return Lanes(self.builder, _constant(self.value.type, float(other)))

    def part(self, start: int) -> "Lanes":
        """The `WIDTH` lanes from `start` on."""
        kind = ir.VectorType(ir.IntType(32), WIDTH)
        chosen = ir.Constant(kind, list(range(start, start + WIDTH)))
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, self.value, chosen))

    def _arithmetic(self, name: str, left: Any, right: Any) -> Any:
        if not all(isinstance(side, Lanes | float | int) for side in (left, right)):
            return NotImplemented
        operands = self.like(left).value, self.like(right).value
        return Lanes(self.builder, getattr(self.builder, name)(*operands, flags=("contract",)))

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._arithmetic("fadd", self, other)

    def __mul__(self, other: Any) -> Any:
        return self if _is(other, 1) else self._arithmetic("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self._arithmetic("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._arithmetic("fsub", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._arithmetic("fdiv", other, self)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    def compare(self, operator: str, other: Any) -> "Lanes":
        """False wherever either side is NaN."""
        outcome = self.builder.fcmp_ordered(operator, self.value, self.like(other).value)
        return Lanes(self.builder, outcome)

    def __lt__(self, other: Any) -> "Lanes":
        return self.compare("<", other)

    def __gt__(self, other: Any) -> "Lanes":
        return self.compare(">", other)

    def either_is_nan(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fcmp_unordered("uno", self.value, other.value))

    def __and__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.or_(self.value, other.value))

    def __bool__(self) -> bool:
        raise TypeError("lanes have no single truth value; use where()")

    def choose(self, chosen: "Lanes", otherwise: "Lanes") -> "Lanes":
        """Lane by lane, `chosen` where this comparison holds and `otherwise` elsewhere."""
        return Lanes(self.builder, self.builder.select(self.value, chosen.value, otherwise.value))

    def intrinsic(self, name: str, *others: Any) -> "Lanes":
        """Call one of LLVM's built-in functions, such as sqrt."""
        kind, module = self.value.type, self.builder.module
        name = f"llvm.{name}.v{kind.count}f{32 if self.single else 64}"
        function = module.globals.get(name) or ir.Function(
            module, ir.FunctionType(kind, [kind] * (1 + len(others))), name
        )
        operands = [self.value, *(self.like(other).value for other in others)]
        return Lanes(self.builder, self.builder.call(function, operands))


def _is(value: Any, number: int) -> bool:
    return isinstance(value, float | int) and value == number


def power_series(x: Any, coefficients: Sequence[Any]) -> Any:
    """A polynomial, lowest power first, by Estrin's scheme, whose operations can overlap."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [low + high * x for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        x = x * x
    return terms[0]


def _layout(x: Lanes) -> tuple[ir.VectorType, int, int]:
    """The integer vector of the same size, the bits of the mantissa, and the exponent's bias."""
    bits, mantissa, bias = (32, 23, 127) if x.single else (64, 52, 1023)
    return ir.VectorType(ir.IntType(bits), x.value.type.count), mantissa, bias


def exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^k, e^r - 1) with x = k ln 2 + r; x is held where e^x is a normal number."""
    builder = x.builder
    integers, mantissa, bias = _layout(x)
    limit = 80.0 if x.single else 708.0
    x = (x < -limit).choose(x.like(-limit), x)
    x = (x > limit).choose(x.like(limit), x)
    # Adding this rounds to an integer, and leaves k plus the bias in the lowest bits.
    rounder = 1.5 * 2.0**mantissa + bias
    rounded = x * LOG2_E + rounder
    k = rounded - rounder
    # Single precision needs no second part of ln 2: x itself has a larger rounding error.
    r = x - k * LOG_2 if x.single else (x - k * LOG_2_HEAD) - k * LOG_2_TAIL
    scale = builder.shl(builder.bitcast(rounded.value, integers), _constant(integers, mantissa))
    rest = r + r * r * power_series(r, _SINGLE_EXP_TERMS if x.single else EXP_TERMS)
    return Lanes(builder, builder.bitcast(scale, x.value.type)), rest


def logarithm(x: Lanes, excess: Lanes | None = None) -> Lanes:
    """ln x for x > 0; `excess` is x - 1, where the caller knows it to more digits than x holds."""
    builder = x.builder
    integers, mantissa, _ = _layout(x)
    root_half = np.float32(0.5**0.5).view(np.int32) if x.single else np.sqrt(0.5).view(np.int64)
    shift = _constant(integers, mantissa)
    # From the bits of x, find k and f with x = 2^k (1 + f) and 1 + f between sqrt(1/2) and sqrt(2).
    bits = builder.bitcast(x.value, integers)
    exponent = builder.ashr(builder.sub(bits, _constant(integers, int(root_half))), shift)
    reduced = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), x.value.type)
    f = Lanes(builder, reduced) - 1.0
    if excess is not None:
        near_one = builder.icmp_signed("==", exponent, _constant(integers, 0))
        f = Lanes(builder, near_one).choose(excess, f)
    if not x.single:  # only AVX-512 converts 64-bit integers in one instruction
        exponent = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
    k = Lanes(builder, builder.sitofp(exponent, x.value.type))
    if x.single:
        return (k * LOG_2 + f) + f * f * power_series(f, _SINGLE_LOG_TERMS)
    s = f / (f + 2.0)  # ln(1 + f) = 2 atanh(s)
    square = s * s
    # 0 x is NaN if x is. Without it the bit operations would turn NaN into a number.
    return ((k + 0.0 * x) * LOG_2 + 2.0 * s) + s * square * power_series(square, LOG_TERMS)
