"""The five notebooks: as files, under plain papermill, and cell by cell on every kind of run."""

import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pytest

from vinestore.data import simulate_market
from vinestore.explore.page import Alert, Section
from vinestore.pipeline.resources import resource
from vinestore.pipeline.settings import RUN_KEYS, STAGE_KEYS, STAGES
from vinestore.store import Store

NOTEBOOKS = dict(zip(STAGES, sorted(resource("notebooks").glob("0*.ipynb")), strict=True))
PRICES, SECTORS = simulate_market(n_stocks=8, n_days=200, seed=0)
RETURNS = np.log(PRICES).diff().dropna()
MARKET = PRICES.columns[0]

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def code_cells(path):
    cells = json.loads(Path(path).read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def shown(folder, table, name="run", **settings):
    """What the five notebooks display, each run in a namespace of its own, without a kernel."""
    table.to_csv(folder / "data.csv", index=isinstance(table.index, pd.DatetimeIndex))
    given = {"name": name, "out": str(folder), "data": str(folder / "data.csv"), "workers": 1}
    values = []
    for path in NOTEBOOKS.values():
        namespace = {}
        for cell in code_cells(path):
            *statements, last = ast.parse("".join(cell["source"])).body
            if not isinstance(last, ast.Expr):
                statements.append(last)
            exec(compile(ast.Module(statements, []), path.name, "exec"), namespace)
            if isinstance(last, ast.Expr):
                values.append(eval(ast.unparse(last), namespace))
            if "parameters" in cell["metadata"].get("tags", []):
                namespace |= given | settings
    return Section(*values)


@pytest.mark.parametrize("stage", STAGES)
def test_a_notebook_takes_its_own_stages_settings_and_is_saved_without_outputs(stage):
    cells = code_cells(NOTEBOOKS[stage])
    assert cells[0]["metadata"]["tags"] == ["parameters"]
    parameters = {}
    exec("".join(cells[0]["source"]), {}, parameters)
    named = {"name": "default", "out": "outputs", "preset": "default"}
    allowed = named | dict.fromkeys((*STAGE_KEYS[stage], *RUN_KEYS))
    assert named.items() <= parameters.items() <= allowed.items()
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)


def test_each_notebook_runs_alone_under_plain_papermill_and_marks_its_warning(
    tmp_path, monkeypatch
):
    PRICES.iloc[:, :3].to_csv(tmp_path / "prices.csv")
    own = {
        "preprocess": {"data": "prices.csv", "margins": "ranks"},
        "partition": {"factors": 0, "max_component": 1},
        "fill": {"fill_level": 0},
    }
    # Whatever kernels the user has registered, "python3" is then this environment's.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    for stage, path in NOTEBOOKS.items():
        papermill.execute_notebook(
            path, tmp_path / path.name, own.get(stage), cwd=tmp_path, progress_bar=False
        )

    outputs = [output for cell in code_cells(tmp_path / path.name) for output in cell["outputs"]]
    marks = [output.get("metadata", {}).get("vinestore") for output in outputs]
    (warning,) = [mark["warning"] for mark in marks if mark]
    assert "understates the volatility" in warning
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert Store(tmp_path / "outputs/store.duckdb").models()["n_parameters"].tolist() == [0]
    assert warning in (tmp_path / "outputs/default/report.html").read_text(encoding="utf-8")


def test_the_sentences_state_what_the_store_holds(tmp_path):
    SECTORS.to_csv(tmp_path / "sectors.csv")
    prices = PRICES.assign(LATE=PRICES[MARKET].shift(100))
    settings = {"factors": 0, "max_component": 4, "holdout": 40, "margin_criterion": "bic"}
    found = shown(tmp_path, prices, labels=str(tmp_path / "sectors.csv"), **settings)
    assert found.html().count("<img") >= 12

    def one(query):
        return Store(tmp_path / "store.duckdb").sql(query).iloc[0, 0]

    strongest = one("select var1 || ' and ' || var2 from edges where tree = 1 order by -abs(tau)")
    loglik = one("select loglik from models")
    for sentence in (
        "Left out: 1 variable (LATE).",
        "The first 159 are for fitting; the last 40,",
        f"G{one('select j from path where chosen')} is used, because the next has a component",
        f"The graph joins {one('select count(*) from graph_edges')} of the 28 pairs",
        f"This step keeps {one('select count(component) from edges')} dependent edges",
        f"The strongest joins {strongest},",
        f"The fill adds {one('select count(*) - count(component) from edges')} edge",
        f"log-likelihood of {loglik:,.2f}; as they were fitted, its edges sum to {loglik:,.2f}.",
    ):
        assert sentence in str(found)


NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(45, 12))).add_prefix("gene")
RUNS = {
    "two variables": (PRICES.iloc[:, :2], {"factors": 1}, "needs three variables or more"),
    "three variables, two factors": (
        PRICES.iloc[:, :3],
        {"factors": 2, "holdout": 5},
        "on latent market and volatility factors",
    ),
    "an observed market": (
        RETURNS.iloc[:, :4],
        {"kind": "returns", "factors": MARKET},
        f"The market, {MARKET}, is tied to 3 of 3 variables",
    ),
    "dissmann on copula data": (
        RETURNS.iloc[:, :3].rank() / 200,
        {"kind": "copula", "method": "dissmann", "factors": 0},
        "grown by Dissmann's algorithm",
    ),
    "a graph baseline": (
        PRICES,
        {"method": "gaussian_graph_refit", "graph_index": 1},
        "The graph has no edges",
    ),
    "a factor baseline": (
        PRICES,
        {"method": "student_factor", "n_factors": 1},
        "All variables share",
    ),
}


@pytest.mark.parametrize(("table", "settings", "sentence"), RUNS.values(), ids=RUNS)
def test_the_notebooks_describe_every_kind_of_run(tmp_path, table, settings, sentence):
    text = str(shown(tmp_path, table, margins="ranks", **settings))
    assert sentence in text
    assert not {"nan", "None", "<NA>", "inf"} & set(
        text.replace(",", " ").replace(".", " ").split()
    )


def test_a_model_of_noise_is_called_worse_than_independence(tmp_path):
    loose = {"method": "dissmann", "factors": 0, "criterion": "aic", "independence_level": 1}
    found = shown(tmp_path, NOISE, kind="observations", holdout=20, **loose)
    alerts = [block.text for block in found.blocks if isinstance(block, Alert)]
    assert any("worse than independence" in alert for alert in alerts)
