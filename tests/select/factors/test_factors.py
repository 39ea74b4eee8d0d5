import numpy as np
import pytest
from scipy import optimize, stats

from tests.vine.random_vines import gaussian, random_structure, vine_on, with_factors
from vinestore.executor import Executor
from vinestore.pairs import PairCopula
from vinestore.select import SelectOptions, fit_dissmann, fit_factors
from vinestore.select.factors.market import fit_links
from vinestore.select.factors.volatility import df_standard_error, fit_df

ONE = Executor(1)
OPTIONS = SelectOptions(criterion="bic")
N = 1000


def simulate(links, df=None, n=N):
    truth = with_factors(vine_on(random_structure(len(links), 0), lambda *_: None), links, df)
    u = truth.sample(n, np.random.default_rng(0), ONE)
    return stats.rankdata(u, axis=0) / (n + 1)


def link_taus(factors):
    return np.array([edge.copula.tau for edge in factors.edges if edge.tree == 1])


@pytest.mark.parametrize("d", [30, 500])
def test_a_two_factor_vine_gives_back_its_taus_and_degrees_of_freedom(d):
    rhos = np.random.default_rng(d).uniform(0.35, 0.8, d)
    links = [
        gaussian(r) if i % 2 else PairCopula("gumbel", 180, (1 + r,)) for i, r in enumerate(rhos)
    ]
    factors = fit_factors(simulate(links, df=10.0), 2, False, OPTIONS, 0, ONE)
    error = link_taus(factors) - [link.tau for link in links]
    # One tau has a standard error of 0.02 here, about half of it common to all links.
    assert abs(error.mean()) < 0.025
    assert np.abs(error).max() < 0.08
    # Three standard errors: 1000 values of the volatility fix nu to 4.5% at best.
    assert factors.edges[-1].copula.df == pytest.approx(10, rel=0.2)


def test_links_of_a_small_panel_are_not_inflated():
    u = simulate([gaussian(0.5)] * 5, n=4000)
    taus = link_taus(fit_factors(u, 1, False, OPTIONS, 0, ONE))
    # Against the mean normal score, tau would come out at 0.44.
    assert taus.mean() == pytest.approx(1 / 3, abs=0.02)


def test_variables_may_move_against_the_market():
    rhos = np.array([0.7, -0.7, 0.7, -0.7, 0.7, -0.7, 0.7])
    taus = link_taus(fit_factors(simulate([gaussian(r) for r in rhos]), 1, False, OPTIONS, 0, ONE))
    np.testing.assert_allclose(taus, 2 / np.pi * np.arcsin(rhos), atol=0.06)


@pytest.mark.parametrize(("count", "observed"), [(0, False), (1, True), (1, False), (2, False)])
def test_edges_sum_to_the_joint_likelihood_at_the_proxies(count, observed):
    u = simulate([gaussian(0.6)] * 8, df=6.0, n=300)
    factors = fit_factors(u, count, observed, OPTIONS, 0, ONE)
    above = fit_dissmann(factors.residuals(u), OPTIONS, ONE, factors.n_trees + 1).vine
    vine = factors.join(above)
    assert (vine.d, vine.n_latent) == (8, count - observed)
    joint = vine.joint_logpdf(np.column_stack([u, factors.proxies]), ONE).sum()
    assert joint == pytest.approx(sum(edge.loglik for edge in vine.edges), abs=1e-7)


def test_shared_degrees_of_freedom_maximise_scipys_likelihood():
    u = stats.t.cdf(stats.multivariate_t(shape=np.eye(10), df=7).rvs(400, random_state=0), 7)

    def loss(df):
        x = stats.t.ppf(u, df)
        joint = stats.multivariate_t(shape=np.eye(10), df=df).logpdf(x).sum()
        return stats.t.logpdf(x, df).sum() - joint

    best = optimize.minimize_scalar(loss, bounds=(3, 30), method="bounded").x
    curvature = (loss(best + 0.1) + loss(best - 0.1) - 2 * loss(best)) / 0.01
    assert fit_df(u) == pytest.approx(best, rel=2e-3)
    assert df_standard_error(u, best) == pytest.approx(curvature**-0.5, rel=0.01)


@pytest.mark.parametrize("half_life", [None, 20.0])
def test_copies_of_one_draw_choose_the_links_that_the_draw_alone_does(half_life):
    rng = np.random.default_rng(0)
    market = rng.standard_normal(1000)
    u = stats.norm.cdf(0.3 * market[:, None] + np.sqrt(0.91) * rng.standard_normal((1000, 30)))
    if half_life is None:
        u[:-60] = np.nan
    options = SelectOptions(
        families=("independence", "gaussian"),
        criterion="bic",
        independence_level=1.0,
        half_life=half_life,
    )

    def linked(copies):
        draws = np.tile(stats.norm.cdf(market), (copies, 1))
        return fit_links(u, draws, options, Executor(1), lambda share: None).var1.tolist()

    assert 5 < len(linked(1)) < 30
    assert linked(8) == linked(1)
