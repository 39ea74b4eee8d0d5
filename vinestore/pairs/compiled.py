"""The routines that the families' formulas compile to, and the kernels that run them."""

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
# A likelihood routine's sums, in order; the keys are those of `Jet`.
DERIVATIVES = ((0,), (1,), (0, 0), (0, 1), (1, 1))
_NOTHING = np.empty(0)


def _inside(u: Lanes) -> Lanes:
    return clip(u, EDGE, 1.0 - EDGE)


def _point(u: Lanes, u_bar: Lanes) -> Point:
    x = -log(u, excess=-u_bar)
    z = distributions.normal_quantile(u, u_bar)
    return Point(u, u_bar, x, -log(u_bar, excess=-u), log(x), z)


def _read(routine: Routine, array: Any, reflect: Lanes) -> Point:
    """Both u and 1 - u are kept: after a reflection the small one still has all its digits."""
    u = _inside(routine.load(array))
    return _point(where(reflect > 0.0, 1.0 - u, u), where(reflect > 0.0, u, 1.0 - u))


def _nan_of(a: Point, b: Point) -> Lanes:
    """0, or NaN if an argument is: a maximum or a bracketed search could turn it into a number."""
    return 0.0 * (a.u + b.u)


def _reflected(u: Lanes, reflect: Lanes) -> Lanes:
    return _inside(where(reflect > 0.0, 1.0 - u, u))


@functools.cache
def evaluation_routine(formulas: Formulas, count: int) -> int:
    """Arrays: u, v, ln c, F(u | v), F(v | u). `count` numbers: two reflections, the constants."""

    def write(routine: Routine) -> None:
        reflect_u, reflect_v, *constants = routine.numbers(count)
        u, v, density, first, second = routine.arrays(5)
        with routine.each_block():
            a, b = _read(routine, u, reflect_u), _read(routine, v, reflect_v)
            terms = formulas.terms(a, b, *constants)
            routine.store(density, terms.log_density + _nan_of(a, b))
            routine.store(first, lambda: _reflected(terms.first() + _nan_of(a, b), reflect_u))
            routine.store(second, lambda: _reflected(terms.second() + _nan_of(a, b), reflect_v))

    return compile_routine(f"evaluate_{formulas.name}", _STAMP, write)


@functools.cache
def inversion_routine(formulas: Formulas, count: int) -> int:
    """Arrays: w, v, and the u with F(u | v) = w. Numbers as for `evaluation_routine`."""

    def write(routine: Routine) -> None:
        reflect_u, reflect_v, *constants = routine.numbers(count)
        w, v, u = routine.arrays(3)
        with routine.each_block():
            level, b = _read(routine, w, reflect_u), _read(routine, v, reflect_v)
            drawn = formulas.inverse(level, b, *constants) + _nan_of(level, b)
            routine.store(u, lambda: _reflected(drawn, reflect_u))

    return compile_routine(f"invert_{formulas.name}", _STAMP, write)


@functools.cache
def transform_routine() -> int:
    """Arrays: u, then its u, x, ln x and z, then the same four of 1 - u."""

    def write(routine: Routine) -> None:
        source, *targets = routine.arrays(9)
        with routine.each_block():
            u = _inside(routine.load(source))
            a = _point(u, 1.0 - u)
            scales = (a.u, a.x, a.log_x, a.z, a.u_bar, a.x_bar, log(a.x_bar), -a.z)
            for target, scale in zip(targets, scales, strict=True):
                routine.store(target, scale)

    return compile_routine("transform", _STAMP, write)


def likelihood_routine(family: Family, single: bool) -> int:
    """Arrays: the fields of two `Point`s, then the sums: log-likelihood and `DERIVATIVES`.

    Numbers: the two free parameters; for Student-t, then each term of the quantile's series with
    its two derivatives in the second parameter.
    """
    search = family.search
    assert search is not None
    n_series = 0
    if family is student.FAMILY:
        n_series = 1 + (student.COARSE_TERMS if single else T_TERMS)

    def write(routine: Routine) -> None:
        numbers = routine.numbers(2 + 3 * n_series)
        inputs = [Jet(numbers[k], {(k,): 1.0}) for k in range(len(search.coordinates))]
        for k in range(2, len(numbers), 3):
            inputs.append(Jet(numbers[k], {(1,): numbers[k + 1], (1, 1): numbers[k + 2]}))
        *rows, totals = routine.arrays(13)

        def terms() -> list[Any]:
            a, b = (Point(*map(routine.load, half)) for half in (rows[:6], rows[6:]))
            if search.log_density:
                density = search.log_density(a, b, *inputs)
            else:
                density = family.formulas.terms(a, b, *inputs).log_density
            return [density.value, *(density.derivatives.get(key, 0.0) for key in DERIVATIVES)]

        routine.add_up(terms, totals)

    name = f"likelihood_{family.formulas.name}_{32 if single else 64}"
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
def _runner() -> Any:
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
    if n < WIDTH:
        outputs = run(address, numbers, np.resize(u, WIDTH), np.resize(v, WIDTH), wanted)
        return [None if output is None else output[:n] for output in outputs]
    first = np.empty(n) if wanted[0] else _NOTHING
    second = np.empty(n) if wanted[1] else _NOTHING
    third = np.empty(n) if wanted[2] else _NOTHING
    _runner()(address, numbers, u, v, first, second, third)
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
    """The standard normal quantile of each value, held within [1e-10, 1 - 1e-10]; any shape."""
    return _elementwise("normal_scores", _score, u)


def normal_cdf(z: Any) -> np.ndarray:
    """The standard normal distribution function of each value; any shape."""
    return _elementwise("normal_cdf", distributions.normal_cdf, z)
