import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vinestore.margins.skewt import SkewT

U = np.array([1e-9, 1e-4, 0.01, 0.2, 0.45, 0.5, 0.55, 0.95, 0.999, 1 - 1e-7])


@given(df=st.floats(2.5, 200), skew=st.floats(-0.8, 0.8))
def test_agrees_with_arch(df, skew):
    # The second variable makes the first look up its tables among others.
    ours, peer = SkewT(np.array([df, 7.0]), np.array([skew, 0.0])), SkewStudent()
    z = peer.ppf(U, [df, skew])
    np.testing.assert_allclose(ours.quantiles(np.stack([U, U]))[0], z, rtol=2e-3, atol=3e-4)
    u, logpdf = ours.cdf_and_logpdf(np.column_stack([z, z]))
    np.testing.assert_allclose(u[:, 0], U, rtol=1e-6)
    expected = peer.loglikelihood([df, skew], z, np.ones(z.size), individual=True)
    np.testing.assert_allclose(logpdf[:, 0], expected, atol=1e-9)
    assert ours.probability(0, z[2]) == pytest.approx(0.01)


def test_without_skew_it_is_scipys_t_with_unit_variance():
    ours, peer = SkewT(np.array([4.3]), np.zeros(1)), stats.t(4.3, scale=np.sqrt(2.3 / 4.3))
    np.testing.assert_allclose(ours.quantiles(U[None])[0], peer.ppf(U), rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(ours.cdf_and_logpdf(U[:, None])[1][:, 0], peer.logpdf(U))


def test_the_ends_of_the_unit_interval_have_finite_quantiles():
    z = SkewT(np.array([2.5]), np.array([0.3])).quantiles(np.array([[0.0, 1e-12, 1.0]]))[0]
    assert np.isfinite(z).all() and (np.diff(z) > 0).all()
