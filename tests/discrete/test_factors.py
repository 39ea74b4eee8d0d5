import numpy as np
import pytest
from scipy import stats

import vinestore as vs
from benchmarks.discrete import chain_of_skewed_pairs, in_units
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
U = chain_of_skewed_pairs(500, 5, np.random.default_rng(0))
TABLE = in_units(U)


def links(model):
    return int((model.copula.edges.tree == 1).sum())


def test_a_chain_leaves_the_market_without_links_and_still_exports_with_it():
    model = vs.fit(TABLE, kind="observations", workers=1)
    plain = vs.fit(TABLE, kind="observations", factors=0)
    assert not links(model) and model.to_pyvinecopulib().dim == 6
    assert model.loglik == pytest.approx(plain.loglik, rel=0.002)
    assert model.loglik == vs.fit(TABLE, kind="observations", workers=2).loglik
    assert model.refit(TABLE).loglik == pytest.approx(model.loglik, rel=0.002)


def test_a_common_cause_keeps_its_factor():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(8), 0.7 + 0.3 * np.eye(8), 800)
    assert links(vs.fit(in_units(stats.norm.cdf(z)), kind="observations")) == 8


def test_data_without_ties_keeps_its_factor():
    assert links(vs.fit(U, kind="observations")) == 5


def test_a_store_does_not_reuse_the_choice_for_another_truncation(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    common = {"kind": "observations", "data": tmp_path / "table.csv"}
    run_stages("all", tmp_path, resolve("default", common))
    run_stages("factor", tmp_path, resolve("default", common | {"truncation": 0}))
    store = vs.Store(tmp_path / "store.duckdb")
    assert (links(store.load("all")), links(store.load("factor"))) == (0, 5)
