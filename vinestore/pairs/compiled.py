"""The families' formulas, compiled into loops over rows, and the means to call them from Python.

Each `*_routine` function returns the address of machine code, which it builds on first use; see
`vinestore.numerics` for how. Its docstring lists the arrays and numbers that the code takes.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import types

from vinestore.numerics import distributions
from vinestore.numerics.distributions import EDGE, T_TERMS
from vinestore.numerics.jets import Jet, clip, log, where
from vinestore.numerics.jit import kernel
from vinestore.numerics.lanes import WIDTH, Lanes
from vinestore.numerics.routines import (
    Routine,
    address_of,
    compile_routine,
    read_only,
    run_routine,
    source_hash,
    with_signature,
)
from vinestore.pairs.families import student
from vinestore.pairs.families.base import Family, Formulas, Point

_STAMP = source_hash(Path(__file__), *Path(__file__).parent.glob("families/*.py"))
# The derivatives that a likelihood routine adds up, in order, as keys of a `Jet`.
DERIVATIVES = ((0,), (1,), (0, 0), (0, 1), (1, 1))
_NOTHING = np.empty(0)


def _inside(u: Lanes) -> Lanes:
    return clip(u, EDGE, 1.0 - EDGE)


def _point(u: Lanes, u_bar: Lanes) -> Point:
    x = -log(u, excess=-u_bar)
    z = distributions.normal_quantile(u, u_bar)
    return Point(u, u_bar, x, -log(u_bar, excess=-u), log(x), z)


def _rotated_point(u: Lanes, reflect: Lanes) -> Point:
    """The point u, or 1 - u if `reflect` is 1. Both are kept, so neither loses digits near 0."""
    u = _inside(u)
    return _point(where(reflect > 0.0, 1.0 - u, u), where(reflect > 0.0, u, 1.0 - u))


def _conditional(value: Lanes, reflect: Lanes, own: Lanes, given: Lanes) -> Lanes:
    """An h-function or its inverse, rotated back; or its `own` argument if either is missing."""
    value = _inside(where(reflect > 0.0, 1.0 - value, value))
    return where(own.either_is_nan(given), own, value)


@functools.cache
def evaluation_routine(formulas: Formulas, count: int) -> int:
    """The log-density and the h-functions.

    Arrays: u and v, then the outputs ln c, hfunc2 and hfunc1. Numbers, `count` in all: whether u
    and v are reflected, then the constants of the formulas.
    """

    def write(routine: Routine) -> None:
        reflect_u, reflect_v, *constants = routine.numbers(count)
        *inputs, logpdf, hfunc2, hfunc1 = routine.arrays(5)
        with routine.each_block():
            u, v = map(routine.load, inputs)
            a, b = _rotated_point(u, reflect_u), _rotated_point(v, reflect_v)
            terms = formulas.terms(a, b, *constants)
            routine.store(logpdf, where(u.either_is_nan(v), 0.0, terms.log_density))
            routine.store(hfunc2, lambda: _conditional(terms.hfunc2(), reflect_u, u, v))
            routine.store(hfunc1, lambda: _conditional(terms.hfunc1(), reflect_v, v, u))

    return compile_routine(f"evaluate_{formulas.name}", _STAMP, write)


@functools.cache
def inversion_routine(formulas: Formulas, count: int) -> int:
    """hinv2. Arrays: w and v, then the output u. Numbers: as for `evaluation_routine`."""

    def write(routine: Routine) -> None:
        reflect_u, reflect_v, *constants = routine.numbers(count)
        *inputs, output = routine.arrays(3)
        with routine.each_block():
            w, v = map(routine.load, inputs)
            level, b = _rotated_point(w, reflect_u), _rotated_point(v, reflect_v)
            u = formulas.inverse(level, b, *constants)
            routine.store(output, _conditional(u, reflect_u, w, v))

    return compile_routine(f"invert_{formulas.name}", _STAMP, write)


@functools.cache
def transform_routine() -> int:
    """The scales of a `Point`, computed once for all the candidates that a fit tries.

    Arrays: u, then eight outputs: its `u`, `x`, `log_x` and `z`, and the same four of 1 - u.
    """

    def write(routine: Routine) -> None:
        source, *targets = routine.arrays(9)
        with routine.each_block():
            u = _inside(routine.load(source))
            a = _point(u, 1.0 - u)
            scales = (a.u, a.x, a.log_x, a.z, a.u_bar, a.x_bar, log(a.x_bar), -a.z)
            for target, scale in zip(targets, scales, strict=True):
                routine.store(target, scale)

    return compile_routine("transform", _STAMP, write)


@functools.cache
def likelihood_routine(family: Family, single: bool, weighted: bool) -> int:
    """The log-likelihood with its gradient and Hessian, in single or double precision.

    Arrays: the six fields of each of two `Point`s; the weights, read only if `weighted`; and the
    output, which is the log-likelihood followed by its `DERIVATIVES`.

    Numbers: the two free parameters. For Student-t there follows each term of the t quantile's
    series, with its first and second derivative in 1 / df.
    """
    search = family.search
    assert search is not None
    n_series = 0
    if family is student.FAMILY:
        n_series = 1 + (student.SINGLE_TERMS if single else T_TERMS)

    def write(routine: Routine) -> None:
        numbers = routine.numbers(2 + 3 * n_series)
        inputs = [Jet(numbers[k], {(k,): 1.0}) for k in range(len(search.coordinates))]
        for k in range(2, len(numbers), 3):
            inputs.append(Jet(numbers[k], {(1,): numbers[k + 1], (1, 1): numbers[k + 2]}))
        *rows, weights, totals = routine.arrays(14)

        def terms() -> list[Any]:
            a, b = (Point(*map(routine.load, half)) for half in (rows[:6], rows[6:]))
            if search.log_density:
                density = search.log_density(a, b, *inputs)
            else:
                density = family.formulas.terms(a, b, *inputs).log_density
            if weighted:
                density = density * routine.load(weights)
            return [density.value, *(density.derivatives.get(key, 0.0) for key in DERIVATIVES)]

        routine.add_up(terms, totals)

    name = f"likelihood_{family.formulas.name}_{32 if single else 64}{'_weighted' * weighted}"
    return compile_routine(name, _STAMP, write, single=single)


@kernel
def _run(
    address: int,
    numbers: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
) -> None:
    arrays = (
        address_of(u),
        address_of(v),
        address_of(first),
        address_of(second),
        address_of(third),
    )
    run_routine(address, u.size, arrays, address_of(numbers))


@functools.cache
def _compiled_run() -> Any:
    return with_signature(
        _run, types.int64, *[read_only(types.float64)] * 3, *[types.float64[::1]] * 3
    )


def run(
    address: int, numbers: np.ndarray, u: np.ndarray, v: np.ndarray, wanted: tuple[bool, bool, bool]
) -> list[Any]:
    """A routine's outputs at contiguous float64 u and v: a new array, or None if not wanted."""
    n = u.size
    if v.size != n:
        raise ValueError(f"the arguments must have one length; got {n} and {v.size}")
    if n < WIDTH:  # a routine needs one whole block, so the rows are repeated to fill it
        outputs = run(address, numbers, np.resize(u, WIDTH), np.resize(v, WIDTH), wanted)
        return [None if output is None else output[:n] for output in outputs]
    first = np.empty(n) if wanted[0] else _NOTHING
    second = np.empty(n) if wanted[1] else _NOTHING
    third = np.empty(n) if wanted[2] else _NOTHING
    _compiled_run()(address, numbers, u, v, first, second, third)
    return [
        first if wanted[0] else None,
        second if wanted[1] else None,
        third if wanted[2] else None,
    ]


@functools.cache
def _elementwise_routine(name: str, function: Callable[[Lanes], Lanes]) -> int:
    def write(routine: Routine) -> None:
        source, _, target = routine.arrays(3)
        with routine.each_block():
            routine.store(target, function(routine.load(source)))

    return compile_routine(name, _STAMP, write)


def _elementwise(name: str, function: Callable[[Lanes], Lanes], values: Any) -> np.ndarray:
    values = np.asarray(values, dtype=np.float64)
    if values.ndim > 1 and values.flags.f_contiguous and not values.flags.c_contiguous:
        return _elementwise(name, function, values.T).T
    flat = values.ravel()
    address = _elementwise_routine(name, function)
    return run(address, _NOTHING, flat, flat, (True, False, False))[0].reshape(values.shape)


def _score(u: Lanes) -> Lanes:
    return distributions.normal_quantile(_inside(u), 1.0 - _inside(u))


def normal_scores(u: Any) -> np.ndarray:
    """The standard normal quantile of each value, in any shape. NaN stays NaN.

    The values are first held within [1e-10, 1 - 1e-10].
    """
    return _elementwise("normal_scores", _score, u)


def normal_cdf(z: Any) -> np.ndarray:
    """The standard normal distribution function of each value, in any shape. NaN stays NaN."""
    return _elementwise("normal_cdf", distributions.normal_cdf, z)
