"""Tables in the shapes that particular vendors and programs give them."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vinestore.data import clean, read_labels, read_table, read_weights, simulate_market
from vinestore.errors import InputError

# The header, and a row with the day, the right price and a wrong one.
QUOTES = {
    "Yahoo's page": (
        "Date\tOpen\tHigh\tLow\tClose Close price adjusted for splits.\tAdj Close Adjusted close "
        "price adjusted for splits and dividend and/or capital gain distributions.\tVolume",
        "{0:%b %d, %Y}\t{2}\t{2}\t{2}\t{2}\t{1:,.2f}\t1,200",
    ),
    "Nasdaq": ("Date,Close/Last,Volume,Open,High,Low", "{0:%m/%d/%Y},${1},9,${2},${2},${2}"),
    "investing.com": (
        "Date,Price,Open,High,Low,Vol.,Change %",
        '{0:%m/%d/%Y},"{1:,.2f}",{2},{2},{2},1.5M,-0.3%',
    ),
    "Bloomberg": ("Period,D\n\nDate,PX_LAST,PX_VOLUME", "{0:%m/%d/%Y},{1},9"),
    "German": ("Datum;Hoch;Tief;Schluss;Bereinigter Schluss", "{0:%d.%m.%Y};{2};{2};{2};{1}"),
    "Japanese": ("日付,始値,高値,安値,終値,調整後終値", "{0:%Y/%m/%d},{2},{2},{2},{2},{1}"),
    "Polish": ("Data,Otwarcie,Najwyzszy,Zamkniecie,Wolumen", "{0:%Y-%m-%d},{2},{2},{1},9"),
    "India": (
        "Date,series,OPEN,HIGH,LOW,PREV. CLOSE,ltp,close,52W H,52W L,VALUE,No of trades",
        "{0:%d-%b-%Y},EQ,{2},{2},{2},{2},{2},{1},{2},{2},9,9",
    ),
}


@pytest.mark.parametrize("vendor", QUOTES)
def test_a_vendors_quotes_give_the_adjusted_close(vendor, prices, save, same):
    header, row = QUOTES[vendor]
    for name in ("NA", "7203.T"):
        rows = [row.format(day, price, 2 * price) for day, price in prices[name][::-1].items()]
        path = save("\n".join([header, *rows]), f"all/{name}.csv")
        same(read_table(path), prices[[name]])
    same(read_table(path.parent), prices[["7203.T", "NA"]])


def test_a_ticker_that_yfinance_failed_on_costs_no_other(prices, save, same):
    table = pd.concat({"Close": prices, "Open": 2 * prices}, axis=1, names=["Price", "Ticker"])
    table["Adj Close", "GONE"] = table["Close", "GONE"] = np.nan
    same(read_table(save(table.to_csv())), prices.assign(GONE=np.nan))
    assert clean(table).names == tuple(prices)


def test_fields_may_stand_in_merged_cells_or_in_tuples(prices, save, tmp_path, same):
    table = pd.concat({"Close": 2 * prices, "Adj Close": prices}, axis=1)
    table.to_excel(tmp_path / "book.xlsx")
    same(read_table(tmp_path / "book.xlsx"), prices)
    same(read_table(save(table.set_axis(map(str, table), axis=1).to_csv())), prices)


def test_fields_of_the_users_own_ask_for_price_field(prices, save, same):
    path = save(pd.concat({"mid": prices, "size": 2 * prices}, axis=1).to_csv())
    with pytest.raises(InputError, match="mid, size. Set `price_field`"):
        read_table(path)
    same(read_table(path, price_field="mid"), prices)


@pytest.mark.parametrize("names", [["7203", "0700", "6758"], ["NA", "NULL", "7203"]])
def test_a_long_table_is_found_whatever_its_names_look_like(names, prices, save, same):
    prices = prices.iloc[:, :3].set_axis(names, axis=1)
    long = prices.stack().rename_axis(["Datum", "Titel"]).rename("Kurs")
    same(read_table(save(long.reset_index().assign(Land="JP").to_csv(index=False))), prices)
    assert clean(long).names == tuple(names)


def test_a_security_may_be_named_above_its_dates(prices, save, same):
    blocks = pd.concat([prices[name].reset_index() for name in ("ALFA", "TRUE")], axis=1)
    text = "ALFA,,TRUE,\n" + blocks.to_csv(index=False, header=False)
    same(read_table(save(text)), prices[["ALFA", "TRUE"]])


def test_exchanges_joined_in_utc_keep_their_own_dates(save, same):
    prices = simulate_market(5, 260, seed=1)[0].round(2)  # a year, with summer time
    zones = ["America/New_York", "Europe/London", "Europe/Berlin", "Asia/Tokyo", "Asia/Kolkata"]
    parts = [
        prices[name].tz_localize(zone).tz_convert("UTC")
        for name, zone in zip(prices, zones, strict=True)
    ]
    joined = pd.concat(parts, axis=1, sort=True)
    same(read_table(save(joined.to_csv())), prices)
    assert np.array_equal(clean(joined).values, clean(prices).values)


def test_hourly_bars_that_start_on_sunday_evening_stay_where_they_are(prices, save, same):
    prices.index = pd.date_range("2024-01-07 22:00", periods=len(prices), freq="h")
    same(read_table(save(prices.tz_localize("UTC").to_csv())), prices)


@pytest.mark.parametrize(
    ("heading", "layout"), [("", "day %d/%m of %Y"), ("Date", "%Y.%j"), ("Datum", "%Y%j")]
)
def test_dates_that_are_not_understood_are_neither_labels_nor_prices(heading, layout, prices, save):
    with pytest.raises(InputError, match="line 2 must have a valid date"):
        read_table(save(prices[::-1].to_csv(index_label=heading, date_format=layout)))


@pytest.mark.parametrize("rows", [range(101, 161), range(101, 221, 2), range(100_101, 100_161)])
def test_row_numbers_are_not_taken_for_dates(rows, prices, save):
    table = read_table(save(prices.set_axis(rows).to_csv()))
    assert list(table.index) == list(map(str, rows))


SMALL = pd.DataFrame(
    {"NA": [1.5, 2.25], "7203": [1900.0, np.nan]}, pd.to_datetime(["2024-01-02", "2024-01-03"])
)


def test_an_excel_97_workbook_is_read(same):
    same(read_table(Path(__file__).parent / "small.xls"), SMALL)


def test_an_open_document_sheet_is_read(tmp_path, same):
    def cell(kind, attribute, value):
        return f'<table:table-cell office:value-type="{kind}" office:{attribute}="{value}"/>'

    rows = ["".join(cell("string", "string-value", name) for name in ("Date", *SMALL))]
    for day, values in SMALL.iterrows():
        numbers = "".join(cell("float", "value", value) for value in values.dropna())
        rows.append(cell("date", "date-value", day.date()) + numbers)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="Prices">{body}</table:table>')
    same(read_table(tmp_path / "book.ods"), SMALL)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Symbol,Name,Last Sale,Country,Sector", "{name},{name} Inc,${i}.5,C{group},{group}"),
        ("Ticker,ISIN,Gruppe", "{name},US00{i},{group}"),
        ("ticker,exchange,sector", "{name},NYSE,{group}"),
        ("ticker,rating,sector", "{name},{group},S{i}"),
    ],
)
def test_the_label_is_a_column_that_groups(header, row, prices, save):
    groups = ["Oil", "Banks"] * 3
    rows = [row.format(name=name, i=i, group=groups[i]) for i, name in enumerate(prices)]
    assert list(read_labels(save("\n".join([header, *rows]))).iloc[:, 0]) == groups


@pytest.mark.parametrize(
    "text",
    ["0.75,NA\n0.25,7203", "ticker,2024\nNA,0.75\n7203,0.25", "ticker,weight_pct\nNA,75\n7203,25"],
)
def test_weights_are_found_under_unusual_headers(text, save):
    assert read_weights(save(text)).to_dict() == {"NA": 0.75, "7203": 0.25}


def test_numbers_of_shares_are_not_taken_for_weights(save):
    assert read_weights(save("ticker,shares\nNA,100\nTRUE,20\n")).name == "shares"
