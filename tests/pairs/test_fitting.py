from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import optimize, stats

from vinestore.errors import InputError
from vinestore.pairs import (
    N_PARAMETERS,
    FitOptions,
    PairCopula,
    fit_pair,
    fit_pairs,
    resolve_families,
    standard_errors,
    unpack,
)
from vinestore.pairs.families import CANDIDATES, FAMILIES

WEAK_AND_STRONG = {
    "gaussian": [(0.1,), (-0.98,)],
    "student": [(-0.1, 20.0), (0.95, 2.5), (0.0, 3.0)],
    "clayton": [(0.12,), (12.0,)],
    "gumbel": [(1.06,), (9.0,)],
    "frank": [(-0.6,), (25.0,)],
    "joe": [(1.1,), (12.0,)],
    "bb1": [(0.08, 1.04), (3.0, 4.0)],
    "bb6": [(1.05, 1.04), (3.0, 4.0)],
    "bb7": [(1.06, 0.08), (5.0, 9.0)],
    "bb8": [(1.3, 0.8), (7.0, 0.95)],
    "tawn1": [(0.2, 1.0, 1.3), (0.9, 1.0, 12.0), (0.05, 1.0, 20.0)],
    "tawn2": [(1.0, 0.6, 1.1), (1.0, 0.5, 25.0)],
}
TRUTHS = [
    PairCopula(name, rotation, params)
    for name, choices in WEAK_AND_STRONG.items()
    for rotation in FAMILIES[name].rotations
    for params in choices
]
AIC = FitOptions(CANDIDATES, per_parameter=2.0)


def simulate(copula, n, seed=0):
    w, v = np.random.default_rng(seed).random((2, n))
    return copula.hinv2(w, v), v


def batch(copulas, n):
    columns = np.concatenate([simulate(copula, n, seed) for seed, copula in enumerate(copulas)])
    return columns, np.arange(len(columns)).reshape(-1, 2)


@pytest.mark.parametrize("n", [200, 1000])
def test_the_fit_reaches_the_likelihood_of_the_true_parameters(n):
    for seed, truth in enumerate(TRUTHS):
        u, v = simulate(truth, n, seed)
        own, best = fit_pair(u, v, families=[truth.family]), fit_pair(u, v)
        assert own.loglik >= truth.logpdf(u, v).sum(), truth
        # The search must not give up on a family that would have won; 0.01 is single precision.
        assert best.aic <= own.aic + 0.01, truth
        assert best.loglik == pytest.approx(best.copula.logpdf(u, v).sum(), abs=1e-8)


@pytest.mark.parametrize("name", WEAK_AND_STRONG)
def test_a_general_optimiser_cannot_improve_the_fit(name):
    u, v = simulate(PairCopula("bb1", 180, (0.4, 1.3)), 300)
    fit = fit_pair(u, v, families=name)
    result = optimize.minimize(
        lambda params: -PairCopula(name, fit.rotation, tuple(params)).logpdf(u, v).sum(),
        fit.params,
        bounds=[parameter[1:] for parameter in FAMILIES[name].parameters],
        method="Nelder-Mead",
    )
    assert fit.loglik > -result.fun - 1e-4  # the search stops just inside some bounds


def test_aic_is_as_low_as_vinecopula_finds_on_real_pairs(shared):
    data = pd.read_csv(shared / "data/copula81.csv")
    for row in pd.read_csv(shared / "reference/pair_fits.csv").itertuples():
        u, v = data[row.a], 1 - data[row.b] if row.b_reflected else data[row.b]
        assert fit_pair(u, v).aic <= row.aic + 0.1
        theirs = PairCopula.from_vinecopula_code(row.family, row.par, row.par2)
        assert theirs.logpdf(u, v).sum() == pytest.approx(row.loglik, abs=1e-7)


def test_the_search_is_as_good_as_fitting_each_family_on_weak_pairs():
    columns, pairs = batch([truth for truth in TRUTHS if abs(truth.tau) < 0.12] * 8, 500)

    def aics(options):
        code, _, _, loglik, *_ = fit_pairs(columns, pairs, options)
        return 2 * N_PARAMETERS[code] - 2 * loglik

    excess = aics(AIC) - np.min([aics(FitOptions((name,), 2.0)) for name in CANDIDATES], axis=0)
    # Left to run, a Tawn fit now and then drifts into a spike around two or three rows.
    assert len(pairs) > 250 and (excess > 0.1).mean() < 0.03


def test_the_reference_engine_is_pyvinecopulib_and_finds_no_better_fit():
    for truth in (TRUTHS[1], PairCopula("bb7", 90, (1.6, 0.9)), PairCopula("joe", 180, (1.8,))):
        u, v = simulate(truth, 250)
        reference = fit_pair(u, v, engine="reference")
        controls = pv.FitControlsBicop(family_set=pv.families.parametric, preselect_families=False)
        peer = pv.Bicop.from_data(np.column_stack([u, v]), controls=controls)
        assert reference.copula == PairCopula.from_pyvinecopulib(peer)
        assert fit_pair(u, v).aic <= reference.aic + 1e-3


def test_a_result_does_not_depend_on_the_batch_or_the_thread():
    columns, pairs = batch(TRUTHS[::3], 333)
    together = fit_pairs(columns, pairs, AIC)
    with ThreadPoolExecutor(2) as pool:
        alone = list(pool.map(lambda pair: fit_pairs(columns[pair], [[0, 1]], AIC), pairs))
    for whole, parts in zip(together, zip(*alone, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(parts))


def test_the_tau_test_decides_which_pairs_are_fitted():
    columns, pairs = batch([PairCopula("gaussian", 0, (0.12,))] * 60, 250)
    options = FitOptions(("frank",), 2.0, independence_level=0.05)
    code, rotation, params, loglik, fitted, *_ = fit_pairs(columns, pairs, options)
    rejected = [stats.kendalltau(*columns[pair]).pvalue < 0.05 for pair in pairs]
    assert fitted.tolist() == rejected and 10 < fitted.sum() < 50
    families = [unpack(*row).family for row in zip(code, rotation, params, strict=True)]
    assert families == ["frank" if flag else "independence" for flag in rejected]
    assert not loglik[~fitted].any()


def test_penalties_decide_between_independence_and_dependence():
    columns, pairs = batch([PairCopula("gaussian", 0, (0.3,))], 200)
    families = ("independence", "gaussian")
    gain = 2 * fit_pairs(columns, pairs, FitOptions(families, 0.0))[3][0]
    for per_parameter, per_edge, expected in [
        (gain - 0.01, 0, 1),
        (1, gain - 0.99, 0),
        (gain + 1, -1.01, 1),
    ]:
        assert (
            fit_pairs(columns, pairs, FitOptions(families, per_parameter, per_edge))[0] == expected
        )


def test_bic_asks_more_of_a_second_parameter_than_aic():
    u, v = simulate(PairCopula("student", 0, (0.5, 15.0)), 1000, seed=2)
    fits = [fit_pair(u, v, families=name) for name in ("gaussian", "student")]
    for criterion in ("aic", "bic"):
        chosen = fit_pair(u, v, families=["gaussian", "student"], criterion=criterion)
        assert chosen.family == min(fits, key=lambda fit: getattr(fit, criterion)).family


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n", [10, 500])
def test_perfect_dependence_gives_a_finite_fit_in_every_family(n, sign):
    u = np.arange(1, n + 1) / (n + 1)
    for name in ("all", *WEAK_AND_STRONG):
        fit = fit_pair(u, u[::sign], families=name)
        assert np.isfinite(fit.loglik) and sign * fit.tau > 0.75, fit
    assert sign * fit_pair(u, u[::sign]).tau > 0.99


def test_ties_and_values_at_zero_and_one_are_fitted():
    for truth in TRUTHS[::5]:
        u, v = np.round(simulate(truth, 300), 1)
        fit = fit_pair(u, v)
        assert fit.loglik == pytest.approx(fit.copula.logpdf(u, v).sum(), abs=1e-6)
        assert fit.aic <= min(fit_pair(u, v, families=name).aic for name in CANDIDATES) + 0.1


@pytest.mark.parametrize("n", [40_000, 100_000])
def test_a_large_sample_recovers_family_and_parameters(n):
    truth = PairCopula("bb7", 270, (1.4, 0.6))
    u, v = simulate(truth, n)
    fit = fit_pair(u, v, criterion="bic")
    assert (fit.family, fit.rotation) == ("bb7", 270)
    assert (np.abs(np.subtract(fit.params, truth.params)) < 4 * fit.standard_errors(u, v)).all()


def test_standard_errors_match_the_spread_of_repeated_fits():
    truth, estimates, errors = PairCopula("tawn2", 90, (1.0, 0.5, 2.5)), [], []
    for seed in range(200):
        u, v = simulate(truth, 600, seed)
        fit = fit_pair(u, v, families="tawn2")
        estimates.append(fit.params)
        errors.append(fit.standard_errors(u, v))
    assert np.isnan(errors).all(axis=0).tolist() == [True, False, False]
    # A standard deviation of 200 values is good to 5%.
    np.testing.assert_allclose(
        np.mean(errors, axis=0)[1:], np.std(estimates, axis=0)[1:], rtol=0.15
    )


def test_standard_errors_match_the_gaussian_formula_and_are_nan_on_a_bound():
    u, v = simulate(PairCopula("gaussian", 0, (0.6,)), 20_000)
    expected = (1 - 0.6**2) / np.sqrt(u.size * (1 + 0.6**2))
    assert fit_pair(u, v, families="gaussian").standard_errors(u, v) == pytest.approx(
        [expected], rel=0.03
    )
    assert np.isnan(standard_errors(PairCopula("student", 0, (0.6, 50.0)), u, v)).tolist() == [
        False,
        True,
    ]
    assert standard_errors(PairCopula("independence"), u, v).shape == (0,)


def test_a_fit_prints_as_a_summary():
    text = repr(fit_pair(*simulate(PairCopula("clayton", 90, (2.0,)), 500), criterion="bic"))
    assert "clayton rotated by 90 degrees, theta = " in text and "500 rows" in text


def test_families_resolve_to_one_order():
    assert resolve_families(["joe", "gaussian", "joe"]) == ("gaussian", "joe")
    assert resolve_families("one_parameter") == (
        "independence",
        "gaussian",
        "clayton",
        "gumbel",
        "frank",
        "joe",
    )
    assert len(resolve_families("all")) == 13


GOOD = np.linspace(0.1, 0.9, 20)


@pytest.mark.parametrize(
    ("u", "v", "options", "message"),
    [
        (GOOD * 3, GOOD, {}, "u must be on the copula scale"),
        (GOOD, np.r_[GOOD[1:], np.nan], {}, "got nan at position 19"),
        (["a"] * 20, GOOD, {}, "u must be numbers"),
        (GOOD, GOOD[1:], {}, "one length"),
        (GOOD[:3], GOOD[:3], {}, "at least 10 rows; got 3"),
        (GOOD, np.full(20, 0.5), {}, "v must vary"),
        (GOOD, GOOD, {"families": ["scale"]}, "families must be .*; got 'scale'"),
        (GOOD, GOOD, {"families": []}, r"families must be .*; got \[\]"),
        (GOOD, GOOD, {"criterion": "gic"}, "criterion must be"),
        (GOOD, GOOD, {"independence_level": 5}, "independence_level must be"),
        (GOOD, GOOD, {"engine": "r"}, "engine must be"),
    ],
)
def test_bad_input_is_refused_with_the_cause(u, v, options, message):
    with pytest.raises(InputError, match=message):
        fit_pair(u, v, **options)
