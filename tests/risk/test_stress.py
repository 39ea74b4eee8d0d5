"""Moves of the market and of sectors, replays, and models of levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vinestore as vs
from vinestore.errors import InputError
from vinestore.pipeline import risk as command
from vinestore.risk.group_moves import GroupMove, impose
from vinestore.risk.stress import read_stress

NAMES = list("ABCDEF")
LABELS = dict(zip(NAMES, ["Oil and gas"] * 3 + ["Banks"] * 3, strict=True))
LOADINGS = np.array([0.8, 0.7, 0.6, 0.5, 0.4, 0.3])
SCATTER = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)


@pytest.fixture(scope="module")
def prices():
    return vs.simulate_market(6, 400, seed=5)[0].set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def model(prices):
    return vs.fit(prices, labels=LABELS, families="one_parameter")


@pytest.mark.parametrize("df", [5, np.inf])
def test_a_group_move_gives_the_conditional_student_t(df):
    values = stats.multivariate_t(shape=SCATTER, df=df, seed=1).rvs(200_000).T.copy()
    impose(values, [GroupMove((0, 1, 2), -4.0)], np.full(6, np.inf), compound=False)
    covariances = SCATTER[:, :3].mean(axis=1)
    variance = covariances[:3].mean()
    inflation = 1 if np.isinf(df) else (df + 16 / variance) / (df - 1)
    np.testing.assert_allclose(values.mean(axis=1), -4 * covariances / variance, atol=0.04)
    expected = inflation * (SCATTER - np.outer(covariances, covariances) / variance)
    np.testing.assert_allclose(np.cov(values), expected, atol=0.06 * inflation)


def test_the_errors_under_a_group_move_are_the_spread_over_seeds(prices):
    model = vs.fit(prices, method="student_factor", n_factors=1, margins="ranks")
    options = {"n": 2000, "levels": 0.9, "given": "the market falls 6%"}
    runs = pd.concat([model.risk({"A": 1}, seed=seed, **options).table for seed in range(50)])
    assert runs["value_at_risk"].std() == pytest.approx(runs["value_at_risk_error"].mean(), rel=0.4)


@pytest.mark.parametrize(
    ("text", "averages"),
    [
        ("the market falls 10%", {"ABCDEF": -0.1}),
        ("The banks sector rises 3%", {"DEF": 0.03}),
        ({"Banks": -0.2}, {"DEF": -0.2}),
        ("Oil and gas stocks fall 8% and the market is up 1%", {"ABC": -0.08, "ABCDEF": 0.01}),
        ("A falls 4%, the market falls 3%", {"A": -0.04, "ABCDEF": -0.03}),
    ],
)
def test_the_stated_averages_hold_in_every_scenario(text, averages, model):
    draws = model.forecast(50, given=text)
    for names, average in averages.items():
        np.testing.assert_allclose(draws[list(names)].mean(axis=1), average, atol=1e-9)
    stress = read_stress(text, model.dependence, model.data)
    assert read_stress(stress.description, model.dependence, model.data) == stress


def test_the_loss_under_a_stress_stands_apart_and_later_days_are_wilder(model):
    calm = model.risk("equal", n=4000)
    assert calm.stress_loss is None
    one, two = (
        model.risk("equal", n=4000, horizon=h, given="the market falls 10%") for h in (1, 2)
    )
    assert one.stress_loss == pytest.approx(0.1) and one.extrapolated and "VaR" not in repr(one)
    assert two.stress_loss == pytest.approx(0.1, abs=0.005) and "given the stress" in repr(two)
    assert two.losses.std() > 1.2 * calm.losses.std()


def test_a_replay_repeats_the_day(model, prices):
    day, book = prices.index[100], pd.Series({"A": 300.0, "F": -100.0})
    loss = -(prices.pct_change().loc[day] * book).sum()
    for text in (f"replay {day:%Y-%m-%d}", f"{day:%d %B %Y} happens again", f"{day:%Y-%m-%d}"):
        risk = model.risk(book, n=1000, given=text)
        assert risk.stress_loss == pytest.approx(loss)
        assert risk.scenario == f"a replay of {day:%Y-%m-%d}"


def test_a_stock_that_was_not_listed_follows_the_others_in_a_replay(model):
    values = model.data.values.copy()
    values[0] = [np.nan, *[-0.05] * 5]
    late = replace(model, data=replace(model.data, values=values))
    risk = late.risk({"A": 1}, n=2000, given=f"replay {model.data.index[0]}")
    assert 0.015 < risk.stress_loss < 0.1 and "follow the others' average: A" in repr(risk)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replay 1900-01-01", "one of the data's rows"),
        ("Bnks falls 3%", "did you mean 'Banks'"),
        ("Banks has its worst day in ten", "must be a move"),
        ("the market falls 100%", "less than 100%"),
        ("Banks fall 1%, Oil and gas falls 1%, the market falls 2%", "determine each other"),
    ],
)
def test_unclear_stresses_are_refused(text, message, model):
    with pytest.raises(InputError, match=message):
        model.forecast(10, given=text)


def test_levels_gain_their_weight_times_their_change():
    changes = stats.multivariate_normal(cov=4 * SCATTER[:3, :3], seed=0).rvs(1500)
    days = pd.bdate_range("2015-01-01", periods=1500)
    levels = pd.DataFrame(changes.cumsum(axis=0), days, NAMES[:3])
    model = vs.fit(levels, kind="levels", holdout=250, method="gaussian_factor", n_factors=1)
    book = pd.Series([-100.0, -50.0], NAMES[:2])
    risk = model.risk(book, n=20_000, levels=0.95)
    exact = stats.norm.ppf(0.95) * 2 * np.sqrt(book @ SCATTER[:2, :2] @ book)
    assert risk.table["value_at_risk"][0] == pytest.approx(exact, rel=0.1)
    assert "gain when its variable rises by 1" in repr(risk)
    tested = model.backtest(book, n=2000, levels=0.95).days
    np.testing.assert_allclose(tested["loss"], -changes[-250:, :2] @ book)
    assert tested["value_at_risk"].mean() == pytest.approx(exact, rel=0.1)
    assert model.risk({"A": -100}, n=1000, given="A rises by 3").stress_loss == pytest.approx(300)
    assert model.forecast(5, given="the market falls 2").mean(axis=None) == pytest.approx(-2)
    with pytest.raises(InputError, match="levels' own unit"):
        model.risk(book, given="A rises 3%")


def test_stratified_scenarios_are_more_precise_and_report_their_true_error(model):
    runs = [model.risk("equal", n=2000, levels=0.9, seed=seed, workers=1) for seed in range(60)]
    table = pd.concat([run.table for run in runs])
    for key in ("value_at_risk", "shortfall"):
        # A standard deviation from 60 runs is itself uncertain by 9%.
        assert table[key].std() == pytest.approx(table[f"{key}_error"].mean(), rel=0.3)
    assert np.median([run.variance_reduction for run in runs]) > 1.3


def test_the_command_spares_scenarios_only_as_far_as_the_precision_allows(
    model, tmp_path, monkeypatch
):
    for name, value in {"MANY_VARIABLES": 6, "SCENARIOS": 4000, "FEWEST_SCENARIOS": 1500}.items():
        monkeypatch.setattr(command, name, value)
    vs.Store(tmp_path / "store.duckdb").save("m", model)
    equal, hedged = (
        command.run_risk("m", weights, out=tmp_path, scenarios=None, levels=0.9).risk
        for weights in ("equal", {"A": 1, "B": -1})
    )
    assert equal.losses.size < 0.8 * hedged.losses.size <= 0.8 * 4000
    for risk in (equal, hedged):
        assert risk.losses.size * risk.variance_reduction == pytest.approx(4000, rel=0.3)
