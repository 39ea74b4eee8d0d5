"""The explorers on a `forecast` model, which has group factors and missing cells."""

import html
import re

import duckdb
import numpy as np
import pytest
from matplotlib.figure import Figure

import vinestore as vs
from vinestore import explore
from vinestore.cli import main
from vinestore.explore.page import Picture
from vinestore.explore.report import Report
from vinestore.explore.widgets import tails as tails_explorer
from vinestore.pipeline.risk import run_risk

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
BOOK = "it's <b>mine"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("outputs")
    store = vs.Store(out / "store.duckdb")
    prices, labels = vs.simulate_market(18, 400)
    prices.iloc[:200, 0] = prices.iloc[150:, 2] = np.nan
    model = vs.fit(prices[:-1], preset="forecast", labels=labels, group_factors=2, holdout=60)
    for version in (model, model.update(prices)):
        store.save("forecast", version, replace=True)
        run_risk(
            "forecast", {"SIM002": 1.0, "SIM007": 2.0}, out=out, portfolio=BOOK, scenarios=2000
        )
    return store


@pytest.fixture
def plain(tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("plain", vs.fit(vs.simulate_market(4, 300)[0], preset="paper", margins="ranks"))
    return store


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(Picture, "encoded", "")


def choose(explorer, **values):
    for caption, value in values.items():
        explorer.controls[caption].value = value
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", explorer.html, flags=re.DOTALL))


@pytest.mark.parametrize("name", ["Tails", "History", "Pair", "Structure"])
def test_every_view_draws_an_updated_forecast_model(store, name):
    explorer = getattr(explore, f"{name}Explorer")(store)
    for title in explorer.controls["view"].options:
        assert "Warning" not in choose(explorer, view=title)
        assert "<img" in explorer.html and "<b>" not in explorer.html, title
        with duckdb.connect(store.path, read_only=True) as connection:
            assert all(connection.sql(query).fetchall() for query in explorer.queries)


def test_the_explorer_opens_on_a_stocks_partners_beside_the_data(store, no_pictures):
    explorer = explore.TailsExplorer(store)
    assert "When SIM001 has one of its worst 5% of days" in choose(explorer)
    rows = store.load("forecast").joint_tails().set_index(["variable", "level", "rank"])
    first = rows.loc["SIM008", 0.01, 1]
    assert (
        f"{first['partner']} has one too with a chance of {first['upper']:.0%} in the model and "
        f"{first['observed_upper']:.0%} in the data"
    ) in choose(explorer, stock="SIM008", level=0.01, tail="upper")
    assert "Nearest: SIM008" in choose(explorer, stock="sim008")


def test_the_bars_are_the_model_and_the_dots_the_data(store):
    rows = store.sql("from joint_tails order by rank")
    ax = explore.plot_crash_partners(rows, "SIM008", limit=5, ax=Figure().add_subplot())
    top = rows.query("variable == 'SIM008' and level == 0.05")[:5]
    assert [bar.get_width() for bar in ax.patches] == list(top["lower"])
    assert list(ax.lines[0].get_xdata()) == list(top["observed_lower"].dropna())
    assert [name.get_text() for name in ax.get_yticklabels()] == list(top["partner"])
    with pytest.raises(vs.InputError, match=r"level must be one of \[0.01, 0.05\]"):
        explore.plot_crash_partners(rows, "SIM008", level=0.95)


def test_the_skewed_market_links_count_among_the_degrees_of_freedom(store, no_pictures):
    explorer = explore.TailsExplorer(store)
    choose(explorer, view="Degrees of freedom", tree=(1, 1), by="tree")
    links = store.sql("select df from edges where tree = 1 and family = 'student_clayton'")
    assert len(links) and set(links["df"]) <= set(store.sql(explorer.queries[0])["df"])


def test_a_pair_is_shown_on_the_rows_that_have_both(store, no_pictures):
    explorer = explore.PairExplorer(store)
    text = choose(explorer, first="SIM001", second="SIM002")
    assert "138 of 338 training rows" in text
    assert re.search(r"student_clayton[\d.]+ \([\d.]+ to", text)
    assert "No training row has both" in choose(explorer, second="SIM003")


def test_the_history_names_the_groups_and_has_each_days_figures(store, no_pictures):
    explorer = explore.HistoryExplorer(store)
    captions = [caption for caption, _ in explorer.controls["factor"].options]
    assert captions[:2] == ["@market", "@volatility"]
    assert any(label in captions[2] for label in store.load("forecast").labels)
    assert len(store.sql(explorer.queries[0])) == 399
    text = choose(explorer, view="Value-at-Risk", level=0.95)
    test = store.sql("from backtests where level = 0.95").iloc[0]
    assert f"on {test['exceedances']} of {test['days']} days" in text and BOOK in text
    assert len(store.sql(explorer.queries[0])) == 2


def test_the_history_says_what_is_missing(plain):
    explorer = explore.HistoryExplorer(plain)
    assert "does not follow latent factors" in choose(explorer)
    assert "vinestore backtest plain" in choose(explorer, view="Value-at-Risk")


def test_the_explorer_asks_before_it_works_on_a_large_model(plain, monkeypatch, no_pictures):
    monkeypatch.setattr(tails_explorer, "FEW_EDGES", 0)
    explorer = explore.TailsExplorer(plain)
    assert "vinestore tails plain" in choose(explorer) and plain.sql("from joint_tails").empty
    assert "When SIM001" in choose(explorer, **{tails_explorer.ADD: True})


def test_the_command_adds_the_figures_and_the_report_then_shows_them(plain, capsys):
    assert "`vinestore tails plain` adds" in str(Report(plain, "plain").tails)
    main(["tails", "plain", "SIM002", "--out", str(plain.path.parent)])
    first = plain.sql("from joint_tails where variable = 'SIM002' and level = 0.05 and rank = 1")
    assert first["partner"][0] in capsys.readouterr().out.splitlines()[2]
    assert "The pairs that crash together most often" in str(Report(plain, "plain").tails)
