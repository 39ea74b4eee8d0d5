import itertools

import numpy as np
import pytest
from scipy import stats

from tests.vine.group_vines import sector_loadings, skewed, with_groups
from tests.vine.random_vines import correlation_of, gaussian_vine, random_vine, with_factors
from vinestore.baselines import Baseline
from vinestore.baselines.correlations import DenseCorrelation, FactorCorrelation
from vinestore.discrete.boxes import box_logpdf
from vinestore.executor import Executor

ONE = Executor(1)
LOADINGS = np.array([[0.8, 0.1], [0.7, -0.4], [0.5, 0.6], [-0.3, 0.5]])
MATRIX = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
MODELS = {
    "vine": lambda: random_vine(4, 1, dependent=0.9),
    "market": lambda: with_factors(random_vine(4, 2), [skewed(0.7)] * 4),
    "groups": lambda: with_groups(random_vine(6, 3), [skewed(0.6)] * 6, 5.0, sector_loadings(6, 2)),
    "student_factor": lambda: Baseline("student_factor", FactorCorrelation(LOADINGS), 4.0),
    "student": lambda: Baseline("student_shrunk", DenseCorrelation(MATRIX), 4.0),
}


def probabilities(copula, lower, upper, **options):
    logpdf, error = box_logpdf(copula, lower, upper, ONE, **options)
    return np.exp(logpdf) * (upper - lower).prod(axis=1), error


@pytest.mark.parametrize("name", MODELS)
def test_the_cells_of_binary_variables_have_the_frequencies_of_the_samples(name):
    copula, n = MODELS[name](), 100_000
    cuts = np.linspace(0.2, 0.7, copula.d)
    cells = np.array(list(itertools.product([False, True], repeat=copula.d)))
    found, error = probabilities(copula, np.where(cells, cuts, 0.0), np.where(cells, 1.0, cuts))
    above = copula.sample(n, np.random.default_rng(0), ONE) > cuts
    counts = np.bincount(above @ 2 ** np.arange(copula.d)[::-1], minlength=len(cells))
    assert found.sum() == pytest.approx(1, abs=0.02)
    assert (
        np.abs(found - counts / n) < 4 * np.sqrt((found + 1 / n) / n + (found * error) ** 2)
    ).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_box_without_width_has_the_copulas_density_even_with_gaps(name):
    copula = MODELS[name]()
    u = copula.sample(20, np.random.default_rng(0), ONE)
    u[::3, 1] = np.nan
    logpdf, error = box_logpdf(copula, u, u, ONE, draws=2048)
    assert np.median(error) < 0.05
    assert (np.abs(logpdf - copula.logpdf(u, ONE)) < 4 * error + 1e-6).all()


def test_intervals_beside_known_values_give_the_conditional_normal_probability():
    vine = gaussian_vine(4, 0, dependent=1.0)
    r = correlation_of(vine)
    lower, upper = np.array([[0.3, 0.0, 0.8, 0.55]]), np.array([[0.3, 0.4, 0.8, 0.9]])
    known, boxed = [0, 2], [1, 3]
    z, slopes = stats.norm.ppf(lower[0]), r[boxed][:, known] @ np.linalg.inv(r[known][:, known])
    truth = stats.multivariate_normal(slopes @ z[known], (r[boxed] - slopes @ r[known])[:, boxed])
    mass = truth.cdf(stats.norm.ppf(upper[0, boxed]), lower_limit=z[boxed])
    density = stats.multivariate_normal(cov=r[known][:, known]).pdf(z[known])
    expected = np.log(mass / (0.4 * 0.35) * density / stats.norm.pdf(z[known]).prod())
    assert box_logpdf(vine, lower, upper, ONE)[0][0] == pytest.approx(expected, abs=0.005)


def test_many_dependent_variables_agree_with_quadrature():
    """Equal correlations have one factor, which the sampler is not told of."""
    d, rho = 40, 0.5
    copula = Baseline("gaussian_graph", DenseCorrelation(rho + (1 - rho) * np.eye(d)))
    signs = np.sign(copula.sample(30, np.random.default_rng(0), ONE) - 0.5)
    f, weights = np.polynomial.hermite_e.hermegauss(150)
    given = stats.norm.cdf(signs[:, :, None] * f * np.sqrt(rho / (1 - rho))).prod(axis=1)
    found, error = probabilities(copula, (signs + 1) / 4, (signs + 3) / 4)
    gap = np.log(found / (given @ weights / weights.sum()))
    assert np.abs(gap).mean() < 0.1 and (np.abs(gap) < 4 * error).all()


def test_a_rows_result_depends_neither_on_the_other_rows_nor_on_the_threads():
    copula = MODELS["groups"]()
    lower = np.floor(4 * copula.sample(40, np.random.default_rng(0), ONE)) / 4
    whole = box_logpdf(copula, lower, lower + 0.25, Executor(2))[0]
    part = box_logpdf(copula, lower[5:8], lower[5:8] + 0.25, ONE)[0]
    np.testing.assert_allclose(part, whole[5:8], atol=1e-9)
