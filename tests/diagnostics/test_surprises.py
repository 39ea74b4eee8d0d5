import numpy as np
import pytest
from scipy import stats

import vinestore as vs
from vinestore.baselines import Baseline
from vinestore.baselines.correlations import DenseCorrelation, FactorCorrelation
from vinestore.diagnostics.surprises import PER_DAY, largest_surprises, surprise_scores
from vinestore.executor import Executor

LOADINGS = np.array([[0.8, 0.1], [0.7, -0.4], [0.5, 0.5], [0.2, 0.6]])
MATRIX = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))


def by_quadrature(density, row, i):
    """The normal score of F(u_i | the rest), from the density alone."""
    z = np.linspace(-6, 6, 1201)
    rows = np.tile(row, (len(z), 1))
    rows[:, i] = stats.norm.cdf(z)
    mass = np.exp(density(rows, Executor(1))) * stats.norm.pdf(z)
    below = (np.cumsum(mass) - mass / 2) / mass.sum()
    return stats.norm.ppf(np.interp(stats.norm.ppf(row[i]), z, below))


@pytest.mark.parametrize("df", [None, 5.0])
@pytest.mark.parametrize("correlation", [DenseCorrelation(MATRIX), FactorCorrelation(LOADINGS)])
def test_a_baselines_scores_are_exact_also_with_a_missing_value(correlation, df):
    copula = Baseline("test", correlation, df)
    u = np.array([[0.02, 0.7, 0.4, 0.9], [0.3, np.nan, 0.99, 0.2]])
    scores = surprise_scores(copula, u)
    assert np.isnan(scores[1, 1])
    for row, i in np.argwhere(~np.isnan(u)):
        assert scores[row, i] == pytest.approx(by_quadrature(copula.logpdf, u[row], i), abs=2e-3)


@pytest.fixture(scope="module")
def market():
    return vs.simulate_market(12, 400, seed=3)[0]


@pytest.mark.parametrize("factors", [0, 1])
def test_a_gaussian_vines_scores_are_exact(market, factors):
    settings = {"families": ["gaussian"], "fill_families": ["gaussian"], "margins": "ranks"}
    model = vs.fit(market.iloc[:, :5], preset="paper", factors=factors, workers=1, **settings)
    u = model.data.u[-1]
    expected = [by_quadrature(model.copula.logpdf, u, i) for i in range(5)]
    np.testing.assert_allclose(surprise_scores(model.copula, u[None])[0], expected, atol=5e-3)


def test_the_stock_that_stays_flat_in_a_crash_is_the_surprise(market):
    model = vs.fit(market, families="one_parameter", holdout=100, workers=1)
    scores = surprise_scores(model.copula, model.data.predictive(model.n)[0])
    assert scores.std() == pytest.approx(1, abs=0.15)
    # Every stock falls as in its 1 in 200 days, but one does not move.
    crash = model.forecast(20_000).quantile(0.005).to_numpy().copy()
    crash[4] = 0.0
    data = model.data.extended(["crash"], np.log1p(crash)[None])
    found = largest_surprises(model.copula, data, len(market) - 1)
    assert len(found) == PER_DAY and found.variable.iloc[0] == "SIM005"
    assert found.score.iloc[0] > 2 > found.score.iloc[1:].abs().max()
