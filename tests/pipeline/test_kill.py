import functools
import os
import subprocess
import sys

import pytest
from pandas.testing import assert_frame_equal

from tests.pipeline import killed_runs
from vinestore.data import simulate_market
from vinestore.pipeline.settings import STAGES
from vinestore.pipeline.stages import run_stages
from vinestore.store import Store

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    simulate_market(n_stocks=10, n_days=150)[0].to_csv(folder / "prices.csv")
    command = [sys.executable, killed_runs.__file__, folder / "prices.csv", folder]
    subprocess.run(command, check=True, timeout=900)
    return folder


def rows(out, view, model):
    return Store(out / "store.duckdb").sql(f"from {view} where model = ? order by all", [model])


lasting_rows = functools.cache(rows)


@pytest.mark.parametrize("span", killed_runs.SPANS)
@pytest.mark.parametrize("stage", STAGES)
def test_a_killed_run_harms_no_model_and_ends_as_if_undisturbed(folder, stage, span):
    out = folder / f"{stage}-{span}"
    for view in ("models", "edges", "observations"):
        before = lasting_rows(folder / "before", view, "earlier")
        assert_frame_equal(rows(out, view, "earlier"), before, check_exact=True)
    expected = lasting_rows(folder / "undisturbed", "edges", "new")
    is_listed = len(rows(out, "models", "new")) == 1
    assert len(rows(out, "edges", "new")) == (len(expected) if is_listed else 0)
    assert not is_listed or stage == "evaluate"

    run_stages("new", out, killed_runs.settings_for(folder / "prices.csv"))
    assert len(expected) > 10
    assert_frame_equal(rows(out, "edges", "new"), expected, check_exact=True)
