"""What the benchmarks share: the real data and a stopwatch."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def shared_file(name: str) -> Path:
    """A file of the real data, or an exit that says where it was expected."""
    path = Path(os.environ.get("VINESTORE_SHARED", "../shared")) / name
    if not path.exists():
        print(f"Skipped: {path} is absent; set VINESTORE_SHARED to the folder of the real data.")
        sys.exit(0)
    return path.resolve()


def timed(call: Callable[[], Result], repeat: int = 1) -> tuple[float, Result]:
    """The shortest wall time of `repeat` calls in seconds, and the last result."""
    seconds = []
    for _ in range(repeat):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result
