import numpy as np
import pytest
from scipy import special, stats

from tests.vine.random_vines import (
    correlation_of,
    gaussian,
    gaussian_logpdf,
    random_copula,
    random_structure,
    vine_on,
    with_factors,
)
from vinestore.executor import Executor
from vinestore.pairs import PairCopula

ONE = Executor(1)


def factor_vine(d, all_gaussian, df=None, trees=2):
    rng = np.random.default_rng(d)

    def copula_at(_, tree):
        if tree < trees and rng.random() < 0.5:
            return gaussian(rng.uniform(-0.2, 0.4)) if all_gaussian else random_copula(rng)

    def link(rho):
        choices = [
            PairCopula("student", 0, (rho, 5.0)),
            PairCopula("gumbel", 180, (1 + rho,)),
            PairCopula("bb1", 0, (rho, 1.2)),
        ]
        return gaussian(rho) if all_gaussian else choices[rng.integers(3)]

    links = [link(rho) for rho in rng.uniform(0.3, 0.8, d)]
    return with_factors(vine_on(random_structure(d, 0), copula_at), links, df)


def usual_and_wild_rows(vine, n):
    """Draws, then crashes, a rally, and a day on which half the market goes the other way."""
    rng = np.random.default_rng(0)
    wild = [vine.sample_given(1, {vine.d: m}, rng, ONE)[0] for m in (1e-3, 1e-5, 0.9999)]
    split = np.where(np.arange(vine.d) % 2, 0.1, 0.9)
    return np.clip(np.vstack([vine.sample(n, rng, ONE), *wild, split]), 1e-3, 1 - 1e-3)


def on_a_grid(vine, u, step):
    axes = np.meshgrid(*[np.arange(-6.3, 6.3, step)] * vine.n_latent)
    z = np.column_stack([axis.ravel() for axis in axes])
    prior = stats.norm.logpdf(z).sum(axis=1) + vine.n_latent * np.log(step)
    joint = (np.column_stack([np.tile(row, (len(z), 1)), stats.norm.cdf(z)]) for row in u)
    return np.array([special.logsumexp(vine.joint_logpdf(rows, ONE) + prior) for rows in joint])


@pytest.mark.parametrize("d", [3, 30, 250])
def test_integrated_density_matches_the_gaussian_closed_form(d):
    vine = factor_vine(d, all_gaussian=True)
    u = usual_and_wild_rows(vine, 30)
    expected = gaussian_logpdf(correlation_of(vine)[:d, :d], u)
    np.testing.assert_allclose(vine.logpdf(u, ONE), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("d", "df", "step"), [(4, None, 0.01), (250, None, 0.005), (5, 4.0, 0.06), (60, 8.0, 0.06)]
)
def test_integrated_density_matches_a_brute_force_grid(d, df, step):
    vine = factor_vine(d, all_gaussian=False, df=df)
    u = usual_and_wild_rows(vine, 3)
    np.testing.assert_allclose(vine.logpdf(u, ONE), on_a_grid(vine, u, step), atol=0.01, rtol=0)


def test_the_volatility_factor_alone_gives_the_student_copula():
    d, df = 40, 6.0
    vine = with_factors(vine_on(random_structure(d, 0), lambda *_: None), [], df)
    u = vine.sample(30, np.random.default_rng(0), ONE)
    x = stats.t.ppf(u, df)
    expected = stats.multivariate_t(shape=np.eye(d), df=df).logpdf(x) - stats.t.logpdf(x, df).sum(1)
    np.testing.assert_allclose(vine.logpdf(u, ONE), expected, atol=1e-3, rtol=0)
    assert vine.n_parameters == 1


def test_rosenblatt_integrates_the_market_out():
    vine = factor_vine(40, all_gaussian=True)
    u = vine.sample(20, np.random.default_rng(0), ONE)
    order = vine.structure.diagonal[::-1][1:]
    root = np.linalg.cholesky(correlation_of(vine)[np.ix_(order, order)])
    expected = stats.norm.cdf(np.linalg.solve(root, stats.norm.ppf(u[:, order]).T).T)
    np.testing.assert_allclose(vine.rosenblatt(u, ONE)[:, order], expected, atol=1e-6)


@pytest.mark.parametrize("df", [None, 6.0])
def test_inverse_rosenblatt_undoes_the_transform(df):
    vine = factor_vine(8, all_gaussian=False, df=df)
    u = vine.sample(10, np.random.default_rng(0), ONE)
    np.testing.assert_allclose(vine.inverse_rosenblatt(vine.rosenblatt(u, ONE), ONE), u, atol=1e-7)


@pytest.mark.parametrize("df", [None, 6.0])
def test_a_rows_integral_does_not_depend_on_the_other_rows(df):
    vine = factor_vine(12, all_gaussian=False, df=df)
    u = usual_and_wild_rows(vine, 200)
    np.testing.assert_allclose(vine.logpdf(u[-5:], ONE), vine.logpdf(u, ONE)[-5:], atol=1e-12)
