"""How the numerical layers hand out work, without knowing where it runs."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

Arrays = tuple[np.ndarray, ...]
Result = TypeVar("Result")

# Enough queued tasks to ride out one slow task, few enough to bound their memory.
TASKS_AHEAD_PER_WORKER = 8


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Executor:
    """Runs tasks on local threads. The pipeline extends it with Dask, checkpoints and progress.

    Parameters
    ----------
    workers : int, optional
        Number of threads; all cores by default.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or available_cores()

    def map(
        self, function: Callable[..., Arrays], tasks: Iterable[tuple], *, local: bool = False
    ) -> Iterator[Arrays]:
        """Yield ``function(*task)`` in order, for work that is worth a checkpoint.

        A resumed run replays results by their position, so a stage must make the same calls with
        the same tasks whatever the number of workers, and from one thread. Results are tuples of
        plain arrays. Unless `local`, the function may run on another machine, and must be
        importable there.
        """
        return self.each(function, tasks)

    def each(self, function: Callable[..., Result], tasks: Iterable[tuple]) -> Iterator[Result]:
        """Yield ``function(*task)`` in order, from threads of this process, with no checkpoint."""
        if self.workers == 1:
            yield from (function(*task) for task in tasks)
            return
        pool = ThreadPoolExecutor(self.workers)
        pending: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                pending.append(pool.submit(function, *task))
                if len(pending) >= TASKS_AHEAD_PER_WORKER * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def progress(self, label: str, done: float, total: float) -> None:
        """Hear that `done` of `total` units of the work called `label` are finished."""
