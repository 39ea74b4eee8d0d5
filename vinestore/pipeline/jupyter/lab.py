"""Opening JupyterLab on the explore notebooks."""

import hashlib
import json
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from traitlets import default

from vinestore.errors import InputError
from vinestore.pipeline.resources import resource

FOLDER = "explore"
FIRST_NOTEBOOK = "tails.ipynb"

# The hash of each notebook as it was copied, which shows later whether the user edited it.
HASHES = ".copied.json"


class OwnKernel(KernelSpecManager):
    """Offers this environment's Python alone, whatever kernels the user has registered."""

    @default("kernel_dirs")
    def _no_folders(self) -> list[str]:
        return []


def launch(out: Path, jupyter_options: Sequence[str] = ()) -> None:
    """Copy the notebooks to `out`/explore and run JupyterLab on `out` until it is stopped.

    Address, port and token are left to Jupyter's own defaults and to `jupyter_options`.
    """
    from jupyterlab.labapp import LabApp

    for notebook in copy_notebooks(out):
        print(f"Keeping {notebook} as you edited it; delete it for a fresh one.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="vinestore-") as extensions:
        write_extension(Path(extensions))
        LabApp.launch_instance(
            [
                f"--LabApp.extra_labextensions_path={extensions}",
                f"--ServerApp.root_dir={out.resolve()}",
                f"--ServerApp.kernel_spec_manager_class={__name__}.{OwnKernel.__name__}",
                f"--LabApp.default_url=/lab/tree/{FOLDER}/{FIRST_NOTEBOOK}",
                *jupyter_options,
            ]
        )


def write_extension(folder: Path) -> None:
    """Write the JupyterLab extension that runs the notebooks as they are opened.

    Widgets need a live kernel, so notebooks that were executed beforehand would not do.
    """
    expected = {}
    for original in _originals():
        cells = nbformat.reads(_pointed_at_parent(original).decode(), as_version=4).cells
        code = [cell.source for cell in cells if cell.cell_type == "code"]
        expected[f"{FOLDER}/{original.name}"] = code
    plugin = Path(__file__).with_name("run_on_opening.js").read_text("utf-8")
    build = {"load": "static/plugin.js", "extension": "./extension"}
    package = {"name": "vinestore", "version": "1.0.0", "jupyterlab": {"_build": build}}
    (folder / "vinestore" / "static").mkdir(parents=True)
    (folder / "vinestore" / "package.json").write_text(json.dumps(package), "utf-8")
    script = f"(() => {{\nconst expected = {json.dumps(expected)};\n{plugin}}})();\n"
    (folder / "vinestore" / build["load"]).write_text(script, "utf-8")


def _originals() -> list[Path]:
    source = resource("notebooks")
    return [*sorted((source / FOLDER).glob("*.ipynb")), source / "risk.ipynb"]


def copy_notebooks(out: Path) -> list[Path]:
    """Copy the notebooks that are missing or untouched; return the edited ones, left alone."""
    folder, kept = out / FOLDER, []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        hashes = _read_hashes(folder / HASHES)
        for original in _originals():
            copy, content = folder / original.name, _pointed_at_parent(original)
            present = copy.read_bytes() if copy.exists() else None
            if not present or _hash(present) != _hash(content):
                if copy.is_symlink() or (present and _is_edited(present, hashes.get(copy.name))):
                    kept.append(copy)
                    continue
                copy.write_bytes(content)
            hashes[copy.name] = _hash(content)
        (folder / HASHES).write_text(json.dumps(hashes, indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"out must be a folder that can be written; got {str(out)!r}: {error}"
        ) from error
    return kept


def _pointed_at_parent(path: Path) -> bytes:
    """A notebook whose `out` is the folder above it, so that the two can be moved together."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source = re.sub(r'^out = "[^"]*"', 'out = ".."', cell.source, flags=re.MULTILINE)
    return (nbformat.writes(notebook) + "\n").encode()


def _read_hashes(path: Path) -> dict[str, str]:
    """Without a readable record, every notebook that differs from ours counts as edited."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, TypeError, ValueError):
        return {}


def _is_edited(content: bytes, recorded: str | None) -> bool:
    # Version 0.1 recorded a hash of the whole file.
    return recorded not in (_hash(content), hashlib.sha256(content).hexdigest())


def _hash(content: bytes) -> str:
    """A hash of a notebook's cells without their outputs, which JupyterLab saves by itself."""
    with suppress(KeyError, TypeError, ValueError):
        sources = ["".join(cell["source"]) for cell in json.loads(content)["cells"]]
        content = json.dumps(sources).encode()
    return hashlib.sha256(content).hexdigest()
