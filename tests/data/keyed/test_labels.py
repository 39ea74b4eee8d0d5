import pandas as pd
import pytest

from vinestore.data import ReadOptions, clean, load_panel, read_labels
from vinestore.errors import InputError

SECTORS = {"NA": "Banks", "0005": "Banks", "TRUE": "Oil, gas", "7203.T": "NA"}
TABLE = pd.DataFrame({"ticker": list(SECTORS), "sector": list(SECTORS.values())})


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(index=False),
        TABLE.to_csv(index=False, header=False),
        TABLE.to_csv(sep=";"),
        TABLE.rename(columns=str.upper).to_csv(sep="\t", index=False),
        TABLE.set_index("ticker").to_csv(index_label=""),
        TABLE.set_index("ticker").to_csv(index_label=False),
        TABLE.assign(country="US").iloc[:, ::-1].to_csv(index=False),
        TABLE.assign(name="Acme")[["ticker", "name", "sector"]].to_csv(index=False),
        "Holdings\nExported,2024-01-02\n\n" + TABLE.to_csv(index=False) + "\nSource: the desk\n",
        pd.concat([TABLE, TABLE]).to_csv(index=False),
    ],
    ids=range(10),
)  # fmt: skip
def test_labels_are_read_however_they_were_saved(text, save):
    assert read_labels(save(text, encoding="utf-16")).iloc[:, 0].to_dict() == SECTORS


def test_labels_come_from_memory_parquet_and_a_workbook_too(prices, tmp_path):
    TABLE.to_parquet(tmp_path / "labels.parquet")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        prices.to_excel(book, sheet_name="Prices")
        TABLE.to_excel(book, sheet_name="Sectors", index=False)
    files = [tmp_path / "labels.parquet", tmp_path / "book.xlsx"]
    for source in (SECTORS, pd.Series(SECTORS), TABLE, TABLE.set_index("ticker"), *files):
        assert clean(prices, labels=source).labels == tuple(map(SECTORS.get, prices.columns))
    assert load_panel(files[1], files[1], ReadOptions(sheet="Prices")).labels[1] == "Banks"


def test_the_variables_show_which_row_and_column_name_them(prices, save):
    panel = clean(prices, labels=save("Cars,ALFA\nBanks,NA\n"))
    assert panel.labels[:3] == ("Cars", "Banks", None)
    assert "4 variables without a label" in panel.notes[0].detail


def test_names_match_loosely_only_where_no_doubt_is_left(prices):
    prices = prices.set_axis(["a", "A", "BRK-B", "0005", "ab", "AB"], axis=1)
    panel = clean(prices, labels={"a": "low", "A": "up", "brk.b": "x", 5: "y", "Ab": "z"})
    assert panel.labels == ("low", "up", "x", "y", None, None)


def test_a_label_typed_in_another_case_joins_its_group(prices):
    panel = clean(prices.iloc[:, :3], labels={"ALFA": "Banks", "NA": "BANKS.", "NAN": "Banks"})
    assert set(panel.labels) == {"Banks"}
    assert [note.action for note in panel.notes] == ["changed"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ticker,sector\nNA,Banks\nNA,Oil\n", "one label.*line 3"),
        ("ticker,sector\nX,Banks\nY,Oil\n", "a label for some of the variables"),
        ("ticker,sector\nNA,Oil, gas\nALFA,Oil\n", "line 2 has 3 fields"),
        ("ticker,sector\n", "only a header"),
        ("NA\nALFA\n", "a column of names and one of values"),
    ],
)
def test_unusable_labels_are_refused(text, message, prices, save):
    with pytest.raises(InputError, match=message):
        clean(prices, labels=save(text))


@pytest.mark.parametrize("mark", ["-", "--", "—", "?"])
def test_a_dash_is_no_label(mark, save):
    labels = read_labels(save(f"ticker,sector\nA,Oil\nB,{mark}\nC,Oil\n"))
    assert labels["sector"].tolist() == ["Oil", None, "Oil"]
