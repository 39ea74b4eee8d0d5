"""Every ``python`` and ``sql`` block of the manual runs, top to bottom on each page."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import nbformat
import pytest

import vinestore as vs
from vinestore.data import simulate_market
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sql)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TUTORIALS = runpy.run_path(str(ROOT / "docs" / "make_tutorials.py"))
# The tutorials run as notebooks below, and the API reference with the docstrings' examples.
RUN_ELSEWHERE = {"api.md", *TUTORIALS["PAGES"].values()}
PAGES = [
    page
    for page in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
    if BLOCK.search(page.read_text()) and page.name not in RUN_ELSEWHERE
]


@pytest.fixture(scope="module")
def readers_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    prices, sectors = simulate_market(n_stocks=20, n_days=600)
    files = {"data": folder / "prices.csv", "labels": folder / "sectors.csv"}
    prices.to_csv(files["data"])
    sectors.to_csv(files["labels"])
    for name, preset in [("demo", "forecast"), ("paper", "paper")]:
        run_stages(name, folder / "outputs", resolve(preset, files | {"holdout": 100}))
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, readers_folder, tmp_path, monkeypatch):
    shutil.copytree(readers_folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    text, namespace = page.read_text(), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "sql":
            assert len(vs.Store("outputs/store.duckdb").sql(code).columns) > 0
        else:
            # Padded, so that a traceback gives the page's own line numbers.
            padding = "\n" * text.count("\n", 0, block.start(2))
            exec(compile(padding + code, page, "exec"), namespace)


def test_the_page_on_the_store_lists_every_view_with_its_columns(readers_folder):
    page = (ROOT / "docs/store.md").read_text("utf-8")
    listed = dict(
        re.findall(r"^\| `(\w+)` \|.*\| (?:those of )?`([\w ]+)` \|$", page, re.MULTILINE)
    )
    listed["risk_history"] = listed[listed["risk_history"]]
    views = vs.Store(readers_folder / "outputs/store.duckdb").sql("""
        select table_name, string_agg(column_name, ' ' order by column_index)
        from duckdb_columns() where schema_name = 'main' and not internal and column_index > 1
        group by table_name""")
    assert listed == dict(views.to_numpy())


@pytest.mark.parametrize(("source", "page"), TUTORIALS["PAGES"].items())
def test_a_tutorial_runs_and_gives_its_page(source, page, tmp_path):
    def without_figures(text):
        """Their last digits differ from one processor to another."""
        return re.sub(r"```output\n.*?```", "output", text, flags=re.DOTALL)

    assert not any(
        cell.get("outputs") for cell in nbformat.read(TUTORIALS["SOURCES"] / source, 4).cells
    )
    text, pictures = TUTORIALS["page_from"](TUTORIALS["execute"](source, tmp_path / source), source)
    committed = (ROOT / "docs" / page).read_text("utf-8")
    assert without_figures(committed) == without_figures(text), "run make tutorials"
    assert pictures and all((ROOT / "docs" / path).is_file() for path in pictures)


def test_the_readme_links_to_every_page_and_to_nothing_absent():
    targets = set(re.findall(r"\]\(([^)#:]+)[#)]", (ROOT / "README.md").read_text("utf-8")))
    assert [target for target in targets if not (ROOT / target).is_file()] == []
    pages = {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
    assert pages - targets == {"docs/index.md"}
