"""Stages that are computed ahead of their notebooks."""

import threading
import warnings

import pandas as pd
import pytest

import vinestore as vs
from tests.store.helpers import QUICK
from vinestore.errors import InputError, VinestoreWarning
from vinestore.explore import report
from vinestore.explore.report import Report
from vinestore.pipeline import compute, stages
from vinestore.pipeline.settings import STAGES, resolve
from vinestore.pipeline.stages import ahead


@pytest.fixture
def given(tmp_path):
    vs.simulate_market(n_stocks=9, n_days=200)[0].to_parquet(tmp_path / "prices.parquet")
    return QUICK | {"data": str(tmp_path / "prices.parquet"), "workers": 2}


def do(stage, out, settings, name="m"):
    return stages.FUNCTIONS[stage](stages.open_stage(name, out, settings, stage))


def wait_for_the_thread():
    for thread in threading.enumerate():
        if thread.name == "vinestore-ahead":
            thread.join()


@pytest.mark.parametrize("stored", [0, 2])
@pytest.mark.parametrize("more", [{}, {"factors": "SIM002"}, {"method": "gaussian_graph"}])
def test_work_done_ahead_gives_the_model_of_fit(given, tmp_path, monkeypatch, stored, more):
    settings = resolve("paper", given | more)
    direct = vs.fit(given.pop("data"), preset="paper", **given | more)
    for stage in STAGES[:stored]:
        do(stage, tmp_path, settings)
    ahead.announce("m", tmp_path, settings)
    for stage in STAGES[: stored + 1]:
        do(stage, tmp_path, settings)
    wait_for_the_thread()
    monkeypatch.delattr(compute, "fill")
    model = [do(stage, tmp_path, settings) for stage in STAGES[stored + 1 :]][-1].model
    pd.testing.assert_frame_equal(model.edges, direct.edges, check_exact=True)
    assert model.loglik == direct.loglik
    assert not list((tmp_path / ".runs").glob("*"))


def test_a_warning_and_an_error_reach_their_notebook(given, tmp_path, monkeypatch):
    def failing(*inputs):
        warnings.warn("a doubt", VinestoreWarning, stacklevel=1)
        raise InputError("a refusal")

    shown = []
    monkeypatch.setattr(compute, "partition", failing)
    settings = resolve("paper", given)
    with warnings.catch_warnings():
        warnings.simplefilter("always", VinestoreWarning)
        warnings.showwarning = lambda message, *where: shown.append(str(message))
        ahead.announce("m", tmp_path, settings)
        do("preprocess", tmp_path, settings)
        wait_for_the_thread()
        assert "a doubt" not in shown
        with pytest.raises(InputError, match="a refusal"):
            do("partition", tmp_path, settings)
    assert "a doubt" in shown


@pytest.mark.parametrize("more", [{}, {"factors": 1}, {"method": "gaussian_graph"}])
def test_checks_started_ahead_are_those_of_the_rebuilt_model(given, tmp_path, monkeypatch, more):
    settings = resolve("paper", given | more | {"holdout": 40, "seed": 3})
    ahead.announce("m", tmp_path, settings)
    result = [do(stage, tmp_path, settings) for stage in STAGES][-1]
    store = vs.Store(tmp_path / "store.duckdb")
    expected = str(Report(store, "m").simulation), str(Report(store, "m").summary)
    monkeypatch.delattr(report, "check_fit")
    found = Report(store, "m", model=result.model, checks=result.checks)
    assert (str(found.simulation), str(found.summary)) == expected
    assert do("evaluate", tmp_path, settings).checks is None
