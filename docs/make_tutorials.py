"""Run the tutorials' notebooks, and write their pages: ``python docs/make_tutorials.py``.

The notebooks in ``notebooks/tutorials`` are the one source. Their pages and pictures are committed,
so that they can be read without building the manual. The executed notebooks are not.
"""

import base64
import contextlib
import tempfile
from pathlib import Path

import nbformat

from vinestore.pipeline.jupyter.client import run_notebook

DOCS = Path(__file__).resolve().parent
SOURCES = DOCS.parent / "notebooks" / "tutorials"
EXECUTED = DOCS.parent / "outputs" / "tutorials"
PAGES = {"prices.ipynb": "tutorial.md", "observations.ipynb": "tutorial-observations.md"}

NOTICE = "<!-- Edit notebooks/tutorials/{source} and run `make tutorials`; it writes this page. -->"


def execute(source: str, executed: Path) -> nbformat.NotebookNode:
    """Run a tutorial in an empty folder, and save it with its outputs. A warning is an error."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if warnings := run_notebook(SOURCES / source, executed, {}):
            raise RuntimeError(f"{source} gave warnings: {warnings}")
    return nbformat.read(executed, as_version=4)


def page_from(notebook: nbformat.NotebookNode, source: str) -> tuple[str, dict[str, bytes]]:
    """The page's Markdown, and its pictures by their path. A cell's id names its picture."""
    parts, pictures = [NOTICE.format(source=source)], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("](../../docs/", "]("))
            continue
        # A final semicolon only hides a plot's return value in the notebook.
        parts.append(f"```python\n{cell.source.removesuffix(';')}\n```")
        text = ""
        for output in cell.outputs:
            if output.output_type == "stream":
                text += output.text
            elif output.output_type == "execute_result":
                text += output.data["text/plain"]
            elif "image/png" in output.data:  # any other display is a progress bar
                path = f"images/tutorial-{cell.id}.png"
                pictures[path] = base64.b64decode(output.data["image/png"])
                parts.append(f"![{cell.metadata.alt}]({path})")
        if text:
            parts.append("\n".join(["```output", *map(str.rstrip, text.splitlines()), "```"]))
    return "\n\n".join(parts) + "\n", pictures


def main() -> None:
    EXECUTED.mkdir(parents=True, exist_ok=True)
    for source, page in PAGES.items():
        notebook = execute(source, EXECUTED / source)
        text, pictures = page_from(notebook, source)
        (DOCS / page).write_text(text, encoding="utf-8")
        for path, content in pictures.items():
            (DOCS / path).write_bytes(content)
        print(f"Wrote {DOCS / page} and {EXECUTED / source}")


if __name__ == "__main__":
    main()
