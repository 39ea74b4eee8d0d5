"""What a study is to fit: its own grid, and the settings that all its models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vinestore.errors import InputError
from vinestore.pipeline.resources import resource
from vinestore.pipeline.settings import FILE_KEYS, Settings, check_keys, resolve, rules
from vinestore.pipeline.settings.presets import preset_names, read_yaml
from vinestore.pipeline.settings.rules import Rule, number, one_of, whole

MIN_ROWS = 20


def _values(least: int) -> Rule:
    def convert(value: Any) -> tuple[int, ...]:
        values = rules.list_of(whole(least)).convert([value] if isinstance(value, int) else value)
        rules.require(bool(values))
        return tuple(sorted(set(values)))

    return Rule(f"one or more whole numbers of at least {least}", convert)


_GRAPHS_AND_FILLS = {"graphs": _values(1), "fill_levels": _values(0)}
GRIDS: dict[str, dict[str, Rule]] = {
    "simulation": {
        "truncations": _values(1),
        "replications": whole(1),
        "rows": whole(MIN_ROWS),
        "fresh_rows": whole(0),
        "max_components": _values(1),
    },
    "runtime": {
        "rows": whole(MIN_ROWS),
        "dimensions": _values(2),
        **_GRAPHS_AND_FILLS,
        "dissmann_seconds": number("a number of at least 0", lambda seconds: seconds >= 0),
    },
    "application": _GRAPHS_AND_FILLS,
}
# The settings that a study varies itself.
_VARIED = {
    "simulation": ("method", "max_component", "graph_index", "truncation"),
    "runtime": ("method", "graph_index", "fill_level"),
    "application": ("method", "graph_index", "fill_level"),
}


@dataclass(frozen=True)
class Plan:
    """A study's kind, its grid by key, and the settings of its models.

    `released` holds the settings that the same study had under the first release's presets.
    """

    kind: str
    grid: dict[str, Any]
    settings: Settings
    released: Settings


def read_study(source: str | Path) -> tuple[str, dict[str, Any]]:
    """The kind and the unchecked values of a shipped study, or of a YAML file that names one."""
    if source in GRIDS:
        return str(source), {}
    path = Path(source)
    if not path.is_file():
        raise InputError(
            f"study must be one of {', '.join(GRIDS)}, or a YAML file that exists; "
            f"got {str(source)!r}"
        )
    values = read_yaml(path)
    for key in FILE_KEYS if values.get("preset") in preset_names() else (*FILE_KEYS, "preset"):
        file = values.get(key)
        if file and isinstance(file, str) and (path.parent / file).exists():
            values[key] = str(path.parent / file)
    return one_of(*GRIDS).apply(f"study in {path}", values.pop("study", None)), values


def make_plan(kind: str, overrides: Mapping[str, Any]) -> Plan:
    """The shipped study with `overrides` laid over it, every value checked."""
    own = GRIDS[kind]
    for key in overrides:
        if key in _VARIED[kind]:
            raise InputError(f"{key} is set by the {kind} study, whose grid is {', '.join(own)}")
    check_keys(overrides, also=[*own, "preset"])
    values = read_study(resource("parameters") / "studies" / f"{kind}.yaml")[1] | dict(overrides)
    grid = {key: rule.apply(key, values.pop(key)) for key, rule in own.items()}
    preset = values.pop("preset")
    settings = resolve(preset, values)
    if settings.scheduler:
        raise InputError(
            "scheduler must be none in a study, which measures this machine's CPU time; "
            f"got {settings.scheduler}"
        )
    if (last := max(grid.get("graphs", [1]))) > settings.path_length:
        raise InputError(f"graphs must be at most path_length ({settings.path_length}); got {last}")
    return Plan(kind, grid, settings, resolve(preset, values, released=True))
