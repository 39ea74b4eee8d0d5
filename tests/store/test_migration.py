"""A store of format 1 in the hands of this release."""

import duckdb
import pytest

from tests.store.helpers import outside_client, random_model
from tests.store.test_format import FIXTURES, edit, unpacked
from vinestore.errors import StoreError, VinestoreWarning
from vinestore.store import database, files, schema


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "OUTSIDE_PATIENCE", 0.05)
    return unpacked(FIXTURES[0], tmp_path)


def version_on_disk(store):
    with duckdb.connect(store.path, read_only=True) as connection:
        return schema.stored_version(connection)


def test_migrated_models_have_the_label_of_their_last_row(old):
    models = old.models().set_index("model")
    assert models.as_of["paper"] == old.load("paper").data.index[-1]
    assert models.as_of.isna().tolist() == [name == "imported" for name in models.index]
    assert models.holdout_score.isna().all()
    assert version_on_disk(old) == 2


def test_the_migration_adds_tables_and_columns_and_allows_null(store):
    layout = "select table_name, column_name, data_type, is_nullable, comment from duckdb_columns()"
    layout += " where not internal order by schema_name, table_name, column_index"
    expected = store.sql(layout)
    edit(
        store.path,
        "drop table normalised.backtest_days; alter table normalised.scores drop holdout_score;"
        "alter table normalised.risk alter seed set not null;"
        "comment on column normalised.edges.tau is 'outdated';"
        "update normalised.format set version = 1",
    )
    assert store.sql(layout).equals(expected)


def test_an_old_store_that_another_client_reads_is_read_and_written_all_the_same(old):
    before = old.path.read_bytes()
    with outside_client(old.path, read_only=True):
        assert old.models().as_of.notna().sum() == 6
        assert old.load("paper").n == 149
        with pytest.warns(VinestoreWarning, match="locked"):
            old.save("new", random_model())
        assert old.path.read_bytes() == before
    assert len(old.models()) == 8
    assert version_on_disk(old) == 2


def test_an_old_store_that_is_read_only_is_read_through_one_copy(old, monkeypatch):
    # File permissions do not bind the administrator, who runs many test machines.
    def attach(path, *, write, **options):
        if write and path == old.path:
            raise files.failure(path, PermissionError(13, "Permission denied"))
        return usual(path, write=write, **options)

    def copy(*paths):
        copies.append(paths)
        return usual_copy(*paths)

    usual, usual_copy, copies = files.attach, files.copy_unchanged, []
    monkeypatch.setattr(files, "attach", attach)
    monkeypatch.setattr(files, "copy_unchanged", copy)
    assert old.models().as_of.notna().sum() == 6
    assert old.compare("paper", "student").verdict
    assert len(copies) == 1
    with pytest.raises(StoreError, match="Permission denied"):
        old.save("new", random_model())
    assert version_on_disk(old) == 1
    edit(old.path, "delete from normalised.models where model = 'paper'")
    assert "paper" not in old.models().model.tolist()


@pytest.mark.parametrize("kind", ["table", "view"])
def test_a_users_own_table_with_the_name_of_a_new_view_is_kept(old, kind):
    edit(old.path, f"drop view stages; create {kind} Stages as select 42 as answer")
    with pytest.warns(VinestoreWarning, match="vinestore_stages"):
        assert old.sql("from stages").answer.tolist() == [42]
    assert "fill" in old.sql("from vinestore_stages").stage.tolist()
