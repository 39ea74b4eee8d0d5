import pickle

import numpy as np
import pytest

from vinestore.pairs import PairCopula
from vinestore.pairs.arrays import PairCopulas
from vinestore.pairs.families import FAMILIES


@pytest.fixture(scope="module")
def singles():
    """Every family in every rotation, in a shuffled order."""
    rng = np.random.default_rng(0)

    def params(family):
        return [
            low + rng.uniform(0.55, 0.7) * min(high - low, 3) for _, low, high in family.parameters
        ]

    copulas = [
        PairCopula(name, rotation, params(family))
        for name, family in FAMILIES.items()
        for rotation in family.rotations
        if name != "independence"
    ]
    return [copulas[i] for i in rng.permutation(len(copulas))]


def test_the_arrays_describe_each_copula_as_it_does_itself(singles):
    copulas = pickle.loads(pickle.dumps(PairCopulas.of(singles)))
    assert list(copulas) == singles
    assert copulas.tau.tolist() == [each.tau for each in singles]
    assert copulas.tails.tolist() == [[each.lower_tail, each.upper_tail] for each in singles]
    np.testing.assert_array_equal(copulas.df, np.array([each.df for each in singles], float))
    assert copulas.n_parameters.tolist() == [each.n_parameters for each in singles]
    assert list(copulas.flip(np.ones(len(singles), bool))) == [each.flip() for each in singles]
    assert list(copulas.flip(np.zeros(len(singles), bool))) == singles


@pytest.mark.parametrize("n", [3, 50])
def test_h_functions_are_written_to_the_rows_asked_for(singles, n):
    k = len(singles)
    values = np.random.default_rng(1).random((2 + 2 * k, n))
    values[0, 0] = values[1, 1] = np.nan
    u, v = values[:2].copy()
    rows = np.column_stack([np.tile([0, 1], (k, 1)), 2 + np.arange(2 * k).reshape(k, 2)])
    loglik = PairCopulas.of(singles).write_hfuncs(values, rows)
    for i, copula in enumerate(singles):
        logpdf, hfunc1, hfunc2 = copula.logpdf_and_hfuncs(u, v)
        np.testing.assert_array_equal(values[rows[i]], [u, v, hfunc2, hfunc1])
        assert loglik[i] == pytest.approx(logpdf.sum())


def test_a_wrong_rotation_or_parameter_is_found():
    copulas = PairCopulas.gaussian(np.array([0.5, 1.5, np.nan, 0.5]))
    copulas.rotation[3] = 90
    assert copulas.is_valid().tolist() == [True, False, False, False]
