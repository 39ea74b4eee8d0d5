import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import filelock
import pandas as pd
import pytest

from tests.store.helpers import files_limited_to, outside_client, random_model, row_counts
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.store import Store, pending
from vinestore.store.rows import model as model_rows


def names(store):
    return store.models().model.tolist()


def test_threads_share_a_new_store(tmp_path):
    def work(i):
        store = Store(tmp_path / "store.duckdb")
        store.save(f"m{i}", random_model(3 + i, i))
        return len(store.load(f"m{i}").variables)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [3, 4, 5, 6]


def test_processes_take_turns_and_never_see_half_a_model(store, monkeypatch):
    monkeypatch.undo()
    # Rows written without the numerical code, which would take each process seconds to import.
    code = """
import sys
from vinestore.store import Store, catalogue
store = Store(sys.argv[1])
for i in range(5):
    name = f"{sys.argv[2]}{i}"
    with store._database.writing(name) as connection:
        catalogue.publish(connection, name, catalogue.get(connection, "first"))
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", code, str(store.path)]
    writers = [subprocess.Popen([*command, prefix]) for prefix in "ab"]
    for i in range(6):
        store.save(f"c{i}", random_model(seed=i + 1))
        counts = store.sql("select n_edges = count(*) from models join edges using (model) "
                           "group by model, n_edges")  # fmt: skip
        assert counts.iloc[:, 0].all()
    assert [writer.wait() for writer in writers] == [0, 0]
    assert len(names(store)) == 17


@pytest.mark.parametrize("read_only", [True, False])
def test_writes_wait_on_disk_while_an_outside_client_holds_the_lock(store, read_only):
    store.save("doomed", random_model(seed=2))
    statement = "select 1" if read_only else "create table mine as select 42 as answer"
    with outside_client(store.path, read_only=read_only, statement=statement) as pid:
        with pytest.warns(VinestoreWarning, match=f"locked by process {pid}"):
            store.save("second", random_model(seed=1))
        store.remove("doomed")
        with pytest.raises(InputError, match="taken by a different model"):
            store.save("first", random_model(seed=1))
        assert names(store) == ["first", "second"]
    later = Store(store.path)
    pd.testing.assert_frame_equal(later.load("second").edges, random_model(seed=1).edges)
    assert not list(store.path.parent.glob("*pending*"))
    with duckdb.connect(store.path, read_only=True) as connection:
        assert connection.sql("from models order by 1").df().model.tolist() == ["first", "second"]
        assert read_only or connection.sql("from mine").fetchall() == [(42,)]


def test_a_read_that_is_locked_out_names_the_process(store):
    with (
        outside_client(store.path, read_only=False) as pid,
        pytest.raises(StoreError, match=f"locked by process {pid} .*close that connection"),
    ):
        store.models()


@pytest.mark.parametrize("read_only", [True, False])
def test_a_connection_in_this_process_keeps_its_lock_and_loses_us_nothing(store, read_only):
    intruder = [sys.executable, "-c", "import duckdb, sys; duckdb.connect(sys.argv[1])", store.path]
    with duckdb.connect(store.path, read_only=read_only):
        with pytest.warns(VinestoreWarning, match=rf"this same process \({os.getpid()}\)"):
            store.save("second", random_model(seed=1))
        assert b"lock" in subprocess.run(intruder, capture_output=True).stderr
    assert names(store) == ["first", "second"]


def test_without_a_copy_of_the_store_a_clash_of_names_keeps_both_models(store, monkeypatch):
    monkeypatch.setattr(pending, "_copied", lambda path, draft: False)
    with duckdb.connect(store.path), pytest.warns(VinestoreWarning, match="locked"):
        store.save("first", random_model(3))
    with pytest.warns(VinestoreWarning, match="stored as 'first-2'"):
        models = store.models()
    assert dict(zip(models.model, models.d, strict=True)) == {"first": 5, "first-2": 3}


def test_a_merge_that_was_cut_off_before_its_clean_up_can_be_repeated(store):
    with duckdb.connect(store.path), pytest.warns(VinestoreWarning):
        store.save("first", random_model(3), replace=True)
    waiting = store._database.pending.read_bytes()
    merged = row_counts(store)
    store._database.pending.write_bytes(waiting)
    assert row_counts(store) == merged
    assert store.models().d.tolist() == [3]


def test_an_interrupted_write_leaves_no_trace(store, monkeypatch):
    before, write = row_counts(store), model_rows.write

    def interrupted(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(model_rows, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        store.save("first", random_model(seed=1), replace=True)
    assert row_counts(store) == before


def test_a_full_disk_leaves_earlier_models_intact(store):
    large, expected, refusals = random_model(40, 1), random_model().edges, 0
    # The smaller limits stop the log, the larger ones the checkpoint that follows the commit.
    for size in (0, 20_000, 300_000, store.path.stat().st_size):
        try:
            with files_limited_to(size):
                store.save("large", large)
        except StoreError as error:
            assert "no space" in str(error)
            assert names(store) == ["first"]
            refusals += 1
        else:
            pd.testing.assert_frame_equal(store.load("large").edges, large.edges)
            store.remove("large")
        pd.testing.assert_frame_equal(store.load("first").edges, expected)
    assert refusals >= 2


def test_a_store_that_could_not_be_created_is_not_left_half_made(tmp_path):
    store = Store(tmp_path / "store.duckdb")
    for size in (5_000, 100_000):
        with files_limited_to(size), pytest.raises(StoreError, match="no space"):
            store.save("first", random_model())
        assert [path.name for path in tmp_path.iterdir()] == ["store.duckdb.lock"]
    store.save("first", random_model())
    assert names(store) == ["first"]


def test_waiting_results_stay_readable_while_the_disk_is_too_full_to_add_them(store):
    with duckdb.connect(store.path), pytest.warns(VinestoreWarning):
        store.save("second", random_model(seed=1))
    with files_limited_to(0), pytest.warns(VinestoreWarning, match="no space"):
        assert names(Store(store.path)) == ["first", "second"]
    assert names(store) == ["first", "second"]
    assert not store._database.pending.exists()


def test_without_its_lock_file_a_store_can_be_read_but_not_written(store, monkeypatch):
    def forbidden(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(filelock.FileLock, "acquire", forbidden)
    with pytest.raises(StoreError, match="cannot use .*Permission denied"):
        store.save("second", random_model(seed=1))
    assert names(store) == ["first"]
