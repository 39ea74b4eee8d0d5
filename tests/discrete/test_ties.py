import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats

import vinestore as vs
from benchmarks.discrete import in_units, pyvinecopulib_input
from vinestore.discrete.boxes import box_logpdf
from vinestore.discrete.ties import boxes_of
from vinestore.executor import Executor
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
CHAIN = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
QUICK = {"kind": "observations", "factors": 0, "families": ["gaussian"], "fill_level": 0}


def table_of(matrix, n, seed=0):
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(len(matrix)), matrix, n)
    return in_units(stats.norm.cdf(z))


def correlations(u):
    return pd.DataFrame(stats.norm.ppf(u)).corr().to_numpy()


@pytest.fixture(scope="module")
def model():
    return vs.fit(table_of(CHAIN, 4000), kind="observations", holdout=1000)


def test_the_latent_correlations_come_back(model):
    assert model.copula.n_latent == 1
    assert model.data.discrete == {"count1", "grade2", "binary3", "rain4"}
    assert np.abs(correlations(model.sample(50_000, seed=0)) - CHAIN).max() < 0.05


def test_the_holdout_ranks_show_the_dependence_too(model):
    assert np.abs(correlations(model.data.holdout) - CHAIN).max() < 0.1
    lower, upper = boxes_of(model.data)
    assert (lower - 1e-3 < model.data.u).all() and (model.data.u < upper + 1e-3).all()


def test_the_holdout_likelihood_is_within_a_percent_of_pyvinecopulibs(model):
    u, types = pyvinecopulib_input(*boxes_of(model.data))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.indep, pv.BicopFamily.gaussian])
    theirs = pv.Vinecop.from_data(u[:3000], controls, var_types=types)
    assert model.holdout_loglik > 0.99 * theirs.loglik(u[3000:])
    # pyvinecopulib conditions on intervals only roughly, so the true copula gives the upper bound.
    chain = pv.DVineStructure([1, 2, 3, 4, 5], 1)
    pair = pv.Bicop(family=pv.BicopFamily.gaussian, parameters=np.array([[0.7]]))
    true = pv.Vinecop.from_structure(chain, pair_copulas=[[pair] * 4])
    lower, upper = (ends[3000:] for ends in boxes_of(model.data))
    best = box_logpdf(vs.Model.from_pyvinecopulib(true).copula, lower, upper, Executor(1))[0].sum()
    assert model.holdout_loglik == pytest.approx(best, rel=0.01)


def test_random_ties_weaken_the_dependence_and_are_the_papers_way():
    table = table_of(CHAIN, 1000)
    plain, paper = vs.fit(table, discrete="none", **QUICK), vs.fit(table, preset="paper", **QUICK)
    assert not paper.data.discrete and plain.data_id == paper.data_id
    assert correlations(plain.data.u)[2, 3] < 0.5


def test_ties_are_ordered_by_the_training_rows_alone_and_stay_ranks():
    table = table_of(CHAIN, 400)
    table.iloc[:40, 1] = np.nan
    data = vs.fit(table, holdout=100, incomplete="keep", **QUICK).data
    np.testing.assert_array_equal(
        data.train, vs.fit(table[:300], incomplete="keep", **QUICK).data.u
    )
    ordered = pd.DataFrame({"u": data.train[40:, 1], "x": table.grade2[40:300]}).sort_values("u")
    np.testing.assert_allclose(ordered.u, np.arange(1, 261) / 261)
    assert ordered.x.is_monotonic_increasing and np.isnan(data.u[:40, 1]).all()


def test_with_few_rows_the_strength_of_a_factor_is_neither_lost_nor_invented():
    matrix = np.eye(120)
    matrix[:60, :60] = 0.5 + 0.5 * np.eye(60)
    found = correlations(vs.fit(table_of(matrix, 300), **QUICK | {"truncation": 0}).data.u)
    pairs = np.triu_indices(60, 1)
    assert found[:60, :60][pairs].mean() == pytest.approx(0.5, abs=0.05)
    assert found[60:, 60:][pairs].std() == pytest.approx(300**-0.5, rel=0.1)


def test_data_without_ties_and_time_series_are_left_alone():
    prices = vs.simulate_market(n_stocks=3, n_days=200)[0]
    assert not vs.fit(prices.round(), max_stale=1.0, factors=0).data.discrete
    returns = prices.pct_change().dropna()
    assert vs.fit(returns, **QUICK).data_id == vs.fit(returns, discrete=None, **QUICK).data_id
    with pytest.raises(vs.InputError, match="needs `kind: observations`"):
        vs.fit(prices, discrete=["SIM001"])


def test_a_list_names_the_variables():
    table = table_of(CHAIN, 200)
    assert vs.fit(table, discrete="rain4, grade2", **QUICK).data.discrete == {"rain4", "grade2"}
    with pytest.raises(vs.InputError, match="did you mean 'rain4'"):
        vs.fit(table, discrete=["rain"], **QUICK)


def test_the_stages_store_the_same_model_and_it_compares_with_others(tmp_path):
    table = table_of(CHAIN, 300)
    table.to_csv(tmp_path / "table.csv", index=False)
    common = {"kind": "observations", "holdout": 100}
    run_stages("vine", tmp_path, resolve("forecast", common | {"data": tmp_path / "table.csv"}))
    store, direct = (
        vs.Store(tmp_path / "store.duckdb"),
        vs.fit(tmp_path / "table.csv", preset="forecast", **common),
    )
    loaded = store.load("vine")
    assert (loaded.data.discrete, loaded.data_id) == (direct.data.discrete, direct.data_id)
    np.testing.assert_allclose(loaded.row_loglik, direct.row_loglik)
    draws = [each.sample(5, seed=0, scale="data") for each in (loaded, direct)]
    pd.testing.assert_frame_equal(*draws)

    store.save("t", vs.fit(tmp_path / "table.csv", method="student_factor", n_factors=2, **common))
    plain = vs.fit(tmp_path / "table.csv", preset="paper", **common)
    store.save("paper", plain)
    criteria = store.compare("vine", "t", "paper").criteria.set_index("model")
    assert criteria.holdout_loglik["vine"] == pytest.approx(direct.holdout_loglik)
    assert criteria.holdout_loglik["t"] == pytest.approx(direct.holdout_loglik, rel=0.15)
    # The paper's model is judged by the same probabilities, not by its density at random ranks.
    assert plain.holdout_loglik < criteria.holdout_loglik["paper"] < direct.holdout_loglik
