import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import resolve


def executor_for(workers, journal=None):
    return open_executor(resolve("paper", {"workers": workers}), journal)


class Work:
    def __init__(self, fail_at=None):
        self.done, self.fail_at = [], fail_at

    def __call__(self, values):
        if values[0] == self.fail_at:
            raise KeyboardInterrupt
        self.done.append(values[0])
        return (values * 2,)

    def stage(self, executor, size=1):
        calls = [[(np.full(size, 50 * call + task),) for task in range(50)] for call in range(3)]
        return [int(result[0][0]) for tasks in calls for result in executor.map(self, tasks)]


@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 1)])
def test_a_resumed_stage_does_only_what_is_left(tmp_path, before, after):
    journal = tmp_path / "stage"
    with pytest.raises(KeyboardInterrupt), executor_for(before, journal) as executor:
        Work(fail_at=70).stage(executor)
    work = Work()
    with executor_for(after, journal) as executor:
        assert work.stage(executor) == list(range(0, 300, 2))
        assert executor.replayed_seconds > 0
    assert sorted(work.done) == list(range(70, 150))
    assert not journal.exists()


def test_checkpoints_of_other_tasks_are_not_replayed(tmp_path):
    with pytest.raises(KeyboardInterrupt), executor_for(1, tmp_path / "stage") as executor:
        Work(fail_at=70).stage(executor)
    work = Work()
    with executor_for(1, tmp_path / "stage") as executor:
        work.stage(executor, size=2)
    assert len(work.done) == 150


def test_the_same_threads_serve_every_call_and_end_with_the_stage():
    meeting = threading.Barrier(2, timeout=30)

    def meet():
        meeting.wait()
        return threading.current_thread()

    with executor_for(2) as executor:
        threads = {thread for _ in range(5) for thread in executor.each(meet, [(), ()])}
    assert len(threads) == 2 and not any(thread.is_alive() for thread in threads)


def test_a_task_may_hand_out_tasks_of_its_own():
    with executor_for(2) as executor:

        def outer(count):
            return sum(executor.each(abs, [(-1,)] * count))

        assert list(executor.each(outer, [(n,) for n in range(6)])) == list(range(6))


def test_tasks_are_drawn_only_a_little_ahead_of_their_results():
    tasks = iter([(1,)] * 1000)
    with executor_for(2) as executor:
        next(executor.each(abs, tasks))
    assert len(list(tasks)) > 950


def test_matrix_products_get_one_thread():
    with threadpool_limits(2), executor_for(2):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
