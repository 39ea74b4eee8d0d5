"""Dates, quotes, returns and tables that their headings do not give away."""

import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

from vinestore.data import CleanOptions, ReadOptions, clean, load_panel, read_table, simulate_market
from vinestore.errors import InputError, VinestoreWarning

OBSERVATIONS, RETURNS = (
    CleanOptions(kind="observations"),
    CleanOptions(kind="returns", return_unit="simple"),
)
DAYS = pd.date_range("1984-11-20", periods=60)
WORKDAYS = pd.bdate_range("2019-12-02", periods=60)
MONTHS = pd.date_range("1998-07-01", periods=60, freq="MS")
QUARTERS = pd.date_range("1998-07-01", periods=60, freq="QS")
YEARS = pd.date_range("1950", periods=60, freq="YS")
HOURS = pd.date_range("2020-02-28", periods=60, freq="h")


@pytest.fixture
def market():
    return simulate_market(3, 60, seed=5)[0].round(2)


def digits(dates, layout):
    return dates.strftime(layout).astype(int)


@pytest.mark.parametrize(
    ("dates", "columns"),
    [
        (MONTHS, {"V0": digits(MONTHS, "%Y%m")}),
        (MONTHS, {"Kuukausi": digits(MONTHS, "%Y%m")}),
        (MONTHS, {"Tid": np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3)}),
        (MONTHS, {"Dönem": np.round(MONTHS.year + MONTHS.month / 100, 2)}),
        (YEARS, {"Año": YEARS.year}),
        (WORKDAYS, {"Päivä": (WORKDAYS - pd.Timestamp("1899-12-30")).days}),
        (WORKDAYS, {"Ngày": digits(WORKDAYS, "%d%m%Y")}),
        (WORKDAYS, {"ts": (WORKDAYS - pd.Timestamp(0)).total_seconds().astype(int)}),
        (DAYS, {"YY": DAYS.year % 100, "MM": DAYS.month, "DD": DAYS.day}),
        (DAYS, {"Tag": DAYS.day, "Monat": DAYS.month, "Jahr": DAYS.year}),
        (DAYS, {"a": DAYS.month, "b": DAYS.day, "c": DAYS.year}),
        (MONTHS, {"年": MONTHS.year, "月": MONTHS.month}),
        (QUARTERS, {"Année": QUARTERS.year, "Trimestre": QUARTERS.quarter}),
        (HOURS, {"Y": HOURS.year, "M": HOURS.month, "D": HOURS.day, "H": HOURS.hour}),
        (DAYS, {"Datum": DAYS, "Jahr": DAYS.year, "Monat": DAYS.month}),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_dates_are_known_by_their_values(dates, columns, market, save, same):
    expected = market.set_axis(dates)
    table = pd.concat([pd.DataFrame(columns), market.reset_index(drop=True)], axis=1)
    for rows in (table, table.iloc[::-1]):
        found = read_table(save(rows.to_csv(index=False)))
        same(found, expected.set_axis(dates.as_unit("us")))
    assert clean(table).index == clean(expected).index


def test_dates_are_found_in_the_last_column_and_in_a_long_table(market):
    market = market.set_axis(MONTHS)
    table = market.assign(mes=digits(MONTHS, "%Y%m")).reset_index(drop=True)
    for layout in (table, table.melt("mes", var_name="activo", value_name="valor")):
        panel = clean(layout)
        assert (panel.names, panel.index) == (tuple(market), clean(market).index)


def test_numbers_that_are_valid_dates_by_chance_stay_variables():
    rng = np.random.default_rng(0)
    design = pd.MultiIndex.from_product([range(1, 3), range(1, 13), range(1, 6)]).to_frame(False)
    table = design.set_axis(["block", "plot", "dose"], axis=1).assign(
        born=rng.integers(1940, 2000, 120),
        grade=rng.integers(1, 13, 120),
        index_points=30_000 + rng.integers(-1, 2, 120).cumsum(),
    )
    for shift in (0, 3, 5):
        columns = np.roll(table.columns, -shift).tolist()
        assert clean(table[columns], OBSERVATIONS).names == tuple(columns)


def quotes(close, seed=0):
    """Open, high, low, close and volume around a series of closes."""
    rng, n = np.random.default_rng(seed), len(close)
    first = (close.shift().bfill() * np.exp(rng.normal(0, 0.004, n))).round(2)
    high = (np.maximum(first, close) * np.exp(rng.exponential(0.005, n))).round(2)
    low = (np.minimum(first, close) / np.exp(rng.exponential(0.005, n))).round(2)
    volume = rng.integers(1000, 9000, n)
    return pd.DataFrame({"o": first, "h": high, "l": low, "c": close, "v": volume})


@pytest.mark.parametrize(
    "names",
    [
        {"c": "Último", "o": "Abertura", "h": "Máxima", "l": "Mínima"},
        {"o": "Açılış", "h": "Yüksek", "l": "Düşük", "c": "Kapanış", "v": "Hacim"},
        {"h": "Ylin", "c": "Päätös", "l": "Alin", "v": "Vaihto", "o": "Avaus"},
        {"l": "x1", "o": "x2", "c": "x3", "h": "x4"},
    ],
    ids=lambda names: names["c"],
)
def test_four_quotes_are_one_security_in_any_language(names, market, save, same):
    tables = {name: quotes(market[name])[list(names)].rename(columns=names) for name in market}
    for name, table in tables.items():
        path = save(table.iloc[::-1].to_csv(), f"folder/{name}.csv")
        same(read_table(path), market[[name]])
    same(read_table(path.parent), market)
    two_rows = pd.concat(tables, axis=1)
    one_row = two_rows.set_axis([" ".join(pair) for pair in two_rows], axis=1)
    long = pd.concat(tables, names=["kod"]).reset_index()
    for table in (one_row, two_rows, two_rows.swaplevel(axis=1), long):
        same(read_table(save(table.to_csv(index=table is not long))), market)
    np.testing.assert_array_equal(clean(two_rows).values, clean(market).values)


def test_an_adjusted_close_is_known_by_its_steady_ratio_to_the_close(market, save, same):
    adjusted = market["SIM001"]
    table = quotes(adjusted * np.where(np.arange(60) < 30, 2, 1)).assign(düzeltilmiş=adjusted)
    same(read_table(save(table.to_csv(), "SIM001.csv")), market[["SIM001"]])


def test_a_close_that_may_be_the_open_is_warned_of(market, save, same):
    close, noise = market["SIM001"], np.random.default_rng(0).normal(0, 0.1, 60)
    table = pd.DataFrame({"a": close + noise, "b": close + 1, "c": close - 1, "d": close})
    with pytest.warns(VinestoreWarning, match="d is taken for the close"):
        same(read_table(save(table.to_csv(), "SIM001.csv")), market[["SIM001"]])


def test_ordered_stocks_and_a_days_temperatures_are_not_quotes(market):
    assert len(clean(quotes(market["SIM001"]), OBSERVATIONS).names) == 5
    for seed in range(30):
        stocks = simulate_market(6, 25 + 5 * seed, seed)[0]
        assert len(clean(stocks / stocks.iloc[0] * [1, 1, 1, 1, 0.96, 1.04]).names) == 6


@pytest.mark.parametrize("heading", ["pre_close", "Close yesterday", "close_1", "Close Vortag"])
def test_a_previous_close_is_not_the_close(heading, market, save, same):
    table = quotes(market["SIM001"]).set_axis(["open", "high", "low", "close", "volume"], axis=1)
    table.insert(0, heading, table["close"].shift())
    same(read_table(save(table.iloc[::-1].to_csv(), "SIM001.csv")), market[["SIM001"]])


@pytest.mark.parametrize(
    ("heading", "symbols"),
    [("Symbol", "OLD NEW"), ("ticker", "A B NEW"), ("代码", "OLD NEW"), ("Name", "NEW Renamed")],
)
def test_a_file_whose_symbol_changes_is_one_variable(heading, symbols, market, save, same):
    market = market.set_axis(["NEW", "X", "Y"], axis=1)
    for name in market:
        own = symbols.split() if name == "NEW" else [name]
        table = pd.DataFrame({heading: np.repeat(own, 60 // len(own)), "Close": market[name]})
        path = save(table.to_csv(), f"folder/{name}.csv")
    same(read_table(path.parent), market)


@pytest.mark.parametrize(
    ("price", "change", "code"),
    [
        ("PRC", "RET", "C"),
        ("DlyPrc", "DlyRet", "-99.0"),
        ("Kurs", "Rendite", "B"),
        ("close", "return", ""),
    ],
)
def test_returns_are_taken_where_the_prices_beside_them_are_unadjusted(
    price, change, code, market, save
):
    unadjusted = market.copy()
    unadjusted.iloc[:30, 0] *= 2
    returns = market.pct_change().astype(object).fillna(code)
    table = pd.DataFrame({price: unadjusted.stack(), change: returns.stack()})
    path = save(table.rename_axis(["date", "permno"]).to_csv())
    np.testing.assert_allclose(
        load_panel(path, None, None, RETURNS).values, clean(market).values, atol=1e-12
    )
    with pytest.raises(
        InputError, match=f"`kind: returns` and `return_unit`.*`price_field: {price}`"
    ):
        load_panel(path)
    assert read_table(path, price_field=price).iloc[0, 0] == unadjusted.iloc[0, 0]


def test_returns_are_known_by_their_signs_and_agreeing_prices_are_kept(market):
    table = pd.DataFrame({"close": market.stack(), "return": market.pct_change().stack()})
    np.testing.assert_array_equal(clean(table).values, clean(market).values)
    found = clean(table.rename(columns={"return": "tuotto"}), RETURNS)
    np.testing.assert_allclose(found.values, clean(market).values, atol=1e-12)


@pytest.mark.parametrize(
    ("titles", "separator", "narrower"),
    [
        (["Value weighted, monthly", "Equal weighted, monthly", "Firms"], ",", False),
        (["Schlusskurse", "Geldkurse"], ";", False),
        (["株価", "気配値"], "\t", True),
        (["", ""], ",", True),
    ],
)
def test_one_of_several_tables_is_chosen_by_title_or_number(
    titles, separator, narrower, market, save, same
):
    tables = [market.iloc[:, k * narrower :] + k for k in range(len(titles))]
    parts = [
        f"{title}\n{t.to_csv(sep=separator)}\n" for title, t in zip(titles, tables, strict=True)
    ]
    path = save("".join(parts))
    with pytest.raises(InputError, match=".*".join([*titles, "`sheet`"])):
        read_table(path)
    for number, (title, table) in enumerate(zip(titles, tables, strict=True), 1):
        same(read_table(path, sheet=number), table)
        same(read_table(path, sheet=title or number), table)
    with pytest.raises(InputError, match="sheet must be the title or number of one table"):
        read_table(path, sheet="Another")


def test_the_pages_of_one_table_are_not_several_tables(market, save, same):
    pages = [f"Page {k + 1}\n{market.iloc[20 * k : 20 * k + 20].to_csv()}" for k in range(3)]
    same(read_table(save("".join(pages))), market)


@pytest.mark.parametrize(
    ("leading", "samples", "flags"),
    [
        (["Gene Description", "Gene Accession Number"], range(1, 25), "call"),
        (["Beschreibung", "Kennung"], range(24), None),
        (["Sonde"], [*range(13, 25), *range(1, 13)], "appel"),
        (["Description", "Probe ID"], range(100, 340, 10), None),
    ],
)
def test_variables_in_rows_may_stand_under_numbered_samples(leading, samples, flags, save):
    values = np.random.default_rng(0).integers(1, 900, (6, 24))
    names = [f"P{j}_at" for j in range(6)]

    def line(labels, cells, flag):
        return ",".join([*labels, *(f"{cell},{flag}" if flags else str(cell) for cell in cells)])

    rows = [
        line([f"kinase {name}", name][-len(leading) :], row, "A")
        for name, row in zip(names, values, strict=True)
    ]
    path = save("\n".join([line(leading, samples, flags), *rows]))
    panel = load_panel(path, None, ReadOptions(layout="transposed"), OBSERVATIONS)
    assert (panel.names, panel.index) == (tuple(names), tuple(map(str, samples)))
    np.testing.assert_array_equal(panel.values, values.T)


@pytest.mark.parametrize(
    ("offset", "members"),
    [(10, slice(None)), (12, slice(None)), (10, slice(3, 4)), (12, slice(2, None))],
)
def test_a_workbook_is_read_although_its_zip_headers_differ_in_time(
    offset, members, market, save, same
):
    stream = io.BytesIO()
    market.to_excel(stream)
    content = bytearray(stream.getvalue())
    for member in zipfile.ZipFile(stream).infolist()[members]:
        struct.pack_into("<H", content, member.header_offset + offset, 0x5021)
    same(read_table(save(bytes(content), "book.xlsx")), market)


def test_true_and_false_and_ordered_grades_are_observations(save):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"sick": rng.random(50) < 0.3, "grade": rng.integers(3, size=50)})
    found = load_panel(save(table.to_csv(index=False)), None, None, OBSERVATIONS)
    np.testing.assert_array_equal(found.values, table.astype(float))
    words = pd.Categorical.from_codes(table["grade"], ["low", "medium", "high"], ordered=True)
    np.testing.assert_array_equal(
        clean(table.assign(grade=words), OBSERVATIONS).values, found.values
    )


@pytest.mark.parametrize("epoch", ["1899-12-30", "1960-01-01", "1970-01-01"])
@pytest.mark.parametrize("place", [0, 3])
def test_counts_of_working_days_are_dates_from_any_usual_epoch(epoch, place, market, save):
    table = market.reset_index(drop=True)
    table.insert(place, "Päivä", (WORKDAYS - pd.Timestamp(epoch)).days)
    found = read_table(save(table[::-1].to_csv(index=False)))
    assert list(found.index) == list(WORKDAYS)
    np.testing.assert_array_equal(found, market)


@pytest.mark.parametrize(
    "days", [WORKDAYS.strftime("%Y%j"), [day.toordinal() + 366 for day in WORKDAYS]]
)
def test_dates_in_an_unknown_form_do_not_pass_for_prices_in_silence(days, market, save):
    notes = load_panel(save(market.assign(Päivä=days)[::-1].to_csv(index=False))).notes
    assert any(n.action == "flagged" and "Päivä moves one way" in n.detail for n in notes)
