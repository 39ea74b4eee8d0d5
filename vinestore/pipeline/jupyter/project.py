"""A folder of the user's own copies of the notebooks and presets."""

from pathlib import Path

from vinestore.errors import InputError
from vinestore.pipeline.resources import copy_missing, resource

# `init` writes this file, so that some other folder called `notebooks` is not taken for a project.
MARKER = ".vinestore"


def init(folder: Path) -> list[Path]:
    """Copy the notebooks and presets that `folder` lacks, and return the new files."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"init must be given a folder; got the file {folder}")
    copied = [
        file
        for part in ("notebooks", "parameters")
        for file in copy_missing(resource(part), folder / part)
    ]
    (folder / MARKER).write_text("Here, `vinestore run` uses notebooks/ and parameters/.\n")
    return copied


def find_project(given: Path | None) -> Path | None:
    """The folder whose copies a run uses: the one given, or the current one if `init` made it."""
    if given is None:
        return Path() if Path(MARKER).is_file() else None
    if not any((given / part).is_dir() for part in ("notebooks", "parameters")):
        raise InputError(f"project must be a folder made by `vinestore init`; got {given}")
    return given


def find_notebook(file: str, project: Path | None) -> Path:
    """The project's copy of a notebook if it has one, else the installed one."""
    if project is not None and (project / "notebooks" / file).is_file():
        return project / "notebooks" / file
    return resource("notebooks") / file
