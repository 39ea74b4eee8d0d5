import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.data import write_csv
from vinestore.errors import InputError


def written(frame, delimiter=",", **options):
    write_csv(frame, stream := io.StringIO(), **options)
    return list(csv.reader(io.StringIO(stream.getvalue()), delimiter=delimiter))


def test_formulas_become_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=a": ["@market(1)", "NA", None], "x": [-1 / 3, 2, np.nan]}, list("+ab"))
    assert written(frame, index=True) == [
        ["index", "'=a", "x"],
        ["'+", "'@market(1)", repr(-1 / 3)],
        ["a", "NA", "2.0"],
        ["b", "", ""],
    ]


def test_the_latent_factors_keep_their_names():
    assert written(pd.DataFrame({"v": ["@market", "@volatility"]})) == [
        ["v"], ["@market"], ["@volatility"]
    ]  # fmt: skip


@given(st.text("=+-@ \t\r\n;\"'A(", max_size=6), st.sampled_from(",;\t"))
def test_no_cell_starts_a_formula_under_any_separator(text, delimiter):
    frame = pd.DataFrame({text: pd.Categorical([text]), "next": [text]})
    cells = [cell for row in written(frame, delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_a_long_list_is_written_in_full():
    frame = pd.DataFrame({"entries": [np.arange(2000)]})
    assert written(frame)[1] == [str(list(range(2000)))]


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken.csv").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "taken.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["taken.csv"]
