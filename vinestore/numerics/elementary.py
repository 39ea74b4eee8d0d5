"""exp and log for kernels, as plain arithmetic: a call into libm would keep a loop scalar.

All four are good to about two units in the last place and pass NaN on. They are written without
instructions of any one processor; LLVM picks the vector width.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vinestore.numerics.jit import inline

LOG_2 = 0.6931471805599453
LOG2_E = 1.4426950408889634
# ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
LOG_2_HEAD, LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to an integer and leaves that integer, plus the bias, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
_SQRT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))

# Chebyshev fits, lowest power first: (e^r - 1 - r) / r^2 for |r| <= ln(2) / 2,
EXP_TERMS = (
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662416,
    0.008333333333330063,
    0.0013888888917199863,
    0.00019841269863042963,
    2.4801521317484083e-05,
    2.7557268476553695e-06,
    2.7620078203806394e-07,
    2.5100377619606372e-08,
)
# and 2 (atanh(s) - s) / s^3 in powers of s^2 for |s| <= 3 - 2 sqrt(2).
LOG_TERMS = (
    0.666666666666667,
    0.3999999999989949,
    0.2857142862598255,
    0.22222211133642084,
    0.18182889209266595,
    0.1533171880828007,
    0.14616484198366603,
)


def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """polynomial(x, coefficients): a tuple of floats, lowest power first. Compiled code only.

    Estrin's scheme, whose chain of dependent operations is far shorter than Horner's.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        fused = builder.module.declare_intrinsic(
            "llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)
        )
        power = arguments[0]
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        while len(terms) > 1:
            terms = [
                builder.call(fused, [terms[k + 1], power, terms[k]])
                if k + 1 < len(terms)
                else terms[k]
                for k in range(0, len(terms), 2)
            ]
            power = builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), generate


polynomial: Any = intrinsic(_polynomial)


@inline
def _exp_parts(x: float) -> tuple[float, float]:
    """(2^k, e^r - 1) with x = k ln 2 + r."""
    x = -708.0 if x < -708.0 else x
    x = 709.0 if x > 709.0 else x
    rounded = x * LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * LOG_2_HEAD) - k * LOG_2_TAIL
    scale = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    return scale, r + r * r * polynomial(r, EXP_TERMS)


@inline
def exp(x: float) -> float:
    """e^x, with x held within [-708, 709]: the result is never 0 or inf."""
    scale, rest = _exp_parts(x)
    return scale * rest + scale


@inline
def expm1(x: float) -> float:
    """e^x - 1, with x held below 709."""
    scale, rest = _exp_parts(x)
    return scale * rest + (scale - 1.0)


@inline
def _log_parts(x: float) -> tuple[float, float]:
    """(k, m - 1) with x = 2^k m and m within a factor sqrt(2) of 1."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (k << 52)).view(np.float64)
    # 0 x is NaN if x is. Without it the bit operations would turn NaN into a number.
    return np.float64(np.int32(k)) + 0.0 * x, mantissa - 1.0


@inline
def _log_from_parts(k: float, excess: float) -> float:
    s = excess / (excess + 2.0)
    square = s * s
    return (k * LOG_2 + 2.0 * s) + s * square * polynomial(square, LOG_TERMS)


@inline
def log(x: float) -> float:
    """ln x for finite x > 0. Zero and subnormals give about -709; negatives are not checked."""
    k, excess = _log_parts(x)
    return _log_from_parts(k, excess)


@inline
def log1p(x: float) -> float:
    """ln(1 + x) for finite x > -1."""
    k, excess = _log_parts(1.0 + x)
    return _log_from_parts(k, x if k == 0.0 else excess)
