import nbformat
import numpy as np
import pandas as pd
import pytest

import vinestore as vs
from vinestore.cli import main
from vinestore.data import simulate_market
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.explore.plots import style
from vinestore.explore.risk import plot_backtest, plot_contributions, plot_losses
from vinestore.pipeline import risk as risk_module
from vinestore.pipeline.jupyter.client import run_notebook
from vinestore.pipeline.resources import resource
from vinestore.pipeline.risk import run_risk

NAMES = ["NA", "$x^$ <b>", "O'Neil", "0005", "E", "F"]
QUICK = {"scenarios": 2000}


@pytest.fixture(scope="module")
def prices():
    return simulate_market(6, 400, seed=1)[0].set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def model(prices):
    return vs.fit(prices, factors=1, holdout=60, families="one_parameter")


@pytest.fixture
def store(model, tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("it's", model)
    return store


def test_the_command_prints_and_stores_the_figures_of_the_fitted_model(
    model, store, tmp_path, capsys
):
    (tmp_path / "book.csv").write_text("Ticker;Weight\nNA;0,7\n0005;0,5\nO'Neil;-0,2\n")
    options = ["--weights", str(tmp_path / "book.csv"), "--scenarios", "2000"]
    assert not main(["risk", "it's", *options, "--out", str(tmp_path)])
    weights = {"NA": 0.7, "0005": 0.5, "O'Neil": -0.2}
    risk, backtest = model.risk(weights, n=2000), model.backtest(weights, n=2000)
    printed = capsys.readouterr().out
    assert repr(risk) in printed and repr(backtest) in printed
    for view, expected, order in [
        ("risk", risk.table, "level"),
        ("risk_contributions", risk.contributions, "level, shortfall desc"),
        ("backtests", backtest.table, "level"),
        ("backtest_days", backtest.days, "level, position"),
    ]:
        rows = store.sql(f"from {view} where portfolio = 'book' order by {order}")
        pd.testing.assert_frame_equal(rows[expected.columns], expected, check_dtype=False)


def test_the_same_question_replaces_its_rows_and_another_adds_to_them(store, tmp_path):
    for seed, stress in [(0, None), (1, None), (2, "NA falls 3%"), (3, {"NA": -0.03})]:
        run_risk(None, "equal", out=tmp_path, levels=[0.99], seed=seed, stress=stress, **QUICK)
    rows = store.sql("select scenario, seed from risk order by seed")
    assert rows.to_numpy().tolist() == [["", 1], ["NA falls 3%", 3]]
    assert len(store.sql("from backtest_days")) == 60


def test_figures_that_cannot_be_stored_are_still_given(store, tmp_path, monkeypatch):
    def locked(*_):
        raise StoreError("the store is locked")

    monkeypatch.setattr(risk_module, "save_risk", locked)
    with pytest.warns(VinestoreWarning, match="Not stored: the store is locked"):
        report = run_risk("it's", "equal", out=tmp_path, **QUICK)
    assert (report.risk.table["value_at_risk"] > 0).all()


def test_the_market_in_a_stress_is_the_latent_factor_or_the_named_column(model, prices):
    crash = "the market has its worst day in a hundred"
    usual = model.risk("equal", n=2000).losses
    assert model.risk("equal", n=2000, given=crash).losses.mean() > usual.mean() + usual.std()
    observed = vs.fit(prices, factors="NA", families="one_parameter")
    stressed = observed.forecast(10, given=crash)["NA"]
    assert stressed.nunique() == 1
    # Three binomial standard errors.
    assert (observed.forecast(40_000)["NA"] < stressed[0]).mean() == pytest.approx(0.01, abs=0.0015)


def test_a_model_without_holdout_says_so_and_one_without_returns_is_refused(prices, tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("whole", vs.fit(prices, method="student_factor", n_factors=1))
    noise = np.random.default_rng(0).random((50, 2))
    store.save("noise", vs.fit(noise, kind="copula", families="one_parameter"))
    report = run_risk(None, "equal", out=tmp_path, **QUICK)
    assert report.name == "whole" and "No backtest" in repr(report)
    with pytest.raises(InputError, match="prices or returns"):
        run_risk("noise", "equal", out=tmp_path)


def test_plots_draw_the_figures_under_the_users_names(model):
    weights = {NAMES[1]: 2e6, "NA": -1e6}
    risk = model.risk(weights, n=2000, given=f"{NAMES[1]} falls 2%")
    backtest = model.backtest(weights, n=2000)
    losses = plot_losses(risk, ax=style.canvas())
    marked = {line.get_xdata()[0] for line in losses.lines}
    assert marked == {*risk.table["value_at_risk"], *risk.table["shortfall"]}
    bars = plot_contributions(risk, ax=style.canvas())
    assert sum(bar.get_width() for bar in bars.patches) == pytest.approx(risk.table["shortfall"][1])
    days = plot_backtest(backtest, level=0.95, ax=style.canvas())
    assert len(days.lines[1].get_xdata()) == backtest.table["exceedances"][0]
    assert all(style.png(ax).startswith(b"\x89PNG") for ax in (losses, bars, days))
    with pytest.raises(InputError, match="level must be one of"):
        plot_backtest(backtest, level=0.9)


def test_the_notebook_runs_on_its_defaults(store, tmp_path):
    executed = tmp_path / "risk.ipynb"
    run_notebook(resource("notebooks") / "risk.ipynb", executed, {"out": str(tmp_path), **QUICK})
    cells = nbformat.read(executed, 4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output for output in outputs) == 7
    assert store.sql("from risk")["scenario"].nunique() == 2


def test_a_stress_beyond_the_training_rows_says_so(model):
    for days, beyond in [(100, False), (1000, True)]:
        risk = model.risk("equal", n=2000, given=f"the market has its worst day in {days}")
        assert risk.extrapolated == beyond == ("rarer than any training day" in repr(risk))


def test_the_default_model_is_a_vine_before_a_newer_baseline(prices, store, tmp_path):
    store.save("baseline", vs.fit(prices, method="gaussian_factor", n_factors=1))
    assert run_risk(None, "equal", out=tmp_path, **QUICK).name == "it's"
