"""Reading parameter files: the presets that come with vinestore, and users' own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from vinestore.errors import InputError
from vinestore.pipeline.resources import resource
from vinestore.pipeline.settings.declaration import DECLARED, FILE_KEYS, Settings
from vinestore.pipeline.settings.released import RELEASED_KEYS, RELEASED_PRESETS

ROOT_PRESET = "default"
# These stand for published methods, so they do not follow the changes of the default preset.
FIXED_PRESETS = ("paper", "dissmann")


@dataclass(frozen=True)
class Parameters:
    """A parameter file laid over its presets; the values are not yet validated.

    `paths` gives the location of each file that the sweep names by a relative path.
    `margins_chosen` is true if `margins` comes from the user's own file and not from a preset.
    """

    name: str
    preset: str
    values: dict[str, Any]
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    margins_chosen: bool = False

    def overlaid(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values with others laid over them.

        Only ARMA-GARCH margins have a criterion and a reference engine. Setting either therefore
        selects them in place of a preset's pooled margins.
        """
        wants_garch = "margin_criterion" in values or values.get("engine") == "reference"
        if wants_garch and self.values.get("margins") == "pooled" and not self.margins_chosen:
            return {**self.values, "margins": "arma_garch", **values}
        return {**self.values, **values}


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, and refuses a key given twice instead of keeping the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value]
        for position, (key, _) in enumerate(node.value):
            if key.value in keys[:position]:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value} is given twice", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def preset_names() -> list[str]:
    return sorted(file.stem for file in resource("parameters").glob("*.yaml"))


def read_yaml(path: Path) -> dict[str, Any]:
    """The ``key: value`` lines of a file, with every value as text or a collection of text."""
    try:
        content = yaml.load(path.read_bytes(), _TextLoader)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it is not UTF-8 text"
        raise InputError(f"{path}{where} is not valid YAML: {problem}") from None
    if content and not isinstance(content, dict):
        raise InputError(
            f"{path} must hold lines of the form 'key: value'; a data file goes after --data"
        )
    return content or {}


def resolve(
    preset: str | Path = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    released: bool = False,
) -> Settings:
    """The settings of a preset or YAML file, with `overrides` laid over them.

    With `released`, the installed presets are taken as the first release had them.
    """
    parameters = load_parameters(preset, released=released)
    if parameters.sweep:
        raise InputError(f"{preset} holds a sweep, which only `vinestore run` can fit")
    return Settings(parameters.overlaid(overrides or {}))


def load_parameters(
    source: str | Path, *, edited: Path | None = None, released: bool = False
) -> Parameters:
    """Read a preset by name or a YAML file by path, over the preset that it builds on.

    Presets in the folder `edited` come before the installed ones of the same name. With
    `released`, the installed ones are taken as the first release had them.
    """
    return _load(_locate(source, Path(), edited), edited, (), released)


def _locate(source: str | Path, beside: Path, edited: Path | None) -> Path:
    if not isinstance(source, str | Path):
        raise InputError(f"preset must be a preset's name or a YAML file; got {source!r}")
    if edited and Path(source).name == source and (edited / f"{source}.yaml").is_file():
        return edited / f"{source}.yaml"
    if source in preset_names():
        return resource("parameters") / f"{source}.yaml"
    if not (beside / source).is_file():
        raise InputError(
            f"preset must be one of {', '.join(preset_names())}, or a YAML file that exists; "
            f"got {str(source)!r}"
        )
    return beside / source


def _load(path: Path, edited: Path | None, above: tuple[Path, ...], released: bool) -> Parameters:
    if path.resolve() in above:
        raise InputError(f"preset must not lead back to its own file; got {str(path)!r}")
    above = (*above, path.resolve())
    installed = path.resolve().parent == resource("parameters")
    has_changed = installed and path.stem in RELEASED_PRESETS
    values = dict(RELEASED_PRESETS[path.stem]) if released and has_changed else read_yaml(path)
    name, sweep = values.pop("name", path.stem), values.pop("sweep", None) or {}
    if not isinstance(sweep, dict) or not all(isinstance(v, list) and v for v in sweep.values()):
        raise InputError(f"sweep must give each key a list of values; got {sweep!r}")
    paths: dict[str, str] = {}
    for key in FILE_KEYS:
        paths |= _beside(path, sweep.get(key, []))
        for found in _beside(path, [values.get(key)]).values():
            values[key] = found
    if installed and path.stem == ROOT_PRESET:
        return Parameters(name, ROOT_PRESET, values, sweep)

    fixed = path.stem in FIXED_PRESETS and "preset" not in values
    parent = values.pop("preset", ROOT_PRESET)
    # An edited copy of a preset builds on the installed one, not on itself.
    parent_path = _locate(parent, path.parent, None if parent == path.stem else edited)
    below = _load(parent_path, edited, above, released or fixed)
    if fixed:
        # The project's copy of the default preset may be of a later release than this file.
        later_keys = DECLARED.keys() - RELEASED_KEYS
        below = replace(
            below, values={k: v for k, v in below.values.items() if k not in later_keys}
        )
    inherited = {key: options for key, options in below.sweep.items() if key not in values}
    return Parameters(
        name,
        path.stem if installed else below.preset,
        below.overlaid(values),
        inherited | sweep,
        below.paths | paths,
        path.stem not in preset_names() if "margins" in values else below.margins_chosen,
    )


def _beside(path: Path, files: list[Any]) -> dict[str, str]:
    """The paths of those files that lie beside the file `path`."""
    named = [file for file in files if file and isinstance(file, str)]
    return {file: str(path.parent / file) for file in named if (path.parent / file).exists()}
