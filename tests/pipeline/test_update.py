"""Updates of models in memory and in the store."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vinestore as vs
from tests.store.helpers import QUICK, outside_client, random_model, row_counts
from vinestore.cli import main
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.model import updating
from vinestore.pipeline.risk import run_risk
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages
from vinestore.pipeline.update import run_update
from vinestore.store import database

pytestmark = pytest.mark.filterwarnings("ignore:the table was cleaned")

PRICES = vs.simulate_market(6, 203, seed=2)[0]
FEW = {"families": ["gaussian", "student"], "fill_families": ["gaussian"], "workers": 1}
ORDER = {
    "observations": "row_index, variable",
    "row_logliks": "row_index",
    "factors": "row_index, factor",
    "surprises": "row_index, variable",
    "(select model, data_id, n_holdout, holdout_loglik, holdout_score, as_of from models)": "1",
}


def stored(out, preset="paper", rows=200, name="m", **settings):
    """A model that went through the stages."""
    PRICES[:rows].to_csv(out / f"{rows}.csv")
    chosen = resolve(preset, {"data": str(out / f"{rows}.csv")} | (settings or QUICK))
    return run_stages(name, out, chosen)


def view(store, source, name):
    query = f"select * exclude (model) from {source} where model = ? order by {ORDER[source]}"
    return store.sql(query, [name])


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("forecast", {"group_factors": 1}),
        ("default", {}),
        ("paper", {}),
        ("paper", {"factors": "SIM002", "margins": "ranks"}),
        ("paper", {"method": "student_dcc", "margins": "pooled"}),
    ],
)
def test_day_by_day_at_once_and_held_out_agree(preset, settings, tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    first = stored(tmp_path, preset, holdout=2, **FEW, **settings)
    held_out = stored(tmp_path, preset, 203, "held out", holdout=5, **FEW, **settings)
    for stop in (201, 202, 203):
        run_update("m", PRICES[stop - 2 : stop], out=tmp_path)
    for model in (store.load("m"), first.update(PRICES)):
        assert model.as_of == held_out.as_of > first.as_of
        pd.testing.assert_frame_equal(
            model.forecast(50, horizon=2), held_out.forecast(50, horizon=2)
        )
        np.testing.assert_allclose(model.data.last_prices, held_out.data.last_prices)
        assert model.holdout_score == pytest.approx(held_out.holdout_score)
    for source in ORDER:
        pd.testing.assert_frame_equal(view(store, source, "m"), view(store, source, "held out"))
    assert len(view(store, "surprises", "m")) == 5 * 6
    assert store.compare("m", "held out").verdict


def test_an_update_repeats_without_change_and_leaves_other_models_and_the_history(tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    first = stored(tmp_path)
    stored(tmp_path, name="twin")
    fresh = row_counts(store)
    run_risk("m", "equal", out=tmp_path, scenarios=1000)
    assert len(run_update("m", PRICES.assign(IPO=np.arange(1.0, 204)), out=tmp_path).rows) == 3
    counts = row_counts(store)
    assert run_update("m", PRICES, out=tmp_path).rows == ()
    store.save("m", store.load("m"))
    assert row_counts(store) == counts
    assert counts["observations"] == fresh["observations"] + 3 * 6
    assert store.sql("select model from data_notes where variable = 'IPO'").model.tolist() == ["m"]
    twin = store.load("twin")
    assert twin.data_id == first.data_id
    np.testing.assert_array_equal(twin.data.last_prices, first.data.last_prices)
    run_risk("m", "equal", out=tmp_path, scenarios=1000)
    assert store.sql("from risk_history").as_of.nunique() == 2
    store.remove("m")
    assert row_counts(store) == fresh | {"models": 1, "steps": 5}


def test_repeating_the_run_keeps_the_updates_or_says_what_they_would_cost(tmp_path):
    stored(tmp_path)
    last = run_update("m", PRICES, out=tmp_path).model.as_of
    with pytest.warns(VinestoreWarning, match=f"keeps its updates up to {last}"):
        assert stored(tmp_path).as_of == last
    with pytest.raises(InputError, match=f"discards its updates up to {last}.*vinestore update"):
        stored(tmp_path, rows=202)
    with pytest.warns(VinestoreWarning, match="loses its updates"):
        assert stored(tmp_path, rows=202, replace=True, **QUICK).as_of < last


def test_saving_an_update_over_its_model_keeps_the_risk_history(tmp_path):
    store, first = vs.Store(tmp_path / "store.duckdb"), stored(tmp_path)
    run_risk("m", "equal", out=tmp_path, scenarios=1000)
    for stop in (201, 203):
        store.save("m", newer := store.load("m").update(PRICES[:stop]), replace=True)
    assert store.load("m").data_id == newer.data_id and len(store.sql("from risk_history")) == 2
    store.save("m", first, replace=True)
    assert store.load("m").as_of == first.as_of


def test_a_killed_update_loses_nothing(tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    first, counts = stored(tmp_path), row_counts(store)
    PRICES.to_csv(tmp_path / "new.csv")
    # The process dies with all of the update written, but not committed.
    code = (
        "import os, sys; from vinestore.pipeline import update; add = update.add_update\n"
        "update.add_update = lambda *given: (add(*given), os._exit(9))\n"
        "update.run_update('m', 'new.csv', out='.')"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 9
    assert row_counts(store) == counts and store.load("m").data_id == first.data_id
    assert len(run_update("m", tmp_path / "new.csv", out=tmp_path).rows) == 3


def test_an_update_that_another_overtakes_stores_nothing(tmp_path, monkeypatch):
    stored(tmp_path)

    def overtaken(*given):
        monkeypatch.undo()
        run_update("m", PRICES[:201], out=tmp_path)
        return updating.extended(*given)

    monkeypatch.setattr(updating, "extended", overtaken)
    with pytest.raises(StoreError, match="another process changed"):
        run_update("m", PRICES, out=tmp_path)
    assert len(run_update("m", PRICES, out=tmp_path).rows) == 2


@pytest.mark.parametrize("read_only", [True, False])
def test_updates_wait_in_the_copy_of_a_locked_store(read_only, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "OUTSIDE_PATIENCE", 0.05)
    store, first = vs.Store(tmp_path / "store.duckdb"), stored(tmp_path)
    run_update("m", PRICES[:201], out=tmp_path)
    with outside_client(store.path, read_only=read_only), pytest.warns(VinestoreWarning):
        run_update("m", PRICES, out=tmp_path)
    assert store.load("m").data_id == first.update(PRICES).data_id


@pytest.mark.parametrize("name", ["paper", "factors", "observed", "graph", "student"])
def test_a_model_of_format_1_updates(name, tmp_path):
    fixture = Path(__file__).parents[1] / "store/fixtures/format1.duckdb.gz"
    (tmp_path / "store.duckdb").write_bytes(gzip.decompress(fixture.read_bytes()))
    store = vs.Store(tmp_path / "store.duckdb")
    old = store.load(name)
    returns = np.vstack([old.data.values[-3:], old.data.values[:2]])
    days = pd.bdate_range(old.data.index[-3], periods=5)
    prices = pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), days, old.variables)
    for stop in (4, 5):
        assert not run_update(name, prices[:stop], out=tmp_path).notes
    new = store.load(name)
    np.testing.assert_allclose(new.data.values[-5:], returns, atol=1e-12)
    np.testing.assert_allclose(new.row_scores[:-2], old._holdout_scores)
    np.testing.assert_array_equal(new.data.last_prices, prices.iloc[-1])
    assert store.sql("from surprises").row_label.nunique() == 52
    assert new.risk({new.variables[0]: 1}, unit="shares", n=1000).as_of == str(days[-1].date())


def test_a_model_without_a_next_day_says_so():
    ranks = vs.fit(np.log(PRICES).diff()[1:], kind="observations", preset="paper", **QUICK)
    for model, cause in ((ranks, "kind: observations"), (random_model(), "without data")):
        with pytest.raises(InputError, match=cause):
            model.update(PRICES)


def test_the_command(tmp_path, capsys):
    stored(tmp_path)
    PRICES[195:].to_csv(tmp_path / "new.csv", sep=";", date_format="%d/%m/%Y")
    command = ["update", "m", "--data", str(tmp_path / "new.csv"), "--out", str(tmp_path)]
    day = str(PRICES.index[200].date())
    assert main([*command, "--end", day, "--set", "date_order=dmy"]) == 0
    assert f"1 new row, and is as of {day}" in capsys.readouterr().out
    assert main([*command, "--set", "kind=returns"]) == 2
    assert "keeps the model's settings" in capsys.readouterr().err
