import pytest

from tests.release.cases import unpack


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The folder in which the release ran its commands: their files, and outputs/store.duckdb."""
    return unpack("store", tmp_path_factory.mktemp("released"))
