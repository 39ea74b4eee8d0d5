"""Reading parameter files: the presets that come with vinestore, and users' own."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from vinestore.errors import InputError
from vinestore.pipeline.resources import resource

ROOT_PRESET = "default"
FILE_KEYS = ("data", "labels")


@dataclass(frozen=True)
class Parameters:
    """A parameter file laid over its presets; the values are not yet validated.

    `paths` says where those files lie that the sweep names relative to its own.
    """

    name: str
    preset: str
    values: dict[str, Any]
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)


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


def load_parameters(source: str | Path, *, edited: Path | None = None) -> Parameters:
    """Read a preset by name or a YAML file by path, over the preset that it builds on.

    Presets in the folder `edited` come before the installed ones of the same name.
    """
    return _load(_locate(source, Path(), edited), edited, ())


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


def _load(path: Path, edited: Path | None, above: tuple[Path, ...]) -> Parameters:
    if path.resolve() in above:
        raise InputError(f"preset must not lead back to its own file; got {str(path)!r}")
    values = read_yaml(path)
    above = (*above, path.resolve())
    installed = path.resolve().parent == resource("parameters")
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

    parent = values.pop("preset", ROOT_PRESET)
    # An edited copy of a preset builds on the installed one, not on itself.
    below = _load(
        _locate(parent, path.parent, None if parent == path.stem else edited), edited, above
    )
    inherited = {key: options for key, options in below.sweep.items() if key not in values}
    preset = path.stem if installed else below.preset
    return Parameters(name, preset, below.values | values, inherited | sweep, below.paths | paths)


def _beside(path: Path, files: list[Any]) -> dict[str, str]:
    """The paths of those files that lie beside the file `path`."""
    named = [file for file in files if file and isinstance(file, str)]
    return {file: str(path.parent / file) for file in named if (path.parent / file).exists()}
