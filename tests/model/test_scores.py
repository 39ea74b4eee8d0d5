from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vinestore as vs
from vinestore.executor import Executor
from vinestore.model.scores import predictive_scores

HOLDOUT = 40
pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")


@pytest.fixture(scope="module")
def prices():
    return vs.simulate_market(n_stocks=18, n_days=300, seed=1)[0]


@pytest.fixture(scope="module")
def forecast(prices):
    return vs.fit(prices, preset="forecast", holdout=HOLDOUT, group_factors=2)


@pytest.fixture(scope="module")
def store(prices, forecast, tmp_path_factory):
    store = vs.Store(tmp_path_factory.mktemp("scores") / "store.duckdb")
    store.save("forecast", forecast)
    store.save("paper", vs.fit(prices, preset="paper", holdout=HOLDOUT))
    return store


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}, {"skewed_links": True}])
def test_the_score_is_a_density_of_the_next_day_s_returns(prices, settings):
    model = vs.fit(prices.iloc[:, :3], **settings)
    data = model.data
    proposal = stats.t(3, scale=data.values.std(axis=0))
    returns = proposal.ppf(stats.qmc.Sobol(3, seed=0).random(512))
    days = (data.extended(["next"], row[None]) for row in returns)
    scores = [
        predictive_scores(model.dependence, day, data.n_train, Executor(1))[1] for day in days
    ]
    total = np.exp(np.ravel(scores) - proposal.logpdf(returns).sum(axis=1)).mean()
    assert total == pytest.approx(1, abs=0.02)


def test_no_forecast_changes_when_later_rows_change(prices, forecast):
    changed = prices.copy()
    changed.iloc[-9:] *= np.random.default_rng(0).uniform(0.85, 1.15, (9, 18))
    changed.iloc[-9:, 0], changed.iloc[-8, 1], changed.iloc[-9:, 2] = np.nan, -1.0, 7.0
    changed.iloc[-9, 3] *= 40
    other = vs.fit(changed, preset="forecast", holdout=HOLDOUT, group_factors=2)
    pd.testing.assert_frame_equal(other.edges, forecast.edges)
    assert other.row_scores[:-9] == pytest.approx(forecast.row_scores[:-9], abs=1e-8)
    book = dict.fromkeys(prices.columns[4:], 1.0)
    first, second = (m.backtest(book, levels=[0.95], n=500).days for m in (forecast, other))
    # The first changed day is still forecast from unchanged rows.
    assert first.value_at_risk[:-8].to_numpy() == pytest.approx(second.value_at_risk[:-8], rel=1e-5)
    assert first.value_at_risk.iloc[-1] != pytest.approx(second.value_at_risk.iloc[-1], rel=0.05)


def test_a_stored_model_forecasts_and_scores_alike(store, forecast):
    loaded = store.load("forecast")
    pd.testing.assert_frame_equal(loaded.forecast(50, horizon=3), forecast.forecast(50, horizon=3))
    stored = store.sql("select holdout_score from models where model = 'forecast'").iloc[0, 0]
    assert stored == loaded.holdout_score == forecast.holdout_score
    assert replace(loaded, row_scores=None, dynamics=None).holdout_score != stored
    factors = store.sql("from factors where model = 'forecast' order by row_index")
    assert list(factors) == ["model", "factor", "row_index", "row_label", "value", "volatility"]
    assert set(factors.factor) == {"@market", "@volatility", "@group1", "@group2"}
    market = factors[factors.factor == "@market"].value
    assert np.corrcoef(market, forecast.data.values.mean(axis=1))[0, 1] > 0.85


def test_the_long_run_likelihood_is_the_density_at_the_ranks(forecast):
    assert forecast.logpdf(forecast.data.holdout).sum() == pytest.approx(forecast.holdout_loglik)


def test_models_whose_margins_differ_are_compared_by_their_scores(store):
    comparison = store.compare("forecast", "paper")
    scores = store.models().set_index("model").holdout_score
    assert comparison.criteria.model.tolist() == scores.sort_values(ascending=False).index.tolist()
    assert comparison.tests.test.tolist() == ["holdout"]
    assert comparison.tests.difference[0] == pytest.approx(np.ptp(scores) / HOLDOUT)
    assert "holdout_score" in comparison.verdict


def test_models_of_other_returns_are_not_compared(store, prices):
    store.save("fewer", vs.fit(prices.iloc[:, 1:], preset="paper", holdout=HOLDOUT))
    with pytest.raises(vs.InputError, match="hold out the same returns"):
        store.compare("forecast", "fewer")


def test_other_data_has_no_score_and_no_dynamics(prices):
    table = np.log(prices).diff().dropna().reset_index(drop=True)
    model = vs.fit(table, preset="forecast", kind="observations", holdout=20, group_factors=0)
    assert model.holdout_score is None and model.dynamics is None
    assert model.holdout_loglik > 0


def test_default_compares_with_paper_without_a_holdout(tmp_path):
    prices = vs.simulate_market(3, 120, seed=1)[0]
    store = vs.Store(tmp_path / "store.duckdb")
    default = vs.fit(prices, families="one_parameter")
    paper = vs.fit(prices.iloc[:, ::-1], preset="paper", families="one_parameter")
    store.save("default", default)
    store.save("paper", paper)
    comparison = store.compare("default", "paper")
    ranks = pd.DataFrame(paper.data.u, columns=paper.variables)
    assert comparison.criteria.set_index("model")["loglik"].to_dict() == pytest.approx(
        {"default": default.logpdf(ranks).sum(), "paper": paper.loglik}
    )
    assert "scored on the ranks of paper" in comparison.verdict
