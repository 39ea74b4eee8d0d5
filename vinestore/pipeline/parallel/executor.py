"""The executor of a stage: threads or a Dask cluster, with checkpoints and progress."""

import itertools
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vinestore.executor import TASKS_AHEAD_PER_WORKER, Arrays, Executor, Result
from vinestore.pipeline.parallel.blas import limit_blas
from vinestore.pipeline.parallel.checkpoints import Journal
from vinestore.pipeline.parallel.progress import Progress

if TYPE_CHECKING:
    from vinestore.pipeline.parallel.dask_cluster import Cluster
    from vinestore.pipeline.settings import Settings


class Pending(Protocol):
    def result(self) -> Any: ...

    def cancel(self) -> Any: ...


class _Deferred:
    """A task that the calling thread runs itself, when it needs the result."""

    def __init__(self, function: Callable[..., Any], *task: Any) -> None:
        self.result = lambda: function(*task)

    def cancel(self) -> None:
        """Nothing has started."""


class StageExecutor(Executor):
    """An executor with checkpoints, progress and an optional cluster.

    It keeps its threads between calls, since a deep vine makes a few short calls for each tree.
    """

    def __init__(
        self, workers: int | None, journal: Journal | None = None, cluster: "Cluster | None" = None
    ) -> None:
        super().__init__(workers)
        self._journal, self._cluster = journal, cluster
        self.replayed_seconds = 0.0 if journal is None else journal.earlier_seconds
        self._calls = itertools.count()
        self._progress = Progress()
        self._thread = threading.local()
        self._pool = ThreadPoolExecutor(self.workers, "vinestore", self._mark_thread)

    def map(
        self, function: Callable[..., Arrays], tasks: Iterable[tuple], *, local: bool = False
    ) -> Iterator[Arrays]:
        if self._in_pool():
            return self.each(function, tasks)
        cluster = None if local else self._cluster
        return self._checkpointed(next(self._calls), function, tasks, cluster)

    def each(self, function: Callable[..., Result], tasks: Iterable[tuple]) -> Iterator[Result]:
        return in_order((self._submit(function, task) for task in tasks), self._ahead())

    def progress(self, label: str, done: float, total: float) -> None:
        self._progress.report(label, done, total)

    def close(self) -> None:
        self._progress.close()
        self._pool.shutdown(cancel_futures=True)

    def _checkpointed(
        self,
        call: int,
        function: Callable[..., Arrays],
        tasks: Iterable[tuple],
        cluster: "Cluster | None",
    ) -> Iterator[Arrays]:
        submit = cluster.submit if cluster else self._submit
        ahead = TASKS_AHEAD_PER_WORKER * max(cluster.threads(), 1) if cluster else self._ahead()
        journal = self._journal
        if journal is None:
            yield from in_order((submit(function, task) for task in tasks), ahead)
            return

        keys: deque[tuple[int, int, int] | None] = deque()

        def start(index: int, task: tuple) -> Pending:
            key = (call, index, _signature(function, task))
            earlier = journal.take(key)
            keys.append(key if earlier is None else None)
            return submit(function, task) if earlier is None else _Deferred(tuple, earlier)

        for result in in_order(itertools.starmap(start, enumerate(tasks)), ahead):
            if key := keys.popleft():
                journal.add(key, result)
            else:
                self._progress.forget_pace()
            yield result

    def _submit(self, function: Callable[..., Any], task: tuple) -> Pending:
        # A task's own subtasks run on its thread: waiting for a full pool could deadlock.
        if self.workers == 1 or self._in_pool():
            return _Deferred(function, *task)
        return self._pool.submit(function, *task)

    def _ahead(self) -> int:
        return 1 if self.workers == 1 else TASKS_AHEAD_PER_WORKER * self.workers

    def _mark_thread(self) -> None:
        self._thread.in_pool = True

    def _in_pool(self) -> bool:
        return hasattr(self._thread, "in_pool")


def in_order(started: Iterable[Pending], ahead: int) -> Iterator[Any]:
    """The tasks' results in turn, with at most `ahead` of them started and not yet given out."""
    pending: deque[Pending] = deque()
    try:
        for task in started:
            pending.append(task)
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for task in pending:
            task.cancel()


def _signature(function: Callable[..., Any], task: tuple) -> int:
    """A checksum of the task's form, so that no checkpoint of other tasks is replayed for it."""
    shapes = [part.shape for part in task if isinstance(part, np.ndarray)]
    return zlib.crc32(f"{getattr(function, '__qualname__', '')}{shapes}".encode())


@contextmanager
def open_executor(
    settings: "Settings", journal: Path | None = None, *, keep_checkpoints: bool = False
) -> Iterator[StageExecutor]:
    """The executor that the settings ask for.

    Parameters
    ----------
    journal : Path, optional
        The stage's checkpoint file. It is removed when the block ends without an error.
    keep_checkpoints : bool
        Leave that file to the caller, who removes it once the result is stored.
    """
    checkpoints = None if journal is None else Journal(journal)
    with ExitStack() as stack:
        cluster = None
        if settings.scheduler:
            from vinestore.pipeline.parallel.dask_cluster import connect

            cluster = stack.enter_context(connect(settings.scheduler))
        stack.enter_context(limit_blas())
        executor = StageExecutor(settings.workers, checkpoints, cluster)
        stack.callback(executor.close)
        try:
            yield executor
        except BaseException:
            if checkpoints is not None:
                checkpoints.flush()
            raise
    if checkpoints is not None and keep_checkpoints:
        checkpoints.flush()
    elif checkpoints is not None:
        checkpoints.remove()
