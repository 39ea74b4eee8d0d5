"""Formulas compiled through lanes and jets, against mpmath's values and derivatives."""

from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

from vinestore.numerics import jets
from vinestore.numerics.jets import Jet
from vinestore.numerics.jit import kernel
from vinestore.numerics.routines import address_of, compile_routine, run_routine, solve, source_hash

STAMP = source_hash(Path(__file__))
ORDERS = {(0,): (1, 0), (1,): (0, 1), (0, 0): (2, 0), (0, 1): (1, 1), (1, 1): (0, 2)}


@kernel
def call(address, n, source, target, numbers):
    run_routine(address, n, (address_of(source), address_of(target)), address_of(numbers))


def formula(x, a, b):
    soft, share = jets.softplus_and_sigmoid(a * x - b)
    mixed = jets.log1mexp(a * b * x) + jets.sqrt(jets.expm1(b * x)) / jets.log1p(a * a + x)
    return soft * share - mixed + jets.maximum(a * x, jets.exp(-b)) * jets.log(b)


def exact(x, a, b):
    odds = mp.exp(a * x - b)
    mixed = mp.log(1 - mp.exp(-a * b * x)) + mp.sqrt(mp.expm1(b * x)) / mp.log1p(a * a + x)
    return mp.log1p(odds) * odds / (1 + odds) - mixed + max(a * x, mp.exp(-b)) * mp.log(b)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_sums_of_a_formula_and_its_derivatives_are_exact(dtype, tolerance):
    def write(routine):
        a, b = (Jet(number, {(k,): 1.0}) for k, number in enumerate(routine.numbers(2)))
        source, totals = routine.arrays(2)

        def terms():
            jet = formula(routine.load(source), a, b)
            return [jet.value, *(jet.derivatives[key] for key in ORDERS)]

        routine.add_up(terms, totals)

    address = compile_routine(
        f"test_sums_{dtype.__name__}", STAMP, write, single=dtype is np.float32
    )
    x = np.full(32, np.nan, dtype)  # the padding must not reach the sums
    x[:19] = np.geomspace(0.01, 4, 19)
    sums = np.zeros(6)
    call(address, 19, x, sums, np.array([0.75, 1.25]))

    def total(a, b):
        return sum(exact(mp.mpf(float(value)), a, b) for value in x[:19])

    expected = [float(mp.diff(total, (0.75, 1.25), order)) for order in [(0, 0), *ORDERS.values()]]
    np.testing.assert_allclose(sums, expected, rtol=tolerance)


def test_the_solver_survives_a_flat_start_and_stops_at_the_bracket():
    def write(routine):
        source, target = routine.arrays(2)
        with routine.each_block():
            level = routine.load(source)
            root = solve(lambda x: jets.softplus(x) - level, level.like(-45.0), -50.0, 30.0)
            routine.store(target, root)

    levels, roots = np.geomspace(1e-25, 100, 37), np.zeros(37)
    call(compile_routine("test_solver", STAMP, write), 37, levels, roots, np.zeros(1))
    np.testing.assert_allclose(roots, np.log(np.expm1(levels)).clip(-50, 30), rtol=0, atol=1e-12)
