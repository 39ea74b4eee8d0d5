"""A model on its way through the stages: its settings, its keys and its hold on its name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from vinestore.data import fingerprint
from vinestore.errors import InputError
from vinestore.pipeline.folders import check_name, folder_name
from vinestore.pipeline.settings import (
    SIMULATED,
    STAGE_KEYS,
    STAGES,
    Settings,
    check_keys,
    resolve,
    rules,
)
from vinestore.pipeline.settings.presets import FILE_KEYS
from vinestore.store import Store
from vinestore.store.ledger import Ledger, Step
from vinestore.store.rows.arrow import hash_of

# Raise this when a release changes what any stage computes, so that older results are not reused.
METHOD_REVISION = 1


@dataclass(frozen=True, eq=False)
class Run:
    """One stage of one model, ready to be done.

    Attributes
    ----------
    name : str
    out : Path
        The output folder.
    settings : Settings
        This stage's, and the earlier stages' as they were run.
    step : Step
        This stage, with the key of its result.
    earlier : list of Step
    """

    name: str
    out: Path
    settings: Settings
    step: Step
    earlier: list[Step]
    ledger: Ledger

    @property
    def store(self) -> Store:
        return self.ledger.store

    @property
    def folder(self) -> Path:
        """Where the model's notebooks and report go."""
        return self.out / folder_name(self.name)

    def key(self, stage: str) -> int:
        """The key of this stage's result, or of an earlier one's."""
        return [*self.earlier, self.step][STAGES.index(stage)].result


def open_run(
    name: str, out: str | Path, preset: str | Path, stage: str, settings: Mapping[str, Any]
) -> Run:
    """Prepare one stage of the model `name`.

    Parameters
    ----------
    out : str or Path
        The folder of the store.
    preset : str or Path
        Gives those of this stage's settings that `settings` leaves out.
    stage : {"preprocess", "partition", "fit_components", "fill", "evaluate"}
    settings : mapping
        Settings of this stage. Those of the earlier stages are read from the store.
    """
    if stage not in STAGES:
        raise InputError(f"stage must be one of {', '.join(STAGES)}; got {stage!r}")
    check_keys(settings)
    # Papermill turns ``-p name 2024`` into a number.
    name = str(name) if type(name) is int else name
    ledger = _ledger(name, out)
    index = STAGES.index(stage)
    earlier = ledger.steps()[:index] if index else []
    if len(earlier) < index:
        raise InputError(
            f"{_notebook(STAGES[len(earlier)])} must be run for the name {name!r} before "
            f"{_notebook(stage)}; {ledger.store.path} has no such result"
        )
    inherited = dict(earlier[-1].settings) if earlier else {}
    if any(step.replacing for step in earlier):
        inherited["replace"] = True
    chosen = resolve(preset, inherited | dict(settings))
    _check_unchanged(earlier, chosen)
    return Run(name, _folder(out), chosen, _step(stage, chosen, earlier), earlier, ledger)


def check_run(name: str, out: str | Path, settings: Settings) -> None:
    """Refuse, before any work, a missing file or a name that a different model has."""
    steps: list[Step] = []
    for stage in STAGES:
        steps.append(_step(stage, settings, steps))
    _ledger(name, out).check(steps[-1])


@contextmanager
def reserve(name: str, out: str | Path, settings: Settings) -> Iterator[None]:
    """Do `check_run`, and keep other runs of the same name from mixing in their stages."""
    check_run(name, out, settings)
    lock = filelock.FileLock(scratch_file(_folder(out), name, "lock"), thread_local=False)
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


def scratch_file(out: Path, name: str, suffix: object) -> Path:
    """A file of one name's run, for its lock or for a stage's checkpoints."""
    return out / ".runs" / f"{hash_of(name):016x}.{suffix}"


def fingerprints(settings: Settings) -> dict[str, str | None]:
    """The content of the data and the labels, which stands in a key in place of their paths."""
    if settings.data is None:
        raise InputError(f"data must be a file, a folder or {SIMULATED!r}; got none")
    contents = {}
    for key, path in settings.to_dict(FILE_KEYS).items():
        is_file = path is not None and (key, path) != ("data", SIMULATED)
        if is_file and not Path(path).expanduser().exists():
            raise InputError(f"{key} must be a file or folder that exists; got {path}")
        contents[key] = fingerprint(path) if is_file else path
    return contents


def stage_key(stage: str, settings: Settings, earlier: list[Step]) -> int:
    """A hash of the stage's input and of those settings that bear on its result."""
    values = settings.stage_values(stage)
    if not earlier:
        return hash_of(METHOD_REVISION, stage, values | fingerprints(settings))
    return hash_of(earlier[-1].result, stage, values)


def _ledger(name: str, out: str | Path) -> Ledger:
    return Ledger(_folder(out) / "store.duckdb", check_name(name))


def _folder(out: str | Path) -> Path:
    return Path(rules.text("a folder").apply("out", out)).expanduser()


def _step(stage: str, settings: Settings, earlier: list[Step]) -> Step:
    so_far = STAGES[: STAGES.index(stage) + 1]
    values = settings.to_dict(key for each in so_far for key in STAGE_KEYS[each])
    return Step(stage, stage_key(stage, settings, earlier), values, settings.replace)


def _check_unchanged(earlier: list[Step], settings: Settings) -> None:
    """A model must record the settings that all its stages really used."""
    for step in earlier:
        for key, value in settings.stage_values(step.stage).items():
            if step.settings.get(key, value) != value:
                raise InputError(
                    f"{key} must be {step.settings[key]}, as when {_notebook(step.stage)} ran; "
                    f"got {value}. Run that notebook again to change it"
                )


def _notebook(stage: str) -> str:
    return f"{STAGES.index(stage) + 1:02d}_{stage}"
