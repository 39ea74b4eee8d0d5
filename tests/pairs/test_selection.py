"""Row weights and the choice of rotations."""

import numpy as np
import pytest
import pyvinecopulib as pv

from vinestore.errors import InputError
from vinestore.pairs import FitOptions, PairCopula, fit_pair, fit_pairs, resolve_rotations

N = 600
WEIGHTS = 0.5 ** (np.arange(N)[::-1] / 150)
# Few families, because each is compiled again for weights.
TRUTHS = [
    PairCopula("gaussian", 0, (-0.5,)),
    PairCopula("student", 0, (0.4, 4.0)),
    PairCopula("clayton", 90, (5.0,)),
    PairCopula("bb1", 180, (0.6, 1.4)),
]


def simulate(copula, seed=0):
    w, v = np.random.default_rng(seed).random((2, N))
    return copula.hinv2(w, v), v


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda copula: copula.family)
def test_weighted_parameters_agree_with_pyvinecopulib(truth):
    u, v = simulate(truth)
    u[:200] = u[:200][::-1]  # the old rows are independent, so the weights matter
    fit = fit_pair(u, v, families=truth.family, rotations=truth.rotation, weights=WEIGHTS)
    peer = truth.to_pyvinecopulib()
    peer.fit(np.column_stack([u, v]), controls=pv.FitControlsBicop(weights=WEIGHTS))
    assert fit.params == pytest.approx(peer.parameters.ravel(), rel=2e-3)
    assert fit.effective_n == pytest.approx(WEIGHTS.sum() ** 2 / (WEIGHTS @ WEIGHTS))
    scaled = WEIGHTS * fit.effective_n / WEIGHTS.sum()
    assert fit.loglik == pytest.approx(scaled @ fit.copula.logpdf(u, v))
    assert abs(fit.tau) > abs(fit_pair(u, v, families=truth.family).tau) + 0.03


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_equal_weights_change_nothing_and_a_weight_of_zero_removes_a_row(size):
    u, v = simulate(TRUTHS[1])
    options = {"families": [truth.family for truth in TRUTHS], "criterion": "bic"}
    weighted = fit_pair(u, v, weights=size * (np.arange(N) >= 250), **options)
    plain = fit_pair(u[250:], v[250:], **options)
    assert weighted.family == plain.family and "600 rows (350 effective)" in repr(weighted)
    assert (*weighted.params, weighted.bic) == pytest.approx((*plain.params, plain.bic), rel=1e-5)
    errors = plain.standard_errors(u[250:], v[250:])
    assert weighted.standard_errors(u, v) == pytest.approx(errors, rel=1e-3)


def test_with_weights_the_test_and_the_likelihood_ratio_keep_their_level():
    columns = np.random.default_rng(0).random((4000, N))
    pairs, weights = np.arange(4000).reshape(-1, 2), WEIGHTS**4
    tested = fit_pairs(columns, pairs, FitOptions(("gaussian",), 0.0, 0.0, 0.05), weights)
    ratios = 2 * fit_pairs(columns, pairs, FitOptions(("gaussian",), 0.0), weights).loglik
    # Three standard errors of a share of 2000; 3.84 is the 95% quantile of chi-squared.
    assert [tested.fitted.mean(), (ratios > 3.84).mean()] == pytest.approx([0.05] * 2, abs=0.015)


def test_weights_are_scaled_over_the_rows_that_a_pair_has():
    columns, options = np.array(simulate(TRUTHS[0])), FitOptions(("gaussian",), 2.0)
    expected = fit_pairs(columns[:, :300], [[0, 1]], options, WEIGHTS[:300])
    columns[0, 300:] = np.nan
    for ours, theirs in zip(fit_pairs(columns, [[0, 1]], options, WEIGHTS), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_only_the_allowed_rotations_are_chosen(engine):
    u, v = simulate(PairCopula("clayton", 180, (2.0,)))
    options = {"families": ["clayton", "gumbel"], "engine": engine}
    for rotations, expected in [
        ("all", ("clayton", 180)),
        ([180], ("clayton", 180)),
        ([90, 0], ("gumbel", 0)),
    ]:
        fit = fit_pair(u, v, rotations=rotations, **options)
        assert (fit.family, fit.rotation) == expected


def test_negative_dependence_without_rotations_needs_a_family_with_a_sign():
    u, v = simulate(TRUTHS[2])
    assert fit_pair(u, v, rotations=0).tau < -0.5
    assert fit_pair(u, v, rotations=0, families="clayton").family == "independence"


def test_the_reference_engine_takes_weights():
    u, v = simulate(TRUTHS[2])
    native, reference = (
        fit_pair(u, v, families="clayton", weights=WEIGHTS, engine=engine)
        for engine in ("native", "reference")
    )
    assert (*native.params, native.bic) == pytest.approx((*reference.params, reference.bic), 1e-3)


def test_rotations_resolve_to_one_order():
    assert resolve_rotations(np.array([180, 0, 180])) == (0, 180)
    assert resolve_rotations("all") == (0, 90, 180, 270)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rotations": [0, 45]}, r"rotations must be .*; got \[0, 45\]"),
        ({"rotations": []}, "rotations must be"),
        ({"rotations": False}, "rotations must be"),
        ({"rotations": "none"}, "rotations must be"),
        ({"weights": WEIGHTS[1:]}, "one value for each of 600 rows"),
        ({"weights": ["a"] * N}, "weights must be numbers"),
        ({"weights": np.r_[WEIGHTS[1:], np.nan]}, "got nan at position 599"),
        ({"weights": -WEIGHTS}, "not negative"),
        ({"weights": 0 * WEIGHTS}, "0 in every row"),
        ({"weights": np.arange(N) < 4}, "at least 10 effective rows.*got 4"),
    ],
)
def test_bad_input_is_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        fit_pair(*simulate(TRUTHS[0]), **options)
