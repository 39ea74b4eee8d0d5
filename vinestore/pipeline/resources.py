"""Where the notebooks and presets lie, in a checkout and in an installed wheel."""

import shutil
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def resource(name: str) -> Path:
    """The folder ``notebooks`` or ``parameters`` that came with this installation."""
    installed = PACKAGE / name
    return installed if installed.is_dir() else PACKAGE.parent / name


def copy_missing(source: Path, target: Path) -> list[Path]:
    """Copy the files below `source` that `target` lacks, and return the new paths."""
    copied = []
    for file in sorted(source.rglob("*")):
        relative = file.relative_to(source)
        hidden = any(part.startswith((".", "__")) for part in relative.parts)
        destination = target / relative
        if file.is_file() and not hidden and not destination.exists():
            destination.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, destination)
            copied.append(destination)
    return copied
