import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from vinestore.errors import InputError
from vinestore.margins import PooledMargin, prepare
from vinestore.margins.forecast import MarginForecast
from vinestore.margins.pooled.fit import PRIORS, _Likelihood
from vinestore.store.rows.dataset import dataset_from, dataset_hash, dataset_rows

# Each is well away from the value that the priors take as typical.
TRUTH = {
    "mu": 0.0,
    "level": -9.0,
    "width": 6.1,
    "fast_size": 0.09,
    "fast_sign": 0.16,
    "fast_decay": 0.7,
    "slow_size": 0.012,
    "slow_decay": 0.998,
    "loading": 1.0,
    "common_size": 0.06,
    "common_sign": 0.15,
    "common_decay": 0.93,
    "df": 8.0,
    "skew": -0.12,
}


def numpy_recursion(p, rows, d, returns_at):
    """The equations of docs/margins.md; returns the log returns and their log variances."""
    fast, slow, common, ys, log_hs = np.zeros(d), np.zeros(d), 0.0, [], []
    for t in range(rows):
        log_h = p["level"] + fast + slow + p["loading"] * common
        y = returns_at(t, np.exp(log_h / 2))
        stale = (y == 0) & (ys[-1] == 0) if ys else np.zeros(d, bool)
        seen = ~np.isnan(y) & ~stale
        z = (y - p["mu"]) / np.exp(log_h / 2)
        size = np.where(seen, 9 * z**2 / (p["width"] + z**2) - 1, 0)
        sign = np.where(seen, z / np.sqrt(p["width"] + z**2), 0)
        fast = p["fast_decay"] * fast + p["fast_size"] * size - p["fast_sign"] * sign
        slow = p["slow_decay"] * slow + p["slow_size"] * size
        news = (p["common_size"] * size.sum() - p["common_sign"] * sign.sum()) / (seen.sum() + 2)
        common = p["common_decay"] * common + news
        ys.append(y), log_hs.append(log_h)
    return np.array(ys), np.array(log_hs)


def simulate(rows, d, seed, **changes):
    """Returns of one pool whose shocks have a correlation of about 0.4, and their log variances."""
    p, rng = TRUTH | changes, np.random.default_rng(seed)
    x = 0.4**0.5 * rng.standard_normal((rows, 1)) + 0.6**0.5 * rng.standard_normal((rows, d))
    z = SkewStudent().ppf(ndtr(x).ravel(), [p["df"], p["skew"]]).reshape(rows, d)
    return numpy_recursion(p, rows, d, lambda t, sigma: p["mu"] + sigma * z[t])


def table(data):
    return pd.DataFrame([m.params for m in data.margins], columns=PooledMargin.param_names)


def by_name(data):
    return {name: column.to_numpy() for name, column in table(data).items()}


def log_variances(data):
    return 2 * np.log((data.values - by_name(data)["mu"]) / data.residuals())


@pytest.fixture(scope="module")
def pooled(panel_of):
    def fit(values, holdout=0, **more):
        return prepare(panel_of(values, **more), holdout=holdout, margins="pooled")

    return fit


@pytest.fixture(scope="module")
def ragged():
    """No column is complete: late listings, an early end, gaps and a run of equal prices."""
    y = simulate(500, 6, seed=1)[0]
    y[:340, 0] = y[:100, 1] = y[300:, 2] = y[::17, 3] = y[420:430, 4] = y[250] = np.nan
    y[200:230, 5] = 0
    return y


def test_known_parameters_are_recovered(pooled):
    y, log_h = simulate(3000, 40, seed=0)
    data = pooled(y)
    fitted = table(data).median()
    tolerances = {"fast_size": 0.015, "fast_sign": 0.025, "fast_decay": 0.05, "slow_size": 0.003}
    tolerances |= {"common_size": 0.025, "common_sign": 0.06, "common_decay": 0.03}
    for name, tolerance in (tolerances | {"df": 0.8, "skew": 0.03, "width": 0.1}).items():
        assert fitted[name] == pytest.approx(TRUTH[name], abs=tolerance), name
    assert np.abs(log_variances(data) - log_h).mean() < 0.06


def test_each_series_keeps_its_own_scale_and_tails_unless_it_is_short(pooled):
    rng = np.random.default_rng(0)
    market = rng.standard_normal((2000, 1))
    y = 0.01 * (market + rng.standard_normal((2000, 12)))
    y[:, :2] /= np.sqrt(rng.chisquare(3, (2000, 2)) / 3)
    y[:, 2] *= 10
    y[:-60, 1] = np.nan
    fitted = table(pooled(y))
    assert fitted["df"][0] < 4 < 8 < fitted["df"][1]
    assert fitted["level"][2] - fitted["level"][3] == pytest.approx(np.log(100), abs=0.3)


def test_the_filter_and_the_likelihood_match_numpy_and_arch(pooled, ragged):
    data = pooled(ragged, holdout=100)
    p = by_name(data)
    assert (p["pool"] == 1).all()
    log_h = numpy_recursion(p, 500, 6, lambda t, _: ragged[t])[1]
    np.testing.assert_allclose(data.residuals(), (ragged - p["mu"]) / np.exp(log_h / 2), rtol=1e-10)
    for j, margin in enumerate(data.margins):
        used = ~np.isnan(ragged[:, j]) & (np.arange(500) < 400)
        used[201:230] &= j != 5
        shocks, shape = ragged[used, j] - p["mu"][j], [p["df"][j], p["skew"][j]]
        expected = SkewStudent().loglikelihood(shape, shocks, np.exp(log_h[used, j]))
        assert margin.loglik == pytest.approx(expected)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_the_gradient_matches_differences(ragged, seed):
    rng, likelihood = np.random.default_rng(seed), _Likelihood(100 * ragged)
    shared = np.array([[name.startswith("common")] for name in PRIORS])
    noise = rng.normal(size=(2, len(PRIORS), 6))
    point, direction = np.where(shared, noise[..., :1], noise)
    point = 0.1 * point + [[prior.typical] for prior in PRIORS.values()]
    up, down = (likelihood(point + h * direction)[0].sum() for h in (1e-5, -1e-5))
    slope = (likelihood(point)[1] * direction).sum()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=0.02)


@pytest.mark.parametrize(("stocks", "bonds"), [(20, 20), (30, 4), (20, 1), (2, 1)])
def test_a_crash_of_the_stocks_leaves_the_bonds_volatility_alone(pooled, stocks, bonds):
    y = np.hstack([simulate(1000, stocks, 2)[0], simulate(1000, bonds, 3, level=-12.0)[0]])
    crash = y.copy()
    crash[-5:, :stocks] = -0.15
    calm, wild = (pooled(values, holdout=10) for values in (y, crash))
    pools = table(calm)["pool"]
    assert pools[:stocks].nunique() == pools[stocks:].nunique() == 1 < pools.nunique()
    before, after = (MarginForecast.of(x, range(y.shape[1])).volatility for x in (calm, wild))
    np.testing.assert_array_equal(after[stocks:], before[stocks:])
    assert (after[:stocks, -1] > 2 * before[:stocks, -1]).all()


def test_sectors_of_one_market_share_a_pool(pooled):
    rng = np.random.default_rng(0)
    sectors = np.repeat(rng.standard_normal((800, 4)), 10, axis=1)
    y = 0.01 * (rng.standard_normal((800, 1)) + 0.7 * sectors + rng.standard_normal((800, 40)))
    y[:-60, ::5] = np.nan
    assert (table(pooled(y))["pool"] == 1).all()


def test_three_series_forecast_better_than_their_own_garch_models(pooled, panel_of, garch):
    """Even where GARCH is the true model, as 250 rows say too little about it."""
    gains = []
    for seed in range(8):
        y = 0.01 * np.column_stack([garch(1000, 3 * seed + j, mu=0.02) for j in range(3)])
        fits = pooled(y, holdout=750), prepare(panel_of(y), holdout=750)
        gains.append(np.subtract(*(data.predictive(250)[1].mean() for data in fits)))
    assert np.mean(gains) > 0


def test_false_jumps_stale_prices_and_constants_do_little_harm(pooled):
    y = simulate(800, 10, seed=4)[0]
    dirty = y.copy()
    dirty[400:402, 0], dirty[300:750, 1], dirty[:, 2], dirty[:-1, 3] = (5, -5), 0, 0, 0
    clean, data = pooled(y), pooled(dirty)
    ratio = np.divide(*(MarginForecast.of(x, range(10)).volatility[:, -1] for x in (data, clean)))
    np.testing.assert_allclose(ratio[:2], 1, atol=0.3)
    np.testing.assert_allclose(ratio[4:], 1, atol=0.1)
    assert [(note.variable, note.rule) for note in data.notes] == [("S2", "margin_fallback")]
    assert np.isfinite(data.predictive()).all()
    draws = np.random.default_rng(0).random((3, 100, 10))
    assert np.abs(MarginForecast.of(data, [2]).simulate(draws, 3, {})[0]).max() < 1e-8


def test_cash_keeps_its_own_mean(pooled):
    y = simulate(500, 4, seed=5)[0]
    y[:, 0] = 1e-4 + 1e-6 * np.random.default_rng(0).standard_normal(500)
    forecast = MarginForecast.of(pooled(y), [0])
    assert forecast.mean[0, -1] == pytest.approx(1e-4, rel=0.01)
    assert forecast.volatility[0, -1] == pytest.approx(1e-6, rel=0.3)


def test_neither_the_order_of_columns_nor_their_units_matter(pooled, ragged):
    data, order = pooled(ragged, holdout=50), [3, 0, 5, 1, 4, 2]
    shuffled = pooled(ragged[:, order], holdout=50, names=[f"S{j}" for j in order])
    assert shuffled.data_id == data.data_id
    np.testing.assert_array_equal(data.with_last("S0").residuals()[:, -1], data.residuals()[:, 0])
    rescaled = pooled(ragged * [1, 100, 1e-4, 1, 1, 1], holdout=50)
    np.testing.assert_allclose(rescaled.residuals(), data.residuals(), atol=1e-4)


def test_simulated_days_follow_the_filter_whatever_is_held(pooled):
    y = np.hstack([simulate(600, 5, seed=6)[0], simulate(600, 3, seed=7)[0]])
    data = pooled(y, names=list("HCAFBGDE"))
    draws, stress = np.random.default_rng(0).random((4, 3, 8)), {1: -0.08}
    total = MarginForecast.of(data, range(8)).simulate(draws, 4, stress)[0]
    for held in ([0], [6], [2, 7]):
        part = MarginForecast.of(data, held).simulate(draws, 4, stress)[0]
        np.testing.assert_array_equal(part, total[held])

    # One scenario again, with each simulated day appended to the data as if it were real.
    for day in range(4):
        forecast = MarginForecast.of(data, range(8))
        returns = forecast.simulate(draws[[day], :1], 1, {} if day else stress)[0]
        data = data.extended([f"day {day}"], returns.T)
    np.testing.assert_allclose(data.values[-4:].sum(axis=0), total[:, 0], rtol=1e-10)


def test_levels_give_changes_in_their_own_units(pooled):
    basis_points = 500 * simulate(600, 3, seed=8)[0]
    forecast = MarginForecast.of(pooled(basis_points, kind="levels"), range(3))
    total, limited = forecast.simulate(np.random.default_rng(0).random((1, 50_000, 3)), 1, {})
    changes = forecast.to_simple(total)
    np.testing.assert_allclose(changes.std(axis=1), forecast.volatility[:, -1], rtol=0.03)
    assert limited == 0 and changes.min() < -10


def test_rows_keep_the_margins_and_leave_out_missing_cells(pooled, ragged):
    data = pooled(np.where(np.isnan(ragged), -np.nan, ragged), holdout=100)
    rows = dataset_rows(data)
    assert len(rows["observations"]) == np.isfinite(ragged).sum()
    back = dataset_from(rows)
    assert back.margins == data.margins and dataset_hash(back) == dataset_hash(data)


def test_too_short_a_history_is_refused_by_name(pooled, ragged):
    with pytest.raises(InputError, match=r"at least 20 values in the training rows.*S0 has 10"):
        pooled(ragged, holdout=150)
