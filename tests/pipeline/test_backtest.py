import numpy as np
import pandas as pd
import pytest

import vinestore as vs
from vinestore.cli import main
from vinestore.explore import backtests as pages
from vinestore.explore.report import Report
from vinestore.model import walking
from vinestore.pipeline import backtest as command
from vinestore.pipeline.backtest import run_backtest
from vinestore.pipeline.risk import run_risk

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
PRICES = vs.simulate_market(n_stocks=5, n_days=261, seed=2)[0]
QUICK = {"families": ["gaussian", "student"], "fill_families": ["gaussian"], "workers": 1}
WALK = {"refit": 25, "scenarios": 1024, "workers": 1}


def walk(prices, holdout=60, refit=25, **settings):
    model = vs.fit(prices, holdout=holdout, **settings, **QUICK)
    return model, model.backtest("equal", levels=[0.95], n=512, refit=refit, workers=1).days


@pytest.fixture(scope="module")
def model():
    return vs.fit(PRICES, holdout=60, **QUICK)


@pytest.fixture
def out(model, tmp_path):
    vs.Store(tmp_path / "store.duckdb").save("m", model)
    return tmp_path


@pytest.fixture
def no_pages(monkeypatch):
    monkeypatch.setattr(pages, "backtest_page", lambda *_: "")
    monkeypatch.setattr(command.Report, "html", lambda _: "")


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "forecast", "factors": 1},
        {"preset": "paper", "factors": PRICES.columns[0]},
        {"method": "student_dcc"},
    ],
)
def test_a_walk_never_looks_ahead(settings):
    # The change starts on the day of the first refit, whose forecast must not see it.
    changed, day = PRICES.copy(), 25
    changed.iloc[-60 + day :] *= np.exp(np.random.default_rng(0).normal(0, 0.03, (60 - day, 5)))
    ours, theirs = walk(PRICES, **settings)[1], walk(changed, **settings)[1]
    forecasts = ["value_at_risk", "shortfall", "garch_var", "ewma_var"]
    assert ours[forecasts][: day + 1].equals(theirs[forecasts][: day + 1])
    assert ours.loss[day] != theirs.loss[day]
    assert (ours.value_at_risk != theirs.value_at_risk)[day + 1 :].all()


def test_each_period_is_that_of_a_refit_on_the_rows_before(model):
    options = {"levels": [0.95], "n": 512, "workers": 1}
    walked, fixed = model.backtest("equal", refit=30, **options), model.backtest("equal", **options)
    later = model.refit(PRICES, holdout=30, workers=1).backtest("equal", seed=1, **options)
    expected = np.r_[fixed.days.value_at_risk[:30], later.days.value_at_risk]
    assert walked.days.value_at_risk.to_numpy() == pytest.approx(expected, rel=1e-6)
    same = ["day", "loss", "ewma_var"]
    pd.testing.assert_frame_equal(walked.days[same], fixed.days[same])
    assert "every 30 days" in repr(walked) and "every" not in repr(fixed)
    assert model.backtest("equal", refit=60, **options).days.equals(fixed.days)


@pytest.mark.parametrize("refit", [0, -5, 2.5, True, "125"])
def test_refit_is_a_number_of_days(model, refit):
    with pytest.raises(vs.InputError, match="refit must be"):
        model.backtests(refit=refit)


def test_the_command_stores_and_writes_its_pages(out, capsys):
    book = out / "a&b mine.csv"
    book.write_text(f"name,weight\n{PRICES.columns[0]},0.6\n{PRICES.columns[1]},0.4\n")
    flags = ["--refit", "30", "--scenarios", "1024", "--workers", "1", "--out", str(out)]
    assert not main(["backtest", "m", "--weights", str(book), "--weights", "equal", *flags])
    assert capsys.readouterr().out.startswith("The model ")
    store = vs.Store(out / "store.duckdb")
    rows = store.sql("select distinct portfolio, refit, days from backtests order by 1")
    assert rows.to_numpy().tolist() == [["a&b mine", 30, 60], ["equal", 30, 60]]
    for page in ("report.html", "backtest.html"):
        text = (out / "m" / page).read_text()
        assert text.index("<h2") == text.index('<h2 id="verdict"')
        assert "every 30 days" in text and "a&amp;b mine" in text
    assert "every 30 days" in str(Report(store, "m").verdict)

    # The risk command neither passes the walk off as its own backtest, nor overwrites it.
    assert run_risk("m", "equal", out=out, scenarios=1024).backtest.refit is None
    assert store.sql("select refit from backtests")["refit"].eq(30).all()


@pytest.mark.usefixtures("no_pages")
def test_an_interrupted_walk_goes_on(model, out, monkeypatch):
    usual, calls = walking.refitted_period, []

    def second_is_interrupted(*task):
        calls.append(task[2])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return usual(*task)

    monkeypatch.setattr(walking, "refitted_period", second_is_interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_backtest("m", ["equal"], out=out, **WALK)
    resumed = run_backtest("m", ["equal"], out=out, **WALK).tested["equal"]
    assert calls == [25, 10, 10] and not list((out / ".runs").iterdir())
    whole = model.backtest("equal", refit=25, n=1024, workers=1)
    pd.testing.assert_frame_equal(resumed.days, whole.days)


@pytest.mark.usefixtures("no_pages")
def test_a_cluster_gives_the_same_walk(model, out):
    distributed = pytest.importorskip("distributed")
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, silence_logs=50, **where
    ) as cluster:
        found = run_backtest("m", ["equal"], out=out, scheduler=cluster.scheduler_address, **WALK)
        assert cluster.workers[0].state.executed_count == 2
    whole = model.backtest("equal", refit=25, n=1024, workers=1)
    pd.testing.assert_frame_equal(found.tested["equal"].days, whole.days)


@pytest.mark.usefixtures("no_pages")
def test_standard_books_leave_a_portfolio_of_the_same_name_alone(out):
    run_risk("m", {PRICES.columns[0]: 1}, out=out, portfolio="market", scenarios=1024)
    assert "market (standard)" in run_backtest("m", out=out, scenarios=1024, workers=1).tested
    assert len(vs.Store(out / "store.duckdb").sql("from risk where portfolio = 'market'")) == 2
    with pytest.raises(vs.InputError, match="names must differ"):
        run_backtest("m", ["a/book.csv", "b/book.csv"], out=out)


def test_a_report_tests_the_standard_books_where_that_is_cheap(model, out, monkeypatch):
    store = vs.Store(out / "store.duckdb")
    monkeypatch.setattr(pages, "QUICK_FEWEST_DAYS", 60)
    text = str(Report(store, "m", model=model, workers=1).verdict)
    assert text.startswith("The model ") and "EWMA rival" in text and "quick test" in text
    monkeypatch.setattr(pages, "QUICK_MOST_CELLS", 299)
    assert str(Report(store, "m", model=model).verdict).endswith("vinestore backtest m")


def test_a_backtest_on_the_day_of_a_halt_keeps_that_days_risk(tmp_path, no_pages):
    halted, book = PRICES.copy(), tmp_path / "book.csv"
    halted.iloc[-4:, 1] = np.nan
    book.write_text("name,value\nSIM001,500\nSIM002,300\n")
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("m", vs.fit(halted, holdout=60, incomplete="keep", **QUICK))
    run_risk("m", book, out=tmp_path, scenarios=1024, skip_unknown=True, backtest=False)
    run_backtest("m", [book], out=tmp_path, scenarios=1024, workers=1)
    assert set(store.sql("select portfolio from risk_history")["portfolio"]) == {"book"}
    assert set(store.sql("select portfolio from backtests")["portfolio"]) == {
        "book (with unquoted)"
    }
