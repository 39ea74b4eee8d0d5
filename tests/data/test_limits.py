import gzip
import zipfile

import numpy as np
import openpyxl
import pytest

from vinestore.data import check_memory, clean, limits, read_table
from vinestore.data.reading import files
from vinestore.errors import InputError


def test_too_many_variables_or_rows_are_refused_before_a_copy_is_made():
    with pytest.raises(InputError, match="at most 20,000 variables; got 20,001"):
        clean(np.broadcast_to(1.0, (100_000, 20_001)))
    with pytest.raises(InputError, match="at most 1,000,000 rows"):
        clean(np.broadcast_to(1.0, (10**9, 2)))
    with pytest.raises(InputError, match="at most 200,000,000 cells"):
        clean(np.broadcast_to(1.0, (100_000, 10_000)))


def test_a_file_with_too_many_rows_or_variables_is_refused(save):
    with pytest.raises(InputError, match="at most 1,000,000 rows; got 1,100,000"):
        read_table(save("a,b\n" + "1.5,2.5\n" * 1_100_000))
    names = ",".join(f"v{j}" for j in range(20_001))
    with pytest.raises(InputError, match="at most 20,000 variables"):
        read_table(save(names + ("\n1.5" + ",2.5" * 20_000) * 2))


def test_a_long_file_may_have_more_lines_than_the_limit_on_rows(prices, save, same, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    long = prices.unstack().rename_axis(["ticker", "date"]).rename("close")
    same(read_table(save(long.to_csv())), prices)


def test_a_long_file_with_too_many_names_is_refused_from_a_sample(prices, save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    monkeypatch.setattr(limits, "MAX_VARIABLES", 50)
    rows = (f"{day:%Y-%m-%d},T{j},1.5\n" for j in range(80) for day in prices.index)
    with pytest.raises(InputError, match="at most 50 variables.*a part of the file"):
        read_table(save("date,ticker,close\n" + "".join(rows)))


def test_the_unpacked_size_is_limited(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    content = b"1,2\n" * 2**19
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", content)
    for name in "abc":
        part = save(gzip.compress(content[: 2**19]), f"parts/{name}.csv.gz")
    for path in (save(gzip.compress(content)), tmp_path / "big.zip", part.parent):
        with pytest.raises(InputError, match="must unpack to at most 1.0 MiB"):
            read_table(path)


def test_a_stream_that_is_measured_first_is_then_read_whole(prices, save, same, monkeypatch):
    monkeypatch.setattr(files, "KEPT_WHILE_COUNTING", 100)
    same(read_table(save(gzip.compress(prices.to_csv().encode()))), prices)


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="cells"):
        read_table(tmp_path / "book.xlsx")


def test_a_job_beyond_the_memory_is_refused(prices, save, monkeypatch):
    with pytest.raises(InputError, match="the fit must fit in this machine's"):
        check_memory(2**60, "the fit")
    monkeypatch.setattr(limits, "CONTAINER_LIMITS", [save("10000\n", "memory.max")])
    with pytest.raises(InputError, match="of memory"):
        read_table(save(prices.to_csv()))
