import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from vinestore.baselines import (
    BASELINES,
    baseline_from_arrays,
    correlations,
    elliptical,
    fit_baseline,
    lasso_variances,
    z_scale_loglik,
)
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import partition

ONE = Executor(1)
LOADINGS = np.array(
    [[0.8, 0.4], [0.7, 0.5], [0.6, 0.5], [0.7, -0.5], [0.5, -0.6], [0.6, -0.4], [0.1, 0.0]]
)


def unit_diagonal(loadings):
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def student_data(n, df=5.0, seed=0):
    truth = stats.multivariate_t(shape=unit_diagonal(LOADINGS), df=df, seed=seed)
    return stats.t(df).cdf(truth.rvs(n))


def scipy_logpdf(u, correlation, df):
    margin = stats.norm() if df is None else stats.t(df)
    joint = (
        stats.multivariate_normal(cov=correlation)
        if df is None
        else stats.multivariate_t(shape=correlation, df=df)
    )
    x = margin.ppf(u)
    return joint.logpdf(x) - margin.logpdf(x).sum(axis=1)


def dense_precision(arrays):
    precision = np.diag(arrays["precision_diagonal"])
    for i, j in (arrays["edges"].T, arrays["edges"].T[::-1]):
        precision[i, j] = arrays["precision"]
    return precision


def dense_correlation(baseline):
    arrays = baseline.to_arrays()
    if "loadings" in arrays:
        return unit_diagonal(arrays["loadings"])
    if "correlations" in arrays:
        lower = np.eye(baseline.d) / 2
        lower[np.tril_indices(baseline.d, -1)] = arrays["correlations"]
        return lower + lower.T
    covariance = np.linalg.inv(dense_precision(arrays))
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


@pytest.fixture(scope="module")
def u():
    return student_data(400)


@pytest.fixture(scope="module")
def graph(u):
    return partition(u, max_component=6)


@pytest.fixture(scope="module", params=BASELINES)
def fitted(request, u, graph):
    return fit_baseline(request.param, u, graph=graph, n_factors=2)


@pytest.fixture
def baseline(fitted, monkeypatch):
    # Several steps and several blocks, as with thousands of variables.
    monkeypatch.setattr(correlations, "STEP", 3)
    monkeypatch.setattr(elliptical, "BLOCK_VALUES", 1000)
    return fitted


def test_density_is_scipys(baseline, u):
    expected = scipy_logpdf(u, dense_correlation(baseline), baseline.df)
    np.testing.assert_allclose(baseline.logpdf(u, ONE), expected, atol=1e-9)  # rounding only
    assert baseline.logpdf(u[:0], ONE).shape == (0,)
    assert np.isfinite(baseline.logpdf(np.array([[0.0, 1.0] * 3 + [0.5]]), ONE)).all()


def test_missing_cells_are_integrated_out(baseline, u):
    rows, kept = u[:4].copy(), [0, 2, 3, 6]
    rows[1:3, [1, 4, 5]], rows[3] = np.nan, np.nan
    correlation = dense_correlation(baseline)[np.ix_(kept, kept)]
    expected = [
        *baseline.logpdf(u[:1], ONE),
        *scipy_logpdf(u[1:3, kept], correlation, baseline.df),
        0,
    ]
    np.testing.assert_allclose(baseline.logpdf(rows, ONE), expected, atol=1e-9)
    w = baseline.rosenblatt(rows, ONE)
    np.testing.assert_array_equal(np.isnan(w), np.isnan(rows))
    np.testing.assert_allclose(w[:3, 0], u[:3, 0])


@pytest.mark.parametrize("method", BASELINES)
def test_missing_training_cells_are_refused(method, u, graph):
    u = u.copy()
    u[5, 2] = np.nan
    with pytest.raises(InputError, match="missing cells in 1 of 7 variables.*drop_variables"):
        fit_baseline(method, u, graph=graph, n_factors=2)


def test_a_baseline_is_rebuilt_from_its_arrays(baseline, u):
    rebuilt = baseline_from_arrays(baseline.method, baseline.to_arrays())
    np.testing.assert_array_equal(rebuilt.logpdf(u, Executor(3)), baseline.logpdf(u, ONE))
    assert rebuilt.n_parameters == baseline.n_parameters


def test_rosenblatt_is_triangular_with_the_density_as_its_jacobian(baseline, u):
    point, step = u[:1], 1e-6
    up, down = (baseline.rosenblatt(point + s * np.eye(7), ONE) for s in (step, -step))
    jacobian = (up - down).T / (2 * step)
    # Central differences are good to 1e-16 / step.
    np.testing.assert_allclose(np.triu(jacobian, 1), 0, atol=1e-8)
    assert np.log(jacobian.diagonal()).sum() == pytest.approx(baseline.logpdf(point, ONE)[0])
    back = baseline.inverse_rosenblatt(baseline.rosenblatt(u, ONE), ONE)
    np.testing.assert_allclose(back, u, atol=1e-7)  # a probability near 1 keeps few digits


@pytest.mark.parametrize("fixed", [{}, {4: 0.01, 1: 0.7}])
def test_draws_follow_the_closed_form_conditional_law(baseline, fixed):
    n, df, known = 5000, baseline.df, list(fixed)
    draws, effective = baseline.sample_given(n, fixed, np.random.default_rng(1), ONE)
    assert effective == n
    assert (draws[:, known] == list(fixed.values())).all()

    margin = stats.norm() if df is None else stats.t(df)
    x, correlation = margin.ppf(list(fixed.values())), dense_correlation(baseline)
    inverse = np.linalg.inv(correlation[np.ix_(known, known)])
    slopes = correlation[:, known] @ inverse
    covariance = correlation - slopes @ correlation[known]
    for weights in (np.ones(7), np.arange(7) - 3.0):
        mean, scale = weights @ slopes @ x, np.sqrt(weights @ covariance @ weights)
        if df is None:
            truth = stats.norm(mean, scale)
        else:
            truth = stats.t(
                df + len(x), mean, scale * np.sqrt((df + x @ inverse @ x) / (df + len(x)))
            )
        assert stats.kstest(margin.ppf(draws) @ weights, truth.cdf).pvalue > 0.001


def test_some_variables_drawn_alone_have_the_law_that_they_have_among_all(baseline):
    rng, fixed = np.random.default_rng(2), {4: 0.02}
    few, _ = baseline.sample_given(5000, fixed, rng, ONE, [5, 0, 3])
    every, _ = baseline.sample_given(5000, fixed, rng, ONE)
    assert few.shape == (5000, 3)
    assert stats.ks_2samp(few @ [1, 2, -1], every[:, [5, 0, 3]] @ [1, 2, -1]).pvalue > 0.001


def test_a_baseline_has_no_latent_market_to_fix(baseline):
    with pytest.raises(InputError, match="observed variables"):
        baseline.sample_given(5, {7: 0.01}, np.random.default_rng(0), ONE)


@pytest.mark.parametrize("method", ["gaussian_factor", "student_factor"])
def test_a_general_optimiser_cannot_improve_a_factor_fit(method, u):
    u = ndtr(stats.zscore(ndtri(u[:150, :6])))
    fitted = fit_baseline(method, u, n_factors=2)

    def loss(theta):
        df = fitted.df and np.exp(theta[-1])
        free = theta[:-1].reshape(6, 2)
        loadings = free / np.sqrt(1 + np.sum(free**2, axis=1, keepdims=True))
        return -scipy_logpdf(u, unit_diagonal(loadings), df).sum()

    best = optimize.minimize(loss, np.r_[LOADINGS[:6].ravel(), 2.0], options={"gtol": 1e-2})
    # A hundredth of what AIC charges for one parameter.
    assert fitted.logpdf(u, ONE).sum() > -best.fun - 0.01
    assert fitted.n_parameters == 6 * 2 - 1 + (method == "student_factor")


def test_student_factors_give_back_the_truth():
    fitted = fit_baseline("student_factor", student_data(4000), n_factors=2)
    # Three standard errors: 1 / sqrt(n) for a correlation, and about 0.17 for df.
    np.testing.assert_allclose(dense_correlation(fitted), unit_diagonal(LOADINGS), atol=0.05)
    assert fitted.df == pytest.approx(5, abs=0.5)


def test_refit_keeps_the_zeros_and_matches_the_data_on_every_edge(u, graph):
    refit = fit_baseline("gaussian_graph_refit", u, graph=graph)
    correlation, (i, j) = dense_correlation(refit), graph.edges.T
    # These two conditions define the maximum; the ridge moves it by 1e-6.
    np.testing.assert_allclose(correlation[i, j], np.corrcoef(ndtri(u).T)[i, j], atol=1e-5)
    assert np.sum(np.abs(np.linalg.inv(correlation)) > 1e-9) == 7 + 2 * len(i) < 6 * 6
    shrunk = fit_baseline("gaussian_graph", u, graph=graph)
    assert refit.logpdf(u, ONE).sum() > shrunk.logpdf(u, ONE).sum()
    assert refit.n_parameters == shrunk.n_parameters == len(i)


def test_on_the_z_scale_the_shrunk_copula_is_the_lassos_normal_law(u, graph):
    shrunk = fit_baseline("gaussian_graph", u, graph=graph)
    variances = lasso_variances(graph)
    np.testing.assert_allclose(variances, 1 + graph.penalty, atol=1e-6)
    truth = stats.multivariate_normal(cov=np.linalg.inv(dense_precision(vars(graph))))
    found = z_scale_loglik(shrunk, u, variances, ONE)
    np.testing.assert_allclose(found, truth.logpdf(ndtri(u)), atol=1e-9)


@given(st.sampled_from(BASELINES), st.sampled_from([2, 3, 40]), st.booleans(), st.integers(0, 99))
def test_few_rows_and_duplicate_columns_give_a_finite_model(method, d, duplicate, seed):
    u = ndtr(np.random.default_rng(seed).normal(size=(25, d)))
    if duplicate:
        u[:, 1] = u[:, 0]
    fitted = fit_baseline(method, u, graph=partition(u, max_component=10), n_factors=1)
    assert np.isfinite(fitted.logpdf(u, ONE)).all()
    draws = fitted.sample(200, np.random.default_rng(0), ONE)
    assert draws.min() > 0 and draws.max() < 1
    # The lasso shrinks, and among many variables one factor may find other work.
    if duplicate and method != "gaussian_graph" and (d < 40 or "graph" in method):
        assert np.corrcoef(draws[:, :2].T)[0, 1] > 0.99


@pytest.mark.parametrize("n_factors", [None, 0, 7])
def test_an_impossible_number_of_factors_is_refused(u, n_factors):
    with pytest.raises(InputError, match="n_factors must be"):
        fit_baseline("gaussian_factor", u, n_factors=n_factors)


def test_gaussian_factors_of_real_stocks_are_scikit_learns(shared):
    from sklearn.decomposition import FactorAnalysis

    u = pd.read_csv(shared / "data/copula81.csv").to_numpy()
    peer = FactorAnalysis(3, tol=1e-6, svd_method="lapack").fit(stats.zscore(ndtri(u)))
    ours = dense_correlation(fit_baseline("gaussian_factor", u, n_factors=3))
    # A thirtieth of a correlation's standard error.
    np.testing.assert_allclose(ours, peer.get_covariance(), atol=1e-3)
