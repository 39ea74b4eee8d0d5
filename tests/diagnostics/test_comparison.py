import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from vinestore.diagnostics.comparison import Candidate, compare_models, mean_test
from vinestore.errors import InputError


def pair(gap, n, parameters=(10, 10)):
    base = np.random.default_rng(7).normal(3, 1, len(gap))
    return [
        Candidate("a", "id", n, parameters[0], base + gap),
        Candidate("b", "id", n, parameters[1], base),
    ]


def test_standard_error_is_newey_and_wests_with_the_centring_made_good():
    from arch.covariance.kernel import Bartlett

    values = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=400))
    long_run = Bartlett(values, bandwidth=25).cov.long_run.item()
    assert mean_test(values)[0] == pytest.approx(np.sqrt(long_run / (400 - 26)))


@pytest.mark.parametrize(("n", "persistence"), [(20, 0.0), (250, 0.0), (500, 0.6)])
def test_holdout_test_keeps_its_level_under_serial_dependence(n, persistence):
    noise = np.random.default_rng(0).standard_t(5, size=(2000, n))
    series = signal.lfilter([1], [1, -persistence], noise)
    rejected = np.mean([mean_test(row)[2] < 0.05 for row in series])
    # The share has a standard error of 0.005. A plain t test rejects a third of the last case.
    assert 0.03 < rejected < 0.07


@pytest.mark.parametrize(
    ("correction", "charge"), [("none", 0), ("aic", 6), ("schwarz", 3 * np.log(200))]
)
def test_vuong_and_clarke_are_the_t_and_sign_tests_of_the_charged_rows(correction, charge):
    gap = np.random.default_rng(1).normal(0.2, 1, 200)
    tests = compare_models(pair(gap, 200, (16, 10))).tests.set_index(["test", "correction"])
    charged = gap - charge / 200
    vuong, clarke = tests.loc["vuong", correction], tests.loc["clarke", correction]
    assert vuong.statistic == pytest.approx(stats.ttest_1samp(charged, 0).statistic)
    assert vuong.p_value == pytest.approx(2 * stats.norm.sf(abs(vuong.statistic)))
    assert clarke.statistic == np.sum(charged > 0)
    assert clarke.p_value == pytest.approx(stats.binomtest(np.sum(charged > 0), 200).pvalue)


def test_the_holdout_decides_against_a_model_that_only_fits_its_training_rows():
    rng = np.random.default_rng(2)
    gap = np.r_[rng.normal(1, 1, 300), rng.normal(-0.5, 1, 100)]
    comparison = compare_models(pair(gap, 300))
    assert comparison.criteria.model.tolist() == ["b", "a"]
    assert comparison.verdict.startswith("b is better than a")
    assert comparison.tests.better.tolist() == ["b"] + ["a"] * 6
    assert comparison.tests.difference[0] == pytest.approx(-gap[300:].mean())
    assert comparison.verdict in str(comparison)


def test_a_small_lead_is_a_draw_and_a_missing_holdout_is_said():
    gap = np.random.default_rng(3).normal(size=200)
    verdict = compare_models(pair(gap - gap.mean() + 0.01, 200)).verdict
    assert verdict.startswith("The data cannot tell a from b")
    assert "judged on the training rows" in verdict


def test_rounding_errors_make_no_winner():
    comparison = compare_models(pair(np.full(100, 1e-12), 60))
    assert comparison.verdict == "a and b fit every row equally well."
    assert comparison.tests.better.isna().all()


@given(st.integers(0, 40), st.floats(-1, 1), st.integers(0, 1000))
def test_the_order_of_the_models_does_not_matter(n_holdout, lead, seed):
    candidates = pair(np.random.default_rng(seed).normal(lead, 1, 30 + n_holdout), 30, (3, 5))
    assert str(compare_models(candidates)) == str(compare_models(candidates[::-1]))


def test_one_model_gets_its_criteria_alone():
    comparison = compare_models([Candidate("a", "id", 4, 2, np.ones(4))])
    assert comparison.criteria.aic.tolist() == [-4.0]
    assert "no other model" in str(comparison)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (Candidate("b", "other", 30, 1, np.ones(50)), r"40 \+ 10 and 30 \+ 20"),
        (Candidate("b", "other", 40, 1, np.ones(50)), "variables, their values or their margins"),
        (Candidate("b", None, 0, 1, None), "'b', which carries none"),
        (Candidate("a", "id", 40, 1, np.ones(50)), "each named once"),
    ],
)
def test_models_that_cannot_be_compared_are_refused_with_the_reason(other, reason):
    with pytest.raises(InputError, match=reason):
        compare_models([Candidate("a", "id", 40, 1, np.ones(50)), other])
