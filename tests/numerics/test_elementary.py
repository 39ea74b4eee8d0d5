import numpy as np
import pytest

from vinestore.numerics import elementary

SIZES = np.geomspace(1e-300, 700, 400)
SIGNED = np.r_[SIZES, -SIZES, np.linspace(-3, 3, 401), np.nan]
POSITIVE = np.r_[np.geomspace(1e-307, 1e308, 400), np.linspace(0.5, 2, 401), np.nan]


@pytest.mark.parametrize(
    ("name", "points"),
    [("exp", SIGNED), ("expm1", SIGNED), ("log", POSITIVE), ("log1p", SIGNED[~(SIGNED <= -1)])],
)
def test_agrees_with_libm_to_the_last_places(name, points):
    ours = [getattr(elementary, name)(x) for x in points]
    np.testing.assert_allclose(ours, getattr(np, name)(points), rtol=7e-16, atol=0)  # 3 units


def test_exp_saturates_at_finite_positive_numbers():
    assert 0 < elementary.exp(-np.inf) < 1e-307 and 1e307 < elementary.exp(np.inf) < np.inf
