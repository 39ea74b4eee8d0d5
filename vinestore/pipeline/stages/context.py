"""One stage of one model, ready to run: its settings, its key and the stages before it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vinestore.errors import InputError, VinestoreWarning
from vinestore.pipeline.folders import folder_name
from vinestore.pipeline.settings import RUN_KEYS, STAGE_KEYS, STAGES, Settings, check_keys, resolve
from vinestore.pipeline.settings.released import RELEASED_KEYS, kept_notice
from vinestore.pipeline.stages.keys import keys_up_to, next_step
from vinestore.pipeline.stages.reservation import ledger_of, output_folder, repeats_released_run
from vinestore.store import Store
from vinestore.store.ledger import Ledger, Step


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
    ledger = ledger_of(name, out)
    index = STAGES.index(stage)
    earlier = ledger.steps()[:index] if index else []
    if len(earlier) < index:
        raise InputError(
            f"{_notebook(STAGES[len(earlier)])} must be run for the name {name!r} before "
            f"{_notebook(stage)}; {ledger.store.path} has no such result"
        )
    given = _inherited(earlier) | dict(settings)
    chosen = resolve(preset, given)
    _check_unchanged(earlier, chosen)
    step = next_step(stage, chosen, earlier)
    released = resolve(preset, given, released=True)
    if released.stage_values(stage) != chosen.stage_values(stage):
        released_step = next_step(stage, released, earlier)
        if repeats_released_run(ledger, step, released_step):
            warnings.warn(kept_notice(name, "replace=True"), VinestoreWarning, stacklevel=2)
            chosen, step = released, released_step
    return Run(name, output_folder(out), chosen, step, earlier, ledger)


def open_stage(name: str, out: str | Path, settings: Settings, stage: str) -> Run:
    """Like `open_run`, for a caller that has the settings of all stages."""
    return open_run(name, out, "default", stage, settings.to_dict((*STAGE_KEYS[stage], *RUN_KEYS)))


def _inherited(earlier: list[Step]) -> dict[str, Any]:
    """The settings with which the earlier stages ran."""
    if not earlier:
        return {}
    # A stage that an older release ran has no record of the settings that were added since.
    added = (key for key in keys_up_to(earlier[-1].stage) if key not in RELEASED_KEYS)
    values = Settings({}).to_dict(added)
    values |= earlier[-1].settings
    if any(step.replacing for step in earlier):
        values["replace"] = True
    return values


def _check_unchanged(earlier: list[Step], settings: Settings) -> None:
    """A model must record the settings that all its stages really used."""
    for step in earlier:
        ran_with = Settings({}).to_dict() | dict(step.settings)
        for key, value in settings.to_dict(settings.bearing_on(step.stage)).items():
            if (used := ran_with[key]) != value:
                raise InputError(
                    f"{key} must be {used}, as when {_notebook(step.stage)} ran; "
                    f"got {value}. Run that notebook again to change it"
                )


def _notebook(stage: str) -> str:
    return f"{STAGES.index(stage) + 1:02d}_{stage}"
