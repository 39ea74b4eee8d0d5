"""The released commands, given again in the folder of the store that they wrote."""

import json

import pytest

import vinestore as vs
from tests.release import cases
from vinestore.cli import main


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(cases.unpack("store", tmp_path))
    return vs.Store("outputs/store.duckdb")


@pytest.fixture(scope="module")
def without_plots(tmp_path_factory):
    """A project whose notebooks end with their stage's work, and which has no presets."""
    project = cases.unpack("project", tmp_path_factory.mktemp("project"))
    for preset in project.glob("parameters/*.yaml"):
        preset.unlink()
    for path in project.glob("notebooks/0*.ipynb"):
        notebook = json.loads(path.read_text(encoding="utf-8"))
        notebook["cells"] = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"][:2]
        # The last line shows the outcome, which in the last notebook means checks of fit.
        del notebook["cells"][1]["source"][-1]
        path.write_text(json.dumps(notebook), encoding="utf-8")
    return project


@pytest.mark.parametrize("name", cases.RUNS)
def test_a_run_can_be_repeated_and_keeps_its_model(name, store, without_plots):
    query = "select model, data_id, n_parameters, round(loglik, 3) from models order by model"
    before = store.sql(query)
    assert main([*cases.RUNS[name].split(), "--project", str(without_plots)]) == 0
    assert store.sql(query).equals(before)


def test_risk_can_be_asked_again_and_replaces_its_rows(store):
    def stored():
        return store.sql(
            "select model, portfolio, scenario, horizon, level, n_scenarios, seed, as_of, days, "
            "value_at_risk, value_at_risk_error "
            "from risk join (select model, portfolio, level, days from backtests) "
            "using (model, portfolio, level) order by all"
        )

    before = stored()
    for command in cases.RISKS:
        assert main(command.split()) == 0
    after = stored()
    assert len(before) == 3
    assert after.loc[:, :"days"].equals(before.loc[:, :"days"])
    gaps = (after["value_at_risk"] - before["value_at_risk"]).abs()
    assert (gaps < 6 * before["value_at_risk_error"]).all()


def test_the_other_commands_work_on_the_store(store, tmp_path, capsys):
    def printed(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    header = ",".join(column.split()[0] for column in cases.pinned("interface")["views"]["models"])
    assert printed("models", "--csv").startswith(header)
    assert printed("sql", "select count(*) as n from models", "--csv").split() == ["n", "5"]
    assert "student" in printed("compare", "default", "paper", "student")
    assert "SIM009" in printed("inspect", "prices.csv")
    for file in ("default.json", "default.csv"):
        printed("export", "default", file)
        assert (tmp_path / file).stat().st_size
    printed("remove", "factors")
    assert list(store.models()["model"]) == ["default", "imported", "paper", "student"]
    assert set(store.sql("select model from risk")["model"]) == {"default"}
