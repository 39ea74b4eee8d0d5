"""What the benchmarks share: the real data, a stopwatch and a table."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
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


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed row by row as the rows are computed."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
