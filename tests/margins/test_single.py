import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st

from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import Margin, fit_margin, likelihood
from vinestore.margins.margin import DISTRIBUTIONS, ORDERS, presample


def arch_fit(returns, ar, distribution):
    before, backcast = presample(returns)
    series = np.r_[before, returns] if ar else returns
    model = arch_model(series, mean="AR", lags=ar, dist=distribution, rescale=False)
    return model.fit(disp="off", show_warning=False, backcast=backcast)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("ar", [0, 1])
def test_fits_agree_with_arch(garch, ar, distribution):
    returns = garch(1000, seed=1, ar=0.2)
    ours = fit_margin(returns, orders=[(ar, 0)], distributions=[distribution])
    theirs = arch_fit(returns, ar, distribution)
    # Both stop within about 1e-6 of the maximum, which leaves parameters open to about 1e-3.
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=1e-4)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=3e-3, atol=1e-3)
    np.testing.assert_allclose(ours.residuals, theirs.std_resid[ar:], atol=5e-3)


def test_likelihood_reaches_archs_on_real_small_and_large_stocks(shared):
    prices = pd.read_parquet(shared / "data/us2131.parquet").select_dtypes("number")
    for returns in 100 * np.diff(np.log(prices.to_numpy(float)[:1000, 7::70]), axis=0).T:
        ours = fit_margin(returns, orders=[(1, 0)], distributions=["skewt"])
        assert ours.loglik > arch_fit(returns.copy(), 1, "skewt").loglikelihood - 1e-3


def test_arma_fits_are_close_to_fgarchs(shared):
    prices = pd.read_csv(shared / "data/stocks88.csv")
    names = {"norm": "normal", "std": "t", "sstd": "skewt"}
    for row in pd.read_csv(shared / "reference/arma_garch_fits.csv").itertuples():
        returns = 100 * np.diff(np.log(prices[row.ticker]))[:1000]
        fit = fit_margin(returns, orders=[(1, 1)], distributions=[names[row.dist]])
        # fGarch sets the first shock to zero and starts the variance elsewhere: a unit or two.
        assert abs(fit.loglik - row.loglik) < 2.5
        if row.dist == "sstd":
            assert fit.params[-2] == pytest.approx(row.df, rel=0.1)
            assert fit.params[-1] == pytest.approx((row.skew**2 - 1) / (row.skew**2 + 1), abs=0.02)


def test_an_arma_model_is_recovered_and_its_likelihood_is_that_of_its_residuals(garch):
    fit = fit_margin(garch(20_000, seed=2, ar=0.6, ma=0.3), orders=[(1, 1)], distributions="skewt")
    # About four standard errors at 20,000 rows.
    errors = np.abs(np.subtract(fit.params, [0.05, 0.6, 0.3, 0.1, 0.1, 0.8, 6, 0]))
    assert (errors < [0.035, 0.03, 0.035, 0.04, 0.03, 0.06, 1, 0.04]).all()
    shocks, shape = fit.residuals * fit.volatility, np.array(fit.params[-2:])
    assert fit.loglik == pytest.approx(
        SkewStudent().loglikelihood(shape, shocks, fit.volatility**2)
    )


@pytest.mark.parametrize(("distribution", "size"), [(likelihood.NORMAL, 6), (likelihood.SKEWT, 8)])
def test_scores_are_the_derivatives_of_the_likelihood(garch, distribution, size):
    y, work = garch(300, seed=3), np.zeros((likelihood.WORK_ROWS, 301))
    point = np.array([0.1, 0.4, -0.2, 0.15, 0.12, 0.85, 0.22, -0.3])

    def value(at):
        return likelihood.log_likelihood(y, 1.3, at, distribution, work)

    differences = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(8)[:size]]
    value(point)
    likelihood.scores(y, 1.3, point, work)
    np.testing.assert_allclose(work[:size].sum(axis=1), differences, rtol=1e-6, atol=1e-6)


@given(seed=st.integers(0, 1000), power=st.integers(-8, 8), shift=st.floats(-5, 5))
def test_the_unit_and_level_of_returns_do_not_matter(garch, seed, power, shift):
    returns, scale = garch(400, seed, ar=0.3), 10.0**power
    plain = fit_margin(returns, orders=[(1, 0)])
    moved = fit_margin(scale * (returns + shift), orders=[(1, 0)])
    assert moved.loglik == pytest.approx(plain.loglik - 400 * np.log(scale), abs=1e-4)
    np.testing.assert_allclose(moved.residuals, plain.residuals, atol=1e-2)


def test_the_criterion_picks_the_best_of_the_separate_fits(garch):
    returns = garch(1500, seed=4, ma=0.5)
    fits = [
        fit_margin(returns, orders=[order], distributions=[distribution])
        for order in ORDERS
        for distribution in DISTRIBUTIONS
    ]
    assert fit_margin(returns).loglik == pytest.approx(max(fit.loglik for fit in fits), abs=1e-3)
    assert fit_margin(returns, criterion="aic").aic == pytest.approx(min(fit.aic for fit in fits))
    assert fit_margin(returns, criterion="bic").description == "ARMA(0,1)-GARCH(1,1) t"


@given(
    seed=st.integers(0, 1000),
    n=st.integers(50, 300),
    zeros=st.floats(0, 0.97),
    run=st.floats(0, 0.9),
    jump=st.floats(0, 1e4),
)
def test_dirty_series_give_finite_stationary_models(garch, seed, n, zeros, run, jump):
    returns = garch(n, seed) * (np.random.default_rng(seed).random(n) > zeros)
    returns[: int(run * n)] = 0
    returns[-3] = jump + 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VinestoreWarning)
        fit = fit_margin(returns)
    _, ar, ma, omega, alpha, beta = fit.coefficients()
    assert np.isfinite([fit.loglik, *fit.params, *fit.residuals]).all()
    assert omega > 0 and min(alpha, beta) >= 0 and alpha + beta <= 1 + 1e-15
    assert max(abs(ar), abs(ma)) < 1


def test_a_variance_that_collapses_on_a_trading_halt_is_reported_and_avoided(garch):
    returns = garch(600, seed=5)
    returns[200:400] = 0
    with pytest.warns(VinestoreWarning, match="fell back to .*collapses"):
        fit = fit_margin(returns)
    assert np.abs(fit.residuals).max() < 50


def test_the_result_is_immutable_readable_and_reproducible_from_its_fields(garch):
    returns = garch(300, seed=6)
    fit = fit_margin(pd.Series(returns), orders=[(1, 1)], distributions=["t"])
    assert fit.param_names == ("mu", "ar", "ma", "omega", "alpha", "beta", "df")
    assert repr(fit).startswith("ARMA(1,1)-GARCH(1,1) t, fitted to 300 returns")
    rebuilt = Margin(1, 1, "t", fit.params, fit.loglik)
    np.testing.assert_array_equal(rebuilt.standardise(returns), fit.residuals)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.residuals[0] = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"returns": np.arange(10.0)}, "at least 50; got 10"),
        ({"returns": np.r_[np.nan, np.arange(99.0)]}, "finite; got nan at position 0"),
        ({"returns": np.ones(100)}, "must vary"),
        ({"returns": np.eye(60)}, "one series"),
        ({"returns": ["a"] * 60}, "numbers"),
        ({"orders": [(2, 0)]}, "orders must"),
        ({"orders": (1, 1)}, "orders must"),
        ({"distributions": ["cauchy"]}, "distributions must"),
        ({"criterion": "gic"}, "criterion must"),
        ({"engine": "fast"}, "engine must"),
        ({"engine": "reference", "orders": [(1, 1)]}, "no MA term"),
    ],
)
def test_bad_arguments_are_refused(garch, arguments, message):
    with pytest.raises(InputError, match=message):
        fit_margin(**{"returns": garch(100, seed=0), **arguments})
