"""Selection where values are missing, and where rows have weights."""

from dataclasses import replace

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.select.test_trees import GAUSSIAN, ONE, QUICK, gaussian_rows, graph_of, keys, random_case
from vinestore.graph import partition
from vinestore.select import fill, fit_components, fit_dissmann
from vinestore.vine.convert import from_pyvinecopulib


def chain(d, rho=0.7, n=2000):
    return gaussian_rows(rho ** np.abs(np.subtract.outer(range(d), range(d))), n)


def listed_for_a_while(u, seed, share=0.6):
    """Each variable keeps one stretch of rows, so that no column is complete."""
    n, d = u.shape
    rows = np.arange(n)[:, None]
    start = np.random.default_rng(seed).integers(0, int((1 - share) * n), d)
    return np.where((rows >= start) & (rows < start + share * n), u, np.nan)


def fit(u, options, graph=None):
    graph = graph or partition(u, max_component=5, executor=ONE)
    return fill(u, fit_components(u, graph, options, ONE).vine, options, ONE).vine


def first_tree(vine):
    return {tuple(sorted((e.var1, e.var2))): e.copula.params[0] for e in vine.edges if e.tree == 1}


@settings(max_examples=20)
@given(st.integers(2, 14), st.integers(0, 1000), st.sampled_from(["columns", "spanning", None]))
def test_the_edges_add_up_to_the_density_for_any_gaps(d, seed, how):
    u = listed_for_a_while(random_case(d, seed)[0], seed, share=0.4)
    u[np.random.default_rng(seed).random(u.shape) < 0.05] = np.nan
    if how is None:
        vine = fit_dissmann(u, QUICK, ONE).vine
    else:
        vine = fit(u, replace(QUICK, fill=how, fill_shortlist=2))
    assert vine.structure.completed().first_flaw() is None
    assert vine.edges.loglik.sum() == pytest.approx(vine.logpdf(u, ONE).sum())
    common = (~np.isnan(u[:, vine.edges.var1] + u[:, vine.edges.var2])).sum(axis=0)
    assert (common >= 30).all()


def test_a_chain_comes_back_from_a_panel_without_a_complete_column():
    u = listed_for_a_while(chain(30), 0, share=0.8)
    for vine in (
        fit(u, replace(GAUSSIAN, fill="spanning", fill_shortlist=3, truncation=1)),
        fit_dissmann(u, replace(GAUSSIAN, truncation=1), ONE).vine,
    ):
        found = first_tree(vine)
        assert found.keys() == {(i, i + 1) for i in range(29)}
        assert list(found.values()) == pytest.approx([0.7] * 29, abs=0.05)


@pytest.mark.parametrize("how", ["columns", "spanning", "dissmann"])
def test_short_histories_become_leaves_even_if_they_are_the_most_correlated(how):
    loading = np.array([0.7] * 8 + [0.9] * 4)
    u = gaussian_rows(np.maximum(np.outer(loading, loading), np.eye(12)), 1000)
    u[:-80, 8:] = np.nan
    options = replace(GAUSSIAN, truncation=1, fill_shortlist=2)
    if how == "dissmann":
        vine = fit_dissmann(u, options, ONE).vine
    else:
        vine = fit(u, replace(options, fill=how), graph_of(12, []))
    # The long histories are joined among themselves, so no path between two needs a short one.
    assert sum(b < 8 for _, b in first_tree(vine)) == 7
    assert set(vine.structure.diagonal[:4]) == {8, 9, 10, 11}


def test_the_shortlist_finds_the_tree_that_fitting_every_pair_does():
    u = listed_for_a_while(chain(25, 0.5, 600), 1, share=0.5)
    u[np.isnan(u).cumsum(axis=0) + 100 < np.arange(600)[:, None] * (np.arange(25) % 3 == 0)] = (
        np.nan
    )
    options = replace(GAUSSIAN, fill="spanning", fill_level=1)
    full, short = (fit(u, replace(options, fill_shortlist=k), graph_of(25, [])) for k in (0, 2))
    assert short.edges.loglik.sum() == pytest.approx(full.edges.loglik.sum(), rel=0.01)


def test_weighted_dissmann_selects_pyvinecopulibs_vine():
    u = np.asfortranarray(np.vstack([random_case(6, seed, n=300)[0] for seed in (1, 2)]))
    weights = 0.5 ** (np.arange(600)[::-1] / 100)
    controls = pv.FitControlsVinecop(family_set=[pv.families.gaussian], weights=weights)
    peer = from_pyvinecopulib(pv.Vinecop.from_data(u, controls=controls))
    assert keys(fit_dissmann(u, replace(GAUSSIAN, half_life=100), ONE).vine.edges) == keys(
        peer.edges
    )
    assert keys(fit_dissmann(u, GAUSSIAN, ONE).vine.edges) != keys(peer.edges)


def test_a_half_life_makes_the_fill_follow_the_latest_rows():
    order = np.random.default_rng(0).permutation(12)
    u = np.vstack([chain(12, n=1500), chain(12, n=500)[:, order]])
    options = replace(GAUSSIAN, fill="spanning", fill_level=1, fill_shortlist=1, half_life=100)
    place = np.argsort(order).tolist()
    expected = {tuple(sorted(pair)) for pair in zip(place, place[1:], strict=False)}
    assert first_tree(fit(u, options, graph_of(12, []))).keys() == expected


def test_short_noise_gets_no_edges_from_the_extended_bic():
    z = np.random.default_rng(0).standard_normal((400, 300))
    z[:-60, ::2] = np.nan
    u = stats.rankdata(z, axis=0, nan_policy="omit") / (1 + (~np.isnan(z)).sum(axis=0))
    options = replace(QUICK, criterion="ebic", fill="spanning", fill_shortlist=4)
    assert len(fit(u, options).edges) <= 2


def test_the_automatic_fill_level_counts_the_effective_rows():
    """The pair's gain lies between the BIC's penalties for the effective rows and for all rows."""
    n, half_life = 4000, 20.0
    weights = 0.5 ** (np.arange(n)[::-1] / half_life)
    rows = weights.sum() ** 2 / (weights @ weights)
    root = np.sqrt(weights / weights.sum())[:, None]
    # Two scores whose weighted second moments are exactly the identity.
    z = np.random.default_rng(0).standard_normal((n, 2))
    z = z @ np.linalg.inv(np.linalg.cholesky((root * z).T @ (root * z))).T
    deviance = (np.log(rows) + np.log(n)) / 2
    rho = np.sqrt(-np.expm1(-deviance / rows))
    u = stats.norm.cdf(z @ [[1, rho], [0, np.sqrt(1 - rho**2)]])
    options = replace(
        GAUSSIAN, criterion="bic", fill_level="auto", independence_level=1.0, half_life=half_life
    )
    alone = fit_components(u, partition(u, graph_index=1), options, ONE).vine
    (edge,) = fill(u, alone, options, ONE).vine.edges
    assert edge.copula.params[0] == pytest.approx(rho, abs=1e-3)
