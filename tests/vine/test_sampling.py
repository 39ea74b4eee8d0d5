import numpy as np
import pytest
from scipy import stats

from tests.vine.random_vines import (
    correlation_of,
    gaussian,
    gaussian_vine,
    random_vine,
    with_factors,
)
from vinestore.executor import Executor
from vinestore.pairs import PairCopula

N = 20_000


def factor_vine():
    return with_factors(gaussian_vine(8, 1, 0.3), [gaussian(r) for r in np.linspace(0.4, 0.8, 8)])


@pytest.mark.parametrize(
    ("vine", "given"),
    [
        (gaussian_vine(8, 0), {}),
        (gaussian_vine(8, 0), {3: 0.01}),
        (gaussian_vine(8, 2), {0: 0.05, 4: 0.7, 7: 0.1}),
        (factor_vine(), {8: 0.01}),
        (factor_vine(), {1: 0.001, 5: 0.002, 7: 0.001}),
    ],
)
def test_samples_given_values_match_the_gaussian_closed_form(vine, given):
    u, effective = vine.sample_given(N, given, np.random.default_rng(0), Executor(1))
    r = correlation_of(vine)
    fixed, free = list(given), [i for i in range(8) if i not in given]
    slope = r[np.ix_(free, fixed)] @ np.linalg.inv(r[np.ix_(fixed, fixed)])
    z = stats.norm.ppf(u[:, free])
    assert effective == N
    # Five standard errors of a mean, and about as many of a covariance.
    tolerance = 5 / np.sqrt(N)
    np.testing.assert_allclose(
        z.mean(axis=0), slope @ stats.norm.ppf(list(given.values())), atol=tolerance
    )
    covariance = r[np.ix_(free, free)] - slope @ r[np.ix_(fixed, free)]
    np.testing.assert_allclose(np.cov(z.T), covariance, atol=1.4 * tolerance)
    assert all((u[:, i] == value).all() for i, value in given.items() if i < 8)


def test_samples_do_not_depend_on_the_number_of_threads():
    vine = random_vine(6, 0)
    one, two = (
        vine.sample_given(9000, {2: 0.1}, np.random.default_rng(1), Executor(workers))[0]
        for workers in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


def test_a_few_variables_can_be_drawn_alone():
    vine = gaussian_vine(12, 4)
    u, _ = vine.sample_given(N, {}, np.random.default_rng(0), Executor(1), [5, 2])
    observed = np.corrcoef(stats.norm.ppf(u).T)[0, 1]
    assert observed == pytest.approx(correlation_of(vine)[5, 2], abs=4 / np.sqrt(N))


def test_blocks_of_one_sample_differ_and_each_follows_the_conditional_law():
    vine, sizes = factor_vine(), [N // 2, N // 4, N // 4]
    blocks = list(vine.sample_blocks(sizes, {1: 0.001}, np.random.default_rng(0), Executor(1)))
    assert [(len(u), worth) for u, worth in blocks] == list(zip(sizes, sizes, strict=True))
    exact = correlation_of(vine)[1, :8] * stats.norm.ppf(0.001)
    for u, _ in blocks:
        np.testing.assert_allclose(stats.norm.ppf(u).mean(axis=0), exact, atol=5 / np.sqrt(len(u)))
    # After the market comes an ancestor of the given variable, which is resampled.
    ancestor = [column.variable for column in vine.program.ancestry([1]).columns][1]
    assert ancestor != 1
    assert len(np.unique(np.concatenate([u[:, ancestor] for u, _ in blocks]))) > 0.95 * N


@pytest.mark.parametrize("seed", range(3))
def test_given_values_with_two_explanations_get_both_in_proportion(seed):
    """One stock crashes and one soars: the market did either, and the other had its own shock."""
    links = [PairCopula("student", 0, (0.9, 4.0)), PairCopula("student", 0, (0.85, 4.0))]
    vine, given = with_factors(gaussian_vine(2, 0, dependent=0), links), {0: 1e-4, 1: 0.9999}
    u, effective = vine.sample_given(4000, given, np.random.default_rng(seed), Executor(1), [2])
    grid = np.linspace(-6, 6, 1200)
    logs = sum(links[i].logpdf(value, stats.norm.cdf(grid)) for i, value in given.items())
    posterior = stats.norm.pdf(grid) * np.exp(logs)
    crash = posterior[grid < 0].sum() / posterior.sum()
    assert 0.1 < crash < 0.9 and effective == 4000
    assert (u < 0.5).mean() == pytest.approx(crash, abs=4 * 0.5 / np.sqrt(4000))
