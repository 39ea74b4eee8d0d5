"""A store of format 1, as the released commands wrote it.

A seed's unconditional sample is pinned draw for draw. Forecasts, risk figures and conditional
samples are pinned in distribution, so that a later release may simulate them more efficiently.
"""

import gzip
from collections import Counter

import duckdb
import numpy as np
import pytest

import vinestore as vs
from tests.release import cases

VIEWS = cases.pinned("interface")["views"]
FIGURES = cases.pinned("stored_models")
# A later release may integrate latent factors otherwise, within the promised 0.01 a row.
WITH_LATENT_FACTORS = ("default", "factors")
SCENARIOS = 50_000
STANDARD_ERRORS = 4.5


@pytest.fixture(scope="module", params=cases.RUNS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def model(name, released):
    return vs.Store(released / "outputs/store.duckdb").load(name)


def released_rows(path):
    """Each view's rows in its released columns, as a plain DuckDB client reads them."""
    rows = {}
    with duckdb.connect(path, read_only=True) as connection:
        for view, columns in VIEWS.items():
            texts = ", ".join(f'"{column.split()[0]}"::VARCHAR' for column in columns)
            rows[view] = Counter(connection.sql(f"select {texts} from {view}").fetchall())
    return rows


@pytest.mark.parametrize("origin", ["commands", "library"])
def test_every_view_gives_the_same_rows_once_the_store_is_opened(origin, tmp_path):
    path = cases.unpack("store", tmp_path) / "outputs/store.duckdb"
    if origin == "library":
        # This one also has Dissmann's vine, an observed market and a graphical baseline.
        fixture = cases.FIXTURES.parents[1] / "store/fixtures/format1.duckdb.gz"
        path.write_bytes(gzip.decompress(fixture.read_bytes()))
    # Until vinestore opens the file, its views are the release's own.
    before = released_rows(path)
    store = vs.Store(path)
    for stored in store.models()["model"]:
        store.save(stored, store.load(stored))
    after = released_rows(path)
    for view in VIEWS:
        assert before[view], view
        assert after[view] == before[view], view


def test_densities_transforms_and_seeded_samples_are_the_same(name, model):
    integrated = ("logpdf", "rosenblatt", "inverse_rosenblatt") * (name in WITH_LATENT_FACTORS)
    for key, now in cases.exact_figures(model).items():
        tolerance = 0.01 if key in integrated else 1e-6
        np.testing.assert_allclose(now, FIGURES[name][key], rtol=0, atol=tolerance, err_msg=key)


def test_the_stored_parameters_of_every_family_keep_their_meaning(released):
    imported = vs.Store(released / "outputs/store.duckdb").load("imported")
    for key, now in cases.draws_and_densities(imported).items():
        np.testing.assert_allclose(now, FIGURES["imported"][key], rtol=0, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("question", cases.QUESTIONS)
def test_risk_figures_agree_within_their_monte_carlo_error(name, model, question):
    was = FIGURES[name][question]
    n = 400_000 if question == "one day" else SCENARIOS
    now = cases.risk_figures(model, cases.QUESTIONS[question], n)
    # The release's errors set the tolerance, so that overstated errors cannot widen it.
    errors = np.array(was["errors"]) * np.sqrt(1 + cases.RECORDED_SCENARIOS / n)
    gaps = np.abs(np.subtract(now["values"], was["values"]))
    np.testing.assert_array_less(gaps, STANDARD_ERRORS * errors + 1e-6)


def assert_has_quantiles(draws, quantiles):
    p, effective = (
        np.array(cases.PROBABILITIES),
        min(draws.attrs["effective_sample_size"], len(draws)),
    )
    errors = np.sqrt(p * (1 - p) * (1 / effective + 1 / cases.RECORDED_SCENARIOS))
    for variable, values in quantiles.items():
        shares = (draws[variable].to_numpy()[:, None] <= values).mean(axis=0)
        np.testing.assert_array_less(np.abs(shares - p), STANDARD_ERRORS * errors, variable)


def test_forecasts_and_conditional_samples_have_the_same_distribution(name, model):
    assert_has_quantiles(model.forecast(SCENARIOS, horizon=2), FIGURES[name]["forecast"])
    draws = model.sample(SCENARIOS, seed=0, given={"SIM002": 0.05})
    assert_has_quantiles(draws, FIGURES[name]["sample given"])


def test_a_backtest_forecasts_the_same_for_each_day(name, model):
    days = model.backtest(cases.BOOK, levels=[0.95], n=SCENARIOS).days[::5]
    for column, was in FIGURES[name]["backtest"].items():
        # One standard error is about 0.7% of either figure.
        np.testing.assert_allclose(days[column], was, rtol=0.03, err_msg=column)


def test_risk_uses_the_scenarios_of_the_forecast_with_the_same_seed(model):
    returns = model.forecast(2000, horizon=2, seed=4)
    losses = model.risk(cases.BOOK, n=2000, horizon=2, seed=4).losses
    expected = -returns[list(cases.BOOK)] @ list(cases.BOOK.values())
    np.testing.assert_allclose(losses, expected, atol=0.01)
