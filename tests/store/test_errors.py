"""An error of DuckDB is called damage only where DuckDB says so."""

import duckdb
import pytest

from tests.store.helpers import random_model
from tests.store.test_format import edit
from vinestore.errors import InputError, StoreError
from vinestore.store import catalogue


@pytest.mark.parametrize(
    "error",
    [
        duckdb.InternalException("INTERNAL Error: Attempted to access index 3 within vector"),
        duckdb.IOException('IO Error: Could not fsync file "store.duckdb": Input/output error'),
        duckdb.TransactionException("TransactionContext Error: Conflict on tuple deletion!"),
        duckdb.ConversionException("Conversion Error: Could not convert 'Corrupt database file'"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_an_unknown_error_is_passed_on_without_a_diagnosis(store, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(catalogue, "publish", fail)
    with pytest.raises(StoreError) as raised:
        store.save("second", random_model(seed=1))
    assert str(error) in str(raised.value)
    assert "damaged" not in str(raised.value) and "backup" not in str(raised.value)
    assert store.models().model.tolist() == ["first"]


def test_a_view_that_someone_dropped_is_no_damage_to_the_file(store):
    edit(store.path, "drop view models")
    with pytest.raises(StoreError, match="reported an error.*models") as raised:
        store.models()
    assert "damaged" not in str(raised.value)


@pytest.mark.parametrize(
    "query",
    [
        "select checksum from models",
        "from 'checksums.csv'",
        "select 'Could not read enough bytes from file'::integer",
    ],
)
def test_a_mistake_in_a_query_is_no_damage_whatever_words_it_has(store, query):
    with pytest.raises(InputError):
        store.sql(query)
