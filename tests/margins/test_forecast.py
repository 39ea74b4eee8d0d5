import numpy as np
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vinestore.margins import Dataset, Margin
from vinestore.margins.forecast import MarginForecast
from vinestore.margins.shocks import Shocks


def forecast_of(returns, margin):
    column, n = returns[:, None], returns.size
    index = tuple(map(str, range(n)))
    return MarginForecast.of(
        Dataset(("A",), index, "returns", column, column, n, (None,), (margin,), ()), [0]
    )


@pytest.mark.parametrize("truth", [stats.norm(), stats.t(8, 1, 2), stats.t(3.5)])
def test_tails_follow_the_true_distribution_far_beyond_the_sample(truth):
    shocks = Shocks.fit(truth.ppf((np.arange(5000) + 0.5) / 5000)[None])
    u = np.array([1e-6, 0.001, 0.01, 0.05, 0.1, 0.7, 0.95, 0.99, 0.999, 1 - 1e-6])
    # 1 / df is rounded to 0.005, and a grid of quantiles lacks the last of a heavy tail's mean.
    np.testing.assert_allclose(shocks.quantiles(u[None])[0], truth.ppf(u), rtol=0.05)


def test_degrees_of_freedom_are_recovered_and_each_tail_has_its_own_size():
    draws = stats.t(5).rvs((1, 200_000), random_state=0)
    assert Shocks.fit(draws).df[0] == pytest.approx(5, abs=0.2)  # three standard errors
    low, high = Shocks.fit(np.where(draws < 0, 2, 1) * draws).quantiles(np.array([[0.01, 0.99]]))[0]
    assert low / high == pytest.approx(-2, rel=0.03)


@given(seed=st.integers(0, 1000), n=st.integers(20, 400), df=st.floats(1, 50))
def test_quantiles_rise_pass_the_observed_extremes_and_invert(seed, n, df):
    residuals = np.random.default_rng(seed).standard_t(df, (1, n))
    shocks = Shocks.fit(residuals)
    u = np.array([0, 1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-4, 1])
    z = shocks.quantiles(u[None])[0]
    assert np.isfinite(z).all() and (np.diff(z) > 0).all()
    assert z[0] < residuals.min() and z[-1] > residuals.max()
    np.testing.assert_allclose([shocks.probability(0, x) for x in z[1:-1]], u[1:-1], rtol=1e-6)


def test_equal_residuals_have_no_tails():
    shocks = Shocks.fit(np.zeros((1, 50)))
    assert not shocks.quantiles(np.array([[1e-9, 0.5, 1.0]])).any()
    assert [shocks.probability(0, z) for z in (-1, 0, 1)] == pytest.approx([0, 0.5, 1], abs=1e-15)


def test_simulated_days_follow_archs_forecasts(garch):
    params = (0.0005, 0.4, 1e-5, 0.15, 0.75)
    returns = 0.01 * garch(40_000, seed=1, ar=0.4, alpha=0.15, beta=0.75, df=50)
    returns[-1] = -0.06
    marginal = forecast_of(returns, Margin(1, 0, "normal", params, 0.0))
    peer = arch_model(returns, mean="AR", lags=1, rescale=False).fix(params).forecast(horizon=5)
    mean, variance = peer.mean.iloc[-1].to_numpy(), peer.residual_variance.iloc[-1].to_numpy()
    assert marginal.mean[0, -1] == pytest.approx(mean[0])
    assert marginal.volatility[0, -1] ** 2 == pytest.approx(variance[0])

    days = np.random.default_rng(0).random((5, 200_000, 1))
    total, limited = marginal.simulate(days, 5, {})
    reach = np.cumsum(0.4 ** np.arange(5))[::-1]  # of each day's shock into the five-day sum
    # The 40,000 residuals have mean 0 and variance 1 only to about 0.005 and 1%.
    assert total.mean() == pytest.approx(mean.sum(), abs=0.003)
    assert total.var() == pytest.approx((reach**2 * variance).sum(), rel=0.04)
    assert limited == 0


def test_a_moving_average_carries_a_shock_one_day(garch):
    marginal = forecast_of(0.01 * garch(101, 2), Margin(0, 1, "normal", (0, 0.5, 1e-4, 0, 0), 0.0))
    median = 0.01 * marginal.shocks.ascending[0, 50]
    total, _ = marginal.simulate(np.full((2, 1, 1), 0.5), 2, {0: -0.1})
    assert total[0, 0] == pytest.approx(-0.1 + 0.5 * (-0.1 - marginal.mean[0, -1]) + median)


def test_limits_follow_the_record_but_not_a_false_jump():
    returns = np.tile([0.01, -0.01], 500)
    limits = []
    for jump in (0.01, -0.8, 5.5):
        returns[100] = jump
        limits.append(forecast_of(returns, None).limits(1)[0])
    assert limits == pytest.approx([np.log(2), 1.2, np.log(10)])
