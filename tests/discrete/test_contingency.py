import numpy as np
import pytest
import pyvinecopulib as pv

from vinestore.discrete.contingency import Table
from vinestore.pairs import PairCopula

GRADES = np.array([0.0, 0.1, 0.3, 0.6, 0.85, 1.0])


def graded(u):
    grade = np.searchsorted(GRADES, u)
    return GRADES[grade - 1], GRADES[grade]


@pytest.mark.parametrize(
    "copula",
    [
        PairCopula("gaussian", 0, (0.98,)),
        PairCopula("student", 0, (-0.5, 4.0)),
        PairCopula("clayton", 90, (3.0,)),
        PairCopula("gumbel", 180, (2.0,)),
    ],
)
def test_the_cells_have_the_mass_that_pyvinecopulib_gives_them(copula):
    table = Table.of(*graded(np.random.default_rng(0).random((500, 2))))
    corners = np.stack(np.meshgrid(GRADES, GRADES, indexing="ij"), axis=2).reshape(-1, 2)
    below = copula.to_pyvinecopulib().cdf(corners).reshape(6, 6)
    expected = np.diff(np.diff(below, axis=0), axis=1)
    np.testing.assert_allclose(table.probabilities(copula), expected, atol=2e-5)


def test_the_estimates_are_those_of_pyvinecopulibs_discrete_fit():
    u = np.random.default_rng(1).random((1000, 2))
    u[:, 1] = PairCopula("clayton", 270, (2.0,)).hinv1(*u.T)
    lower, upper = graded(u)
    gaps = np.array([[np.nan, 0.3]]), np.array([[np.nan, 0.6]])
    table = Table.of(np.vstack([lower, gaps[0]]), np.vstack([upper, gaps[1]]))
    assert table.counts.sum() == 1000
    for copula, loglik in table.fits():
        theirs = copula.to_pyvinecopulib()
        theirs.var_types = ["d", "d"]
        theirs.fit(np.hstack([upper, lower]), pv.FitControlsBicop())
        assert loglik - np.log(upper - lower).sum() == pytest.approx(theirs.loglik(), abs=0.1)
