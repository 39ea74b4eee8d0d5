"""A model's name in an output folder: whether it is free, and keeping it for one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from vinestore.errors import InputError
from vinestore.model_name import check_name
from vinestore.pipeline.settings import Settings, rules
from vinestore.pipeline.settings.released import RELEASED_KEYS
from vinestore.pipeline.stages.keys import last_step
from vinestore.store.ledger import Ledger, Step
from vinestore.store.rows.arrow import hash_of


def output_folder(out: str | Path) -> Path:
    return Path(rules.text("a folder").apply("out", out)).expanduser()


def ledger_of(name: str, out: str | Path) -> Ledger:
    return Ledger(output_folder(out) / "store.duckdb", check_name(name))


def checkpoint_file(out: Path, name: str, step: Step) -> Path:
    return scratch_file(out, name, f"{step.result:016x}")


def scratch_file(out: Path, name: str, suffix: str) -> Path:
    return out / ".runs" / f"{hash_of(name):016x}.{suffix}"


def check_run(name: str, out: str | Path, settings: Settings) -> None:
    """Refuse, before any work, a missing file or a name that a different model has."""
    ledger_of(name, out).check(last_step(settings))


@contextmanager
def reserve(name: str, out: str | Path, settings: Settings) -> Iterator[None]:
    """Do `check_run`, and keep other runs of the same name from mixing in their stages."""
    check_run(name, out, settings)
    lock = filelock.FileLock(scratch_file(output_folder(out), name, "lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another run is fitting {name!r} in {out}; wait for it, or choose another name"
        ) from None
    try:
        yield
    finally:
        lock.release()


def repeats_released_run(ledger: Ledger, today: Step, released: Step) -> bool:
    """Whether the name holds the model that this same command stored under the first release.

    `today` and `released` are the command's step under today's presets and under that release's.
    """
    if today.replacing or today.result == released.result:
        return False
    entry = ledger.entry()
    # A model that a later release stored also records the settings that were added since.
    return (
        entry is not None
        and entry.settings.keys() <= RELEASED_KEYS
        and entry.results[released.stage] == released.result
    )
