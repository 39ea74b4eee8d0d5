import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from vinestore.baselines import baseline_from_arrays, fit_baseline
from vinestore.diagnostics.checks import FitChecks, check_fit


def equicorrelated(d, rho):
    return baseline_from_arrays("gaussian_factor", {"loadings": np.full((d, 1), np.sqrt(rho))})


def data(n, d, rho, seed=0):
    rng = np.random.default_rng(seed)
    scores = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, d))
    return stats.norm.cdf(scores)


@pytest.fixture(scope="module")
def right():
    return check_fit(equicorrelated(40, 0.3), data(2000, 40, 0.3), data(300, 40, 0.3, seed=1))


def test_simulated_and_observed_figures_match_the_gaussian_closed_forms(right):
    table = right.table.query("sample == 'training'").set_index("check")
    volatility = np.sqrt(0.3 + 0.7 / 40)
    both = stats.multivariate_normal(cov=[[1, 0.3], [0.3, 1]]).cdf([stats.norm.ppf(0.05)] * 2)
    # Each with three relative standard errors of 2000 rows.
    expected = {
        "portfolio volatility": (volatility, 0.05),
        "portfolio 1% quantile": (stats.norm.ppf(0.01) * volatility, 0.11),
        "joint crashes of a pair": (both, 0.3),
        "mean Kendall's tau": (2 / np.pi * np.arcsin(0.3), 0.08),
    }
    for check, (value, tolerance) in expected.items():
        assert table.observed[check] == pytest.approx(value, rel=tolerance)
        assert table.model[check] == pytest.approx(value, rel=tolerance / np.sqrt(2))
    u, pair = data(2000, 40, 0.3), right.taus.iloc[17]
    tau = stats.kendalltau(u[:, int(pair["first"])], u[:, int(pair["second"])]).statistic
    assert pair.observed == pytest.approx(tau)


def test_the_true_model_passes(right):
    assert right.warnings == ()
    assert right.table.p_value.count() == 7
    assert right.table.p_value.min() > 0.05 / 7


def test_a_fitted_model_of_ranks_passes_with_more_variables_than_rows():
    u = stats.rankdata(data(100, 400, 0.3), axis=0) / 101
    checks = check_fit(fit_baseline("gaussian_factor", u, n_factors=1), u)
    assert checks.table.p_value.min() > 0.05 / 3


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"method": "cluster", "factors": 0}, "Set factors: 1"),
        ({"method": "cluster", "factors": 1}, "Raise fill_level"),
        ({"method": "cluster", "factors": "SPY"}, "SPY is too poor"),
        ({"method": "gaussian_graph", "factors": 1}, "use method: cluster"),
    ],
)
def test_understated_volatility_is_a_warning_that_says_what_to_change(settings, remedy):
    checks = check_fit(equicorrelated(6, 0.1), data(1000, 6, 0.4), advice=settings)
    (warning,) = checks.warnings
    assert "understates the volatility" in warning and remedy in warning
    assert checks.table.p_value.min() < 1e-6


def test_a_shortfall_below_a_tenth_is_no_warning():
    assert check_fit(equicorrelated(6, 0.34), data(5000, 6, 0.4)).warnings == ()


def test_a_wilder_holdout_is_a_warning_of_its_own():
    checks = check_fit(equicorrelated(6, 0.1), data(500, 6, 0.1), data(300, 6, 0.6))
    assert "on the hold-out rows, though not on the training rows" in checks.warnings[0]


def test_a_model_with_dynamics_is_warned_of_its_training_rows_alone():
    calm, wild = data(500, 6, 0.1), data(300, 6, 0.6)
    assert check_fit(equicorrelated(6, 0.1), calm, wild, dynamic=True).warnings == ()
    assert check_fit(equicorrelated(6, 0.1), wild, calm, dynamic=True).warnings


def test_one_variable_has_no_dependence_to_check():
    checks = check_fit(equicorrelated(1, 0.0), data(30, 1, 0.0), data(3, 1, 0.0))
    assert checks.table.check.tolist() == ["portfolio volatility", "portfolio 1% quantile"]
    assert str(FitChecks.from_json(checks.to_json())) == str(checks)


def test_checks_survive_strict_json(right):
    text = right.to_json()
    json.loads(text, parse_constant=pytest.fail)
    for frame in ("table", "taus", "quantiles"):
        pd.testing.assert_frame_equal(
            getattr(FitChecks.from_json(text), frame), getattr(right, frame)
        )


def test_missing_cells_are_left_out_of_the_data_and_of_the_draws_alike():
    train, holdout = data(2000, 12, 0.3), data(600, 12, 0.3, seed=1)
    train[:1000, 2:], holdout[:, 4:], holdout[7] = np.nan, np.nan, np.nan
    checks = check_fit(equicorrelated(12, 0.3), train, holdout)
    assert checks.table[["observed", "model"]].notna().all().all()
    volatility = checks.table.query("check == 'portfolio volatility'")
    expected = np.sqrt(0.3 + 0.7 * np.array([(1 / 2 + 1 / 12) / 2, 1 / 4]))
    np.testing.assert_allclose(volatility.model, expected, rtol=0.02)
    np.testing.assert_allclose(volatility.observed, expected, rtol=0.08)
    assert checks.table.p_value.min() > 0.001
    assert not checks.warnings
