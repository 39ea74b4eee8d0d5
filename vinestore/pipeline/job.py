"""What ``vinestore run`` does in its kernel before and after the notebooks."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vinestore.pipeline import stages
from vinestore.pipeline.settings import Settings
from vinestore.store import Store

# The names stay reserved until the kernel ends.
_reservations = ExitStack()


def begin(out: str, plan: list[tuple[str, dict[str, Any]]]) -> None:
    """Refuse now, for every model of the plan, what would otherwise stop the run half-way."""
    for name, values in plan:
        _reservations.enter_context(stages.reserve(name, Path(out), Settings(values)))


def summary(out: str, name: str) -> str:
    return str(Store(Path(out) / "store.duckdb").load(name))
