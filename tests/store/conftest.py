import shutil

import pytest

from tests.store.helpers import random_model
from vinestore.store import Store, database


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("template") / "store.duckdb")
    store.save("first", random_model())
    return store.path


@pytest.fixture
def store(template, tmp_path, monkeypatch):
    """A store of its own that holds `random_model()` as "first"."""
    monkeypatch.setattr(database, "OUTSIDE_PATIENCE", 0.05)
    return Store(shutil.copy(template, tmp_path / "store.duckdb"))
