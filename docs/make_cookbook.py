"""Write the cookbook's notebook from its page: ``python docs/make_cookbook.py``."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).with_name("cookbook.md")
NOTEBOOK = PAGE.parent.parent / "notebooks" / "explore" / "cookbook.ipynb"

# The page's example names, and the notebook's parameters that take their place.
EXAMPLES = {"'demo'": "model", "'paper'": "other", "'SIM001'": "variable"}

USAGE = """Twelve questions, each answered by one query on your store. To ask about another `model`,
`other` or `variable`, name it below and choose **Run ▸ Run All Cells**."""

PARAMETERS = """out = "outputs"
model = None  # the newest that has edges
other = None  # the newest other model of the same data
variable = None  # the model's first"""

SET_UP = """from vinestore.explore import Cookbook

cookbook = Cookbook(f"{out}/store.duckdb", model, other=other, variable=variable)
cookbook"""


def notebook_from(page: str) -> nbformat.NotebookNode:
    """The page's prose as Markdown cells and its queries as code, with the notebook's own usage."""
    title, _usage, rest = page.split("\n\n", 2)
    cells = [
        new_markdown_cell(f"{title}\n\n{USAGE}"),
        new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        new_code_cell(SET_UP),
    ]
    for prose, query in re.findall(r"(.*?)```sql\n(.*?)```", rest, flags=re.DOTALL):
        for example, parameter in EXAMPLES.items():
            query = query.replace(example, f"${parameter}")
        cells += [new_markdown_cell(prose.strip()), new_code_cell(f'cookbook.ask("""\n{query}""")')]
    for number, cell in enumerate(cells):
        cell.id = f"cookbook-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return new_notebook(cells=cells, metadata=metadata)


if __name__ == "__main__":
    nbformat.write(notebook_from(PAGE.read_text(encoding="utf-8")), NOTEBOOK)
