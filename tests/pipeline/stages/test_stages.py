import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

from tests.store.helpers import (
    QUICK,
    files_limited_to,
    outside_client,
    rebuilt_from_views,
    row_counts,
)
from vinestore.data import simulate_market
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.pipeline import compute, stages
from vinestore.pipeline.fit import fit
from vinestore.pipeline.settings import STAGE_KEYS, STAGES, resolve
from vinestore.store import Store, database

pytestmark = pytest.mark.filterwarnings("ignore:the table was cleaned")

# Sums of a few thousand terms, taken in another order.
ROUNDING = 1e-8


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    prices, sectors = simulate_market(n_stocks=9, n_days=260)
    prices.iloc[:200, -1] = np.nan
    prices.to_parquet(folder / "prices.parquet")
    sectors.to_csv(folder / "sectors.csv")
    files = {"data": str(folder / "prices.parquet"), "labels": str(folder / "sectors.csv")}
    return QUICK | files | {"holdout": 40}


@pytest.fixture(scope="module")
def first_run(market, tmp_path_factory):
    out = tmp_path_factory.mktemp("first")
    stages.run_stages("paper", out, resolve("paper", market))
    return out


@pytest.fixture
def out(first_run, tmp_path, monkeypatch):
    """An output folder of its own that holds the model "paper"."""
    monkeypatch.setattr(database, "OUTSIDE_PATIENCE", 0.05)
    shutil.copy(first_run / "store.duckdb", tmp_path)
    return tmp_path


def store_in(out):
    return Store(out / "store.duckdb")


def do(stage, name, out, settings):
    """One stage as its notebook does it, given only its own settings."""
    own = {key: value for key, value in settings.items() if key in (*STAGE_KEYS[stage], "replace")}
    return getattr(stages, stage)(stages.open_run(name, out, "paper", stage, own | {"workers": 1}))


def do_all(name, out, settings):
    return [do(stage, name, out, settings) for stage in STAGES]


@pytest.mark.parametrize(
    "settings",
    [
        {"margins": "arma_garch", "fill": "spanning"},
        {"factors": 2},
        {"factors": "observed"},
        {"method": "dissmann", "factors": 1, "truncation": 2},
        {"method": "gaussian_graph", "factors": 1},
        {"method": "gaussian_graph_refit"},
        {"method": "gaussian_factor", "n_factors": 2},
        {"method": "student_factor", "n_factors": 1},
    ],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_the_stages_store_the_model_that_fit_gives(market, out, settings):
    table = pd.read_parquet(market["data"])
    if settings.get("factors") == "observed":
        settings = {"factors": table.columns[1]}
    settings = market | settings
    results = do_all("new", out, settings)
    direct = fit(table, preset="paper", **{k: v for k, v in settings.items() if k != "data"})
    store = store_in(out)
    for model in (results[-1].model, store.load("new")):
        assert (model.variables, model.labels) == (direct.variables, direct.labels)
        assert model.data.margins == direct.data.margins
        assert model.settings == direct.settings | {"data": market["data"]}
        pd.testing.assert_frame_equal(model.edges, direct.edges, check_exact=True)
        for field in ("row_loglik", "components", "proxies"):
            np.testing.assert_array_equal(getattr(model, field), getattr(direct, field))
        np.testing.assert_array_equal(model.data.values, direct.data.values)
        np.testing.assert_array_equal(model.logpdf(model.data.u), direct.row_loglik)
    # Only an equal model may be saved under a name in use.
    store.save("new", direct)
    for number, model in enumerate((direct, store.load("new"))):
        other = Store(out / f"other{number}.duckdb")
        other.save("new", model)
        for view in ("path", "graph_edges", "variables", "structure"):
            query = f"from {view} where model = 'new' order by all"
            pd.testing.assert_frame_equal(other.sql(query), store.sql(query))
    if settings["margins"] == "ranks":
        assert set(store.compare("new", "paper").criteria.model) == {"new", "paper"}
    if len(direct.edges):
        rebuilt = rebuilt_from_views(store, "new").logpdf(direct.data.u)
        np.testing.assert_allclose(rebuilt, direct.row_loglik, atol=ROUNDING)
        assert len(results[3].edges) == len(direct.edges)


def test_a_fitted_vine_agrees_with_its_rows_and_with_pyvinecopulib(first_run):
    store = store_in(first_run)
    model, row = store.load("paper"), store.models().iloc[0]
    total = store.sql("select sum(loglik) from edges").iloc[0, 0]
    assert total == pytest.approx(row.loglik, abs=ROUNDING)
    assert store.sql("select sum(loglik) from tree_counts").iloc[0, 0] == pytest.approx(total)
    by_split = store.sql("select sum(loglik) from row_logliks group by holdout order by holdout")
    assert by_split.iloc[:, 0].tolist() == pytest.approx([row.loglik, row.holdout_loglik])
    u = model.data.u
    rebuilt = rebuilt_from_views(store, "paper")
    np.testing.assert_allclose(rebuilt.logpdf(u), model.row_loglik, atol=ROUNDING)
    # The agreement that the project promises with pyvinecopulib.
    np.testing.assert_allclose(np.log(model.to_pyvinecopulib().pdf(u)), model.row_loglik, atol=1e-6)


def test_the_views_show_what_the_stages_showed(market, out):
    prepared, parted, components, filled, _ = do_all("paper", out, market)
    store = store_in(out)
    for view, frame in {
        "path": parted.path,
        "graph_edges": parted.graph_edges,
        "variables": parted.variables,
        "edges": filled.edges.drop(columns=["conditioning", "params"]),
        "tree_counts where stage = 'components'": components.counts,
        "tree_counts where stage = 'fill'": filled.counts,
    }.items():
        shown = store.sql(f"select {', '.join(frame.columns)} from {view} order by all")
        expected = frame.sort_values(list(frame.columns), ignore_index=True)
        assert len(expected)
        pd.testing.assert_frame_equal(shown.astype(expected.dtypes), expected)
    cells = store.sql("from observations").pivot(index="row_label", columns="variable", values="u")
    np.testing.assert_array_equal(cells[list(prepared.data.names)], prepared.data.u)
    dropped = store.sql("from data_notes where action = 'dropped'").variable
    assert dropped.tolist() == [pd.read_parquet(market["data"]).columns[-1]]


def test_a_notebook_that_changes_its_data_changes_no_later_stage(market, out):
    expected = store_in(out).load("paper").data.u
    do("preprocess", "new", out, market).data.u[:] = 0.5
    np.testing.assert_array_equal(do("partition", "new", out, market).data.u, expected)


def test_out_may_start_at_the_home_folder(market, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    run = stages.open_run("new", "~/out", "paper", "preprocess", market)
    assert run.folder == tmp_path / "out" / "new"


def test_a_model_records_how_it_was_made(market, first_run):
    row = store_in(first_run).models().iloc[0]
    assert json.loads(row.settings)["holdout"] == row.n_holdout == market["holdout"]
    assert json.loads(row.versions)["duckdb"] == duckdb.__version__
    assert (row.seed, row.method, row.d, row.n) == (0, "cluster", 8, 219)


@pytest.mark.parametrize(
    ("change", "n_reused"),
    [({}, 5), ({"fill_level": 1}, 3), ({"criterion": "bic"}, 2), ({"max_component": 3}, 1)],
)
def test_a_second_run_reuses_the_stages_before_its_change(market, out, change, n_reused):
    results = do_all("second", out, market | change)
    assert [result.reused for result in results] == [i < n_reused for i in range(5)]
    store = store_in(out)
    seconds = store.sql("from stages where model = 'paper'").set_index("stage").seconds
    assert [result.seconds for result in results[:n_reused]] == list(seconds[[*STAGES[:n_reused]]])
    total = store.models().set_index("model").seconds["second"]
    assert total == results[-1].model.seconds == pytest.approx(sum(r.seconds for r in results))


def test_a_file_is_known_by_its_content(market, out):
    moved = market | {"data": shutil.copy(market["data"], out / "moved.parquet")}
    stages.check_run("paper", out, resolve("paper", moved | {"workers": 2}))
    assert all(result.reused for result in do_all("moved", out, moved))
    table = pd.read_parquet(moved["data"])
    table.iloc[5, 0] *= 1.001
    table.to_parquet(moved["data"])
    with pytest.raises(InputError, match="its files have changed"):
        stages.check_run("moved", out, resolve("paper", moved))
    assert not any(result.reused for result in do_all("changed", out, moved))


def test_a_taken_name_is_refused_before_any_work(market, out, monkeypatch):
    monkeypatch.delattr(compute, "preprocess")
    monkeypatch.delattr(compute, "fill")
    before = row_counts(store_in(out))
    with pytest.raises(InputError, match="taken by a different model .*fill_level log, not 1"):
        stages.run_stages("paper", out, resolve("paper", market | {"fill_level": 1}))
    with pytest.raises(InputError, match="--replace"):
        do("fill", "paper", out, market | {"fill_level": 1})
    assert row_counts(store_in(out)) == before


def test_a_replaced_model_stands_until_its_successor_is_whole(market, out):
    store = store_in(out)
    before = store.models()
    do("preprocess", "paper", out, market | {"holdout": 0, "replace": True})
    for stage in STAGES[1:4]:
        do(stage, "paper", out, market)
    pd.testing.assert_frame_equal(store.models(), before)
    do("evaluate", "paper", out, market)
    assert store.models().n.tolist() == [259]
    assert row_counts(store)["results"] == 5
    with pytest.raises(InputError, match="taken by a different model"):
        do("fill", "paper", out, market | {"fill_level": 0})


def test_an_unfinished_run_is_invisible_and_can_be_removed(market, out):
    store = store_in(out)
    before = row_counts(store)
    for stage in STAGES[:4]:
        do(stage, "second", out, market | {"max_component": 3})
    assert set(store.sql("select model from edges union select model from path").model) == {"paper"}
    with pytest.raises(InputError, match="not finished"):
        store.load("second")
    last = stages.open_run("second", out, "paper", "evaluate", {})
    store.remove("second")
    assert row_counts(store) == before
    with pytest.raises(StoreError, match="removed or started anew"):
        stages.evaluate(last)


def test_stages_out_of_order_say_which_to_run(market, out):
    with pytest.raises(InputError, match="01_preprocess must be run for the name 'x' before 04_"):
        do("fill", "x", out / "empty", market)
    for stage in STAGES[:3]:
        do(stage, "x", out, market)
    do("partition", "x", out, market | {"max_component": 3})
    with pytest.raises(InputError, match="03_fit_components must be run"):
        do("fill", "x", out, market)
    with pytest.raises(InputError, match="holdout must be 40, as when 01_preprocess ran; got 9"):
        stages.open_run("x", out, "paper", "partition", {"holdout": 9})


def test_a_missing_file_or_a_second_run_of_one_name_is_refused(market, out):
    with pytest.raises(InputError, match="data must be .* exists; got absent.csv"):
        stages.check_run("x", out, resolve("paper", {"data": "absent.csv"}))
    settings = resolve("paper", market)
    with stages.reserve("x", out, settings), pytest.raises(InputError, match="another run is"):
        stages.run_stages("x", out, settings)


@pytest.mark.parametrize("locked_from", [0, 2])
def test_a_run_carries_on_under_an_outside_lock(market, out, locked_from):
    settings = market | {"holdout": 0}
    for stage in STAGES[:locked_from]:
        do(stage, "second", out, settings)
    with (
        outside_client(out / "store.duckdb", read_only=False) as pid,
        pytest.warns(VinestoreWarning, match=f"locked by process {pid}") as warned,
    ):
        results = [do(stage, "second", out, settings) for stage in STAGES[locked_from:]]
    assert len(warned) == 1
    store = store_in(out)
    pd.testing.assert_frame_equal(store.load("second").edges, results[-1].model.edges)
    assert store.models().model.tolist() == ["paper", "second"]
    assert not list(out.glob("*pending*"))


@pytest.mark.filterwarnings("ignore:cannot write checkpoints")
def test_a_run_that_met_a_full_disk_ends_with_the_same_edges(market, out):
    settings = market | {"holdout": 0}
    for stage in STAGES:
        with files_limited_to(1000), pytest.raises(StoreError, match="no space"):
            do(stage, "second", out, settings)
        assert store_in(out).models().model.tolist() == ["paper"]
        result = do(stage, "second", out, settings)
    direct = fit(settings.pop("data"), preset="paper", **settings)
    pd.testing.assert_frame_equal(result.model.edges, direct.edges)
