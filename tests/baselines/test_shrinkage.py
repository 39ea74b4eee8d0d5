import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import LedoitWolf

from tests.baselines.test_baselines import LOADINGS, ONE, student_data, unit_diagonal
from vinestore.baselines import fit_baseline
from vinestore.baselines.shrinkage import robust_correlation, shrunk_covariance
from vinestore.errors import InputError


def divergence(estimate, truth):
    """The Gaussian log-likelihood that a new row loses under the estimate."""
    ratio = np.linalg.solve(estimate, truth)
    return (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth)) / 2


def centred_rows(n, d):
    """Rows with the spectrum of Ledoit and Wolf's simulations, and their covariance matrix."""
    variances = np.repeat([1.0, 3.0, 10.0], [d // 5, 2 * d // 5, 2 * d // 5])
    x = np.random.default_rng(0).normal(size=(n, d)) * np.sqrt(variances)
    return x - x.mean(axis=0), np.diag(variances)


@pytest.mark.parametrize("n", [50, 95, 100, 101, 105, 150, 400])
def test_shrinkage_nearly_reaches_the_best_eigenvalues_for_any_number_of_rows(n):
    x, truth = centred_rows(n, 100)
    vectors = np.linalg.eigh(x.T @ x)[1]
    best = (vectors * np.diag(vectors.T @ truth @ vectors)) @ vectors.T
    assert divergence(shrunk_covariance(x), truth) < 1.15 * divergence(best, truth)


def test_nonlinear_shrinkage_beats_scikit_learns_linear_one():
    x, truth = centred_rows(400, 100)
    linear = LedoitWolf().fit(x).covariance_
    assert divergence(shrunk_covariance(x), truth) < 0.8 * divergence(linear, truth)


def test_repeated_rows_do_not_collapse_the_unspanned_directions():
    x, truth = centred_rows(50, 100)
    x[1] = x[0] + 1e-6 * x[1]
    assert divergence(shrunk_covariance(x - x.mean(axis=0)), truth) < 30  # the identity loses 27


def test_heavy_tails_cost_little():
    rng = np.random.default_rng(0)
    truth = unit_diagonal(rng.uniform(0.1, 0.6, (60, 2)))
    normal = rng.multivariate_normal(np.zeros(60), truth, 200)
    heavy = normal * np.sqrt(3 / rng.chisquare(3, (200, 1)))
    light, robust, naive = (
        divergence(robust_correlation(x, df).matrix, truth)
        for x, df in ((normal, 500), (heavy, 3), (heavy, 1e9))
    )
    assert robust < 1.3 * light
    assert naive > 2 * robust


def test_student_shrunk_gives_back_the_truth():
    fitted = fit_baseline("student_shrunk", student_data(3000), executor=ONE)
    assert fitted.df == pytest.approx(5, abs=0.5)
    # A correlation's standard error is up to 0.02 here.
    np.testing.assert_allclose(fitted.correlation.matrix, unit_diagonal(LOADINGS), atol=0.05)
    assert fitted.n_parameters == 7 * 6 / 2 + 1


def test_the_degrees_of_freedom_are_found_with_more_variables_than_rows():
    truth = unit_diagonal(np.random.default_rng(0).uniform(0.1, 0.5, (240, 2)))
    u = stats.t(8).cdf(stats.multivariate_t(shape=truth, df=8, seed=0).rvs(160))
    assert fit_baseline("student_shrunk", u, executor=ONE).df == pytest.approx(8, rel=0.25)


def test_too_few_rows_are_refused():
    with pytest.raises(InputError, match="at least 8 training rows; got 7"):
        fit_baseline("student_shrunk", student_data(7))
