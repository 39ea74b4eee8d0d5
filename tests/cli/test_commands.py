"""The commands as a user meets them. Those that start a kernel run in a process of their own."""

import csv
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import psutil
import pytest

import vinestore as vs
from vinestore.cli import build_parser, main
from vinestore.cli import run as run_command
from vinestore.pipeline.folders import folder_name
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.settings.sweep import Member

COMMAND = [sys.executable, "-m", "vinestore"]
NAME = "../it's <script>$x^{$ {0} 株"
VARIABLES = ["O'Neil", '"q"', "<script>a()</script>", r"$\frac$", "../up", "=1+1", "日本", "NA"]
NOTEBOOKS = [
    "01_preprocess.ipynb",
    "02_partition.ipynb",
    "03_fit_components.ipynb",
    "04_fill.ipynb",
    "05_evaluate.ipynb",
]


def vinestore(folder, *arguments):
    return subprocess.run([*COMMAND, *arguments], cwd=folder, capture_output=True, text=True)


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def keep_the_stage_alone(notebook):
    """Cut the plots, which take most of a small run's time."""
    content = json.loads(notebook.read_text())
    last = ["open_run" in "".join(cell["source"]) for cell in content["cells"]].index(True)
    notebook.write_text(json.dumps(content | {"cells": content["cells"][: last + 1]}))


def add_cell(notebook, code):
    content = json.loads(notebook.read_text())
    cell = {"id": "added", "cell_type": "code", "execution_count": None, "source": code}
    content["cells"].append(cell | {"metadata": {}, "outputs": []})
    notebook.write_text(json.dumps(content))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A run in which every name looks like code, a formula or a path."""
    folder = tmp_path_factory.mktemp("user")
    prices, sectors = vs.simulate_market(n_stocks=len(VARIABLES), n_days=200)
    prices.columns = sectors.index = VARIABLES
    sectors.iloc[:, 0] = ["<script>b()</script>", "=$a_$'"] * 4
    prices.to_csv(folder / "prices.csv")
    sectors.to_csv(folder / "sectors.csv", index_label="ticker")
    options = ["--data", "prices.csv", "--labels", "sectors.csv", "--set", "holdout=40"]
    done = vinestore(folder, "run", "--name", NAME, *options)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.fixture
def home(first_run, tmp_path, monkeypatch):
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def output_of(capsys):
    def run(*arguments):
        assert main(arguments) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    return run


def test_a_run_writes_five_notebooks_and_a_report_below_out_alone(first_run):
    written = files(first_run[0]) - {Path("prices.csv"), Path("sectors.csv")}
    assert {path.parts[0] for path in written} == {"outputs"}
    own = sorted(path.name for path in written if path.parent.name == folder_name(NAME))
    assert own == [*NOTEBOOKS, "report.html"]


def test_a_run_ends_with_a_summary_and_a_query_that_works(first_run, home, output_of):
    done = first_run[1]
    assert done.stdout.startswith(f"{NAME}: {vs.Store('outputs/store.duckdb').load(NAME)}")
    assert "[5/5]" in done.stderr and "[5/5]" not in done.stdout
    [suggestion] = [line for line in done.stdout.splitlines() if "vinestore sql" in line]
    assert len(output_of(*shlex.split(suggestion)[1:]).splitlines()) > 2 + len(VARIABLES) // 2


def test_the_suggested_command_is_found_outside_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    members = [Member("demo", resolve("demo", {}))]
    command = shlex.split(run_command._what_next(members, Path("outputs")).splitlines()[-1])[0]
    assert subprocess.check_output([command, "--version"], text=True).split()[1] == vs.__version__


def test_names_stay_text_in_sql_pages_and_spreadsheets(home, output_of):
    with duckdb.connect("outputs/store.duckdb", read_only=True) as client:
        stored = client.sql("select model, variable from variables order by position").fetchall()
    assert stored == [(NAME, variable) for variable in VARIABLES]

    folder = home / "outputs" / folder_name(NAME)
    pages = [(folder / "report.html").read_text()]
    for notebook in NOTEBOOKS:
        for cell in json.loads((folder / notebook).read_text())["cells"]:
            shown = [output.get("data", {}) for output in cell.get("outputs", [])]
            pages += [
                "".join(d.get(kind, "")) for d in shown for kind in ("text/html", "text/markdown")
            ]
    assert "&lt;script&gt;" in pages[0] and not any("<script>" in page for page in pages)

    table = output_of("sql", "select variable from variables order by position", "--csv")
    assert [cell for [cell] in csv.reader(io.StringIO(table))][1:] == [
        "'=1+1" if variable == "=1+1" else variable for variable in VARIABLES
    ]


def test_sql_shows_every_row_and_csv_keeps_every_digit(home, output_of):
    assert len(output_of("sql", "from range(500)").splitlines()) == 502
    query = "select [1 / 3, null] as list, 1 / 3 as third, null as nothing, chr(27) as escape"
    assert output_of("sql", query).split()[-5:] == [
        r"[0.3333333,",
        r"NULL]",
        r"0.3333333",
        r"NULL",
        r"\x1b",
    ]
    row = list(csv.reader(io.StringIO(output_of("sql", query, "--csv"))))[1]
    assert json.loads(row[0]) == [float(row[1]), None] == [1 / 3, None]


def test_models_can_be_listed_compared_exported_and_removed(home, output_of):
    other = vs.fit(vs.read_table("prices.csv"), preset="paper", holdout=40)
    vs.Store("outputs/store.duckdb").save("other", other)
    assert NAME in output_of("models") and len(output_of("models", "--csv").splitlines()) == 3
    assert "other" in output_of("compare", NAME, "other")
    output_of("export", "other", "other.json")
    assert json.loads(Path("other.json").read_text())["variables"] == VARIABLES
    output_of("remove", "other")
    assert "other" not in output_of("models")


def test_inspect_and_risk_take_their_options(home, output_of):
    assert "O'Neil" in output_of("inspect", "prices.csv", "--set", 'exclude=["O\'Neil"]')
    options = ["--level", "0.9", "--scenarios", "2000", "--no-backtest"]
    output_of("risk", NAME, "--weights", "equal", *options)
    risk = vs.Store("outputs/store.duckdb").sql("select level, n_scenarios from risk")
    assert risk.values.tolist() == [[0.9, 2000]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run"], "--data"),
        (["run", "papr", "--data", "prices.csv"], "paper"),
        (["run", "--data", "absent.csv"], "absent.csv"),
        (["run", "prices.csv"], "--data"),
        (["run", "demo", "--set", "holdot=3"], "'holdout'"),
        (["run", "demo", "--set", "holdout"], "KEY=VALUE"),
        (["run", "demo", "--name", ""], "name must"),
        (["run", "demo", "--out", "prices.csv/below"], "out must"),
        (["run", "demo", "--set", "scheduler=tcp://"], "scheduler must"),
        (["run", "demo", "--name", NAME], "--replace"),
        (["run", "demo", "--set", "factors=SPY"], "'SPY'"),
        (["run", "demo", "--set", "holdout=990"], "rows"),
        (["sql", "from edgs"], "edgs"),
        (["sql", "drop view edges"], "read"),
        (["models", "--out", "elsewhere"], "no store"),
        (["remove", "absent"], "absent"),
        (["export", NAME, "model.txt"], ".json"),
        (["inspect", "absent.csv"], "absent.csv"),
        (["init", "prices.csv"], "folder"),
    ],
    ids=lambda value: " ".join(value).replace(NAME, "NAME") if isinstance(value, list) else "",
)
def test_a_mistake_exits_with_2_and_one_message_and_leaves_no_work(home, capfd, arguments, cause):
    def results():
        return {path: path.read_bytes() for path in files(home) if path.suffix != ".lock"}

    before = results()
    assert main(arguments) == 2
    out, err = capfd.readouterr()
    assert out == "" and err.count("vinestore: ") == 1 and "Traceback" not in err
    assert cause in err
    assert results() == before


def test_an_edited_sweep_is_interrupted_cleanly_and_then_goes_on(home, output_of):
    output_of("init", ".")
    Path("parameters/paper.yaml").write_text(
        "preset: paper\ndata: prices.csv\nmax_component: 3\nsweep: {fill_level: [0, 1]}"
    )
    for notebook in NOTEBOOKS:
        keep_the_stage_alone(Path("notebooks", notebook))
    add_cell(
        Path("notebooks", NOTEBOOKS[2]),
        "import os, sys\nprint('reused', result.reused, file=sys.stderr, flush=True)\n"
        "while os.path.exists('wait'): __import__('time').sleep(0.1)",
    )
    assert "Copied 0 files" in output_of("init", ".")

    Path("wait").touch()
    with subprocess.Popen(
        [*COMMAND, "run", "paper"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        assert "reused False\n" in iter(command.stderr.readline, "")
        [kernel] = psutil.Process(command.pid).children()
        command.send_signal(signal.SIGINT)
        farewell = command.stderr.read()
    assert farewell.strip() == "Interrupted. The same command goes on from here."
    assert command.returncode == 130 and not kernel.is_running()

    os.remove("wait")
    done = vinestore(home, "run", "paper")
    assert done.returncode == 0 and done.stderr.count("reused True") == 2
    query = "select model, settings ->> 'max_component' from models where model like 'paper%'"
    assert sorted(vs.Store("outputs/store.duckdb").sql(query).values.tolist()) == [
        ["paper-fill_level=0", "3"],
        ["paper-fill_level=1", "3"],
    ]


def test_every_command_is_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/commands.md").read_text()
    [commands] = [action.choices for action in build_parser()._actions if action.choices]
    assert [name for name in commands if f"| `vinestore {name}" not in page] == []
