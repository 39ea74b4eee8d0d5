import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.vine.random_vines import (
    correlation_of,
    gaussian_logpdf,
    gaussian_vine,
    random_vine,
    vine_from_edges,
    vine_on,
)
from vinestore.executor import Executor
from vinestore.pairs import PairCopula, edge_penalties
from vinestore.vine import Structure, information_criteria
from vinestore.vine.convert import from_pyvinecopulib, to_pyvinecopulib, vinecopula_matrices

ONE = Executor(1)
sizes, seeds = st.integers(2, 12), st.integers(0, 10_000)


def draws(vine, seed, n=40):
    return vine.sample(n, np.random.default_rng(seed), ONE)


@pytest.fixture
def vine6(shared):
    cells = pd.read_csv(shared / "reference/vine6_model.csv")
    matrix = np.zeros((6, 6), dtype=int)
    matrix[cells.row - 1, cells.col - 1] = cells.entry
    matrix[cells.col - 1, cells.col - 1] = cells.diagonal
    matrix[5, 5] = 1
    copulas = {
        (c.col - 1, 6 - c.row): PairCopula.from_vinecopula_code(c.family, c.par, c.par2).flip()
        for c in cells.itertuples()
        if c.family
    }
    return vine_on(Structure.from_matrix(matrix - 1), lambda *at: copulas.get(at)), cells


def test_log_density_agrees_with_vinecopula(shared, vine6):
    points = pd.read_csv(shared / "reference/vine6_points.csv").to_numpy()
    np.testing.assert_allclose(vine6[0].logpdf(points[:, :6], ONE), points[:, 6], atol=1e-8, rtol=0)


def test_matrices_for_r_are_those_that_r_was_given(vine6):
    vine, cells = vine6
    matrices = vinecopula_matrices(vine)
    for key, column in {
        "Matrix": "entry",
        "family": "family",
        "par": "par",
        "par2": "par2",
    }.items():
        np.testing.assert_allclose(matrices[key][cells.row - 1, cells.col - 1], cells[column])


@given(sizes, seeds)
def test_a_gaussian_vine_has_the_gaussian_copulas_density(d, seed):
    vine = gaussian_vine(d, seed)
    u = draws(vine, seed)
    np.testing.assert_allclose(
        vine.logpdf(u, ONE), gaussian_logpdf(correlation_of(vine), u), atol=1e-8
    )


@given(sizes, seeds)
def test_density_and_transforms_agree_with_pyvinecopulib(d, seed):
    vine = random_vine(d, seed)
    peer = to_pyvinecopulib(vine)
    u = np.asfortranarray(draws(vine, seed))
    w = vine.rosenblatt(u, ONE)
    np.testing.assert_allclose(vine.logpdf(u, ONE), peer.logpdf(u), atol=1e-6, rtol=0)
    np.testing.assert_allclose(w, peer.rosenblatt(u), atol=1e-8)
    np.testing.assert_allclose(vine.inverse_rosenblatt(w, ONE), u, atol=1e-8)


@given(sizes, seeds)
def test_density_survives_export_and_needs_the_dependent_edges_only(d, seed):
    vine = random_vine(d, seed, dependent=0.3)
    u = draws(vine, seed)
    for copy in (from_pyvinecopulib(to_pyvinecopulib(vine)), vine_from_edges(d, vine.edges)):
        np.testing.assert_allclose(copy.logpdf(u, ONE), vine.logpdf(u, ONE), atol=1e-12)


@given(sizes, seeds)
def test_edges_arguments_give_their_share_of_the_density(d, seed):
    vine = random_vine(d, seed, dependent=0.6)
    u = draws(vine, seed)
    shares = [edge.copula.logpdf(*vine.arguments(edge, u)) for edge in vine.edges]
    np.testing.assert_allclose(np.sum(shares, axis=0), vine.logpdf(u, ONE), atol=1e-10)


def test_density_is_finite_in_the_corners():
    vine = random_vine(20, 1)
    corners = np.random.default_rng(0).choice([0.0, 1e-12, 0.5, 1.0], (200, 20))
    assert np.isfinite(vine.logpdf(corners, ONE)).all()


def test_criteria_follow_their_formulas():
    aic, bic, gic = information_criteria(100.0, 7, 500)
    assert aic == -186
    assert bic == pytest.approx(-200 + 7 * math.log(500))
    assert gic == pytest.approx(-200 + math.log(math.log(500)) * math.log(7) * 7)
    assert information_criteria(0.0, 0, 500) == (0, 0, 0)


def test_mbicv_penalties_give_pyvinecopulibs_criterion():
    vine = random_vine(7, 2, dependent=0.9)
    vine = type(vine)(vine.structure, tuple(e for e in vine.edges if "tawn" not in e.copula.family))
    u = np.asfortranarray(draws(vine, 0, 200))
    all_independent = -2 * sum((7 - t) * math.log(1 - 0.9**t) for t in range(1, 7))
    penalty = sum(
        np.dot(edge_penalties("mbicv", 200, e.tree), [e.copula.n_parameters, 1]) for e in vine.edges
    )
    ours = -2 * vine.logpdf(u, ONE).sum() + penalty + all_independent
    assert ours == pytest.approx(to_pyvinecopulib(vine).mbicv(u, psi0=0.9))


def test_a_row_has_one_density_whatever_rows_come_with_it():
    vine = random_vine(12, 3)
    u = vine.sample(1000, np.random.default_rng(0), ONE)
    whole = vine.logpdf(u, Executor(2))
    for n in (1, 15, 17, 241, 487):
        np.testing.assert_array_equal(vine.logpdf(u[-n:], ONE), whole[-n:])


def test_a_used_vine_can_be_pickled_into_another_process():
    vine = random_vine(6, 3)
    u = vine.sample(20, np.random.default_rng(0), ONE)
    expected = vine.logpdf(u, ONE).sum()
    code = "import pickle, sys; v, *a = pickle.load(sys.stdin.buffer); print(v.logpdf(*a).sum())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps((vine, u, ONE))
    )
    assert float(printed) == expected
