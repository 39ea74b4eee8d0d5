from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from vinestore.errors import InputError
from vinestore.margins import Margin, prepare
from vinestore.margins.forecast import MarginForecast

MARGINS = pytest.mark.parametrize("margins", ["pooled", "arma_garch", "ranks"])


@pytest.fixture(scope="module")
def returns(garch):
    """With ties, a late listing, a gap in each part, and zeros on both sides of the split."""
    y = np.round(0.01 * np.column_stack([garch(340, seed) for seed in range(4)]), 3)
    y[:230, 0] = y[100:110, 1] = y[310:313, 2] = np.nan
    y[297:305, 3] = 0
    return y


@MARGINS
def test_rows_give_the_same_by_the_day_at_once_or_as_a_holdout(panel_of, returns, margins):
    whole = prepare(panel_of(returns), holdout=40, margins=margins, seed=3)
    start = daily = prepare(panel_of(returns[:300]), margins=margins, seed=3)
    for row in range(300, 340):
        daily = daily.extended(whole.index[row : row + 1], returns[row : row + 1], seed=3)
    for data in (daily, start.extended(whole.index[300:], returns[300:], seed=3)):
        assert (data.index, data.margins) == (whole.index, whole.margins)
        assert data.data_id == whole.data_id
        np.testing.assert_array_equal(data.predictive(), whole.predictive())


@MARGINS
def test_no_row_depends_on_later_rows(panel_of, returns, margins):
    changed = returns.copy()
    changed[320:] = [0.3, np.nan, 0, -0.2]
    a, b = (prepare(panel_of(y), holdout=40, margins=margins) for y in (returns, changed))
    np.testing.assert_array_equal(a.u[:320], b.u[:320])
    np.testing.assert_array_equal(
        np.array(a.predictive())[:, :320], np.array(b.predictive())[:, :320]
    )
    first, second = (MarginForecast.of(data, range(4)).volatility for data in (a, b))
    np.testing.assert_array_equal(first[:, :21], second[:, :21])


@MARGINS
def test_missing_cells_stay_missing_and_ranks_use_a_columns_own_rows(panel_of, returns, margins):
    data = prepare(panel_of(returns), holdout=40, margins=margins)
    for result in (data.u, data.residuals(), *data.predictive()):
        np.testing.assert_array_equal(np.isnan(result), np.isnan(returns))
    np.testing.assert_array_equal(np.sort(data.train[230:, 0]), np.arange(1, 71) / 71)


@pytest.mark.parametrize("margins", ["arma_garch", "ranks"])
def test_a_column_with_gaps_forecasts_as_its_own_rows_would_alone(panel_of, returns, margins):
    draws = np.random.default_rng(0).random((2, 100, 4))
    data = prepare(panel_of(returns), margins=margins)
    total = MarginForecast.of(data, range(4)).simulate(draws, 2, {})[0]
    for j, column in enumerate(returns.T):
        alone = prepare(panel_of(column[~np.isnan(column), None]), margins=margins)
        expected = MarginForecast.of(alone, [0]).simulate(draws[..., [j]], 2, {})[0]
        np.testing.assert_allclose(total[j], expected[0])


@MARGINS
def test_the_density_integrates_to_the_distribution_function(panel_of, returns, margins):
    data = prepare(panel_of(returns[:, :2]), margins=margins)
    grid = 0.004 * np.sinh(np.linspace(-7, 7, 85))
    days = [data.extended(["next"], [[y, y]]).predictive(340) for y in grid]
    u, logpdf = np.array(days)[:, :, 0].transpose(1, 0, 2)
    by_step = np.exp(logpdf) * np.hypot(0.004, grid)[:, None]
    integral = integrate.cumulative_simpson(by_step, dx=1 / 6, axis=0, initial=0)
    np.testing.assert_allclose(integral, u, atol=5e-4)
    np.testing.assert_allclose(integral[-1], 1, atol=5e-4)


def test_arma_garch_scores_add_up_to_the_fitted_likelihood(panel_of, returns):
    data = prepare(panel_of(returns))
    fitted = [margin.loglik for margin in data.margins]
    np.testing.assert_allclose(np.nansum(data.predictive()[1], axis=0), fitted)

    normal = Margin(0, 0, "normal", (0.001, 1e-4, 0, 0), 0.0)
    u, logpdf = replace(data, margins=(normal,) * 4).predictive()
    np.testing.assert_allclose(u, stats.norm.cdf(returns, 0.001, 0.01), atol=1e-14)
    np.testing.assert_allclose(logpdf, stats.norm.logpdf(returns, 0.001, 0.01))


def test_ranked_columns_get_a_distribution_close_to_the_truth(panel_of):
    truths = stats.t(3, 50, 2), stats.norm(-1, 0.001)
    values = np.column_stack([truth.rvs(4000, random_state=j) for j, truth in enumerate(truths)])
    u, logpdf = prepare(panel_of(values, kind="observations"), holdout=1000).predictive(3000)
    for j, truth in enumerate(truths):
        np.testing.assert_allclose(u[:, j], truth.cdf(values[3000:, j]), atol=0.025)
        assert logpdf[:, j].mean() == pytest.approx(truth.logpdf(values[3000:, j]).mean(), abs=0.01)


def test_binary_and_constant_columns_have_finite_scores(panel_of):
    values = np.random.default_rng(0).random((500, 3)) < [0.01, 0.5, 0]
    assert np.isfinite(prepare(panel_of(values, kind="observations")).predictive()).all()


def test_copula_data_is_its_own_distribution_function(panel_of):
    u = np.random.default_rng(0).random((32, 2))
    data = prepare(panel_of(u[:30], kind="copula")).extended(["a", "b"], u[30:])
    np.testing.assert_array_equal(data.u, u)
    np.testing.assert_array_equal(data.predictive(30), [u[30:], np.zeros((2, 2))])


def test_bad_rows_are_refused(panel_of, returns):
    data = prepare(panel_of(returns), margins="ranks")
    with pytest.raises(InputError, match=r"each of the 4 variables; got shape \(1, 3\)"):
        data.extended(["a"], np.zeros((1, 3)))
    with pytest.raises(InputError, match="got inf for S1 at a"):
        data.extended(["a"], [[0, np.inf, 0, 0]])
    with pytest.raises(InputError, match="start must be a row from 0 to 340"):
        data.predictive(341)
