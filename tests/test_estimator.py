import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import vinestore as vs

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
QUICK = {"factors": 0, "families": ["gaussian"], "fill_families": ["gaussian"], "workers": 1}


@pytest.fixture(scope="module")
def returns():
    return vs.simulate_market(n_stocks=5, n_days=500)[0].pct_change().dropna()


@parametrize_with_checks([vs.VineEstimator(**QUICK)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked_as_scikit_learn_does():
    check_dataframe_column_names_consistency("VineEstimator", vs.VineEstimator(**QUICK))


def test_a_search_over_any_setting_finds_the_dependence(returns):
    search = GridSearchCV(vs.VineEstimator(**QUICK), {"truncation": [0, 2]}, cv=2).fit(returns)
    assert search.best_params_ == {"truncation": 2}
    assert search.best_estimator_.model_.settings["truncation"] == 2
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_settings_are_parameters():
    estimator = vs.VineEstimator("paper", truncation=1)
    changed = clone(estimator).set_params(criterion="bic", random_state=3)
    assert changed.get_params() == estimator.get_params() | {"criterion": "bic", "random_state": 3}
    assert "truncation=1" in repr(estimator)
    with pytest.raises(ValueError, match="nearest known one is 'truncation'"):
        estimator.set_params(truncate=1)


@pytest.mark.parametrize(("preset", "kind"), [("forecast", "observations"), ("default", "returns")])
def test_skfolio_finds_a_portfolio_of_low_cvar(returns, preset, kind):
    skfolio = pytest.importorskip("skfolio")
    from skfolio.optimization import MeanRisk
    from skfolio.prior import SyntheticData

    estimator = vs.VineEstimator(preset, kind=kind, random_state=0)
    prior = SyntheticData(distribution_estimator=estimator, n_samples=2000)
    risky = returns * [3, 1, 1, 1, 1]
    chosen = MeanRisk(risk_measure=skfolio.RiskMeasure.CVAR, prior_estimator=prior).fit(risky)
    scenarios = chosen.prior_estimator_.return_distribution_.returns
    np.testing.assert_allclose(scenarios.std(axis=0), risky.std(), rtol=0.4)
    assert chosen.weights_[0] < 0.05
    assert chosen.predict(risky).cvar < skfolio.Portfolio(risky, np.full(5, 0.2)).cvar


def test_conditioning_takes_names_positions_and_ranges(returns):
    estimator = vs.VineEstimator(random_state=0, **QUICK).fit(returns)
    drawn = estimator.sample(500, {"SIM001": -0.03, 1: (-np.inf, -0.01)})
    assert (drawn[:, 0] == -0.03).all() and (drawn[:, 1] <= -0.01).all()
    assert drawn[:, 1].std() > 0 and drawn[:, 2].mean() < -0.002
    copy = pickle.loads(pickle.dumps(estimator))
    np.testing.assert_array_equal(copy.sample(5), estimator.sample(5))
    with pytest.raises(vs.InputError, match="twice"):
        estimator.sample(5, {"SIM001": 0.0, 0: 0.0})


def test_every_column_keeps_its_place(returns):
    table = returns.assign(flat=2.0)[["SIM001", "flat", "SIM002", "SIM003"]].copy()
    table.iloc[:50, 2] = np.nan
    estimator = vs.VineEstimator(**QUICK | {"factors": "SIM001"}).fit(table)
    drawn = pd.DataFrame(estimator.sample(3000), columns=table.columns)
    np.testing.assert_allclose(drawn.std(), table.std(), rtol=0.2)
    assert (drawn.flat == 2).all() and np.isfinite(estimator.score_samples(table)).all()
    with pytest.raises(vs.InputError, match="'copy' has the same ranks as SIM001"):
        estimator.fit(table.assign(copy=table.SIM001))


def test_too_few_rows_for_a_copula_are_reported(returns):
    with pytest.warns(vs.VinestoreWarning, match="taken as independent"):
        assert vs.VineEstimator().fit(returns[:10]).model_ is None
