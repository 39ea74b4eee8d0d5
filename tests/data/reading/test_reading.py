import bz2
import csv
import gzip
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vinestore.data import fingerprint, load_panel, read_table, simulate_market
from vinestore.errors import InputError, VinestoreWarning


def european(table, **kwargs):
    swap = str.maketrans(",.", ".,")
    return table.map(lambda x: f"{x:,.2f}".translate(swap)).to_csv(**kwargs)


def with_row(text, position, row):
    lines = text.splitlines()
    return "\n".join([*lines[:position], row, *lines[position:]]) + "\n"


SPELLINGS = {
    "tabs": lambda t: t.to_csv(sep="\t"),
    "bars": lambda t: t.to_csv(sep="|"),
    "aligned with spaces": lambda t: t.reset_index().to_string(index=False),
    "decimal commas": lambda t: european(t, sep=";"),
    "quoted decimal commas": european,
    "thousands commas": lambda t: t.map("{:,.2f}".format).to_csv(),
    "thousands spaces": lambda t: re.sub(r"\.(?=\d)", "\u202f", european(t, sep=";")),
    "thousands apostrophes": lambda t: t.map(lambda x: f"{x:,.2f}".replace(",", "'")).to_csv(),
    "dollars": lambda t: t.map("${:,.2f}".format).to_csv(),
    "euros": lambda t: t.map(lambda x: f"{x:.2f} €".replace(".", ",")).to_csv(sep=";"),
    "accounting": lambda t: t.map(" $   {:,.2f} ".format).to_csv(),
    "spaces and decimal commas": lambda t: t.to_csv(sep=" ", decimal=","),
    "exponents": lambda t: t.to_csv(float_format="%.8E"),
    "all quoted": lambda t: t.to_csv(quoting=csv.QUOTE_ALL),
    "lines quoted whole": lambda t: "".join(f'"{line}"\n' for line in t.to_csv().splitlines()),
    "old Mac line ends": lambda t: t.to_csv(lineterminator="\r"),
    "trailing separators": lambda t: t.to_csv(lineterminator=",\r\n") + ",,,,,,,\r\n",
    "declared separator": lambda t: "sep=;\n" + t.to_csv(sep=";"),
    "titles and notes": lambda t: f"Fund, A\nAs of,2024-01-02\nRows,60\n\n{t.to_csv()}\n(c) 2024",
    "a date as title": lambda t: f"2024-12-31\n{t.to_csv()}",
    "units": lambda t: with_row(t.to_csv(), 1, ",USD,USD,USD,USD,JPY,HKD"),
    "groups": lambda t: with_row(t.to_csv(), 0, "Sector,Banks,Banks,Oil,Oil,Cars,Banks"),
    "repeated header": lambda t: t.iloc[:30].to_csv() + t.iloc[30:].to_csv(),
    "newest first": lambda t: t.iloc[::-1].to_csv(),
    "shuffled": lambda t: t.sample(frac=1, random_state=1).to_csv(),
    "a repeated day": lambda t: pd.concat([t, t.iloc[[7]]]).to_csv(),
    "a repeated column": lambda t: pd.concat([t, t[["NA"]]], axis=1).to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "R's write.table": lambda t: t.to_csv(sep=" ", index_label=False),
    "row numbers twice": lambda t: t.reset_index().reset_index().to_csv(),
    "parts of the date": lambda t: t.assign(Year=t.index.year, Month=t.index.month).to_csv(),
    "a dated note": lambda t: t.to_csv() + "2025-01-02 09:15,Source: a terminal\n",
    "dates last": lambda t: t.assign(Date=t.index).to_csv(index=False),
    "dates in three columns": lambda t: t.assign(
        Year=t.index.year, Month=t.index.month, Day=t.index.day
    ).to_csv(index=False),
    "dates across": lambda t: t.T.to_csv(index_label="ticker"),
    "long": lambda t: t.stack().rename_axis(["date", "ticker"]).rename("price").to_csv(),
    "long, any headings": lambda t: t.unstack().rename_axis(["Wer", "Wann"]).rename("Was").to_csv(),
    "long quotes": lambda t: quotes(t).stack().rename_axis(["Date", "Symbol"]).to_csv(),
    "yfinance": lambda t: quotes(t).to_csv(),
    "yfinance by ticker": lambda t: quotes(t).swaplevel(axis=1).to_csv(),
    "quantmod": lambda t: quotes(t).set_axis([f"{n}.{f}" for f, n in quotes(t)], axis=1).to_csv(),
    "flattened": lambda t: quotes(t).set_axis([f"{f}_{n}" for f, n in quotes(t)], axis=1).to_csv(),
}  # fmt: skip


def quotes(table):
    fields = {"Close": 2 * table, "Adj Close": table, "Open": 3 * table, "Volume": 0 * table}
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_gives_the_same_table(spelling, prices, save, same):
    same(read_table(save(SPELLINGS[spelling](prices))), prices)


@pytest.mark.parametrize("compress", [gzip.compress, lambda b: bz2.compress(b, 1), lzma.compress])
def test_compression_is_found_by_content(compress, prices, save, same):
    same(read_table(save(compress(prices.to_csv().encode()), "misnamed.txt")), prices)


def test_parquet_keeps_an_index_a_long_layout_and_two_header_levels(prices, tmp_path, same):
    long = prices.stack().rename_axis(["date", "ticker"]).rename("close").reset_index()
    for table in (prices, prices.reset_index(), long, quotes(prices)):
        table.to_parquet(tmp_path / "t.parquet")
        same(read_table(tmp_path / "t.parquet"), prices)


def test_a_folder_or_archive_has_one_variable_per_file(prices, save, tmp_path, same):
    prices.iloc[:5, 0] = np.nan
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("__MACOSX/._NA.csv", b"\x00\x05")
        for name in prices:
            text = quotes(prices).xs(name, axis=1, level=1).dropna().to_csv()
            archive.write(save(text, f"all/{name}.csv"), f"all/{name}.csv")
    same(read_table(tmp_path / "all.zip"), prices.sort_index(axis=1))
    same(read_table(tmp_path / "all.zip", sheet="NA.csv"), prices[["NA"]])
    save("Date,Close\n", "all/GONE.csv")
    with pytest.warns(VinestoreWarning, match="GONE"):
        same(read_table(tmp_path / "all"), prices.sort_index(axis=1))


def test_a_folder_may_have_one_file_per_period(prices, save, same):
    save(prices.iloc[:35].to_csv(), "years/early.csv")
    same(read_table(save(prices.iloc[30:].to_csv(), "years/late.csv").parent), prices)


def test_each_security_may_have_its_own_dates(prices, save, same):
    prices = prices[["NA", "TRUE"]]
    prices.iloc[[4, 9], 0] = np.nan
    blocks = [prices[name].dropna().rename("PX_LAST").reset_index() for name in prices]
    same(read_table(save("NA,,TRUE,\n" + pd.concat(blocks, axis=1).to_csv(index=False))), prices)


def test_a_workbook_with_two_sheets_of_data_asks_for_one(prices, tmp_path, same):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["version"], "value": [2]}).to_excel(book, sheet_name="Cover")
        prices.to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
        (2 * prices).to_excel(book, sheet_name="Doubled")
    with pytest.raises(InputError, match="Prices, Doubled. Set `sheet`"):
        read_table(path)
    same(read_table(path, sheet="prices"), prices)


def test_a_workbook_may_mix_numbers_with_text_in_a_local_style(prices, tmp_path, same):
    mixed = prices.astype(object).rename(columns={"TRUE": True})
    mixed.iloc[0, 0] = str(prices.iloc[0, 0]).replace(".", ",")
    mixed.to_excel(tmp_path / "book.xlsx")
    same(read_table(tmp_path / "book.xlsx"), prices)


@pytest.mark.parametrize(
    "layout",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d/%m/%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y",
     "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日", "%Y-%m-%dT23:30:00-05:00",
     "%m/%d/%Y 04:00:00 PM", "%Y-%m-%d 00:00:00+09:00", "%d%m%Y", "%y%m%d", "%d %m %Y",
     "%Y%m%d160000", "%Y%m%d 16:00:00", "%d%b%Y:00:00:00", "%a %b %d 00:00:00 EST %Y",
     "%Y/%m/%d(月)", "%d/%m/%Y 16.00.00", "%Y-%m-%d 00:00:00 America/New_York", "%d. %m.%y"],
)  # fmt: skip
def test_dates_are_read_in_any_spelling(layout, prices, save, same):
    same(read_table(save(prices.to_csv(date_format=layout))), prices)


@pytest.mark.parametrize(("origin", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1ms")])
def test_dates_may_be_serial_numbers(origin, unit, prices, save, same):
    serials = (prices.index - pd.Timestamp(origin)) // pd.Timedelta(unit)
    table = prices.set_axis(serials.rename("Date"))
    same(read_table(save(table.to_csv())), prices)
    same(read_table(save(quotes(table).to_csv())), prices)


def test_month_names_need_not_be_english(save):
    table = read_table(save("Datum;A\n3. März 2021;1\n4 août 2021;2\n5 de diciembre de 2021;3\n"))
    assert list(table.index.strftime("%m-%d")) == ["03-03", "08-04", "12-05"]


def test_times_within_a_day_are_kept(prices, save, same):
    prices.index = pd.date_range("2024-01-02 09:30", periods=len(prices), freq="5min")
    apart = prices.assign(Time=prices.index.strftime("%H:%M")).to_csv(date_format="%Y-%m-%d")
    same(read_table(save(apart)), prices)
    same(read_table(save(prices.to_csv())), prices)


@pytest.mark.parametrize(
    ("text", "setting", "value", "first"),
    [
        ("Date,A\n01/02/2021,1\n01/03/2021,2\n", "date_order", "mdy", ("2021-01-02", 1)),
        ("Date,A\n01/02/2021,1\n01/03/2021,2\n", "date_order", "dmy", ("2021-02-01", 1)),
        ("Date;A\n2021-01-04;1.002\n2021-01-05;998\n", "decimal", "comma", ("2021-01-04", 1002)),
        ("Date\tA\n2021-01-04\t1,002\n", "decimal", "comma", ("2021-01-04", 1.002)),
        ("date,ticker,bid,ask\n2021-01-04,A,1,2\n2021-01-05,A,1,2\n",
         "price_field", "ask", ("2021-01-04", 2)),
        ("gene,s1,s2\nTP53,1.5,2.5\nMYC,3.5,4.5\n", "layout", "transposed", ("s1", 1.5)),
    ],
)  # fmt: skip
def test_an_ambiguous_file_names_the_setting_that_decides_it(text, setting, value, first, save):
    with pytest.raises(InputError, match=f"`{setting}`"):
        read_table(save(text))
    table = read_table(save(text), **{setting: value})
    assert (str(table.index[0])[:10], table.iloc[0, 0]) == first


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A N/A", "#DIV/0!", "null", "-", ".", "-999"])
def test_missing_marks_become_nan(mark, prices, save, same):
    prices.iloc[0, :3] = prices.iloc[9, 5] = np.nan
    same(read_table(save(prices.to_csv(na_rep=mark))), prices)


def test_further_missing_marks_can_be_named(prices, save, same):
    prices.iloc[3, 1] = np.nan
    same(read_table(save(prices.to_csv(na_rep="closed")), missing_values=["Closed"]), prices)
    same(read_table(save(prices.to_csv(na_rep="0.00")), missing_values=[0]), prices)


def test_negative_numbers_are_read_in_accounting_styles(save):
    table = read_table(save("a,b,c,d\n(1.5),−2.5,3.5-,-4.5%\n"))
    assert table.to_numpy().tolist() == [[-1.5, -2.5, -3.5, -4.5]]


@pytest.mark.parametrize(
    "names",
    [["7203", "6758", "0005"], ["0", "1", "2"], ["LOW", "OPEN", "ID"], ["a", "A", "x"], ["NA"],
     ["=1+1", "<script>", 'it\'s "$x"'], ["TRUE", "7203"], ["NA", "NAN", "NULL"]],
)  # fmt: skip
@pytest.mark.parametrize("dates", [None, "%Y-%m-%d", "%Y%m%d"])
def test_names_stay_as_written(names, dates, prices, save, same):
    table = prices.iloc[:, : len(names)].set_axis(names, axis=1)
    found = read_table(save(table.to_csv(index=bool(dates), date_format=dates)))
    same(found, table if dates else table.reset_index(drop=True))


def test_a_table_without_a_header_loses_no_row(prices, save):
    for index in (True, False):
        table = read_table(save(prices.to_csv(header=False, index=index)))
        assert list(table.columns) == [f"V{j}" for j in range(1, 7)]
        assert (table.to_numpy() == prices.to_numpy()).all()


def test_a_total_and_a_text_column_are_left_out_aloud(prices, save, same):
    text = prices.assign(Remark="ok").to_csv() + "Total,1,2,3,4,5,6,\n"
    with pytest.warns(VinestoreWarning) as caught:
        same(read_table(save(text)), prices)
    assert re.search("line 62.*Total.*Remark", " ".join(str(w.message) for w in caught))


@pytest.mark.parametrize(
    ("position", "row", "message"),
    [
        (5, "2024-06-03,1,2,3,4,5,6,7", "line 6 has 8 fields under a header of 7"),
        (61, "2025-01-02,1,2,3", "line 62 has 4 fields under a header of 7"),
        (1, "2024-06-03,about 1,2,3,4,5,6", "line 2, column 'ALFA', must be a number"),
        (5, '2024-06-03,"1,5",2,3,4,5,6', "line 6, column 'ALFA', .* with a decimal point"),
        (5, "2024-02-30,1,2,3,4,5,6", "line 6 must have a valid date"),
        (1, "2024-06-0x,1,2,3,4,5,6", "line 2 must have a valid date"),
        (61, "2025-01-0x,1,2,3,4,5,6", "line 62 must have a valid date"),
        (5, ",1,2,3,4,5,6", "line 6 must have a valid date"),
        (5, "2024-12-31,1,2,3,4,5,6", "2024-12-31 has two different values for 'ALFA'"),
        (59, '"2024-06-03,1,2,3,4,5,6', "line 60 opens a quote"),
    ],
)  # fmt: skip
def test_a_malformed_row_is_refused_with_its_place(position, row, message, prices, save):
    with pytest.raises(InputError, match=message):
        read_table(save(with_row(prices.to_csv(), position, row)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "nothing in it"),
        (b"date,A,B\n", "no rows of numbers"),
        (b"date,A,A\n2021-01-04,1,2\n", "two columns are named 'A'"),
        (b"date,A,,C\n2021-01-04,1,2,3\n", "without a name"),
        (b"A\n0,5\n0,25\n", "line 2 has 2 fields under a header of 1"),
        (b"<!DOCTYPE html><html>Too many requests</html>", "web page"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "cut short"),
        (b"PAR1\x00\x00", "Parquet file is damaged"),
        (b"PK\x03\x04\x00", "damaged"),
        (bytes(range(256)), "binary"),
        (b"date,7203,6758\n", "no rows of numbers"),
    ],
    ids=range(11),
)
def test_a_file_without_a_sound_table_is_refused(content, message, save):
    with pytest.raises(InputError, match=message):
        read_table(save(content))


def test_a_missing_file_and_an_unknown_option_are_refused(tmp_path):
    with pytest.raises(InputError, match="existing file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="Did you mean separator"):
        read_table(tmp_path, sep=";")


@given(
    st.lists(st.floats(-80, 1e12), min_size=6, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_floats_survive_to_the_last_bit(tmp_path_factory, values, style):
    table = pd.DataFrame(np.reshape([*values, 0.5, 0.25], (4, 2)), columns=["p", "q"])
    path = tmp_path_factory.mktemp("floats") / "t.csv"
    table.to_csv(path, sep=style[0], decimal=style[1], index=False)
    assert (read_table(path).to_numpy() == table.to_numpy()).all()


@pytest.mark.filterwarnings("ignore::vinestore.errors.VinestoreWarning")
@settings(max_examples=100)
@given(st.sampled_from(list(SPELLINGS)), st.floats(0, 1), st.integers(0, 30), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, spelling, where, cut, junk):
    table = simulate_market(6, 8)[0].round(2).rename(columns={"SIM001": "NA"})
    content = SPELLINGS[spelling](table).encode()
    at = int(where * len(content))
    path = tmp_path_factory.mktemp("damaged") / "t.csv"
    path.write_bytes(content[:at] + junk + content[at + cut :])
    try:
        assert (read_table(path).dtypes == np.float64).all()
    except InputError as error:
        assert str(error).startswith(str(path))


def test_the_fingerprint_follows_content_and_the_names_in_a_folder(save):
    one, two = save("1", "a/X.csv"), save("1", "b/Y.csv")
    assert fingerprint(one) == fingerprint(two)
    assert fingerprint(one.parent) != fingerprint(two.parent)
    before = fingerprint(one.parent)
    save("junk", "a/.DS_Store")
    assert fingerprint(one.parent) == before
    save("2", "a/X.csv")
    assert fingerprint(one.parent) != before


@pytest.mark.parametrize(
    "name",
    ["clean.csv", "yfinance.csv", "per_ticker", "long.csv", "semicolon.csv",
     "day_first_utf16.txt", "workbook.xlsx", "terminal_newest_first.csv"],
)  # fmt: skip
def test_users_files_give_the_clean_table(name, shared, same):
    expected = pd.read_csv(shared / "user-files/clean.csv", index_col=0, parse_dates=True)
    found = read_table(shared / "user-files" / name)
    same(found, expected.sort_index(axis=1) if name == "per_ticker" else expected)


def test_users_percent_returns_match_the_prices(shared):
    expected = 100 * read_table(shared / "user-files/clean.csv").pct_change().iloc[1:]
    expected.iloc[:3, -1] = np.nan
    found = read_table(shared / "user-files/percent_returns.csv")
    # The file has four decimals.
    pd.testing.assert_frame_equal(found, expected, atol=5.1e-5, rtol=0, check_freq=False)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("percent_returns.csv", "kind: returns"),
        ("refuse_unquoted_decimal_comma.csv", "line 2 has 13 fields under a header of 7"),
        ("refuse_two_prices_one_day.csv", "2021-05-24"),
    ],
)
def test_users_faulty_files_are_refused(name, message, shared):
    with pytest.raises(InputError, match=message):
        load_panel(shared / "user-files" / name)


@pytest.mark.parametrize("name", ["INDEX", "DAY", "DATA"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_variable_named_like_dates_stays_a_variable(name, dated, prices, save, same):
    prices.insert(0, name, (35_000 * prices["NA"] / prices["NA"].iloc[0]).round())
    found = read_table(save(prices.to_csv(index=dated)))
    same(found, prices if dated else prices.reset_index(drop=True))


def test_a_second_table_is_not_taken_for_more_rows(prices, save):
    with pytest.raises(InputError, match="line 32 looks like the header of a second table"):
        read_table(save(prices.iloc[:30].to_csv() + prices.iloc[30:, ::-1].to_csv()))
    monthly = ",A,B\n202101,1.5,2.5\n202102,1.5,2.5\n202103,1.5,2.5\n"
    with pytest.raises(InputError, match="line 7 looks like the header of a second table"):
        read_table(save(monthly + "\nAnnual\n,A,B\n2021,9.5,8.5\n"))


def test_a_file_of_quotes_is_named_after_the_file(prices, save, same):
    text = quotes(prices).xs("NA", axis=1, level=1).to_csv()
    same(read_table(save(with_row(text, 1, ",-,-,-,-"), "NA.csv")), prices[["NA"]])


def test_a_name_typed_once_in_another_case_is_pointed_out(prices, save):
    text = SPELLINGS["long"](prices).replace("ALFA", "Alfa", 1)
    with pytest.warns(VinestoreWarning, match="'ALFA' and 'Alfa' share no date"):
        assert read_table(save(text)).shape == (60, 7)
