import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import vinestore as vs
from benchmarks.discrete import in_units
from tests.vine.random_vines import gaussian, random_vine, vine_from_edges, with_factors

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
QUICK = {"families": ["gaussian", "clayton"], "fill_families": ["gaussian"]}


@pytest.fixture(scope="module")
def table():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(5), 0.6 + 0.4 * np.eye(5), 600)
    return in_units(stats.norm.cdf(z))


@pytest.fixture(scope="module", params=[{}, {"method": "student_factor", "n_factors": 1}])
def model(table, request):
    return vs.fit(table, kind="observations", holdout=100, **QUICK, **request.param)


@pytest.fixture(scope="module")
def draws(model):
    return model.sample(100_000, seed=0, scale="data")


@pytest.fixture(scope="module")
def prices():
    return vs.simulate_market(n_stocks=3, n_days=400)[0]


def test_samples_keep_each_variables_support_and_distribution(table, draws):
    for name in ["count1", "grade2", "binary3"]:
        assert set(draws[name]) == set(table[name][:500])
    assert draws.rain4.min() == 0 and draws.rain4.nunique() > 10_000
    for name in table:
        assert stats.ks_2samp(draws[name], table[name][:500]).statistic < 0.03


@pytest.mark.parametrize(
    "given", [{"rain4": 0.0}, {"binary3": 1, "count1": 2}, {"grade2": (4, np.inf), "rain4": (0, 3)}]
)
def test_a_discrete_value_or_a_range_conditions_on_its_whole_interval(model, draws, given):
    found = model.sample(5000, seed=1, given=given, scale="data")
    for name, value in given.items():
        ends = value if isinstance(value, tuple) else (value, value)
        assert found[name].between(*ends).all()
        draws = draws[draws[name].between(*ends)]
    for name in found:
        assert stats.ks_2samp(found[name], draws[name]).statistic < 0.04


def test_a_continuous_value_conditions_on_its_point(model):
    u = model.transform([[0, 1, 0, 12.5, 0]]).rain4[0]
    found = model.sample(50, seed=1, given={"rain4": 12.5}, scale="data")
    on_copula_scale = model.sample(50, seed=1, given={"rain4": u})
    assert (found.rain4 == 12.5).all()
    np.testing.assert_allclose(model.transform(found).normal5, on_copula_scale.normal5, atol=3e-3)


@pytest.mark.parametrize("value", [2.5, -1, np.nan, np.inf, "2", (3, 1), (2.2, 2.8)])
def test_a_value_that_cannot_be_given_is_refused(model, value):
    with pytest.raises(vs.InputError, match=r"given\['count1'\] must be"):
        model.sample(5, given={"count1": value}, scale="data")


def test_the_density_of_a_mixed_pair_gives_the_samples_probabilities(table):
    model = vs.fit(table[["binary3", "rain4"]], kind="observations", **QUICK)
    draws, rain = model.sample(100_000, seed=0, scale="data"), np.geomspace(1e-3, 200, 1000)
    for binary in (0, 1):
        density = np.exp(model.logpdf([[binary, x] for x in [0, *rain]], scale="data"))
        here = draws.binary3 == binary
        assert density[0] == pytest.approx(np.mean(here & (draws.rain4 == 0)), abs=0.005)
        wet = np.mean(here & (draws.rain4 > 0))
        assert np.trapezoid(density[1:], rain) == pytest.approx(wet, abs=0.005)
    assert np.isneginf(model.logpdf([[0.5, 1], [0, -1]], scale="data")).all()


def test_with_missing_cells_the_rest_of_the_row_has_a_proper_distribution(model):
    rows = [[np.nan, *cell, np.nan, np.nan] for cell in itertools.product(range(1, 6), (0, 1))]
    assert np.exp(model.logpdf(rows, scale="data")).sum() == pytest.approx(1, abs=0.01)
    assert model.transform(rows).isna().sum().tolist() == [10, 0, 0, 10, 10]
    assert model.logpdf([0.3, *[np.nan] * 4])[0] == pytest.approx(0, abs=1e-3)


def test_tables_are_matched_by_name(model, table, tmp_path):
    rows, expected = table[:8], model.transform(table[:8].to_numpy())
    mixed = rows.iloc[:, ::-1].assign(other=1.5)
    mixed.to_csv(tmp_path / "rows.csv", index=False)
    for same in [mixed, pa.table(mixed), mixed.convert_dtypes(), tmp_path / "rows.csv"]:
        np.testing.assert_allclose(model.transform(same), expected)
    with pytest.raises(vs.InputError, match="lacks 'rain4'"):
        model.transform(rows.drop(columns="rain4"))
    with pytest.raises(vs.InputError, match="finite numbers; got inf for 'rain4' in row 0"):
        model.transform(rows.assign(rain4=np.inf))
    with pytest.raises(vs.InputError, match="scale must be one of copula, data"):
        model.logpdf(rows, scale="units")


def test_the_ends_of_an_interval_are_the_training_shares(model, table):
    row, grades = table.iloc[:1].assign(grade2=3), table.grade2[:500]
    ends = [model.transform(row, ties=side).grade2[0] for side in ("lower", "upper")]
    np.testing.assert_allclose(ends, [np.mean(grades < 3), np.mean(grades <= 3)], atol=1e-4)


@pytest.mark.parametrize("margins", ["pooled", "arma_garch", "ranks"])
def test_prices_are_filtered_as_at_the_fit(prices, margins):
    model = vs.fit(prices, holdout=100, margins=margins, factors=0, **QUICK)
    u = model.transform(prices)
    assert u.index.equals(prices.index[1:]) and np.abs(u - model.data.u).to_numpy().mean() < 0.02
    np.testing.assert_allclose(model.transform(prices.iloc[::-1].reset_index()), u)
    # A simple return r has the density of its log return, over 1 + r.
    logpdf = model.logpdf(prices[-101:], scale="data")
    assert logpdf.sum() + model.data.values[-100:].sum() == pytest.approx(model.holdout_score)


def test_later_prices_follow_the_models_last_row(prices):
    whole, early = vs.fit(prices, holdout=50, **QUICK), vs.fit(prices[:-50], **QUICK)
    np.testing.assert_allclose(early.transform(prices[-51:]), whole.transform(prices)[-50:])
    with pytest.raises(vs.InputError, match="prices must be positive"):
        early.transform(-prices)


@pytest.mark.parametrize(("unit", "factor"), [("simple", 1), ("percent", 100)])
def test_returns_are_sampled_and_scored_in_their_own_unit(prices, unit, factor):
    returns = factor * prices.pct_change().dropna()
    model = vs.fit(returns, kind="returns", return_unit=unit, factors=0, **QUICK)
    drawn = model.sample(20_000, seed=0, given={"SIM001": -0.03 * factor}, scale="data")
    stressed = factor * model.forecast(20_000, given={"SIM001": -0.03})
    assert stats.ks_2samp(drawn.SIM002, stressed.SIM002).statistic < 0.02
    x = factor * np.linspace(-0.01, 0.02, 13)
    density = [np.exp(model.logpdf([value, np.nan, np.nan], scale="data"))[0] for value in x]
    share = model.sample(20_000, seed=0, scale="data").SIM001.between(x[0], x[-1]).mean()
    assert np.trapezoid(density, x) == pytest.approx(share, abs=0.015)


def test_levels_give_changes(prices):
    levels = np.log(prices) - np.log(prices).mean()
    model = vs.fit(levels, kind="levels", holdout=50, factors=0, **QUICK)
    assert model.logpdf(levels[-51:], scale="data").sum() == pytest.approx(model.holdout_score)
    drawn = model.sample(5000, seed=0, scale="data")
    assert stats.ks_2samp(drawn.SIM001, model.forecast(5000).SIM001).statistic < 0.04


def test_the_distribution_function_agrees_with_pyvinecopulibs():
    model = vs.Model(list("abcd"), random_vine(4, 0, dependent=0.9))
    u = np.random.default_rng(0).uniform(0.2, 1, (6, 4))
    expected = model.to_pyvinecopulib().cdf(u, N=50_000, seeds=[1])
    np.testing.assert_allclose(model.cdf(u), expected, atol=2e-3)
    np.testing.assert_allclose(model.cdf([[1, 0.3, 1, 1], [0, 1, 1, 1]]), [0.3, 0], atol=1e-3)
    with pytest.raises(vs.InputError, match="an imported model has none"):
        model.transform(u)


def test_the_distribution_function_is_within_its_error_of_closed_forms_far_in_the_tail():
    d, rho = 10, 0.6
    model = vs.Model(map(str, range(d)), with_factors(vine_from_edges(d, []), [gaussian(rho)] * d))
    levels = np.array([0.5, 0.05, 1e-3])
    f, weights = np.polynomial.hermite_e.hermegauss(150)
    given = stats.norm.cdf((stats.norm.ppf(levels)[:, None] - rho * f) / 0.8) ** d
    value, error = model.cdf(
        pd.DataFrame(dict.fromkeys(model.variables, levels)), return_error=True
    )
    assert (np.abs(value - given @ weights / weights.sum()) < 3 * error).all()
    assert (error < 0.02 * value).all() and value[2] < 1e-8
