import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from vinestore.diagnostics.independence import independence_tests


@pytest.mark.parametrize("shape", [(100, 2), (100, 3), (200, 10), (10, 300)])
def test_each_test_keeps_its_level_with_few_columns_or_more_columns_than_rows(shape):
    rng = np.random.default_rng(0)
    found = [independence_tests(rng.uniform(size=shape)).values() for _ in range(1000)]
    rejected = np.mean([[each.p_value < 0.05 for each in row] for row in found], axis=0)
    # Over three standard errors of a share of 0.05 in 1000 trials.
    np.testing.assert_allclose(rejected, 0.05, atol=0.023)


def test_statistics_are_moments_of_the_correlation_matrix():
    w = np.random.default_rng(0).uniform(size=(30, 50))
    scores = stats.norm.ppf(stats.rankdata(w, axis=0) / 31)
    correlations = np.corrcoef(scores.T)[np.triu_indices(50, 1)]
    found = independence_tests(w)
    assert found["mean correlation"].observed == pytest.approx(correlations.mean())
    assert found["rms correlation"].observed == pytest.approx(np.sqrt(np.mean(correlations**2)))


@pytest.mark.parametrize("name", ["mean correlation", "size correlation", "rms correlation"])
def test_each_test_finds_its_kind_of_dependence(name):
    rng = np.random.default_rng(0)
    noise, common = rng.normal(size=(100, 300)), rng.normal(size=(100, 1))
    dependent = {
        "mean correlation": noise + 0.1 * common,
        "size correlation": noise * np.exp(0.1 * common),
        "rms correlation": noise + 0.25 * common * np.resize([1, -1], 300),
    }
    assert independence_tests(ndtr(dependent[name]))[name].p_value < 1e-4


def test_ties_do_not_look_like_dependence():
    w = np.random.default_rng(0).choice([0.25, 0.75], size=(100, 40))
    assert min(each.p_value for each in independence_tests(w).values()) > 0.01
