"""A project that the release's ``vinestore init`` wrote, and that its user has edited."""

import ast
import json

import nbformat
import pytest

import vinestore as vs
from tests.release import cases
from vinestore.cli import main

OWN_CELL = """
strongest = result.model.edges.sort_values("tau").tail(top)
strongest.to_csv(run.folder / "strongest.csv")
"""
SMALL = {"data": "prices.csv", "labels": "sectors.csv", "margins": "ranks", "workers": 1}
STUDIES = {
    "application": {"graphs": [5], "fill_levels": [0]},
    "runtime": {"rows": 100, "dimensions": [6], "graphs": [5], "fill_levels": [0]},
    "simulation": {"truncations": [1], "replications": 1, "rows": 100, "max_components": [4]},
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(cases.unpack("project", cases.unpack("store", tmp_path)))
    return tmp_path


def cell_values(path, **parameters):
    """Run a notebook in this process, which is cheaper than a kernel and draws no `Section`."""
    namespace, values = {}, []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] != "code":
            continue
        statements = ast.parse("".join(cell["source"])).body
        shown = statements.pop() if isinstance(statements[-1], ast.Expr) else None
        exec(compile(ast.Module(statements, []), path.name, "exec"), namespace)
        if shown:
            values.append(eval(ast.unparse(shown), namespace))
        if "parameters" in cell["metadata"].get("tags", []):
            namespace |= parameters
    return values


def test_a_run_and_its_risk_follow_the_users_edits(project):
    path = project / "notebooks/05_evaluate.ipynb"
    notebook = nbformat.read(path, as_version=4)
    (parameters,) = (
        cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])
    )
    parameters.source += "\ntop = 3"
    notebook.cells.append(nbformat.v4.new_code_cell(OWN_CELL))
    nbformat.write(notebook, path)
    preset = project / "parameters/default.yaml"
    preset.write_text(preset.read_text().replace("max_component: 75", "max_component: 3"))
    (project / "parameters/mine.yaml").write_text("data: prices.csv\nholdout: 40\n")

    assert main(["run", "mine"]) == 0
    assert main(["risk", "mine", "--weights", "book.csv", "--scenarios", "2000"]) == 0

    store = vs.Store("outputs/store.duckdb")
    model = store.load("mine")
    assert (model.settings["max_component"], model.settings["margins"]) == (3, "arma_garch")
    assert model.to_pyvinecopulib().dim == len(model.variables) + 1
    assert len((project / "outputs/mine/strongest.csv").read_text().splitlines()) == 1 + 3
    assert "<img" in (project / "outputs/mine/report.html").read_text(encoding="utf-8")
    assert list(store.sql("select days from backtests where model = 'mine'")["days"]) == [40, 40]


@pytest.mark.filterwarnings("ignore:the table was cleaned")
@pytest.mark.parametrize("preset", ["paper", "dissmann"])
def test_the_projects_copy_of_a_preset_fits_the_same_edges_as_the_installed_one(project, preset):
    copy, installed = (
        vs.fit("prices.csv", preset=source, workers=1).edges
        for source in (project / f"parameters/{preset}.yaml", preset)
    )
    assert len(copy)
    assert copy.astype(str).equals(installed.astype(str))


def test_the_risk_notebook_runs(project):
    shown = cell_values(project / "notebooks/risk.ipynb", name="paper", scenarios=2000)
    assert all(str(section) for section in shown)
    stored = vs.Store("outputs/store.duckdb").sql("select scenario from risk where model = 'paper'")
    assert stored["scenario"].nunique() == 2


@pytest.mark.parametrize("name", ["compare", "pair", "structure", "tails"])
def test_an_explorers_notebook_draws_from_the_released_store(project, name):
    (explorer,) = cell_values(project / f"notebooks/explore/{name}.ipynb", model="default")
    assert explorer.queries
    assert "<img" in explorer.html or "<table" in explorer.html


def test_the_cookbooks_queries_find_rows(project):
    path = project / "notebooks/explore/cookbook.ipynb"
    _, *answers = cell_values(path, model="paper", other="default")
    assert [answer is not None and len(answer) > 0 for answer in answers] == [True] * 12


@pytest.mark.parametrize("kind", STUDIES)
def test_a_studys_notebook_runs(project, kind):
    settings = SMALL | {"holdout": 50} if kind == "application" else SMALL
    shown = cell_values(
        project / f"notebooks/studies/{kind}.ipynb", settings=settings, **STUDIES[kind]
    )
    assert any("cpu_seconds" in str(section) for section in shown)
    names = vs.Store("outputs/store.duckdb").models()["model"]
    assert names.str.startswith(f"{kind}/").sum() >= 2
