import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import vinestore as vs
from vinestore.baselines import Baseline
from vinestore.baselines.correlations import DenseCorrelation
from vinestore.diagnostics.joint_tails import joint_tails
from vinestore.executor import Executor

COLUMNS = [
    "variable",
    "partner",
    "rank",
    "level",
    "lower",
    "upper",
    "observed_lower",
    "observed_upper",
]


def bicop(family, *params, rotation=0):
    family = getattr(pv.BicopFamily, family)
    return pv.Bicop(family=family, rotation=rotation, parameters=np.array(params).reshape(-1, 1))


def d_vine(*trees):
    structure = pv.DVineStructure(list(range(1, len(trees[0]) + 2)))
    vine = pv.Vinecop.from_structure(structure=structure, pair_copulas=list(trees))
    return vs.Model.from_pyvinecopulib(vine)


def exact(rho, level, df=None):
    """By integrating one variable's conditional distribution function over the other."""
    if df is None:
        h = stats.norm.ppf(level)
        return stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([h, h]) / level
    h = stats.t.ppf(level, df)

    def below(x):
        scale = np.sqrt((df + x * x) * (1 - rho**2) / (df + 1))
        return stats.t.pdf(x, df) * stats.t.cdf((h - rho * x) / scale, df + 1)

    return integrate.quad(below, -np.inf, h)[0] / level


def figure(model, first, second):
    rows = model.joint_tails()
    return rows[(rows["variable"] == first) & (rows["partner"] == second)]


def counted(in_tail):
    in_tail = in_tail.astype(np.float32)
    both = in_tail.T @ in_tail
    return 2 * both / np.add.outer(both.diagonal(), both.diagonal())


@pytest.fixture(scope="module")
def forecast():
    prices, labels = vs.simulate_market(24, 500)
    prices.iloc[:200, 3] = prices.iloc[380:, 5] = np.nan
    with pytest.warns(vs.VinestoreWarning):
        return vs.fit(prices, preset="forecast", labels=labels, group_factors=2, holdout=50)


@pytest.mark.parametrize("df", [None, 3.0, 12.0])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.5, 0.999])
def test_a_baseline_has_its_closed_form(rho, df):
    matrix = DenseCorrelation(np.array([[1, rho], [rho, 1]]))
    for row in (
        vs.Model(["A", "B"], Baseline("student_shrunk", matrix, df)).joint_tails().itertuples()
    ):
        assert row.lower == row.upper == pytest.approx(exact(rho, row.level, df), abs=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(*[st.floats(-0.97, 0.97)] * 3)
def test_a_gaussian_vine_has_its_closed_form_without_noise(a, b, partial):
    model = d_vine([bicop("gaussian", a), bicop("gaussian", b)], [bicop("gaussian", partial)])
    rho = a * b + partial * np.sqrt((1 - a * a) * (1 - b * b))
    for row in figure(model, "V1", "V3").itertuples():
        assert [row.lower, row.upper] == pytest.approx([exact(rho, row.level)] * 2, abs=2e-4)


@pytest.mark.parametrize(("a", "b", "partial"), [(0.6, 0.7, 0.3), (0.0, 0.0, 0.0)])
def test_a_student_vine_has_its_closed_form_also_without_correlation(a, b, partial):
    model = d_vine([bicop("student", a, 3), bicop("student", b, 3)], [bicop("student", partial, 4)])
    rho = a * b + partial * np.sqrt((1 - a * a) * (1 - b * b))
    for row in figure(model, "V3", "V1").itertuples():
        # Three standard errors of the simulated part.
        tolerance = {0.05: 0.01, 0.01: 0.025}[row.level]
        assert [row.lower, row.upper] == pytest.approx(
            [exact(rho, row.level, 3)] * 2, abs=tolerance
        )


@pytest.mark.parametrize("rotation", [0, 180])
def test_the_two_tails_of_a_clayton_copula(rotation):
    copula = bicop("clayton", 2.0, rotation=rotation)
    row = figure(d_vine([copula]), "V1", "V2").iloc[0]
    low, high = copula.cdf(np.array([[0.05, 0.05], [0.95, 0.95]]))
    assert [row["lower"], row["upper"]] == pytest.approx(
        [low / 0.05, (high - 0.9) / 0.05], abs=0.01
    )


@pytest.mark.parametrize("factors", [0, 1, "SIM002", "groups"])
def test_a_fitted_vine_agrees_with_fresh_draws(factors, forecast):
    model = forecast
    if factors != "groups":
        prices, _ = vs.simulate_market(10, 400)
        model = vs.fit(prices, factors=factors, margins="ranks", dynamics=False, family_margin=0)
    rows = model.joint_tails(levels=[0.05])
    u, place = model.sample(200_000, seed=7).to_numpy(), model.variables.index
    pairs = rows["variable"].map(place), rows["partner"].map(place)
    for column, in_tail in (("lower", u <= 0.05), ("upper", u >= 0.95)):
        errors = rows[column] - counted(in_tail)[pairs]
        # The draws' own standard error is up to 0.005.
        assert errors.abs().max() < 0.02 and abs(errors.mean()) < 0.005


def test_partners_are_the_best_of_all_whatever_the_seed_and_the_threads(forecast):
    rows = forecast.joint_tails(partners=1, workers=1)
    assert list(rows) == COLUMNS and len(rows) == 2 * 24
    pd.testing.assert_frame_equal(rows, forecast.joint_tails(partners=1, workers=2))
    everyone = forecast.joint_tails(partners=100, seed=1)
    groups = everyone.groupby(["level", "variable"])
    assert (groups["partner"].nunique() == 23).all()
    assert groups["lower"].is_monotonic_decreasing.all()
    first = rows.merge(everyone, on=["level", "variable", "rank"])
    assert (first["partner_x"] == first["partner_y"]).mean() > 0.95


def test_the_observed_shares_count_only_rows_that_have_both(forecast):
    u = pd.DataFrame(forecast.data.train, columns=forecast.variables)
    rows = forecast.joint_tails(partners=23).query("partner == 'SIM004' or variable == 'SIM006'")
    assert u["SIM004"].isna().any() and u["SIM006"].isna().any()
    for row in rows.itertuples():
        own, other = u[[row.variable, row.partner]].dropna().T.to_numpy()
        for share, sign, bound in (
            (row.observed_lower, 1, row.level),
            (row.observed_upper, -1, row.level - 1),
        ):
            expected = pd.Series(sign * other[sign * own <= bound] <= bound).mean()
            assert share == pytest.approx(expected, nan_ok=True)
    assert replace(forecast, data=None).joint_tails()["observed_lower"].isna().all()


def test_the_sectors_are_means_over_all_their_pairs(forecast):
    found = joint_tails(forecast.copula, forecast.variables, forecast.data, Executor(1), 23)
    label = dict(zip(forecast.variables, forecast.labels, strict=True))
    rows = found.partners
    means = rows.groupby([rows["variable"].map(label), rows["partner"].map(label), "level"])[
        "lower"
    ]
    sectors = found.sectors.set_index(["sector1", "sector2", "level"])
    assert sectors["pairs"].sum() == 24 * 23
    np.testing.assert_allclose(sectors["lower"], means.mean()[sectors.index])


def test_independent_variables_crash_together_by_chance_alone():
    rows = d_vine([bicop("indep"), bicop("gumbel", 2.0)]).joint_tails().query("variable == 'V1'")
    np.testing.assert_allclose(rows["lower"], rows["level"], rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"levels": [0.95]}, {"levels": []}, {"levels": "5%"}, {"levels": [0.1, 0.1]}, {"partners": 0}],
)
def test_bad_arguments_are_refused_by_name(options):
    with pytest.raises(vs.InputError, match=f"{next(iter(options))} must"):
        d_vine([bicop("gaussian", 0.5)]).joint_tails(**options)


def test_a_forecast_model_is_stored_with_them_and_another_gets_them_on_request(forecast, tmp_path):
    store, other = vs.Store(tmp_path / "store.duckdb"), d_vine([bicop("gumbel", 2.0)])
    store.save("forecast", forecast)
    store.save("other", other)
    query = "select * exclude model from joint_tails where model = ? order by level desc, 1, rank"
    assert store.sql(query, ["other"]).empty and len(store.sql("from sector_tails"))
    for name, model in (("forecast", forecast), ("other", other), ("other", other)):
        pd.testing.assert_frame_equal(store.sql(query, ["forecast"]), forecast.joint_tails())
        store.add_joint_tails(name)
        pd.testing.assert_frame_equal(store.sql(query, [name]), model.joint_tails())
    store.remove("forecast")
    assert len(store.sql("from normalised.joint_tails")) == 4


def test_rows_added_while_another_program_holds_the_store_are_kept(tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("mine", d_vine([bicop("gaussian", 0.5)]))
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold, store.path], **pipes) as client:
        client.stdout.readline()
        with pytest.warns(vs.VinestoreWarning, match="is locked"):
            store.add_joint_tails("mine")
        client.communicate(b"\n")
    assert len(store.sql("from joint_tails")) == 4


def test_oil_companies_crash_with_exxon_and_banks_with_jpmorgan():
    path = Path(os.environ.get("VINESTORE_SHARED", "../shared")) / "data" / "stocks88.csv"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    with pytest.warns(vs.VinestoreWarning):
        rows = vs.fit(path, preset="forecast").joint_tails(partners=3)
    partners = rows.groupby("variable")["partner"].agg(set)
    assert partners["XOM"] <= {"CVX", "SLB", "BP", "RDS-B", "TOT"}
    assert partners["JPM"] == {"C", "BAC", "WFC"}
