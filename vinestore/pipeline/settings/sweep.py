"""From a parameter file to the models that it asks for."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vinestore.data.options import SIMULATED_MARKETS
from vinestore.errors import InputError
from vinestore.pipeline.folders import check_name
from vinestore.pipeline.settings.declaration import (
    FILE_KEYS,
    RUN_KEYS,
    Settings,
    check_keys,
)
from vinestore.pipeline.settings.presets import Parameters

MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Member:
    name: str
    settings: Settings


def members(parameters: Parameters, name: str, overrides: Mapping[str, Any]) -> list[Member]:
    """One model for each combination of the sweep, or the one model if there is no sweep.

    A key in `overrides` is fixed, and so leaves the sweep.
    """
    check_keys(parameters.sweep)
    sweep = {key: values for key, values in parameters.sweep.items() if key not in overrides}
    for key, values in sweep.items():
        if key in RUN_KEYS:
            raise InputError(f"sweep must vary settings that change the model; got {key}")
        if len(set(map(_spelling, values))) < len(values):
            raise InputError(f"sweep must list each value of {key} once; got {values}")
    combinations = list(itertools.islice(itertools.product(*sweep.values()), MAX_MEMBERS + 1))
    if len(combinations) > MAX_MEMBERS:
        raise InputError(f"sweep must have at most {MAX_MEMBERS} combinations; got more")

    if "reference" in sweep.get("engine", ()):
        # The engines are to be compared on the same margins, so all members get ARMA-GARCH.
        parameters = replace(parameters, values=parameters.overlaid({"engine": "reference"}))
    found = []
    for combination in combinations:
        chosen = dict(zip(sweep, combination, strict=True))
        suffix = "".join(f"-{key}={_spelling(value)}" for key, value in chosen.items())
        for key in chosen.keys() & FILE_KEYS:
            chosen[key] = parameters.paths.get(str(chosen[key]), chosen[key])
        settings = Settings(parameters.overlaid({**overrides, **chosen}))
        found.append(Member(check_name(check_name(name) + suffix), _with_full_paths(settings)))
    return found


def _spelling(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _with_full_paths(settings: Settings) -> Settings:
    """Make the paths absolute, so that a saved notebook can be run again from its folder."""
    if settings.data is None:
        raise InputError(
            "data must be given, as in `vinestore run --data prices.csv`; "
            "`vinestore run demo` fits a simulated market"
        )
    values = settings.to_dict()
    for key in FILE_KEYS:
        if values[key] is not None and not (key == "data" and values[key] in SIMULATED_MARKETS):
            path = Path(values[key]).expanduser()
            if not path.exists():
                raise InputError(f"{key} must be a file that exists; got {values[key]}")
            values[key] = str(path.absolute())
    return Settings(values)
