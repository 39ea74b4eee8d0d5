import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vinestore.errors import InputError
from vinestore.pairs import kendall_taus
from vinestore.pairs.kendall import critical_score, tau_deviation

SHAPES = {
    "uniform": stats.norm.cdf,
    "tied": lambda z: stats.norm.cdf(z).round(1),
    "crowded": lambda z: 0.5 + 1e-9 * z,
    "unbounded": lambda z: 100 * z,
    "unbounded and tied": lambda z: (10 * z).round(),
}


@pytest.mark.parametrize("n", [10, 64, 65, 1024, 1025, 16_385])
def test_matches_scipy_for_every_kind_of_column(n):
    rng = np.random.default_rng(n)
    common = rng.normal(size=n)
    columns = np.array([shape(common + rng.normal(size=n)) for shape in SHAPES.values()])
    pairs = np.argwhere(np.ones((len(SHAPES), len(SHAPES))))
    expected = [stats.kendalltau(*columns[pair]).statistic for pair in pairs]
    np.testing.assert_allclose(kendall_taus(columns, pairs), expected, rtol=0, atol=1e-14)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1)), min_size=1, max_size=80))
def test_is_the_balance_of_concordant_pairs(rows):
    columns = np.array(rows).T / [[5], [1]]
    x, y = (np.sign(column[:, None] - column) for column in columns)
    expected = (x * y).sum() / max(np.sqrt(np.abs(x).sum() * np.abs(y).sum()), 1)
    assert kendall_taus(columns, [[0, 1], [1, 0]]) == pytest.approx([expected] * 2, abs=1e-14)


def test_an_empty_batch_is_fine_and_a_missing_column_is_refused():
    columns = np.random.default_rng(0).random((2, 20))
    assert kendall_taus(columns, np.empty((0, 2), int)).shape == (0,)
    for pair in ([0, 2], [-1, 0]):
        with pytest.raises(InputError, match="indices of the 2 columns"):
            kendall_taus(columns, [pair])


def test_the_critical_value_is_where_scipy_has_that_p_value():
    result = stats.kendalltau(*np.random.default_rng(3).random((2, 300)), method="asymptotic")
    assert critical_score(result.pvalue) * tau_deviation(300) == pytest.approx(
        abs(result.statistic)
    )
