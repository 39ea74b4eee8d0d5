from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.vine.group_vines import sector_loadings, skewed, with_groups
from tests.vine.random_vines import (
    correlation_of,
    gaussian,
    gaussian_logpdf,
    gaussian_vine,
    random_vine,
    with_factors,
)
from vinestore.executor import Executor
from vinestore.vine.latent.layers import loadings_from, partial_correlations

ONE = Executor(1)


def all_gaussian(d, k, seed=0, dependent=0.1):
    rng = np.random.default_rng(seed)
    links = [gaussian(r) for r in rng.uniform(0.2, 0.7, d)]
    loadings = sector_loadings(d, k) + rng.uniform(-0.15, 0.15, (d, k))
    vine = with_groups(gaussian_vine(d, seed, dependent), links, None, loadings)
    return vine, correlation_of(vine)[:d, :d], vine.sample(40, rng, ONE)


def heavy(d, k, seed=0):
    links = [skewed(r) for r in np.linspace(0.3, 0.75, d)]
    return with_groups(random_vine(d, seed, 2 / d), links, 7.0, sector_loadings(d, k))


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=6))
def test_loadings_and_partial_correlations_undo_each_other(row):
    assert partial_correlations(loadings_from(np.array([row]))) == pytest.approx(np.array([row]))


@pytest.mark.parametrize(("d", "k", "spread"), [(6, 1, 1.0), (40, 5, 1.0), (40, 5, 1.6)])
def test_the_density_has_the_gaussian_closed_form_within_its_reported_error(d, k, spread):
    vine, correlation, u = all_gaussian(d, k)
    posterior = vine.sampled_posterior(u, ONE, spread, draws=512)
    miss = posterior.logpdf - gaussian_logpdf(correlation, u)
    assert (np.abs(miss) < 3 * posterior.error).all() and posterior.error.max() < 0.1
    assert abs(miss.mean()) < 0.01


def test_a_missing_variable_drops_out_of_the_density():
    vine, correlation, u = all_gaussian(12, 2, dependent=0.0)
    u[::2, 3], u[::3, 7:] = np.nan, np.nan
    kept = ~np.isnan(u)
    exact = [
        gaussian_logpdf(correlation[np.ix_(k, k)], x[None, k])[0]
        for x, k in zip(u, kept, strict=True)
    ]
    assert vine.logpdf(u, ONE) == pytest.approx(exact, abs=0.03)


def test_the_density_agrees_with_quadrature_also_on_wild_days():
    vine = heavy(5, 1)
    wild = [[0.001] * 5, [0.999, 0.001, 0.5, 0.998, 0.002], [0.5, 0.5, 0.5, 0.5, 1e-5]]
    u = np.vstack([vine.sample(4, np.random.default_rng(0), ONE), wild])
    step = 0.3
    z = np.stack(np.meshgrid(*[np.arange(-6, 6.01, step)] * 3)).reshape(3, -1).T
    prior = stats.norm.logpdf(z).sum(axis=1) + 3 * np.log(step)
    joints = (np.hstack([np.tile(row, (len(z), 1)), special.ndtr(z)]) for row in u)
    exact = [special.logsumexp(vine.joint_logpdf(joint, ONE) + prior) for joint in joints]
    posterior = vine.posterior(u, ONE)
    assert (np.abs(posterior.logpdf - exact) < 3 * posterior.error).all()
    assert posterior.logpdf[:4] == pytest.approx(exact[:4], abs=0.05)


def test_without_groups_the_draws_agree_with_the_lattice():
    vine = with_factors(random_vine(60, 0, 0.03), [skewed(0.5)] * 60, 8.0)
    u = vine.sample(30, np.random.default_rng(0), ONE)
    lattice, usual = vine.logpdf(u, ONE), vine.sampled_posterior(u, ONE)
    assert vine.sampled_posterior(u, ONE, draws=512).logpdf == pytest.approx(lattice, abs=0.02)
    assert (np.abs(usual.logpdf - lattice) < 3 * usual.error).all()


def test_the_density_integrates_to_one():
    z = 1.3 * stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(1024))
    weight = np.exp((stats.norm.logpdf(z) - stats.norm.logpdf(z, scale=1.3)).sum(axis=1))
    density = np.exp(heavy(3, 1).sampled_posterior(special.ndtr(z), ONE, draws=64).logpdf)
    assert (density * weight).mean() == pytest.approx(1, abs=0.02)


def test_a_row_s_density_depends_on_neither_other_rows_nor_threads():
    vine = heavy(30, 3)
    u = vine.sample(70, np.random.default_rng(0), ONE)
    u[5, 2] = np.nan
    together = vine.logpdf(u, Executor(2))
    assert vine.logpdf(u[6:9], ONE) == pytest.approx(together[6:9], abs=1e-8)
    assert vine.logpdf(u[6:9] * (1 + 1e-14), ONE) == pytest.approx(together[6:9], abs=1e-8)


def test_the_rosenblatt_transform_has_the_gaussian_closed_form():
    vine, correlation, u = all_gaussian(12, 3, dependent=0.3)
    order = vine.layers.order
    root = np.linalg.cholesky(correlation[np.ix_(order, order)])
    exact = special.ndtr(np.linalg.solve(root, special.ndtri(u[:8, order]).T).T)
    assert vine.rosenblatt(u[:8], ONE)[:, order] == pytest.approx(exact, abs=1e-4)


def test_the_rosenblatt_transform_is_inverted_and_gives_independent_uniforms():
    vine = heavy(8, 2)
    u = vine.sample(500, np.random.default_rng(1), ONE)
    w = vine.rosenblatt(u, ONE)
    assert vine.inverse_rosenblatt(w[:5], ONE) == pytest.approx(u[:5], abs=1e-7)
    assert stats.kstest(w.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(w.T) - np.eye(8)).max() < 3.5 / np.sqrt(500)


def test_shared_parameters_count_once():
    vine = heavy(9, 2)
    factors_alone = replace(vine, edges=tuple(e for e in vine.edges if e.origin == "factor"))
    # Each link's rho and df, the common weight, the volatility's df, and six loadings.
    assert factors_alone.n_parameters == 2 * 9 + 1 + 1 + 6


def test_the_variables_drawn_first_keep_their_joint_distribution():
    vine, correlation, _ = all_gaussian(12, 2, dependent=0.4)
    part, columns = vine.first_drawn(5)
    assert correlation_of(part)[:5, :5] == pytest.approx(correlation[np.ix_(columns, columns)])
