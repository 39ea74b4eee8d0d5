import itertools

import nbformat
import numpy as np
import pytest

import vinestore as vs
from vinestore.data import simulate_market
from vinestore.errors import InputError, VinestoreWarning
from vinestore.explore import studies
from vinestore.graph import sector_concentration
from vinestore.pipeline import compute
from vinestore.pipeline.resources import resource
from vinestore.pipeline.studies import experiments, run_study
from vinestore.pipeline.studies import study as study_module
from vinestore.pipeline.studies.plan import GRIDS, make_plan, read_study
from vinestore.pipeline.studies.study import Study, open_study

SMALL = {
    "simulation": {"truncations": 2, "replications": 2, "rows": 100, "max_components": 4},
    "runtime": {"rows": 150, "dimensions": [6, 12], "graphs": [5], "fill_levels": [0, 1]},
    "application": {"holdout": 50, "graphs": [3, 8], "fill_levels": 0},
}
ONE_SIZE = {"dimensions": 6, "fill_levels": 0, "dissmann_seconds": 0}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    prices, labels = simulate_market(12, 250)
    prices.to_csv(folder / "prices.csv")
    labels.to_csv(folder / "sectors.csv")
    files = {"data": str(folder / "prices.csv"), "labels": str(folder / "sectors.csv")}
    return files | {"margins": "ranks", "workers": 1}


def run(kind, out, market, **changes):
    with open_study(kind, "it's $1", out, market | SMALL[kind] | changes) as study:
        getattr(experiments, kind)(study)
    return studies.query(study.store, "it's $1")


@pytest.fixture(scope="module")
def executed(market, tmp_path_factory):
    out = tmp_path_factory.mktemp("studies")
    printed = {kind: run_study(kind, overrides=market | SMALL[kind], out=out) for kind in GRIDS}
    return vs.Store(out / "store.duckdb"), printed


@pytest.mark.parametrize(
    ("kind", "models", "pictures"), [("simulation", 7, 7), ("runtime", 6, 4), ("application", 6, 5)]
)
def test_a_study_stores_its_models_and_draws_its_figures(executed, kind, models, pictures):
    store, printed = executed
    assert len(studies.query(store, kind)) == models
    notebook = nbformat.read(store.path.parent / kind / f"{kind}.ipynb", as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == pictures
    assert not [output.text for output in outputs if "Stored" in output.get("text", "")]
    assert "cpu_seconds" in printed[kind] and f"{kind}.ipynb" in printed[kind]


def test_replications_are_distinct_draws_scored_under_the_source(executed):
    store, _ = executed
    results = studies.query(store, "simulation").dropna(subset="replication")
    assert results.groupby("replication").data_id.nunique().tolist() == [1, 1]
    assert results.data_id.nunique() == 2
    source, truth = (store.load(f"simulation/trees=2/{label}") for label in ("source", "2/true"))
    assert source.edges.tree.max() == 2
    assert truth.loglik == pytest.approx(source.logpdf(truth.data.train).sum())
    assert results.largest.max() <= 4


def test_a_runtime_model_is_the_fit_of_the_first_rows_and_columns(executed, market):
    table = vs.read_table(market["data"]).iloc[:151, :6]
    expected = vs.fit(table, preset="paper", margins="ranks", graph_index=5, fill_level=1)
    stored = executed[0].load("runtime/d=6/G5/k_F=1")
    assert (stored.n, stored.variables) == (150, expected.variables)
    assert stored.loglik == pytest.approx(expected.loglik)


def test_sectors_in_sql_are_the_graphs_own_and_the_z_scale_counts_the_variances(executed):
    store, _ = executed
    model = store.load("application/G8/gaussian_graph")
    concentration = sector_concentration(model.components, model.labels).concentration
    row = studies.sectors(store, "application").blocks[0].frame.set_index("graph").loc[8]
    assert (row.components, row.one_sector) == (len(concentration), np.sum(concentration == 1))
    results = studies.query(store, "application")
    assert (results.z_parameters == results.n_parameters + 12).all()


def test_component_sizes_stay_whole_numbers(executed):
    store, _ = executed
    sizes = [np.bincount(store.load(f"runtime/d={d}/G5/k_F=0").components).max() for d in (6, 12)]
    printed = str(studies.largest_components(store, "runtime"))
    assert printed.split()[-4:] == ["6", str(sizes[0]), "12", str(sizes[1])]


def test_an_interrupted_study_goes_on_to_the_same_models(executed, market, tmp_path, monkeypatch):
    save, saved = Study.save, []

    def interrupt_the_fourth(self, label, *arguments, **facts):
        saved.append(label)
        if len(saved) == 4:
            raise KeyboardInterrupt
        save(self, label, *arguments, **facts)

    monkeypatch.setattr(Study, "save", interrupt_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        run("simulation", tmp_path, market)
    resumed = run("simulation", tmp_path, market)
    assert len(saved) == 7 + 1
    undisturbed = studies.query(executed[0], "simulation")
    assert sorted(resumed.loglik) == sorted(undisturbed.loglik)


def test_a_shared_stage_is_done_once_and_timed_for_each_model(market, tmp_path, monkeypatch):
    class Clock:
        """Each stage takes one second."""

        perf_counter = staticmethod(itertools.count().__next__)
        process_time = staticmethod(itertools.count().__next__)

    fit, widths = compute.fit_components, []

    def counted(data, *rest):
        widths.append(len(data.names))
        return fit(data, *rest)

    monkeypatch.setattr(study_module, "time", Clock)
    monkeypatch.setattr(compute, "fit_components", counted)
    results = run("runtime", tmp_path, market, dissmann_seconds=2.5)
    assert results.cpu_seconds.tolist() == results.seconds.tolist() == [3] * 5
    assert widths.count(12) == 1
    assert results.d[results.arm == "Dissmann"].tolist() == [6]


def test_a_name_holds_one_study_unless_it_is_replaced(market, tmp_path):
    with pytest.warns(VinestoreWarning, match="12 variables, so the dimensions end at 6"):
        run("runtime", tmp_path, market, **ONE_SIZE | {"dimensions": [6, 50]})
    with pytest.raises(InputError, match="taken by a study with other data or settings"):
        run("runtime", tmp_path, market, **ONE_SIZE, rows=100)
    with pytest.raises(InputError, match="at most the data's 249"):
        run("runtime", tmp_path, market, **ONE_SIZE, rows=470, replace=True)
    assert vs.Store(tmp_path / "store.duckdb").models().n.tolist() == [150]
    assert run("runtime", tmp_path, market, **ONE_SIZE, rows=100, replace=True).n.tolist() == [100]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dimension": 5}, "nearest known one is 'dimensions'"),
        ({"fill_level": 1}, "set by the runtime study"),
        ({"graphs": "2,31"}, r"at most path_length \(30\)"),
        ({"fill_levels": ""}, "one or more whole numbers"),
        ({"rows": 470}, "at most the data's 249"),
        ({"dimensions": 50}, "at most the data's 12 variables"),
        ({"data": "absent.csv"}, "data must be a file or folder that exists"),
    ],
)
def test_a_mistake_is_refused_before_any_model_is_stored(market, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        run("runtime", tmp_path, market, **change)
    assert not (tmp_path / "store.duckdb").exists()


def test_a_users_file_overlays_the_shipped_study(tmp_path):
    (tmp_path / "p.csv").touch()
    (tmp_path / "paper").mkdir()
    text = "study: runtime\npreset: paper\ndata: p.csv\nlabels:\ngraphs: [4, 2]\n"
    (tmp_path / "mine.yaml").write_text(text)
    plan = make_plan(*read_study(tmp_path / "mine.yaml"))
    assert (plan.grid["graphs"], plan.settings.data) == ((2, 4), str(tmp_path / "p.csv"))
    assert plan.settings.labels is None
    assert plan.grid["dimensions"] == tuple(range(50, 1751, 100))
    with pytest.raises(InputError, match="study must be one of simulation"):
        read_study("simulaton")


@pytest.mark.parametrize("kind", GRIDS)
def test_a_notebooks_parameters_are_its_studys_grid(kind):
    notebook = nbformat.read(resource("notebooks") / "studies" / f"{kind}.ipynb", as_version=4)
    (cell,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    parameters = {}
    exec(cell.source, {}, parameters)
    assert list(parameters) == ["name", "out", "settings", *GRIDS[kind]]
