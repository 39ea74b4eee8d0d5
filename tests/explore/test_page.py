from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.explore import text
from vinestore.explore.page import Paragraph, Picture, Section, Table, escape, table_html


class Parsed(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.runs = set(), []
        self.feed(source)
        self.close()

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.runs.append(data)


@given(st.text(alphabet="<>&\"'$\\(/script;#é中", max_size=30))
def test_escaped_text_reads_as_written_and_offers_mathjax_no_formula(name):
    page = Parsed(escape(name))
    assert "".join(page.runs) == name
    assert page.tags <= {"span"}
    assert all(len(run) == 1 for run in page.runs if "$" in run or "\\" in run)


def test_a_table_holds_text_in_its_header_cells_and_lists():
    name = "<script>alert(1)</script>"
    page = Parsed(table_html(pd.DataFrame({name: [name], "given": [[name, "B"]]})))
    assert "script" not in page.tags
    assert page.runs == [name, "given", name, f"{name}, B"]


def test_a_long_table_is_cut_and_says_so():
    page = Parsed(table_html(pd.DataFrame({"n": range(2000)}), max_rows=3))
    assert page.runs == ["n", "0", "1", "2", "and 1,997 more rows"]


def test_missing_values_are_blank_but_tickers_that_look_missing_are_not():
    frame = pd.DataFrame({"name": ["NA", "nan", None], "share": [0.5, np.nan, 1.0]})
    assert Parsed(table_html(frame, formats={"share": ".0%"})).runs[2:] == [
        "NA",
        "50%",
        "nan",
        "100%",
    ]


def test_a_section_leaves_out_what_is_empty():
    section = Section(None, "", Table("Nothing", pd.DataFrame()), Section("Found."))
    assert section.blocks == (Paragraph("Found."),)


def test_a_picture_is_drawn_once_and_only_when_shown():
    calls = []
    section = Section(Picture('a "plot"', lambda ax: calls.append(ax) or ax))
    assert str(section) == "" and not calls
    assert section.html() == section.html()
    assert len(calls) == 1
    assert 'alt="a &quot;plot&quot;"' in section.html()


@pytest.mark.parametrize(
    ("part", "expected"),
    [(0, "0%"), (1, "under 1%"), (500, "50%"), (999, "over 99%"), (1000, "100%")],
)
def test_a_share_is_none_or_all_only_when_it_is(part, expected):
    assert text.share(part, 1000) == expected


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (123456, "123,456"),
        (-98765.4, "-98,765"),
        (48.04, "48.0"),
        (0.5, "0.50"),
        (0.0042, "0.0042"),
    ],
)
def test_numbers_keep_their_leading_digits(value, expected):
    assert text.number(value) == expected


def test_a_long_list_counts_the_rest():
    assert text.listing(list("abc")) == "a, b and c"
    assert text.listing(list("abcdefg"), most=2) == "a, b and 5 more"
