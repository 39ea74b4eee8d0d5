import numpy as np
import pytest
import pyvinecopulib as pv

from tests.pairs.test_fitting import TRUTHS, batch
from vinestore.errors import InputError
from vinestore.pairs import INDEPENDENCE, PairCopula, fit_pair, fit_parameters, pack, unpack


def refit(columns, pairs, copulas, **options):
    family, rotation, params = pack(copulas)
    fits = fit_parameters(columns, pairs, family, rotation, params, **options)
    np.testing.assert_array_equal(params, pack(copulas)[2])  # the input is not written to
    return [unpack(*row) for row in zip(family, rotation, fits.params, strict=True)], fits


def test_every_family_and_rotation_reaches_the_likelihood_of_a_fit_from_scratch():
    columns, pairs = batch(TRUTHS, 1000)
    copulas, fits = refit(columns, pairs, TRUTHS)
    assert fits.fitted.all()
    for truth, copula, loglik, pair in zip(TRUTHS, copulas, fits.loglik, pairs, strict=True):
        u, v = columns[pair]
        assert loglik == pytest.approx(copula.logpdf(u, v).sum(), abs=1e-8)
        scratch = fit_pair(u, v, families=truth.family, rotations=truth.rotation)
        assert loglik > scratch.loglik - 1e-4, truth


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (PairCopula("gaussian", 0, (-0.6,)), (1.0,)),
        (PairCopula("student", 0, (0.5, 4.0)), (-0.9, 50.0)),
        (PairCopula("clayton", 270, (1.0,)), (28.0,)),
        (PairCopula("bb1", 180, (0.8, 1.5)), (0.0, 1.0)),
        (PairCopula("tawn", 90, (0.5, 0.8, 3.0)), (0.7, 0.7, 2.0)),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
@pytest.mark.parametrize("weighted", [False, True])
def test_from_a_distant_start_and_with_gaps_it_agrees_with_pyvinecopulib(truth, start, weighted):
    columns, pairs = batch([truth], 700)
    columns[1, :100] = np.nan
    weights = np.linspace(0.1, 1, 700) if weighted else None
    start = PairCopula(truth.family, truth.rotation, start)
    (copula,), _ = refit(columns, pairs, [start], weights=weights)
    peer = truth.to_pyvinecopulib()
    controls = pv.FitControlsBicop(weights=weights[100:]) if weighted else pv.FitControlsBicop()
    peer.fit(np.asfortranarray(columns.T[100:]), controls=controls)
    assert copula.params == pytest.approx(peer.parameters.ravel(), rel=2e-3)


def test_independence_shared_parameters_and_pairs_with_too_few_rows_are_kept():
    given = [INDEPENDENCE, PairCopula("scale", 0, (5.0,)), PairCopula("gumbel", 0, (2.0,))]
    columns, pairs = batch(given, 100)
    columns[4, 6:] = np.nan
    copulas, fits = refit(columns, pairs, given)
    assert copulas == given and not fits.fitted.any()
    expected = [c.logpdf(*columns[pair]).sum() for c, pair in zip(given, pairs, strict=True)]
    assert fits.loglik == pytest.approx(expected)


def test_no_pairs_are_fine_and_copulas_must_match_the_pairs():
    columns, pairs = batch(TRUTHS[:2], 50)
    assert refit(columns, pairs[:0], [])[0] == []
    with pytest.raises(InputError, match=r"must have shapes \(2,\)"):
        refit(columns, pairs, TRUTHS[:1])
