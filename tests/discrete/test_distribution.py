import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vinestore.discrete.distribution import Distribution

RNG = np.random.default_rng(0)
LEVELS = (np.arange(20_000) + 0.5) / 20_000


def rain(n):
    return np.where(RNG.random(n) < 0.6, 0.0, RNG.gamma(0.8, 6.0, n))


@pytest.mark.parametrize(
    "truth", [stats.poisson(2), stats.poisson(400), stats.nbinom(1, 0.05), stats.bernoulli(0.002)]
)
def test_counts_get_probabilities_near_the_true_ones_that_sum_to_one(truth):
    fitted, counts = Distribution.fit(truth.rvs(3000, RNG).astype(float)), np.arange(3000.0)
    logpdf, true = fitted.logpdf(counts), truth.pmf(counts)
    assert np.exp(logpdf).sum() == pytest.approx(1, abs=1e-9)
    assert np.isfinite(logpdf).all()
    assert stats.entropy(true) + 0.02 > -true @ logpdf
    lower, upper = fitted.interval(counts)
    np.testing.assert_allclose(upper - lower, np.exp(logpdf), atol=1e-12)
    assert np.isneginf(fitted.logpdf(np.array([-1.0, 0.5]))).all()


@pytest.mark.parametrize("truth", [stats.norm(5, 2), stats.t(3), stats.lognorm(1)])
def test_a_density_is_the_derivative_of_the_distribution_function_and_near_the_true_one(truth):
    fitted, x = Distribution.fit(truth.rvs(2000, RNG)), truth.ppf(LEVELS)
    lower, upper = fitted.interval(x)
    np.testing.assert_array_equal(lower, upper)
    slope = (fitted.interval(x + 1e-8)[0] - lower) / 1e-8
    np.testing.assert_allclose(slope, np.exp(fitted.logpdf(x)), rtol=1e-3, atol=1e-7)
    assert np.abs(lower - LEVELS).max() < 0.03
    assert np.mean(truth.logpdf(x) - fitted.logpdf(x)) < 0.02
    np.testing.assert_allclose(fitted.quantile(lower[100:-100]), x[100:-100], atol=1e-8)


def test_a_mass_at_zero_and_the_density_beyond_it_sum_to_one():
    values = rain(1000)
    fitted, x = Distribution.fit(values), np.geomspace(1e-9, 1e3, 100_000)
    at_zero = np.exp(fitted.logpdf(np.zeros(1)))[0]
    assert at_zero == pytest.approx(np.mean(values == 0), abs=1e-4)
    assert at_zero + np.trapezoid(np.exp(fitted.logpdf(x)), x) == pytest.approx(1, abs=1e-3)
    assert fitted.logpdf(np.array([-0.1]))[0] == -np.inf
    assert np.mean(fitted.quantile(LEVELS) == 0) == pytest.approx(at_zero, abs=1e-4)


@pytest.mark.parametrize("grades", [[1, 2, 5, 10], [1.0, 1.3, 1.7, 2.0], [0, 1 / 3, 2 / 3, 1]])
def test_grades_keep_their_values_and_shares(grades):
    values = RNG.choice(np.array(grades, float), 1000, p=[0.5, 0.3, 0.197, 0.003])
    drawn = Distribution.fit(values).quantile(np.r_[1e-16, LEVELS, 1 - 1e-16])
    assert set(drawn) == set(values)
    for grade in grades:
        assert np.mean(drawn == grade) == pytest.approx(np.mean(values == grade), abs=1e-3)


def test_a_rounding_error_does_not_change_a_value():
    fitted = Distribution.fit(np.repeat([0.1, 0.2, 0.3], [20, 30, 50]))
    np.testing.assert_allclose(np.exp(fitted.logpdf(np.array([0.3, 0.1 + 0.2]))), 0.5, atol=1e-3)


numbers = st.integers(-3, 6) | st.floats(-1e6, 1e6).map(lambda x: round(x, 9)) | st.just(0.25)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.tuples(numbers, st.integers(1, 12)), min_size=1, max_size=20))
def test_any_column_gives_an_ordered_distribution_within_its_range(runs):
    values = np.repeat(*np.array(runs).T[:1], [count for _, count in runs])
    fitted, seen = Distribution.fit(np.r_[values, np.nan]), np.unique(values)
    lower, upper = fitted.interval(seen)
    assert (np.diff(np.r_[0, np.column_stack([lower, upper]).ravel(), 1]) > -1e-12).all()
    assert np.isfinite(fitted.logpdf(seen)).all()
    drawn = fitted.quantile(LEVELS[::50])
    assert (np.diff(np.r_[seen[0], drawn, seen[-1]]) >= 0).all()
    assert np.isnan([*fitted.interval(np.array([np.nan])), fitted.logpdf(np.array([np.nan]))]).all()
