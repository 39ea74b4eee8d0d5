import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from vinestore.errors import VinestoreWarning
from vinestore.pipeline.parallel import checkpoints
from vinestore.pipeline.parallel.checkpoints import Journal

plain_arrays = npst.arrays(
    npst.floating_dtypes() | npst.integer_dtypes() | npst.boolean_dtypes(),
    npst.array_shapes(min_dims=0, min_side=0),
)


def write(path, tasks):
    log = Journal(path)
    for task in tasks:
        log.add((0, task, 0), (np.full(3, float(task)),))
    log.flush()


def readable(path):
    log = Journal(path)
    found = {task: arrays for task in range(10) if (arrays := log.take((0, task, 0)))}
    assert all((arrays[0] == task).all() for task, arrays in found.items())
    return list(found)


@given(st.lists(plain_arrays, max_size=3))
def test_arrays_come_back_bit_for_bit(tmp_path_factory, arrays):
    arrays = [array.T for array in arrays]
    log = Journal(tmp_path_factory.mktemp("journal") / "stage")
    log.add((1, 2, 3), tuple(arrays))
    log.flush()
    for before, after in zip(arrays, Journal(log.path).take((1, 2, 3)), strict=True):
        assert (before.dtype, before.shape) == (after.dtype, after.shape)
        assert before.tobytes() == after.tobytes() and after.flags.writeable


def test_a_write_torn_anywhere_loses_that_record_alone(tmp_path):
    path = tmp_path / "stage"
    write(path, [0, 1])
    content = path.read_bytes()
    for length in range(len(content) // 2, len(content)):
        path.write_bytes(content[:length])
        assert readable(path) == [0]
        write(path, [2])
        assert readable(path) == [0, 2]


def test_a_changed_byte_never_gives_a_wrong_result(tmp_path):
    path = tmp_path / "stage"
    write(path, [0, 1, 2])
    content = path.read_bytes()
    for position in range(len(content) // 3, 2 * len(content) // 3):
        damaged = bytearray(content)
        damaged[position] ^= 0x40
        path.write_bytes(damaged)
        assert readable(path) == [0, 2]


def test_two_runs_can_share_a_file_and_either_may_remove_it(tmp_path):
    one, other = Journal(tmp_path / "stage"), Journal(tmp_path / "stage")
    for task, log in [(0, one), (0, other), (1, other), (2, one)]:
        log.add((0, task, 0), (np.full(3, float(task)),))
        log.flush()
    assert readable(one.path) == [0, 1, 2]
    one.remove()
    other.remove()
    assert not one.path.exists()


def test_results_reach_the_disk_with_the_time_spent_on_them(tmp_path, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(checkpoints.time, "monotonic", lambda: now[0])
    log = Journal(tmp_path / "stage")
    log.add((0, 0, 0), ())
    assert not log.path.exists()
    now[0] += checkpoints.FLUSH_SECONDS
    log.add((0, 1, 0), ())
    assert len(Journal(log.path)) == 2
    assert Journal(log.path).earlier_seconds == checkpoints.FLUSH_SECONDS


def test_a_journal_that_cannot_be_written_costs_a_warning_only(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(VinestoreWarning, match="goes on without"):
        write(tmp_path / "file" / "stage", [0])


def test_objects_are_never_written(tmp_path):
    with pytest.raises(TypeError):
        Journal(tmp_path / "stage").add((0, 0, 0), (np.array([None]),))
