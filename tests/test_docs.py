"""Every ``python`` and ``sql`` block of the manual runs, top to bottom on each page."""

import re
import shutil
from pathlib import Path

import matplotlib
import pytest

import vinestore as vs
from vinestore.data import simulate_market
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sql)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
    if BLOCK.search(page.read_text())
]


@pytest.fixture(scope="module")
def readers_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    prices, sectors = simulate_market(n_stocks=20, n_days=600)
    files = {"data": folder / "prices.csv", "labels": folder / "sectors.csv"}
    prices.to_csv(files["data"])
    sectors.to_csv(files["labels"])
    for name, preset in [("demo", "default"), ("paper", "paper")]:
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


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: \S*\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert {name for name in vs.__all__ if not name.startswith("_")} <= set(listed)
