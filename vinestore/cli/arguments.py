"""The flags that several commands share, and what the commands make of them."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinestore.errors import InputError

if TYPE_CHECKING:
    from vinestore.store import Store

Arguments = argparse.Namespace
# A parser's `add_argument`.
AddArgument = Callable[..., object]
# Adds a command, given its name, action, help text and shared flags.
AddCommand = Callable[..., AddArgument]


def _folder(text: str) -> Path:
    return Path(text).expanduser()


SHARED_FLAGS: dict[str, dict[str, Any]] = {
    "--out": {
        "metavar": "DIR",
        "type": _folder,
        "default": Path("outputs"),
        "help": "the folder of the store and the results (default: outputs)",
    },
    "--data": {"metavar": "FILE", "help": "the table to fit"},
    "--labels": {"metavar": "FILE", "help": "a table of each variable's sector or other group"},
    "--set": {
        "metavar": "KEY=VALUE",
        "action": "append",
        "default": [],
        "help": "change a setting; may be repeated",
    },
    "--name": {"help": "the name in the store (default: that of the preset or file)"},
    "--replace": {
        "action": "store_const",
        "const": True,
        "help": "overwrite a different model of that name",
    },
    "--project": {"metavar": "DIR", "type": _folder, "help": "a folder made by `vinestore init`"},
    "--csv": {"action": "store_true", "help": "write CSV with all digits"},
}


def overrides_from(arguments: Arguments) -> dict[str, Any]:
    """The settings given by ``--set`` and by the flags that stand for one."""
    overrides: dict[str, Any] = {}
    for assignment in arguments.set:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set must be followed by KEY=VALUE; got {assignment!r}")
        overrides[key.strip()] = value
    for key in ("data", "labels", "replace"):
        if getattr(arguments, key, None) is not None:
            overrides[key] = getattr(arguments, key)
    return overrides


def store_from(arguments: Arguments) -> "Store":
    from vinestore.store import Store

    return Store(arguments.out / "store.duckdb")
