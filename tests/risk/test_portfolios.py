"""Portfolios as people state them, through the command's own function and into the store."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import vinestore as vs
from vinestore.cli import main
from vinestore.data import read_weights
from vinestore.errors import InputError, VinestoreWarning
from vinestore.pipeline.parallel.progress import Progress
from vinestore.pipeline.risk import run_risk

NAMES = ["AAA", "BBB", "SUM", "TOTAL", "CASH"]
LAST = pd.Series([50.0, 20.0, 8.0, 100.0, 4.0], NAMES)
FIT = {"method": "gaussian_factor", "n_factors": 1, "margins": "ranks"}


@pytest.fixture(scope="module")
def prices():
    simulated = vs.simulate_market(5, 140, seed=2)[0].set_axis(NAMES, axis=1)
    return simulated / simulated.iloc[-1] * LAST


@pytest.fixture(scope="module")
def model(prices):
    return vs.fit(prices, holdout=30, **FIT)


@pytest.fixture(scope="module")
def store(model, tmp_path_factory):
    store = vs.Store(tmp_path_factory.mktemp("books") / "store.duckdb")
    store.save("m", model)
    return store


@pytest.fixture
def ask(store, tmp_path, request):
    """The report on a book that is given as the text of a file, and the warnings."""

    def ask(book, **options):
        if isinstance(book, str):
            (tmp_path / "book.csv").write_text(book, encoding="utf-8")
            book = tmp_path / "book.csv"
        options = {"backtest": False, "portfolio": request.node.originalname} | options
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            report = run_risk("m", book, out=store.path.parent, scenarios=1000, **options)
        return report, " ".join(str(each.message) for each in caught)

    return ask


@pytest.mark.parametrize(
    "book",
    [
        "Symbol,Shares Held\nAAA,10\nBBB,-5\n",
        "Depot\n\nWKN;Stück;Kurs\nAAA;10;49,90\nBBB;-5;20,10\n",
        "コード,保有株数\nAAA,10\nBBB,-5\n",
        "Ticker,Side,No. of shares\nAAA,Long,10\nBBB,Short,5\n",
        pd.DataFrame({"ticker": ["AAA", "BBB"], "Quantité": [10, -5]}),
        pd.Series({"AAA": 10, "BBB": -5}, name="qty"),
        pa.table({"Units": [10, -5], "ticker": ["AAA", "BBB"]}),
    ],
    ids=range(7),
)
def test_shares_are_valued_at_the_last_prices(book, ask, prices):
    report, _ = ask(book)
    assert report.risk.weights.to_dict() == pytest.approx({"AAA": 500, "BBB": -100})
    assert f"worth 400.00: its shares at the prices of {prices.index[-1]:%Y-%m-%d}" in repr(report)


def test_the_unit_overrules_the_heading_and_read_weights_keeps_it(model, tmp_path):
    (tmp_path / "book.csv").write_text("ticker,shares\nAAA,10\n")
    (tmp_path / "both.csv").write_text("ticker,value,shares\nAAA,480,10\n")
    in_money = model.risk({"AAA": 500}, n=1000).table
    for book, unit in [
        ({"AAA": 10}, "shares"),
        (read_weights(tmp_path / "book.csv"), None),
        (tmp_path / "both.csv", "shares"),
    ]:
        pd.testing.assert_frame_equal(model.risk(book, n=1000, unit=unit).table, in_money)
    assert model.risk(tmp_path / "both.csv", n=1000).value == 480
    with pytest.warns(VinestoreWarning, match="'shares' are read as money"):
        assert model.risk(tmp_path / "book.csv", n=1000, unit="money").value == 10
    with pytest.raises(InputError, match="unit must be 'money' or 'shares'"):
        model.risk({"AAA": 10}, unit="lots")


@pytest.mark.parametrize(
    ("book", "warning"),
    [
        ("Symbol,Position\nAAA,10\nBBB,5\n", "--unit shares"),
        ("Titel;Bestand\nAAA;10,5\nBBB;4,5\n", "--unit shares"),
        ("AAA,10\nBBB,5\n", "--unit shares"),
        (pd.DataFrame({"name": ["AAA", "BBB"], "Holding": [10, 5]}), "--unit shares"),
        ("Ticker,Weight\nAAA,60.5\nBBB,39.5\n", "add up to 100"),
        ("Titel;Gewichtung\nAAA;70,1\nBBB;29,2\n", "add up to 99.3"),
        ("AAA,60.5\nBBB,39.5\n", "add up to 100"),
        (pd.DataFrame({"ticker": ["AAA", "BBB"], "poids": [130, -30]}), "add up to 100"),
        ("Ticker,Value,Currency\nAAA,7,USD\nBBB,9,JPY\n", "no exchange rate"),
        ("Ticker,Value\nAAA,7\nSUM,9\nBBB\n", "Line 4 names a variable"),
        ("ZZZ,half\nAAA,0.5\n", "Line 1 is read as the header"),
    ],
    ids=range(11),
)
def test_a_doubtful_reading_is_stated(book, warning, ask):
    report, warned = ask(book)
    assert warning in warned and warning in repr(report)


@pytest.mark.parametrize(
    "book", ["Ticker,Market Value\nAAA,60\nBBB,40\n", "AAA,60%\nBBB,40%\n", {"AAA": 60, "BBB": 40}]
)
def test_a_clear_reading_draws_no_warning(book, ask):
    assert not ask(book)[1]


@pytest.mark.parametrize(
    ("book", "held"),
    [
        ("AAA,0.5\nSUM,0.5\n", {"AAA": 0.5, "SUM": 0.5}),
        ("name;valeur\nAAA;3\nBBB;4\nTOTAL;7\n", {"AAA": 3, "BBB": 4, "TOTAL": 7}),
        ({"AAA": 0.2, "BBB": 0.1, "SUM": 0.3}, {"AAA": 0.2, "BBB": 0.1, "SUM": 0.3}),
        ("ticker,value\nAAA,2\nSUM,2\nTotal,4\n", {"AAA": 2, "SUM": 2}),
        ("ticker,value\nAAA,2\nSubtotal,2\nBBB,3\nSubtotal,3\nSum,5\n", {"AAA": 2, "BBB": 3}),
        ("ticker,name,value\n,Summe Aktien,5\nAAA,A,2\nBBB,B,3\n", {"AAA": 2, "BBB": 3}),
    ],
    ids=range(6),
)  # fmt: skip
def test_a_variable_is_never_a_total_and_a_total_is_named(book, held, ask):
    report, _ = ask(book)
    assert report.risk.weights.to_dict() == held
    has_total = isinstance(book, str) and any(word in book for word in ("otal", "Summe"))
    assert ("left out as a total" in repr(report)) == has_total


@pytest.mark.parametrize(
    "book",
    [
        "ticker,value\nAAA,300\nBBB,100\nAAA,200\n",
        "Depot;Symbol;Stück\nA;AAA;12\nB;AAA;-2\nB;BBB;5\n",
        pd.DataFrame({"ticker": ["AAA", "AAA", "BBB"], "市值": [250.0, 250, 100]}),
        pd.Series([100.0, 400, 100], ["AAA", "AAA", "BBB"]),
    ],
    ids=range(4),
)
def test_lots_are_summed(book, ask):
    report, _ = ask(book)
    assert report.risk.weights.to_dict() == pytest.approx({"AAA": 500, "BBB": 100})
    assert "summed: AAA (2)" in repr(report)


@pytest.mark.parametrize(
    "book",
    [
        "ticker,value\nAAA,500\nUSD,70\nFUT1,0\n",
        "Symbol,Quantity,Price\nAAA,10,50\nCash & Cash Investments,70,1\n",
        "Ticker;Name;Kurswert\nAAA;A;500\n;Liquidität;70\n",
        "Ticker,Asset Class,Market Value\nAAA,Equity,500\nXTSLA,Money Market,70\n",
        {"AAA": 500, "Cash (EUR)": 70},
    ],
    ids=range(5),
)
def test_cash_adds_to_the_value_and_not_to_the_risk(book, ask, model):
    report, _ = ask(book)
    assert report.risk.value == pytest.approx(570) and "Cash has no risk: 70.00" in repr(report)
    pd.testing.assert_frame_equal(report.risk.table, model.risk({"AAA": 500}, n=1000).table)


def test_a_first_holding_without_a_number_is_no_header(ask):
    with pytest.raises(InputError, match="line 1 must be a number"):
        ask("AAA,half\nBBB,0.5\n")


def test_a_stock_called_cash_and_a_future_are_not_cash(ask):
    assert "CASH" in ask("ticker,value\nAAA,5\nCASH,5\n")[0].risk.weights
    with pytest.raises(InputError, match="'USD', 'ES1'"):
        ask("Ticker,Asset Class,Value\nAAA,Equity,5\nUSD,Equity,1\nES1,Cash and derivatives,1\n")


@pytest.mark.parametrize(
    "book",
    [
        "ticker,value\nAAA,930\n" + "".join(f"X{i},-10\n" for i in range(7)),
        "Symbol;Anzahl;Kurs\nAAA;18,6;50\n" + "".join(f"X{i};5;2\n" for i in range(7)),
        {"AAA": 0.93} | {f"X{i}": 0.01 for i in range(7)},
        pd.DataFrame({"code": ["AAA", *(f"X{i}" for i in range(7))], "评": [93.0, *[1.0] * 7]}),
    ],
    ids=range(4),
)
def test_unknown_names_are_listed_with_their_share_and_can_be_skipped(book, ask, store):
    with pytest.raises(InputError, match=r"'X0', .*'X6': 7 names, 7% of the gross .*skip-unknown"):
        ask(book)
    report, warned = ask(book, skip_unknown=True, portfolio="skipped")
    assert "7% of the gross value" in warned and "7% of the gross value" in repr(report)
    stored = store.sql("select distinct skipped_share from risk where portfolio = 'skipped'")
    assert stored["skipped_share"].tolist() == pytest.approx([0.07])


@pytest.mark.filterwarnings("ignore:The figures leave out")
def test_the_command_takes_the_unit_and_skips_shares_without_a_price(store, tmp_path, capsys):
    (tmp_path / "flags.csv").write_text("AAA,10\nZZZ,3\n")
    options = ["--weights", str(tmp_path / "flags.csv"), "--out", str(store.path.parent)]
    flags = ["--unit", "shares", "--skip-unknown", "--no-backtest", "--scenarios", "1000"]
    assert not main(["risk", "m", *options, *flags])
    assert "of unknown value" in capsys.readouterr().out
    row = store.sql("from risk where portfolio = 'flags'").iloc[0]
    assert (row["value"], row["unit"]) == (pytest.approx(500), "shares")
    assert np.isnan(row["skipped_share"])


@pytest.mark.parametrize(
    ("edited", "options"),
    [
        ("ticker,value\nAAA,1\nBBB,3\n", {"horizon": 2}),
        ("ticker,value\nAAA,1\n", {"stress": "AAA falls 1%"}),
        ("ticker,shares\nAAA,1\nBBB,2\n", {"horizon": 2}),
        ({"AAA": 1, "SUM": 2}, {}),
    ],
    ids=range(4),
)
def test_a_name_stands_for_one_book(edited, options, ask, store):
    ask("ticker,value\nAAA,1\nBBB,2\n", portfolio="one", backtest=True)
    report, _ = ask(edited, portfolio="one", **options)
    stored = store.sql(
        "select distinct variable, weight from risk_contributions where portfolio = 'one'"
    )
    assert dict(stored.to_numpy()) == report.risk.weights.to_dict()
    assert store.sql("from backtests where portfolio = 'one'").empty
    assert len(store.sql("from risk_history where portfolio = 'one'")) == 2
    assert "stood for other holdings" in repr(report)


def test_a_stored_backtest_is_reused_only_for_the_same_question(ask):
    first = ask({"AAA": 1.0}, backtest=True)[0]
    again = ask({"AAA": 1.0}, backtest=True, horizon=2)[0]
    assert "not repeated" in repr(again) and "not repeated" not in repr(first)
    pd.testing.assert_frame_equal(again.backtest.table, first.backtest.table)
    pd.testing.assert_frame_equal(again.backtest.days, first.backtest.days)
    options = {"book": {"AAA": 1.0}}
    for change in ({"seed": 1}, {"levels": [0.9]}, {"book": {"AAA": 2.0}}):
        options |= change
        assert "not repeated" not in repr(ask(backtest=True, **options)[0])


def test_the_history_has_a_row_for_each_day_and_risk_the_last(model, tmp_path, monkeypatch):
    from vinestore.pipeline import risk as command

    store = vs.Store(tmp_path / "store.duckdb")
    store.save("m", model)
    key = command.load_with_key(store, "m")[1]
    later = replace(model, data=model.data.extended(["2099-01-01"], np.full((1, 5), np.log(1.1))))
    for today, shares in [(model, 1), (later, 1), (later, 2)]:
        monkeypatch.setattr(command, "load_with_key", lambda *_, today=today: (today, key))
        options = {"levels": 0.9, "scenarios": 100, "unit": "shares", "backtest": False}
        run_risk("m", {"AAA": shares}, out=tmp_path, **options)
    history = store.sql("from risk_history order by as_of")
    assert history["value"].tolist() == pytest.approx([50, 110])
    pd.testing.assert_frame_equal(store.sql("from risk"), history[1:].reset_index(drop=True))
    assert store.sql("from holdings order by as_of")["shares"].tolist() == [1, 2]


def test_a_model_without_prices_refuses_shares_until_it_is_fitted_again(model, prices, tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("old", replace(model, data=replace(model.data, last_prices=None)))
    with pytest.raises(InputError, match="Fit it again, or give sums of money"):
        store.load("old").risk({"AAA": 1}, unit="shares")
    store.save("old", model)
    assert store.load("old").risk({"AAA": 1}, unit="shares", n=1000).value == pytest.approx(50)
    with pytest.raises(InputError, match="fitted to kind: returns"):
        vs.fit(prices.pct_change()[1:], kind="returns", **FIT).risk({"AAA": 1}, unit="shares")


def test_running_the_stages_again_adds_the_prices(prices, tmp_path):
    import duckdb

    from vinestore.pipeline.settings import resolve
    from vinestore.pipeline.stages import run_stages, stored

    prices.to_csv(tmp_path / "prices.csv")
    settings = resolve("default", FIT | {"data": str(tmp_path / "prices.csv")})
    run_stages("m", tmp_path, settings)
    with duckdb.connect(tmp_path / "store.duckdb") as connection:
        connection.execute("update normalised.data_columns set last_price = null")
    stored._last_dataset.clear()
    np.testing.assert_allclose(run_stages("m", tmp_path, settings).data.last_prices, LAST)


def test_a_delisted_stock_cannot_be_held_but_can_be_backtested(model):
    values = model.data.values.copy()
    values[-8:, 1] = np.nan
    data = replace(model.data, values=values, last_prices=LAST.mask(LAST.index == "BBB").to_numpy())
    ragged = replace(model, data=data)
    with pytest.raises(InputError, match=r"'BBB' \(no quote on .*delisted"):
        ragged.risk({"AAA": 1, "BBB": 1})
    equal = ragged.risk("equal", n=1000)
    assert set(equal.weights) == {0.25} and "no quote" in repr(equal)
    both, alone = (ragged.backtest(book, n=1000) for book in ({"AAA": 1, "BBB": 1}, {"AAA": 1}))
    figures = ["loss", "value_at_risk", "shortfall"]
    np.testing.assert_allclose(both.days[figures][-8:], alone.days[figures][-8:])
    assert both.absent == 8 and ragged.backtest({"BBB": 1}, n=1000).table["days"][0] == 22


def test_other_presets_point_to_forecast(model):
    assert "`forecast` is the one made for risk" in repr(model.risk("equal", n=1000))
    made_for_risk = replace(model, settings={"dynamics": True, "group_factors": "auto"})
    assert "`forecast`" not in repr(made_for_risk.risk("equal", n=1000))


def test_the_shared_books(shared):
    folder = shared / "user-files-2"
    model = vs.fit(folder / "prices.csv", **FIT)
    assert model.risk(folder / "book_in_shares.csv", n=1000).value == pytest.approx(17_281.70)
    for name, warning, value in [("position", "--unit shares", 400), ("sums_to_100", "100", 100)]:
        with pytest.warns(VinestoreWarning, match=warning):
            assert model.risk(folder / f"book_{name}.csv", n=1000).value == value
    printed = repr(model.risk(folder / "book_with_cash.csv", n=1000))
    assert "Cash has no risk: 0.003 in USD" in printed and "held: FUT1" in printed


@pytest.mark.parametrize(
    "book",
    [
        "Symbol,Side,Quantity\nAAA,Buy,10\nBBB,Sell Short,5\nTotal,,15\n",
        "Titel;Richtung;Stück\nAAA;Kauf;10\nBBB;Verkauf;5\n",
        "Symbol,Type,Market Value\nAAA,Long,500\nBBB,Short,100\nUSD,Cash,3\n",
        "Symbol,Pos,Value\nAAA,L,500\nBBB,S,100\n",
        "Symbol,Quantity,Price,Market Value\nAAA,10,50,500\nBBB,(5),20,100\n",
        "Symbol,Quantity,Term\nAAA,4,Long\nAAA,6,Short\nBBB,-5,Short\n",
        "Account,Symbol,Value,Percent Of Account\nX,AAA,500,100%\nY,BBB,-100,100%\n",
        "Symbol;Kurswert;Kurs\nAAA;1.500;49,90\nAAA;-1.000;49,90\nBBB;-100;20,10\n",
        "Symbol,Quantity,Price\nAAA,10,50\nBBB,-5,20\nCASH,9000,1\n",
        "Symbol,Asset Class,Quantity\nAAA,Equity,10\nBBB,Equity,-5\nCASH,Cash,9000\n",
    ],
    ids=range(10),
)
def test_the_other_columns_of_an_export_settle_its_amounts(book, model, tmp_path):
    (tmp_path / "book.csv").write_text(book, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VinestoreWarning)
        held = model.risk(tmp_path / "book.csv", n=1000).weights
    assert held.to_dict() == pytest.approx({"AAA": 500, "BBB": -100})


@pytest.mark.parametrize(
    ("book", "warning"),
    [
        ("Symbol,Side,Value\nAAA,Long,5\nBBB,Krótka,5\n", "'Krótka' under 'Side' is read as long"),
        ("Symbol,Action,Value\nAAA,Buy,5\nAAA,Sell,2\n", "not subtracted"),
        ("Symbol,Quantity,Short Quantity\nAAA,5,0\nBBB,0,6\n", "'Short Quantity' is not read"),
        ("Symbol,Put/Call,Value\nAAA,,9\nBBB,Put,5\n", "options or the like on BBB"),
        ("Fund,Symbol,Weight\nX,AAA,90%\nX,BBB,10%\nY,SUM,100%\n", "count as equally large"),
        ("Date,Symbol,Value\n1 May,AAA,5\n1 May,BBB,6\n2 May,AAA,7\n2 May,BBB,8\n", "keep one day"),
        ("Row,Symbol,Quantity\nSummary,AAA,3\nLot,AAA,3\n", "count twice"),
        ("Symbol,Quantity\nAAA,10\nAAA,4\nAAA,6\n", "counts twice"),
        ("Symbol,Quantity,Price\nAAA,10,500\nBBB,5,21\n", "says: AAA (0.1 times)."),
        ("Symbol;Stück\nAAA;1.000\nBBB;2.500\n", "If it sets off thousands"),
        ("Ticker,Weight (%)\nAAA,0.6\nBBB,0.4\n", "about 1% only"),
        ("Ticker,Liczba akcji\nAAA,10.5\nBBB,4\n", "--unit shares"),
        ("AAA,100\nBBB,-100\n", "--unit shares"),
        ("Symbol,Quantity\nAAA,10\nCASH,9000\n", "If it is cash"),
        (pd.Series({"AAA": 10}, name="shares") * np.array([49.95]), "not whole"),
    ],
    ids=range(15),
)  # fmt: skip
def test_an_export_that_may_mean_something_else_draws_a_warning(book, warning, model, tmp_path):
    if isinstance(book, str):
        (tmp_path / "book.csv").write_text(book, encoding="utf-8")
        book = tmp_path / "book.csv"
    with pytest.warns(VinestoreWarning) as caught:
        risk = model.risk(book, n=1000)
    assert warning in repr(risk) and any(warning in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:the table was cleaned")
def test_shares_at_a_carried_price_are_named(prices):
    later = prices[-10:].copy()
    later.iloc[-1, 0] = np.nan
    with pytest.warns(VinestoreWarning, match="an earlier price values AAA"):
        risk = vs.fit(prices[:-5], **FIT).update(later).risk({"AAA": 1}, unit="shares", n=1000)
    assert risk.value == pytest.approx(prices["AAA"].iloc[-2])


def test_a_halt_is_refused_with_the_way_out_and_ends_with_the_next_quote(prices):
    halted, book = prices.copy(), {"AAA": 1, "BBB": 1}
    halted.iloc[-5:-1, 1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VinestoreWarning)
        during = vs.fit(prices.iloc[:-6], incomplete="keep", truncation=1, margins="ranks")
        during = during.update(halted.iloc[:-1])
        after = during.update(halted)
    with pytest.raises(
        InputError, match=r"have a recent quote.*-p skip_unknown True.*its next quote"
    ):
        during.risk(book)
    assert after.risk(book, n=1000).weights.to_dict() == book


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("more", [{}, {"holdout": 20}, {"factors": "AAA"}, {"kind": "returns"}])
@pytest.mark.parametrize("updated", [False, True])
def test_a_short_gap_leaves_a_stock_in_the_book(prices, tmp_path, rows, more, updated):
    table = np.log(prices).diff()[1:] if "kind" in more else prices.copy()
    table.iloc[-rows:, 1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VinestoreWarning)
        settings = {"incomplete": "keep", "truncation": 1, "margins": "ranks", **more}
        model = (
            vs.fit(table[:-5], **settings).update(table) if updated else vs.fit(table, **settings)
        )
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("m", model)
    model = store.load("m")
    with pytest.warns(VinestoreWarning, match="no quote.*BBB"):
        assert model.risk({"AAA": 1, "BBB": 1}, n=1000).weights.to_dict() == {"AAA": 1, "BBB": 1}
    if "kind" not in more:
        with pytest.warns(VinestoreWarning, match="an earlier price values BBB"):
            risk = model.risk({"BBB": 2}, unit="shares", n=1000)
        assert risk.value == pytest.approx(2 * prices["BBB"].iloc[-rows - 1])


def test_the_note_on_a_books_decimal_mark_advises_no_setting(ask):
    report, _ = ask('Symbol,Shares\nAAA,"1,200"\nBBB,5\n')
    assert "1,200 is read as 1200." in repr(report)


def test_a_backtests_pace_is_measured_from_its_first_finished_day(ask, monkeypatch):
    reports = []
    monkeypatch.setattr(Progress, "report", lambda _, *report: reports.append(report))
    ask({"AAA": 1}, backtest=True)
    assert next(done for label, done, _ in reports if label == "Backtest") == 1
