import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vinestore.diagnostics.tails import (
    count_joint_crashes,
    df_interval,
    tail_concentration,
    wilson_interval,
)
from vinestore.errors import InputError
from vinestore.pairs import fit_pair, standard_errors

THETA = 2.0
LEVELS = np.array([0.01, 0.1, 0.5, 0.7, 0.99])


def clayton_draws(n, seed):
    rng = np.random.default_rng(seed)
    frailty = rng.gamma(1 / THETA, size=n)
    return (1 + rng.exponential(size=(2, n)) / frailty) ** (-1 / THETA)


def clayton_diagonal(q):
    return (2 * q**-THETA - 1) ** (-1 / THETA)


@pytest.mark.parametrize("ranked", [False, True])
def test_the_band_of_the_concentration_covers_claytons_closed_form_95_times_in_100(ranked):
    diagonal = clayton_diagonal(LEVELS)
    exact = np.where(LEVELS <= 0.5, diagonal / LEVELS, (1 - 2 * LEVELS + diagonal) / (1 - LEVELS))
    samples = (clayton_draws(5000, seed) for seed in range(300))
    if ranked:
        samples = (stats.rankdata(sample, axis=1) / 5001 for sample in samples)
    curves = [tail_concentration(*sample, LEVELS) for sample in samples]
    covered = np.mean([(curve.low <= exact) & (exact <= curve.high) for curve in curves], axis=0)
    # Three standard errors of a share of 0.95 in 300 trials.
    assert covered == pytest.approx(0.95, abs=0.038)
    # Three standard errors of the mean at the noisiest level, 0.01.
    assert np.mean([curve.value for curve in curves], axis=0) == pytest.approx(exact, abs=0.015)


def test_a_tail_that_no_row_reaches_has_no_value_and_the_widest_band():
    curve = tail_concentration([0.3, 0.6], [0.4, 0.7], [0.01])
    assert np.isnan(curve.value[0])
    assert (curve.low[0], curve.high[0]) == (0, 1)


def test_the_error_of_a_joint_crash_is_its_scatter_over_seeds():
    crashes = [count_joint_crashes(*clayton_draws(2000, seed), 0.05) for seed in range(400)]
    estimates = [crash.probability for crash in crashes]
    error = np.mean([crash.error for crash in crashes])
    assert np.mean(estimates) == pytest.approx(clayton_diagonal(0.05), abs=3 * error / 20)
    # A standard deviation from 400 values has a relative error of 3.5%.
    assert np.std(estimates) == pytest.approx(error, rel=0.11)


def test_no_crash_in_the_sample_still_leaves_room_for_one():
    u = np.linspace(0.001, 0.999, 500)
    crash = count_joint_crashes(u, 1 - u, 0.05)
    assert crash.count == 0
    assert crash.interval[0] == 0 < crash.interval[1]
    assert "0 of 500 rows" in str(crash)


@given(st.integers(1, 10**6), st.floats(0, 1))
def test_the_interval_is_scipys_wilson_interval(n, share):
    count = round(share * n)
    expected = stats.binomtest(count, n).proportion_ci(method="wilson")
    assert wilson_interval(count, n) == pytest.approx(tuple(expected), abs=1e-12)


@given(st.integers(0, 1000))
def test_reflecting_both_variables_swaps_the_tails(seed):
    u, v = clayton_draws(200, seed)
    levels = np.array([0.05, 0.3, 0.8])
    reflected = tail_concentration(1 - v, 1 - u, 1 - levels)
    assert reflected.value == pytest.approx(tail_concentration(u, v, levels).value, nan_ok=True)


@pytest.mark.parametrize("df", [4.0, 10.0])
def test_the_interval_for_degrees_of_freedom_covers_the_truth(df):
    truth = pv.Bicop(family=pv.BicopFamily.student, parameters=np.array([[0.5], [df]]))
    covered = []
    for seed in range(100):
        u, v = np.ascontiguousarray(truth.sample(1000, seeds=[seed]).T)
        copula = fit_pair(u, v, families=["student"]).copula
        low, high = df_interval(copula.df, standard_errors(copula, u, v)[1])
        covered.append(low <= df <= high)
    # 95 expected, with a standard error of 2.2.
    assert 88 <= sum(covered) < 100


def test_degrees_of_freedom_that_could_be_gaussian_have_no_upper_limit():
    low, high = df_interval(30.0, 25.0)
    assert 2 < low < 30
    assert high == np.inf


@pytest.mark.parametrize(
    ("u", "v", "level", "message"),
    [
        ([0.5], [0.5], 5, "level must be"),
        ([0.5], [0.5], "1%", "level must be"),
        ([0.5], [0.5, 0.1], 0.1, "one length"),
        ([], [], 0.1, "one length"),
        ([0.5, np.nan], [0.5, 0.1], 0.1, "between 0 and 1"),
        ([-0.02], [0.01], 0.1, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(u, v, level, message):
    with pytest.raises(InputError, match=message):
        count_joint_crashes(u, v, level)
