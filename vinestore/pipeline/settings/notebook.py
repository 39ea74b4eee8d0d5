"""The settings that a notebook was given."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from vinestore.pipeline.settings.declaration import RUN_KEYS, STAGE_KEYS, check_keys


def notebook_settings(stage: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The settings given in a notebook's parameter cell, where None leaves the preset's value."""
    strays = _undeclared(namespace.get("In", []))
    check_keys(strays)
    keys = (*STAGE_KEYS[stage], *RUN_KEYS, *strays)
    return {key: namespace[key] for key in keys if namespace.get(key) is not None}


def _undeclared(cells: Sequence[str]) -> list[str]:
    """The parameters passed to papermill that the parameter cell does not list.

    Papermill only warns of them, so a misspelt setting would otherwise be ignored.
    """
    declared: set[str] = set()
    for cell in cells:
        names = re.findall(r"^(?!PAPERMILL_)(\w+) *[:=]", cell, re.MULTILINE)
        if "preset" in declared and cell.startswith("# Parameters\n"):
            return [name for name in names if name not in declared]
        declared.update(names)
    return []
