"""Missing values: each pair must behave as if the rows that it lacks had been removed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vinestore.pairs import (
    FitOptions,
    PairCopula,
    edge_penalties,
    fit_pair,
    fit_pairs,
    kendall_taus,
    normal_cdf,
    normal_scores,
    standard_errors,
    unpack,
)

N = 400


def ragged():
    """A complete column, a late start, an early end, scattered gaps, ties, five rows and none."""
    rng = np.random.default_rng(0)
    columns = stats.norm.cdf(0.5 * rng.normal(size=N) + 0.85 * rng.normal(size=(7, N)))
    columns[4] = columns[4].round(1).clip(0.05, 0.95)
    columns[1, :280] = columns[2, 330:] = columns[5, 5:] = columns[6] = np.nan
    columns[3:5][rng.random((2, N)) < 0.3] = np.nan
    return columns, np.argwhere(~np.eye(7, dtype=bool))


def common_rows(two):
    return two[:, ~np.isnan(two).any(axis=0)]


def bic(n, **options):
    return FitOptions("all", *edge_penalties("bic", n, 1), penalty_follows_rows=True, **options)


def test_tau_is_that_of_the_common_rows():
    columns, pairs = ragged()
    rows = [common_rows(columns[pair]) for pair in pairs]
    expected = [stats.kendalltau(*two).statistic if two.shape[1] >= 10 else 0 for two in rows]
    np.testing.assert_allclose(kendall_taus(columns, pairs), expected, rtol=0, atol=1e-14)


CELLS = st.sampled_from([np.nan, 0.25, 0.5]) | st.floats(0, 1)


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.tuples(CELLS, CELLS, st.integers(0, 4)), min_size=1, max_size=70), st.booleans())
def test_tau_is_the_weighted_balance_of_the_pairs_of_rows_present(rows, weighted):
    table = np.array(rows).T
    table[2, 0] += 1
    u, v, w = common_rows(table)
    x, y = np.sign(u[:, None] - u), np.sign(v[:, None] - v)
    both = np.outer(w, w) if weighted else 1
    expected = (both * x * y).sum() / max(np.sqrt((both * x * x).sum() * (both * y * y).sum()), 1)
    taus = kendall_taus(table, [[0, 1], [1, 0]], table[2] if weighted else None, fewest_rows=1)
    assert taus == pytest.approx([expected] * 2, abs=1e-13)


def test_a_pair_is_tested_fitted_and_penalised_on_its_own_rows():
    columns, pairs = ragged()
    fits = fit_pairs(columns, pairs, bic(N, independence_level=0.05))
    for k, pair in enumerate(pairs):
        u, v = common_rows(columns[pair])
        assert fits.rows[k] == u.size
        if u.size < 10:
            assert (fits.family[k], fits.loglik[k], fits.gain[k], fits.fitted[k]) == (0, 0, 0, 0)
            continue
        alone = fit_pair(u, v, criterion="bic", independence_level=0.05)
        assert unpack(fits.family[k], fits.rotation[k], fits.params[k]) == alone.copula
        assert fits.gain[k] == pytest.approx(-alone.bic)
        assert fits.fitted[k] == (stats.kendalltau(u, v, method="asymptotic").pvalue < 0.05)
    assert (fits.family > 0).sum() >= 12


def test_the_least_number_of_rows_can_be_raised():
    columns, _ = ragged()
    for fewest, fitted in ((120, True), (121, False)):
        assert fit_pairs(columns, [[0, 1]], bic(N, fewest_rows=fewest)).fitted == fitted
        assert (kendall_taus(columns, [[0, 1]], fewest_rows=fewest) != 0) == fitted


def test_the_reference_engine_uses_the_same_rows():
    columns, _ = ragged()
    native, reference = (
        fit_pairs(columns, [[1, 3], [0, 6]], FitOptions(("frank",), 2.0, engine=engine))
        for engine in ("native", "reference")
    )
    np.testing.assert_allclose(native.params, reference.params, atol=1e-3)
    np.testing.assert_allclose(native.loglik, reference.loglik, atol=1e-5)


def test_normal_scores_and_their_inverse_keep_nan():
    columns, _ = ragged()
    np.testing.assert_allclose(normal_scores(columns), stats.norm.ppf(columns), atol=1e-12)
    np.testing.assert_allclose(normal_cdf(normal_scores(columns)), columns, atol=1e-12)


def test_standard_errors_use_the_common_rows():
    two, copula = ragged()[0][[1, 3]], PairCopula("gaussian", 0, (0.3,))
    expected = standard_errors(copula, *common_rows(two))
    assert standard_errors(copula, *two) == pytest.approx(expected, rel=1e-6)
