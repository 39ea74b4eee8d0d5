"""What more cores would give the 2131-stock job: ``python -m benchmarks.cores``.

The five stages run on one thread, with each task timed. The estimate lets a call's tasks share the
cores perfectly, but never end before the longest. It leaves out the notebooks and the store.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.common import print_table, shared_file
from vinestore.executor import Executor
from vinestore.pipeline import chain, compute
from vinestore.pipeline.parallel.blas import limit_blas
from vinestore.pipeline.settings import resolve

CORES_PER_MACHINE = 32
# Assumed: a 10 Gbit/s network, and a scheduler that takes a millisecond for each task.
BYTES_PER_SECOND, SECONDS_PER_TASK = 1.25e9, 1e-3


@dataclass
class Call:
    """The tasks that the driver handed out together; `sent` is empty if they stay local."""

    seconds: list[float] = field(default_factory=list)
    sent: list[int] = field(default_factory=list)

    def estimate(self, cores: int) -> float:
        if not self.sent or cores <= CORES_PER_MACHINE:
            return max([sum(self.seconds) / min(cores, CORES_PER_MACHINE), *self.seconds])
        delivery = sum(self.sent) / BYTES_PER_SECOND + len(self.sent) * SECONDS_PER_TASK
        return max(sum(self.seconds) / cores, delivery) + max(self.seconds)


class Recorder(Executor):
    def __init__(self) -> None:
        super().__init__(1)
        self.calls: list[Call] = []
        self.bookkeeping = 0.0

    def map(self, function: Callable, tasks: Iterable[tuple], *, local: bool = False) -> Iterator:
        return self.each(function, tasks, remote=not local)

    def each(self, function: Callable, tasks: Iterable[tuple], remote: bool = False) -> Iterator:
        self.calls.append(call := Call())
        for task in tasks:
            start = time.perf_counter()
            result: Any = function(*task)
            end = time.perf_counter()
            call.seconds.append(end - start)
            if remote:
                call.sent.append(len(pickle.dumps((task, result))))
            self.bookkeeping += time.perf_counter() - end
            yield result


def main() -> None:
    path = str(shared_file("data/us2131.parquet"))
    settings = resolve("paper", {"data": path, "holdout": 500, "graph_index": 8})
    recorder, start = Recorder(), time.perf_counter()
    with limit_blas():
        data = compute.preprocess(compute.read_panel(settings), settings, recorder)
        chain.fit_dataset(data, settings, recorder)
    total, calls = time.perf_counter() - start - recorder.bookkeeping, recorder.calls
    serial = total - sum(sum(call.seconds) for call in calls)
    sent = np.array([size for call in calls for size in call.sent])
    print(f"One thread: {total:.1f} s, of which {serial:.1f} s ({serial / total:.0%}) are serial")
    print(f"{len(sent)} batches of {sent.mean() / 1e6:.2f} MB on average could go to a cluster")
    times = {n: serial + sum(call.estimate(n) for call in calls) for n in (2, 32, 256)}
    print_table(
        ("cores", "estimate", "gain"),
        ((n, f"{seconds:.1f} s", f"{total / seconds:.1f} x") for n, seconds in times.items()),
    )


if __name__ == "__main__":
    main()
