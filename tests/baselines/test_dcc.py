"""The DCC against its recursion, written out plainly, and SciPy's multivariate t."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri, stdtr, stdtrit

import vinestore as vs
from tests.baselines.test_baselines import ONE, scipy_logpdf, unit_diagonal
from vinestore.baselines import baseline_from_arrays, dcc, fit_baseline
from vinestore.baselines.correlations import DenseCorrelation
from vinestore.baselines.moving import Decay, News
from vinestore.baselines.student import composite_decay
from vinestore.executor import Executor

DF = 6.0


def model(d, a, b):
    target = unit_diagonal(np.random.default_rng(d).uniform(-0.3, 0.65, (d, 2)))
    return dcc.DccBaseline("student_dcc", DenseCorrelation(target), DF, decay=Decay(a, b))


def step(copula, q, x):
    """The next Q, for one row of scores or for many."""
    target, (a, b) = copula.correlation.matrix, copula.decay
    weight = (DF + copula.d) / (DF + np.sum(x @ np.linalg.inv(target) * x, axis=-1))
    news = weight[..., None, None] * x[..., None] * x[..., None, :]
    return (1 - a - b) * target + a * news + b * q


def scaled(q):
    scale = np.sqrt(np.diagonal(q, axis1=-2, axis2=-1))
    return q / scale[..., None] / scale[..., None, :]


def draw(q, rng):
    normal = np.linalg.cholesky(scaled(q)) @ rng.normal(size=(*q.shape[:-1], 1))
    return normal[..., 0] * np.sqrt(DF / rng.chisquare(DF, (*q.shape[:-2], 1)))


def simulate(copula, n):
    """Rows on the copula scale, and the Q of each day and of the day after them."""
    rng, rows, matrices = np.random.default_rng(0), [], [copula.correlation.matrix]
    for _ in range(n):
        rows.append(draw(matrices[-1], rng))
        matrices.append(step(copula, matrices[-1], rows[-1]))
    return stdtr(DF, np.array(rows)), matrices


def followed(copula, u, n_train):
    return copula.dependence(u[:n_train], ONE).extended(u[n_train:], ONE)


@pytest.mark.parametrize(
    ("d", "a", "b", "n", "tolerance"),
    [
        (4, 0.05, 0.9, 60, 1e-9),
        (70, 0.02, 0.9, 60, 1e-9),  # more variables than days: by Woodbury's identity
        (4, 0.2, 0.6, 80, 1e-3),  # old news is cut off
        (30, 0.05, 0.6, 80, 1e-3),
    ],
)
def test_each_days_density_is_scipys_under_the_recursion(d, a, b, n, tolerance, monkeypatch):
    monkeypatch.setattr(dcc, "DAYS_PER_TASK", 7)
    copula = model(d, a, b)
    u, q = simulate(copula, n)
    expected = [scipy_logpdf(u[t : t + 1], scaled(q[t]), DF)[0] for t in range(30, n)]
    np.testing.assert_allclose(followed(copula, u, 30).logpdf, expected, atol=tolerance)


def test_missing_cells_are_integrated_out_of_the_days_density():
    copula = model(5, 0.05, 0.9)
    u, q = simulate(copula, 40)
    u[30, [1, 3]], u[32] = np.nan, np.nan
    logpdf, kept = followed(copula, u, 30).logpdf, [0, 2, 4]
    expected = scipy_logpdf(u[30:31, kept], scaled(q[30])[np.ix_(kept, kept)], DF)
    assert logpdf[0] == pytest.approx(expected[0])
    assert logpdf[2] == pytest.approx(0, abs=1e-12)
    assert np.isfinite(logpdf).all()


@pytest.mark.parametrize("d", [4, 30])
def test_neither_splitting_the_rows_nor_storing_nor_later_rows_change_a_score(d):
    copula = model(d, 0.1, 0.6)
    u, _ = simulate(copula, 70)
    early = followed(copula, u[:45], 30)
    stored = baseline_from_arrays("student_dcc", copula.to_arrays())
    later = stored.dependence_from_arrays(early.to_arrays()).extended(u[45:45], ONE)
    np.testing.assert_allclose(
        later.extended(u[45:], Executor(2)).logpdf, followed(copula, u, 30).logpdf, atol=1e-10
    )


def test_known_parameters_are_recovered():
    truth = model(8, 0.05, 0.88)
    u, _ = simulate(truth, 1500)
    fitted = fit_baseline("student_dcc", u, executor=ONE)
    x = stdtrit(DF, u)
    for a, b in (fitted.decay, composite_decay(x, News.of(x, truth.correlation, DF), DF)):
        assert a == pytest.approx(0.05, rel=0.2)
        assert b == pytest.approx(0.88, abs=0.03)
    assert fitted.df == pytest.approx(DF, rel=0.2)
    # The dynamics raise a correlation's standard error by (1 - b) / (1 - a - b), to 0.045.
    np.testing.assert_allclose(fitted.correlation.matrix, truth.correlation.matrix, atol=0.15)
    assert fitted.n_parameters == 8 * 7 / 2 + 3


def test_constant_correlations_give_next_to_no_dynamics():
    u, _ = simulate(model(8, 0.0, 0.5), 500)
    assert fit_baseline("student_dcc", u, executor=ONE).decay.a < 0.003


@pytest.mark.parametrize("d", [4, 30])
def test_a_backtests_draws_have_each_days_distribution(d):
    copula = model(d, 0.3, 0.6)
    u, q = simulate(copula, 40)
    dependence, columns = followed(copula, u, 30), [0, 1, 3]

    def shocks(columns, quantiles=lambda u: stdtrit(DF, u)):
        rng = np.random.default_rng(1)
        return next(dependence.daily_shocks(columns, quantiles, [20_000], rng, ONE))

    on_day = shocks(columns)
    for day in (0, 9):
        correlation = scaled(q[30 + day])[np.ix_(columns, columns)]
        for weights in np.array([[1, 1, 1], [1, -1, 0], [0, 0, 1]]):
            expected = stats.t(DF, scale=np.sqrt(weights @ correlation @ weights))
            assert stats.kstest(weights @ on_day(day), expected.cdf).pvalue > 0.001
    alone = shocks([3], ndtri)(9)[0]
    np.testing.assert_allclose(alone, ndtri(stdtr(DF, on_day(9)[2].astype(float))), atol=1e-4)


def test_a_paths_correlations_follow_its_own_draws():
    copula, rng, size = model(3, 0.4, 0.5), np.random.default_rng(2), 30_000
    u, matrices = simulate(copula, 20)
    days, _ = next(followed(copula, u, 10).paths([size], 4, {}, rng, ONE))
    ours, plain = [stdtrit(DF, day) for day in days], []
    q = np.tile(matrices[-1], (size, 1, 1))
    for _ in range(4):
        plain.append(draw(q, rng))
        q = step(copula, q, plain[-1])

    def figures(x):
        agree = [np.sign(day[:, 0] * day[:, 1]) for day in x]
        return np.mean([*agree, agree[0] * agree[1], agree[0] * agree[3], agree[2] * agree[3]], 1)

    # Each figure has a standard error of 0.006 in each sample.
    np.testing.assert_allclose(figures(ours), figures(plain), atol=0.025)
    assert figures(plain)[4] - figures(plain)[0] * figures(plain)[1] > 0.08
    assert stats.kstest(ours[3][:, 2], stats.t(DF).cdf).pvalue > 0.001


def test_a_stress_fixes_the_first_day_under_tomorrows_correlations():
    copula = model(3, 0.4, 0.5)
    u, q = simulate(copula, 20)
    blocks = followed(copula, u, 10).paths([20_000], 2, {0: 0.01}, np.random.default_rng(0), ONE)
    first, second = next(blocks)[0]
    assert (first[:, 0] == 0.01).all()
    expected = scaled(q[-1])[0] * stdtrit(DF, 0.01)
    np.testing.assert_allclose(stdtrit(DF, first).mean(axis=0), expected, atol=0.05)
    assert stats.kstest(second[:, 0], "uniform").pvalue > 0.001


def test_a_model_is_scored_stored_and_backtested_with_its_dynamics(tmp_path):
    u, _ = simulate(model(4, 0.08, 0.9), 500)
    returns = pd.DataFrame(0.01 * stdtrit(DF, u), pd.bdate_range("2020", periods=500), list("ABCD"))
    store = vs.Store(tmp_path / "store.duckdb")
    for method in ("student_shrunk", "student_dcc"):
        fitted = vs.fit(returns, kind="returns", method=method, holdout=150, workers=1)
        store.save(method, fitted)
    loaded = store.load("student_dcc")
    assert loaded.holdout_score == fitted.holdout_score
    assert store.compare("student_shrunk", "student_dcc").verdict.startswith(
        "student_dcc is better"
    )
    pd.testing.assert_frame_equal(
        loaded.forecast(50, horizon=3, seed=0), fitted.forecast(50, horizon=3, seed=0)
    )
    backtest = loaded.backtest({"A": 1, "B": -1}, levels=[0.9], n=1000)
    assert 5 <= backtest.table.exceedances.item() <= 27  # 15 are expected
