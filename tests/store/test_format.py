import gzip
import struct
from pathlib import Path

import duckdb
import numpy as np
import pytest

from tests.store.helpers import random_model
from vinestore.errors import StoreError
from vinestore.executor import Executor
from vinestore.model.scores import score
from vinestore.store import Store, schema

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("format*.duckdb.gz"))
CONTRACT = {
    "models": "model data_id d n n_parameters loglik aic bic gic holdout_loglik seconds settings",
    "edges": "model tree var1 var2 conditioning family rotation params loglik aic tau lower_tail "
    "upper_tail df component origin",
    "structure": "model position diagonal entries",
    "path": "model j penalty components largest",
    "margins": "model variable ar_order ma_order distribution params loglik",
    "variables": "model variable component label",
}
COLUMNS = (
    "select schema_name, table_name, column_name, data_type, is_nullable, comment "
    "from duckdb_columns() where not internal order by schema_name, table_name, column_index"
)


def unpacked(fixture, folder):
    path = folder / "released.duckdb"
    path.write_bytes(gzip.decompress(fixture.read_bytes()))
    return Store(path)


def edit(path, statement):
    with duckdb.connect(path) as connection:
        connection.execute(statement)


def test_a_plain_client_sees_the_promised_columns_each_with_a_comment(store):
    with duckdb.connect(store.path, read_only=True) as connection:
        for view, promised in CONTRACT.items():
            columns = connection.sql(f"from {view}").columns
            assert columns[: len(promised.split())] == promised.split()
        columns = connection.sql(COLUMNS).df()
    assert columns.comment.str.len().gt(0).all()
    types = columns[columns.schema_name == "main"].set_index("column_name").data_type
    assert set(types[["conditioning", "entries"]]) == {"VARCHAR[]"}
    assert set(types["params"]) == {"DOUBLE[]"}


def test_the_file_has_the_storage_version_of_duckdb_1_0(store):
    store.save("second", random_model(seed=1))
    assert struct.unpack_from("<4sQ", store.path.read_bytes(), 8) == (b"DUCK", 64)


def test_every_format_has_a_fixture():
    versions = range(1, schema.format_version() + 1)
    assert {path.name for path in FIXTURES} == {f"format{i}.duckdb.gz" for i in versions}


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_store_opens_whole(fixture, store, tmp_path):
    released = unpacked(fixture, tmp_path)
    with duckdb.connect(released.path, read_only=True) as connection:
        views = connection.sql("show tables").df().name
        rows = {view: len(connection.sql(f"from {view}")) for view in views}
    assert released.sql(COLUMNS).equals(store.sql(COLUMNS))
    assert {view: len(released.sql(f"from {view}")) for view in views} == rows
    assert all(rows.values()), rows
    for row in released.models().itertuples():
        model = released.load(row.model)
        assert model.n_parameters == row.n_parameters
        if model.data is not None and not model.data.discrete:
            assert model.data_id == row.data_id
            # The stored parameters must still mean the same recursions.
            residuals = model.data.residuals()[: model.n]
            np.testing.assert_array_equal(residuals.argsort(0), model.data.train.argsort(0))
            # A later release may integrate the factors otherwise, within the promised 0.01 a row.
            tolerance = 0.01 if model.proxies is not None else 1e-8
            np.testing.assert_allclose(model.logpdf(model.data.u), model.row_loglik, atol=tolerance)
        if model.dynamics is not None:
            # The stored margins and edges must still give the stored scores.
            again = score(model.copula, model.data, True, Executor(1)).row_scores
            np.testing.assert_allclose(again, model.row_scores, atol=0.05)
            assert np.isfinite(model.forecast(10).to_numpy()).all()
    assert released.compare("paper", "factors", "student").verdict
    assert np.isfinite(released.load("factors").forecast(10).to_numpy()).all()
    released.save("paper", released.load("paper"))
    released.save("new", random_model(seed=7))


def newer(path):
    edit(path, "update normalised.format set version = 99")


def foreign(path):
    edit(path, "drop table normalised.format")


def truncated(path):
    path.write_bytes(path.read_bytes()[:100_000])


def overwritten(path):
    content = np.fromfile(path, np.uint8)
    content[12_288::1000] ^= 0xFF
    content.tofile(path)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (newer, "format 99, from a newer vinestore"),
        (foreign, "no vinestore store"),
        (truncated, "is damaged"),
        (overwritten, "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: path.write_text("date,price\n" * 5000), "no DuckDB file"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_and_left_untouched(store, harm, message):
    harm(store.path)
    before = store.path.read_bytes()
    for call in (store.models, lambda: store.save("second", random_model(seed=1))):
        with pytest.raises(StoreError, match=message):
            call()
    assert message in repr(store)
    assert store.path.read_bytes() == before


def test_damage_inside_a_models_rows_is_found_when_they_are_read(store):
    store.save("large", random_model(40))
    blocks = store.sql(
        "select distinct block_id from pragma_storage_info('normalised.edges') where block_id >= 0"
    )
    content = np.fromfile(store.path, np.uint8)
    content[12_288 + 262_144 * blocks.block_id.to_numpy() + 100] ^= 0xFF
    content.tofile(store.path)
    for call in (lambda: store.load("large"), lambda: store.sql("from edges")):
        with pytest.raises(StoreError, match="is damaged"):
            call()


def test_an_older_store_is_migrated_wholly_or_not_at_all(store, monkeypatch):
    def add_column(connection):
        connection.execute("alter table normalised.models add column note varchar default 'old'")

    def fail(connection):
        raise OSError(28, "No space left on device")

    released = schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, add_column, fail])
    with pytest.raises(StoreError, match="no space"):
        store.models()
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, add_column])
    assert store.sql("select note from normalised.models").note.tolist() == ["old"]
    assert store.sql("from normalised.format").version.tolist() == [len(released) + 2]
    assert store.load("first").variables == random_model().variables
