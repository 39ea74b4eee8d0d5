import pandas as pd
import pytest

from vinestore.data import read_labels, read_weights, write_csv
from vinestore.errors import InputError, VinestoreWarning

WEIGHTS = {"NA": 0.5, "0005": 0.625, "TRUE": -0.125}


@pytest.mark.parametrize(
    "text",
    [
        "NA,0.5\n0005,0.625\nTRUE,-0.125\n",
        "Titel;Anteil\nNA;0,5\n0005;0,625\nTRUE;-0,125\nSumme;1\n",
        "My fund\n\nweight,ticker\n-,\n50%,NA\n62.5%,0005\n(12.5%),TRUE\n",
        "ticker,price,Weight (%)\nNA,3,50\n0005,4,62.5\nTRUE,5,-12.5\n",
        ",0\nNA,0.5\n0005,0.625\nTRUE,-0.125\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out as a total")
def test_weights_are_read_however_they_were_saved(text, save):
    assert read_weights(save(text)).to_dict() == WEIGHTS


def test_weights_in_memory_keep_their_digits():
    weights = {"NA": 1 / 3, "B": 1.125, "C": 2}
    assert read_weights(weights).to_dict() == read_weights(pd.Series(weights)).to_dict() == weights


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ticker,weight\nA,0.5\nB,\n", "weight of 'B'"),
        ("ticker,weight\nA,0.5\nB b,\nC,0.5\n", "weight of 'B b'"),
        ("A,half\nB,0.5\nC,0.1\n", "header|must be a number"),
        ("ticker,weight\nA,0.5\nA,0.5\n", "one name are summed: A"),
        ("ticker,weight\nA,0,5\nB,0,5\n", "line 2 has 3 fields"),
        ("A,0,5\nB,0,5\n", "several columns"),
        ("ticker,weight\nA,0.5\n,0.5\n", "line 3 must have a name"),
    ],
)
@pytest.mark.filterwarnings("error::vinestore.errors.VinestoreWarning")
def test_unusable_weights_are_never_read_in_silence(text, message, save):
    with pytest.raises((InputError, UserWarning), match=message):
        read_weights(save(text))


@pytest.mark.parametrize(
    "names", [["=A", "-B"], ["+C", "@D"], ["a;=b", "'x"], ["＝E", " =F".strip()]]
)
def test_names_that_look_like_formulas_survive_the_round_trip(names, tmp_path):
    table = pd.DataFrame({"ticker": names, "weight": [0.25, 0.75], "sector": ["=x", "-y"]})
    write_csv(table, tmp_path / "book.csv")
    assert read_weights(tmp_path / "book.csv").to_dict() == {names[0]: 0.25, names[1]: 0.75}
    assert read_labels(tmp_path / "book.csv")["sector"].to_dict() == {
        names[0]: "=x",
        names[1]: "-y",
    }


@pytest.mark.parametrize("text", ["AAA,0.5\nSUM,0.5\n", "AAA,0.3\nBBB,0.2\nSUM,0.5\n"])
def test_a_ticker_that_completes_the_book_is_no_total(text, save):
    assert read_weights(save(text))["SUM"] == 0.5


def test_a_total_is_left_out_with_a_warning(save):
    with pytest.warns(VinestoreWarning, match="'TOTAL' .line 3. is left out"):
        assert list(read_weights(save("AAA,0.4\nBBB,0.6\nTOTAL,1\n")).index) == ["AAA", "BBB"]
