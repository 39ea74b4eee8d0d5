from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.vine.random_vines import correlation_of, gaussian_logpdf, gaussian_vine, random_vine
from vinestore.executor import Executor
from vinestore.vine.convert import to_pyvinecopulib
from vinestore.vine.tape import Tape

ONE = Executor(1)


def without(vine, missing):
    """The vine in which every edge of a missing variable is independence."""
    kept = (edge for edge in vine.edges if not (missing[edge.var1] or missing[edge.var2]))
    return replace(vine, edges=tuple(kept))


@settings(max_examples=15)
@given(st.integers(2, 7), st.integers(0, 1000), st.sampled_from([1, 7, 300]))
def test_edges_of_a_missing_variable_act_as_independence(d, seed, n):
    rng = np.random.default_rng(seed)
    vine = random_vine(d, seed, dependent=0.8)
    u = vine.sample(n, rng, ONE)
    patterns = rng.random((3, d)) < [[0], [0.3], [0.6]]
    pattern = rng.integers(3, size=n)
    holed = np.where(patterns[pattern], np.nan, u)
    logpdf, transformed = vine.logpdf(holed, ONE), vine.rosenblatt(holed, ONE)
    np.testing.assert_array_equal(np.isnan(transformed), np.isnan(holed))
    for number in np.unique(pattern):
        rows, missing = pattern == number, patterns[number]
        peer = to_pyvinecopulib(without(vine, missing))
        expected = np.log(peer.pdf(np.asfortranarray(u[rows])))
        np.testing.assert_allclose(logpdf[rows], expected, atol=1e-6)
        expected = peer.rosenblatt(np.asfortranarray(u[rows]))
        np.testing.assert_allclose(transformed[rows][:, ~missing], expected[:, ~missing], atol=1e-7)


def test_a_missing_leaf_is_integrated_out_exactly():
    vine = gaussian_vine(6, 1, dependent=1)
    u = vine.sample(50, np.random.default_rng(0), ONE)
    others = np.sort(vine.structure.diagonal[1:])
    u[:, vine.structure.diagonal[0]] = np.nan
    expected = gaussian_logpdf(correlation_of(vine)[np.ix_(others, others)], u[:, others])
    assert vine.logpdf(u, ONE) == pytest.approx(expected, abs=1e-8)


def test_draws_ignore_a_missing_observed_variable():
    vine = random_vine(6, 2, dependent=1)
    order = vine.program.variables
    x = np.random.default_rng(0).random((6, 40))
    expected = x.copy()
    without(vine, np.arange(6) == order[0]).program.sampler.run(expected)
    x[0] = np.nan
    Tape(vine.program.columns, drawn=set(order[1:].tolist())).run(x)
    np.testing.assert_allclose(x[1:], expected[1:], atol=1e-12)
