"""Forecasts, risk figures, stresses and backtests, on a Gaussian model with closed forms."""

import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from vinestore.data import Note, Panel
from vinestore.dynamics import FixedDependence
from vinestore.errors import InputError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset, Margin, prepare
from vinestore.risk import scenarios
from vinestore.risk.backtest import backtest
from vinestore.risk.measures import portfolio_risk
from vinestore.risk.scenarios import forecast
from vinestore.risk.stress import read_stress

NAMES = ("JPM", "Marks and Spencer", "NA")
LOADINGS = np.array([0.8, 0.6, 0.5])
CORRELATION = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
# So small that log and simple returns agree to 0.1%, and a portfolio's loss is normal.
SIGMA = np.array([2e-4, 1e-4, 3e-4])
COVARIANCE = CORRELATION * np.outer(SIGMA, SIGMA)
WEIGHTS = pd.Series([600.0, 700.0, -300.0], NAMES)


@dataclass
class OneFactor:
    """The Gaussian copula of LOADINGS, with exact conditional draws."""

    loadings: np.ndarray
    latent_names: tuple = ("@market",)
    effective_share: float = 1.0

    @property
    def d(self):
        return self.loadings.size

    def sample(self, n, rng, executor):
        noise = rng.standard_normal((n, self.d)) * np.sqrt(1 - self.loadings**2)
        return special.ndtr(rng.standard_normal((n, 1)) * self.loadings + noise)

    def sample_blocks(self, sizes, given, rng, executor):
        return (self.sample_given(n, given, rng, executor) for n in sizes)

    def sample_given(self, n, given, rng, executor):
        if not given:
            return self.sample(n, rng, executor), n
        loadings, fixed = np.r_[self.loadings, 1], list(given)
        joint = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        z = rng.multivariate_normal(np.zeros(self.d + 1), joint, n)
        gaps = special.ndtri(list(given.values())) - z[:, fixed]
        z += gaps @ np.linalg.solve(joint[np.ix_(fixed, fixed)], joint[fixed])
        return special.ndtr(z[:, :-1]), self.effective_share * n


COPULA = OneFactor(LOADINGS)
FIXED = FixedDependence(COPULA)


def normal_data(sigma=SIGMA, names=NAMES, n=5000):
    """Constant-variance margins whose residuals are the normal quantiles."""
    scores = special.ndtri((np.random.default_rng(0).permutation(n) + 0.5) / n)
    margins = tuple(Margin(0, 0, "normal", (0, s**2, 0, 0), 0.0) for s in sigma)
    values, index = np.outer(scores, sigma), tuple(map(str, range(n)))
    return Dataset(names, index, "returns", values, values, n, (None,) * len(names), margins, ())


DATA = normal_data()


def garch_returns(n, seed=0):
    z = special.ndtri(COPULA.sample(n, np.random.default_rng(seed), None))
    returns, variance = np.empty_like(z), np.full(3, 1e-4)
    for t in range(n):
        returns[t] = np.sqrt(variance) * z[t]
        variance = 5e-6 + 0.12 * returns[t] ** 2 + 0.83 * variance
    return returns


def prepared(returns, **options):
    index = tuple(f"day {t}" for t in range(len(returns)))
    return prepare(Panel(NAMES, index, returns, "returns", (None,) * 3, ()), **options)


@pytest.mark.parametrize("horizon", [1, 4])
def test_figures_and_contributions_match_the_gaussian_closed_form(horizon):
    risk = portfolio_risk(FIXED, DATA, WEIGHTS, n=200_000, horizon=horizon)
    variance_parts = horizon * WEIGHTS * (COVARIANCE @ WEIGHTS)
    sigma_parts = variance_parts / np.sqrt(variance_parts.sum())
    for level, total in risk.table.set_index("level").iterrows():
        parts = risk.contributions.query("level == @level").set_index("variable").loc[list(NAMES)]
        z = stats.norm.ppf(level)
        for key, multiple in (("value_at_risk", z), ("shortfall", stats.norm.pdf(z) / (1 - level))):
            exact = multiple * sigma_parts
            # Four Monte Carlo errors, and 0.3% for simple returns and tails fitted to 5000 rows.
            room = 0.003 * exact.sum()
            assert abs(total[key] - exact.sum()) < 4 * total[f"{key}_error"] + room
            assert (abs(parts[key] - exact) < 4 * parts[f"{key}_error"] + room).all()
            assert total[f"{key}_error"] < 0.005 * exact.sum()


def test_monte_carlo_errors_are_the_spread_over_seeds():
    data = normal_data(n=500)
    runs = [portfolio_risk(FIXED, data, WEIGHTS, n=4000, levels=0.95, seed=s) for s in range(100)]
    totals = pd.concat([run.table.assign(variable="all") for run in runs])
    groups = pd.concat([totals, *(run.contributions for run in runs)]).groupby("variable")
    for key in ("value_at_risk", "shortfall"):
        # A standard deviation from 100 runs is itself uncertain by 7%.
        np.testing.assert_allclose(groups[key].std(), groups[f"{key}_error"].mean(), rtol=0.25)


@given(
    weights=st.lists(st.integers(-9, 9), min_size=3, max_size=3).filter(any),
    level=st.floats(0.51, 0.99),
    seed=st.integers(0, 99),
)
def test_blocks_give_the_figures_of_all_forecasts_and_contributions_sum(weights, level, seed):
    held = pd.Series(weights, NAMES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scenarios, "VALUES_PER_BLOCK", 400)
        risk = portfolio_risk(FIXED, DATA, held[::-1], n=1000, levels=level, seed=seed)
        parts = -forecast(FIXED, DATA, 1000, seed=seed) * held
    worst = parts.sum(axis=1).nlargest(int(np.ceil(round(1000 * (1 - level), 6))))
    expected = [worst.min(), worst.mean()]
    figures = ["value_at_risk", "shortfall"]
    np.testing.assert_allclose(risk.table[figures].iloc[0], expected, atol=1e-15)
    np.testing.assert_allclose(risk.contributions[figures].sum(), expected, atol=1e-15)
    shortfalls = risk.contributions.set_index("variable")["shortfall"]
    np.testing.assert_allclose(
        shortfalls, parts.loc[worst.index, shortfalls.index].mean(), atol=1e-15
    )


def test_memory_follows_the_tail_and_not_all_scenarios(monkeypatch):
    monkeypatch.setattr(scenarios, "VALUES_PER_BLOCK", 50_000)
    data = normal_data(np.full(100, 0.01), tuple(map(str, range(100))), n=100)
    tracemalloc.start()
    portfolio_risk(
        FixedDependence(OneFactor(np.full(100, 0.5))), data, "equal", n=50_000, levels=0.99
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 50_000 * 100 / 5


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_short_position_in_a_wild_stock_has_a_stable_shortfall(horizon):
    returns = 0.05 * np.random.default_rng(1).standard_t(2, (600, 3)).clip(-12, 12)
    margin = Margin(0, 0, "t", (0, 1e-3, 0.6, 0.4, 2.5), 0.0)
    data = replace(prepared(returns, margins="ranks"), margins=(margin,) * 3)
    risk = portfolio_risk(FIXED, data, {"JPM": -1}, n=50_000, horizon=horizon)
    assert (risk.table["shortfall_error"] < 0.1 * risk.table["shortfall"]).all()
    assert 0 < risk.limited < 0.1 * 50_000 and "met their limit" in repr(risk)


def test_ranked_returns_are_forecast_from_their_own_distribution():
    returns = garch_returns(1000)
    draws = np.log1p(forecast(FIXED, prepared(returns, margins="ranks"), 100_000))
    np.testing.assert_allclose(draws.std(), returns.std(axis=0), rtol=0.03)
    assert (draws.min() < returns.min(axis=0)).all() and (draws.max() > returns.max(axis=0)).all()


def test_a_stress_moves_the_others_as_the_gaussian_regression_says():
    draws = forecast(FIXED, DATA, 50_000, given="JPM falls 0.04%")
    np.testing.assert_allclose(draws["JPM"], -0.0004)
    # Four standard errors of the mean, and as much again for the tails' approximation.
    np.testing.assert_allclose(draws.mean() / SIGMA, -2 * CORRELATION[0], atol=0.03)
    crash = forecast(FIXED, DATA, 50_000, given="the market has its worst day in a hundred")
    np.testing.assert_allclose(crash.mean() / SIGMA, stats.norm.ppf(0.01) * LOADINGS, atol=0.03)


def test_a_stress_holds_for_the_first_day_alone():
    draws = forecast(FIXED, DATA, 50_000, horizon=2, given={"JPM": -0.0004})["JPM"]
    assert (draws.mean(), draws.std()) == pytest.approx((-0.0004, SIGMA[0]), rel=0.02)


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        ("JPM falls 8%", {"JPM": -0.08}),
        ("  JPM is DOWN by 2.5 percent. ", {"JPM": -0.025}),
        ("Marks and Spencer rises 5% and NA drops 1 %", {"Marks and Spencer": 0.05, "NA": -0.01}),
        ("The market has its worst day in a hundred", {"@market": 0.01}),
        ("market has its best day in 1,000 days; JPM gains .5%", {"market": 0.999, "JPM": 0.005}),
    ],
)
def test_sentences_and_mappings_mean_the_same(text, mapping):
    data = normal_data(100 * SIGMA * 2)
    stress = read_stress(text, FIXED, data)
    assert stress == read_stress(mapping, FIXED, data)
    assert stress == read_stress(stress.description, FIXED, data)


def test_an_observed_column_can_be_the_market():
    stress = read_stress(
        "the market has its worst day in ten", FixedDependence(OneFactor(LOADINGS, ())), DATA, "NA"
    )
    assert stress.given == {2: 0.1}


def test_a_stress_beyond_the_model_is_kept_exactly_and_warned_of():
    with pytest.warns(VinestoreWarning, match="one day in a billion"):
        draws = forecast(FIXED, DATA, 10, given="JPM falls 90%")
    np.testing.assert_allclose(draws["JPM"], -0.9)


def test_a_doubtful_unit_of_returns_is_warned_of_with_the_figures():
    doubt = Note(None, "return_unit", "flagged", "read as log returns; set `return_unit: percent`")
    with pytest.warns(VinestoreWarning, match="return_unit: percent"):
        portfolio_risk(FIXED, replace(DATA, notes=(doubt,)), WEIGHTS, n=1000)


def test_a_low_effective_sample_size_warns_and_widens_the_errors():
    options = {"n": 2000, "given": {"@market": 0.01}}
    exact = portfolio_risk(FIXED, DATA, WEIGHTS, **options)
    with pytest.warns(VinestoreWarning, match="effective sample size of only 20"):
        poor = portfolio_risk(
            FixedDependence(replace(COPULA, effective_share=0.01)), DATA, WEIGHTS, **options
        )
    np.testing.assert_allclose(poor.table["shortfall_error"], 10 * exact.table["shortfall_error"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": {"jpm": 1}}, "did you mean 'JPM'"),
        ({"weights": {"GONE": 1}}, "left out of the fit: listed late"),
        ({"weights": {"JPM": np.nan}}, "finite numbers; got nan for 'JPM'"),
        ({"weights": {"JPM": 0}}, "at least one position"),
        ({"weights": [1, 2, 3]}, "by name"),
        ({"levels": 99}, "between 0.5 and 1"),
        ({"levels": [0.01]}, "between 0.5 and 1"),
        ({"n": 500}, "at least 1000 for level 0.99"),
        ({"horizon": 0}, "horizon must"),
        ({"horizon": 1.5}, "horizon must"),
        ({"seed": -1}, "seed must"),
        ({"given": "JPM crashes"}, "must read like"),
        ({"given": "JPM falls 0.01% or more"}, "must read like"),
        ({"given": f"JPM rises {10**400}%"}, "must read like"),
        ({"given": f"JPM has its worst day in {10**400}"}, "must read like"),
        ({"given": {"JPM": True}}, "finite number; got True"),
        ({"given": "JPN falls 8%"}, "variables of the model; got 'JPN'"),
        ({"given": {"JPM": -8}}, "less than 100%"),
        ({"given": {"@market": -0.08}}, "as a probability"),
        ({"given": "JPM falls 8"}, "must read like"),
        ({"given": "volatility has its highest day in ten"}, "factors: 2"),
        ({"given": "JPM falls 0.01%, JPM rises 0.01%"}, "twice"),
        ({"data": None}, "prices or returns"),
        ({"data": replace(DATA, kind="copula")}, "got kind: copula"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    data = replace(DATA, notes=(Note("GONE", "incomplete", "dropped", "listed late"),))
    with pytest.raises(InputError, match=message):
        portfolio_risk(FIXED, **{"data": data, "weights": WEIGHTS, **arguments})


@pytest.mark.parametrize("day", [0, 1, 17])
def test_the_backtest_uses_nothing_from_the_day_it_forecasts_or_later(day):
    returns = garch_returns(100)
    changed = returns.copy()
    changed[60 + day :] = -0.9
    first, second = (
        backtest(FIXED, prepared(rows, holdout=40), WEIGHTS, n=1000, levels=0.99).days
        for rows in (returns, changed)
    )
    same = (first == second)[["value_at_risk", "shortfall"]].all(axis=1)
    assert same[: day + 1].all() and not same[day + 1 :].any()
    assert first["loss"][day] != second["loss"][day]


def test_each_backtest_day_is_the_risk_figure_of_its_eve():
    returns = garch_returns(330)
    days = backtest(
        FIXED, prepared(returns, holdout=30), WEIGHTS, n=2000, executor=Executor(2)
    ).days
    for day in (0, 29):
        eve = portfolio_risk(FIXED, prepared(returns[: 300 + day], holdout=day), WEIGHTS, n=2000)
        rows = days[days["day"] == f"day {300 + day}"]
        figures = ["value_at_risk", "shortfall"]
        np.testing.assert_allclose(rows[figures], eve.table[figures])
        np.testing.assert_allclose(rows["loss"], -np.expm1(returns[300 + day]) @ WEIGHTS)


def test_the_true_model_passes_the_backtest_and_independence_fails_it():
    data = prepared(garch_returns(3000), holdout=1000)
    true = backtest(FIXED, data, "equal", n=4000)
    assert (true.table[["kupiec_p", "christoffersen_p"]] > 0.01).all(axis=None)
    assert "red" not in set(true.table["traffic_light"])
    wrong = backtest(FixedDependence(OneFactor(0 * LOADINGS)), data, "equal", n=4000)
    assert set(wrong.table["traffic_light"]) == {"red"} and "understates" in repr(wrong)

    hits, p = true.table["exceedances"], 1 - true.table["level"]
    ratio = stats.binom.logpmf(hits, 1000, hits / 1000) - stats.binom.logpmf(hits, 1000, p)
    np.testing.assert_allclose(true.table["kupiec_p"], stats.chi2.sf(2 * ratio, 1))


def test_a_backtest_without_exceedances_has_p_values_and_one_without_days_is_refused():
    returns = garch_returns(200)
    returns[-30:] = 1e-4
    table = backtest(FIXED, prepared(returns, holdout=30), "equal", n=1000).table
    assert not table["exceedances"].any() and table.loc[:, :"traffic_light"].notna().all(axis=None)
    with pytest.raises(InputError, match="hold-out days; got 0"):
        backtest(FIXED, DATA, "equal")
