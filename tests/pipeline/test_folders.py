from pathlib import PurePosixPath, PureWindowsPath
from urllib.parse import unquote

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from vinestore.errors import InputError
from vinestore.pipeline.folders import folder_name

names = st.text("./\\% :aé$'<", min_size=1, max_size=30).filter(str.strip)


@given(names)
@example("..")
@example("../up")
@example("/root")
@example("C:\\x")
@example("store.duckdb.wal")
@example("explore")
def test_each_name_has_its_own_folder_one_level_down(name):
    folder = folder_name(name)
    assert PurePosixPath(folder).parts == PureWindowsPath(folder).parts == (folder,)
    assert not folder.startswith((".", "store.duckdb")) and folder != "explore"
    assert unquote(folder) == name


@pytest.mark.parametrize("name", ["paper", "big-fill_level=2", "日本 株", "it's $x$"])
def test_an_ordinary_name_is_its_folder(name):
    assert folder_name(name) == name


def test_long_names_fit_the_file_system_and_stay_apart():
    one, other = folder_name("株" * 150 + "a"), folder_name("株" * 150 + "b")
    assert one != other and len(one.encode()) <= 255


@pytest.mark.parametrize("name", ["", " ", "a\nb", "a\0", "x" * 201, 5])
def test_what_is_no_name_is_refused(name):
    with pytest.raises(InputError, match="^name must"):
        folder_name(name)
