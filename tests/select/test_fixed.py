from dataclasses import replace

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.vine.random_vines import (
    gaussian,
    gaussian_vine,
    random_structure,
    random_vine,
    vine_on,
    with_factors,
)
from vinestore.executor import Executor
from vinestore.pairs import PairCopula
from vinestore.select import SelectOptions, refit_parameters, select_families
from vinestore.vine import Structure
from vinestore.vine.convert import from_pyvinecopulib, to_pyvinecopulib

ONE = Executor(1)
FAMILIES = ["gaussian", "clayton", "gumbel"]


def clear_copula(rng):
    """Strong enough that the choice of its family is no matter of rounding."""
    family = FAMILIES[rng.integers(3)]
    if family == "gaussian":
        return gaussian(rng.choice([-0.5, 0.6]))
    return PairCopula(family, 90 * int(rng.integers(4)), (rng.uniform(1.4, 1.8),))


def draws(vine, n, seed=0):
    return np.asfortranarray(vine.sample(n, np.random.default_rng(seed), ONE))


def peer_controls(n, half_life):
    weights = np.empty(0) if half_life is None else 0.5 ** (np.arange(n)[::-1] / half_life)
    return pv.FitControlsVinecop(
        family_set=[getattr(pv.families, name) for name in FAMILIES],
        selection_criterion="aic",
        preselect_families=False,
        weights=weights,
    )


def assert_same_copulas(vine, peer):
    ours, theirs = ({(e.var1, e.var2): e.copula for e in v.edges} for v in (vine, peer))
    assert ours.keys() == theirs.keys()
    for pair, copula in ours.items():
        assert (copula.family, copula.rotation) == (theirs[pair].family, theirs[pair].rotation)
        assert copula.params == pytest.approx(theirs[pair].params, abs=2e-3)


@pytest.mark.parametrize("half_life", [None, 200])
def test_families_and_parameters_on_a_given_structure_are_pyvinecopulibs(half_life):
    truth = random_vine(6, 3, dependent=1, copula=clear_copula)
    u = draws(truth, 800)
    options = SelectOptions(families=FAMILIES, independence_level=1, half_life=half_life)
    vine = select_families(u, truth.structure, options, ONE).vine
    structure = to_pyvinecopulib(truth).structure
    peer = pv.Vinecop.from_data(u, structure=structure, controls=peer_controls(800, half_life))
    assert_same_copulas(vine, from_pyvinecopulib(peer))
    assert vine.edges.loglik.sum() == pytest.approx(to_pyvinecopulib(vine).loglik(u))


@pytest.mark.parametrize("half_life", [None, 200])
def test_refitted_parameters_are_pyvinecopulibs(half_life):
    truth = random_vine(7, 1, dependent=0.6, copula=clear_copula)
    u = draws(truth, 800)
    vine = refit_parameters(u, truth, Executor(2), half_life)
    peer = to_pyvinecopulib(truth)
    peer.fit(u, controls=peer_controls(800, half_life))
    assert_same_copulas(vine, from_pyvinecopulib(peer))
    assert np.abs(vine.edges.copulas.params - truth.edges.copulas.params).max() > 0.02
    assert vine.edges.loglik.sum() == pytest.approx(to_pyvinecopulib(vine).loglik(u))


@settings(max_examples=15)
@given(st.integers(2, 12), st.integers(0, 1000), st.sampled_from([0, 0.2]))
def test_a_refit_to_the_same_rows_returns_the_selected_parameters(d, seed, missing):
    u = draws(gaussian_vine(d, seed), 200)
    u[np.random.default_rng(seed).random(u.shape) < missing] = np.nan
    options = SelectOptions(families=["independence", "gaussian"])
    selected = select_families(u, random_structure(d, seed + 1), options, ONE).vine
    weak = [replace(edge, copula=gaussian(0.01)) for edge in selected.edges]
    vine = refit_parameters(u, replace(selected, edges=weak), ONE)
    np.testing.assert_allclose(vine.edges.copulas.params, selected.edges.copulas.params, atol=1e-3)
    assert vine.edges.loglik.sum() == pytest.approx(vine.logpdf(u, ONE).sum())


def test_a_refit_takes_the_factors_values_and_keeps_what_it_cannot_estimate():
    inner = vine_on(random_structure(4, 0), lambda j, t: gaussian(0.3) if t == 0 else None)
    truth, start = (with_factors(inner, [gaussian(rho)] * 4, df=8.0) for rho in (0.7, 0.2))
    u = truth.sample_given(3000, {}, np.random.default_rng(0), ONE, range(6))[0].copy()
    u[20:, 3] = np.nan
    vine = refit_parameters(u, start, ONE)
    assert vine.n_latent == 2
    assert vine.edges.copulas.params[:4, 0] == pytest.approx([0.7, 0.7, 0.7, 0.2], abs=0.03)
    assert {edge.copula.df for edge in vine.edges if edge.tree == 2} == {8.0}


@settings(max_examples=40)
@given(st.integers(3, 8), st.integers(0, 1000))
def test_a_matrix_is_valid_exactly_if_pyvinecopulib_takes_it(d, seed):
    rng = np.random.default_rng(seed)
    structure = random_structure(d, seed)
    assert structure.first_flaw() is None
    columns = list(structure.columns)
    j = rng.integers(d - 1)
    columns[j] = rng.permutation(columns[j])
    changed = Structure(structure.diagonal, tuple(columns))
    try:
        pv.RVineStructure.from_matrix(np.asfortranarray(changed.matrix()[::-1] + 1, np.uint64))
    except RuntimeError:
        assert "proximity" in changed.first_flaw()
    else:
        assert changed.first_flaw() is None
