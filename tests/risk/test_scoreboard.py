"""The standard books, the rivals, the tests of a backtest and its verdict."""

import importlib.util
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vinestore as vs
from vinestore.executor import Executor
from vinestore.explore.plots import style
from vinestore.explore.risk import plot_against_rivals, plot_exceedances, verdict_section
from vinestore.margins import Dataset
from vinestore.risk import daily, rivals, scenarios, scoring
from vinestore.risk.backtest import assess, scoreboard, stacked
from vinestore.risk.books import standard_books
from vinestore.risk.revaluation import Revaluation
from vinestore.risk.verdict import verdict

LEVELS = (0.95, 0.99)


@pytest.fixture(scope="module")
def model():
    prices, labels = vs.simulate_market(24, 600, seed=3)[:2]
    return vs.fit(prices, labels=labels, holdout=300, method="student_factor", n_factors=2)


@pytest.fixture(scope="module")
def tested(model):
    return model.backtests(n=1000)


@pytest.fixture(scope="module")
def sketch(shared):
    spec = importlib.util.spec_from_file_location("sketch", shared / "sketches" / "scoreboard.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def as_data(returns, labels=None):
    names, values = tuple(returns.columns), np.log1p(returns.to_numpy())
    labels = (None,) * len(names) if labels is None else tuple(labels[list(names)])
    index = tuple(map(str, returns.index))
    return Dataset(names, index, "returns", values, values, len(index), labels, (), ())


@pytest.mark.parametrize("labelled", [True, False])
def test_the_books_are_those_of_the_reference(labelled, sketch, shared):
    returns = pd.read_parquet(shared / "data" / "us_crisis.parquet").pct_change()[1:1000]
    sectors = pd.read_csv(shared / "data" / "us_crisis_sectors.csv", index_col=0).iloc[:, 0]
    labels = sectors if labelled else None
    books = pd.DataFrame(standard_books(as_data(returns, labels))).T
    np.testing.assert_allclose(books, sketch.books(returns, labels), atol=1e-15)


def test_the_scores_are_those_of_the_reference(model, tested, sketch):
    few = dict(list(tested.items())[::5])
    weights = {name: each.weights for name, each in few.items()}
    gains = -daily.realised_losses(weights, model.data, slice(None))
    ours = np.stack(
        [each.days["value_at_risk"].to_numpy().reshape(2, -1).T for each in few.values()], 2
    )
    n, board = model.n, scoreboard(few)
    forecasts = {"model": ours, "garch": sketch.gjr(gains, n), "ewma": sketch.ewma(gains, n)}
    for name, var in forecasts.items():
        expected = sketch.score(var, -gains[n:], forecasts["garch"])
        assert board.loc[name].to_dict() == pytest.approx(expected, abs=2e-3)


def test_books_of_ragged_columns_hold_only_what_was_quoted():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (200, 30))).rename(columns=str)
    returns.iloc[:100, :10] = returns.iloc[:190, 10] = returns.iloc[150:, 11] = np.nan
    books = pd.DataFrame(standard_books(as_data(returns)))
    assert set(returns) - set(books.index) == {"10", "11"} and books.notna().all(axis=None)
    assert set(books.sum().round(9)) == {0, 1}
    assert list(standard_books(as_data(returns.iloc[:, -2:]))) == ["market"]


def test_the_garch_rival_agrees_with_arch():
    from arch.univariate import GARCH, ConstantMean, StudentsT

    process = ConstantMean(None, volatility=GARCH(1, 1, 1), distribution=StudentsT(seed=1))
    y = process.simulate([0.03, 0.03, 0.03, 0.12, 0.87, 6], 1100)["data"].to_numpy()
    peer = arch_model(y, o=1, dist="t")
    run = peer.fix(peer.fit(last_obs=1000, disp="off").params)
    shocks = np.quantile(run.std_resid[:1000], [0.05, 0.01])
    expected = -run.params["mu"] - np.outer(run.conditional_volatility[1000:], shocks)
    np.testing.assert_allclose(rivals.garch_var(1e6 * y, 1000, LEVELS), 1e6 * expected, rtol=0.005)


@pytest.mark.parametrize("rival", rivals.RIVALS.values())
def test_a_rival_does_not_look_ahead(rival):
    gains = np.random.default_rng(0).normal(size=80)
    before, after = rival(gains, 60, LEVELS), rival(np.r_[gains[:70], [-9] * 10], 60, LEVELS)
    assert (before[:11] == after[:11]).all() and (before[12:] != after[12:]).any()


@given(
    seed=st.integers(0, 99),
    books=st.sampled_from([1, 3, 12]),
    single=st.booleans(),
    compound=st.booleans(),
)
def test_revaluation_is_the_matrix_product(seed, books, single, compound):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(books, 40)) * 10.0 ** rng.integers(-3, 7, (books, 1))
    weights = np.vstack([weights, weights[0] + 2 * weights[-1]])
    z, margins = rng.standard_t(3, (40, 1100)), rng.uniform(0, 1, (3, 40)) * [[0.01], [0.3], [2]]
    moves = (margins[0, :, None] + margins[1, :, None] * z).clip(
        -margins[2, :, None], margins[2, :, None]
    )
    losses = Revaluation.of(weights, compound).losses(z.astype("f4" if single else "f8"), margins)
    errors = losses + weights @ (np.expm1(moves) if compound else moves)
    assert (abs(errors).max(axis=1) < (1e-5 if single else 1e-12) * abs(weights).sum(axis=1)).all()


def test_a_book_fares_the_same_alone_and_in_company(model, tested):
    alone = model.backtest(tested["high beta"].weights, n=1000)
    pd.testing.assert_frame_equal(alone.days, tested["high beta"].days)


def test_ranges_of_days_join_up_and_blocks_keep_the_tail(model, monkeypatch):
    monkeypatch.setattr(scenarios, "VALUES_PER_BLOCK", 24 * 40)
    books = {"a": pd.Series(1.0, model.variables[:3])}
    options = {"levels": LEVELS, "n": 1000, "seed": 0, "executor": Executor(2)}
    pieces = [
        daily.forecast_days(model.dependence, model.data, books, days, **options)
        for days in (range(280, 290), range(290, 300))
    ]
    past = daily.realised_losses(books, model.data, slice(model.n + 280))
    days = assess(daily.DailyForecasts.join(pieces), past)["a"].days
    assert days["day"].tolist() == 2 * list(model.data.index[-20:])
    cut = replace(model.data, values=model.data.values[:-1], index=model.data.index[:-1])
    eve = replace(model, data=cut).risk(books["a"], n=1000).table
    figures = ["value_at_risk", "shortfall"]
    np.testing.assert_allclose(days[figures].iloc[[19, 39]], eve[figures])


@given(hits=st.lists(st.booleans(), min_size=20, max_size=60), level=st.sampled_from([0.6, 0.95]))
def test_the_tests_of_exceedances_agree_with_arch(hits, level):
    from arch.univariate import backtest as peer

    loss, var, p = np.array(hits, dtype=float), np.full(len(hits), 0.5), 1 - level
    expected = {
        "kupiec_p": peer.kupiec_pof(-loss, var, p).pval,
        "independence_p": peer.christoffersen_independence(-loss, var).pval,
        "christoffersen_p": peer.christoffersen_conditional_coverage(-loss, var, p).pval,
        "traffic_light": peer.traffic_light(-loss, var, p, window=len(hits)).zone,
    }
    ours = scoring.coverage_tests(loss, var, level)
    assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-6)


def test_the_shortfall_test_has_the_exact_distribution():
    counts = np.arange(1, 40)
    exact = stats.binom.pmf(counts, 250, 0.01) @ [stats.irwinhall.sf(3.0, k) for k in counts]
    depth = np.r_[[0.75] * 4, np.zeros(246)]
    assert scoring.shortfall_p(depth, 0.99) == pytest.approx(exact, rel=0.02)
    assert scoring.shortfall_p(0 * depth, 0.99) == pytest.approx(1)


def test_the_test_of_a_difference_keeps_its_size_when_scores_come_in_spells():
    noise = np.random.default_rng(0).normal(size=(1000, 502))
    spells = noise[:, 2:] + noise[:, 1:-1] + noise[:, :-2]
    assert np.mean([scoring.difference_p(row) < 0.05 for row in spells]) == pytest.approx(
        0.06, abs=0.025
    )
    assert scoring.difference_p(spells[0] + 1) < 1e-6


@pytest.mark.parametrize(
    ("scale", "outcome", "words"),
    [
        (1, "holds", "holds"),
        (0.6, "fails", "loses to the simple EWMA"),
        (2, "doubtful", "cautious"),
    ],
)
def test_the_verdict_on_forecasts_that_are_right_too_low_and_too_high(scale, outcome, words):
    losses = np.random.default_rng(4).normal(size=(1500, 6))
    loss, levels = losses[500:], np.array(LEVELS)[:, None]
    var = np.broadcast_to(scale * stats.norm.ppf(levels), (1000, 2, 6))
    shortfall = var * stats.norm.pdf(stats.norm.ppf(levels)) / (1 - levels) / stats.norm.ppf(levels)
    depth = ((stats.norm.cdf(loss / scale)[:, None] - levels) / (1 - levels)).clip(0)
    books, days = dict.fromkeys("abcdef", pd.Series({"x": 1.0})), tuple(map(str, range(1000)))
    forecasts = daily.DailyForecasts(
        books, LEVELS, days, loss, var, shortfall, depth, 0 * loss, 1, 0
    )
    table, rows = stacked(assess(forecasts, losses[:500]))
    found = verdict(table, rows)
    assert found.outcome == outcome and words in str(found)
    assert (table["shortfall_p"] < 0.001).all() == (scale < 1)


def test_the_verdict_is_drawn_and_needs_no_rivals(tested):
    table, days = stacked(tested)
    ours = plot_exceedances(days, ax=style.canvas()).lines[-1].get_ydata()[-1]
    assert ours == pytest.approx(table.query("level == 0.99")["exceedances"].mean())
    ratios = plot_against_rivals(table, ax=style.canvas()).lines[0].get_xdata()
    assert np.mean(ratios) == pytest.approx(scoreboard(tested).loc["model", "loss"])
    # Format 1 stored neither rivals nor the test of the shortfall.
    table.loc[:, "quantile_loss":"shortfall_p"] = days.loc[:, "garch_var":"ewma_var"] = np.nan
    page = verdict_section(table, days).html()
    assert "The model" in page and "rival:" not in page and page.count("<img") == 1
