import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from vinestore.diagnostics.residuals import serial_dependence


@pytest.mark.parametrize(("n", "lags"), [(20, 4), (300, 10)])
def test_the_test_agrees_with_statsmodels(n, lags):
    series = np.random.default_rng(0).standard_t(5, (n, 3))
    series[1:, 2] += 0.3 * series[:-1, 2]
    found = serial_dependence(series)
    for j, column in enumerate(series.T):
        # The same formulas in another order of summation.
        assert found.autocorrelation[:, j] == pytest.approx(acf(column, nlags=lags)[1:], abs=1e-12)
        expected = acorr_ljungbox(column, lags=[lags])["lb_pvalue"].item()
        assert found.p_value[j] == pytest.approx(expected, rel=1e-9)


def test_a_constant_column_shows_no_dependence():
    assert serial_dependence(np.ones((30, 1))).p_value == [1.0]


def test_a_late_listing_is_tested_on_its_own_rows():
    series = np.random.default_rng(0).standard_normal((300, 1))
    series[:100] = np.nan
    expected = acorr_ljungbox(series[100:, 0], lags=[10])["lb_pvalue"].item()
    assert serial_dependence(series).p_value[0] == pytest.approx(expected, rel=1e-9)
