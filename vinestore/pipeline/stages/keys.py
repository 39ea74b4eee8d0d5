"""The key under which a stage's result is stored: a hash of all that the result depends on."""

from pathlib import Path

from vinestore.data import fingerprint
from vinestore.data.options import SIMULATED_MARKETS
from vinestore.errors import InputError
from vinestore.pipeline.settings import FILE_KEYS, SIMULATED, STAGE_KEYS, STAGES, Settings
from vinestore.store.ledger import Step
from vinestore.store.rows.arrow import hash_of

# Raise this when a release changes what any stage computes, so that older results are not reused.
METHOD_REVISION = 1


def fingerprints(settings: Settings) -> dict[str, str | None]:
    """Hashes of the data and label files. A key uses them, so that a moved file is recognised."""
    if settings.data is None:
        raise InputError(f"data must be a file, a folder or {SIMULATED!r}; got none")
    contents = {}
    for key, path in settings.to_dict(FILE_KEYS).items():
        is_file = path is not None and not (key == "data" and path in SIMULATED_MARKETS)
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


def keys_up_to(stage: str) -> list[str]:
    """The settings of a stage and of all before it."""
    return [key for each in STAGES[: STAGES.index(stage) + 1] for key in STAGE_KEYS[each]]


def next_step(stage: str, settings: Settings, earlier: list[Step]) -> Step:
    """The stage that follows `earlier`, with its key."""
    values = settings.to_dict(keys_up_to(stage))
    return Step(stage, stage_key(stage, settings, earlier), values, settings.replace)


def last_step(settings: Settings) -> Step:
    """The last stage, whose key identifies the whole model."""
    steps: list[Step] = []
    for stage in STAGES:
        steps.append(next_step(stage, settings, steps))
    return steps[-1]
