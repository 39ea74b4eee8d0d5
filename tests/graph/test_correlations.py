import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from vinestore.graph import partition
from vinestore.graph.correlations import correlation_rows


def sectors(n, size=4, count=3, rho=0.6):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((n, count)).repeat(size, axis=1)
    return np.sqrt(rho) * common + np.sqrt(1 - rho) * rng.standard_normal((n, size * count))


@given(st.integers(0, 1000), st.floats(0, 1), st.booleans())
def test_the_correlations_are_semi_definite_for_any_gaps(seed, share, weighted):
    rng = np.random.default_rng(seed)
    z = sectors(12, rho=0.95)
    z[rng.random(z.shape) < share] = np.nan
    rows = correlation_rows(z, rng.random(12) if weighted else None)
    correlation = rows @ rows.T
    np.fill_diagonal(correlation, 1)
    assert np.linalg.eigvalsh(correlation).min() > -1e-12


def test_a_correlation_from_fewer_rows_is_shrunk_as_documented():
    z = sectors(40_000)
    z[:30_000, :2] = np.nan
    rows = correlation_rows(z)
    assert rows[0] @ rows[1] == pytest.approx(np.corrcoef(z[30_000:, :2].T)[0, 1] * 0.25**0.5)
    assert rows[0] @ rows[2] == pytest.approx(0.6 * 0.25**0.75, abs=0.01)
    assert rows[2] @ rows[3] == pytest.approx(np.corrcoef(z[:, 2:4].T)[0, 1])


def test_weighted_correlations_are_numpys():
    z, weights = sectors(100), np.linspace(0, 1, 100)
    covariance = np.cov(z.T, aweights=weights)
    deviation = np.sqrt(covariance.diagonal())
    rows = correlation_rows(z, weights)
    np.testing.assert_allclose(rows @ rows.T, covariance / np.outer(deviation, deviation))


@pytest.mark.parametrize("graph_select", ["size", "stars"])
def test_sectors_are_found_where_no_column_is_complete(graph_select):
    z = sectors(600, count=20)
    rows, start = np.arange(600)[:, None], np.random.default_rng(1).integers(0, 150, 80)
    z[(rows < start) | (rows >= start + 450)] = np.nan
    graph = partition(ndtr(z), max_component=4, graph_select=graph_select)
    np.testing.assert_array_equal(graph.component, 1 + np.arange(80) // 4)


def test_two_short_histories_do_not_head_the_path_by_chance():
    z = np.hstack([sectors(1000, size=2, count=1, rho=0.3), sectors(1000, 200, 1, rho=0)])
    z[:-40, 2:] = np.nan
    assert partition(ndtr(z), graph_index=2).edges.tolist() == [[0, 1]]
