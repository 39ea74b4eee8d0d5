from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vinestore as vs
from vinestore.baselines import BASELINES
from vinestore.executor import Executor
from vinestore.model.scores import score
from vinestore.pairs import PairCopula
from vinestore.pairs.arrays import PairCopulas
from vinestore.select.factors.refit import refit_vine

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
QUICK = {
    "families": ["gaussian", "student", "clayton"],
    "fill_families": ["gaussian"],
    "workers": 1,
}
PRICES = vs.simulate_market(n_stocks=8, n_days=330, seed=3)[0].dropna(axis=1)
FIRST = PRICES.columns[0]
SHAPE = ["tree", "var1", "var2", "family", "rotation", "origin"]


@pytest.fixture(scope="module")
def model():
    return vs.fit(PRICES[:300], holdout=20, **QUICK)


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "forecast", "group_factors": 1},
        {"factors": 2, "half_life": 200, "margins": "ranks"},
        {"preset": "paper", "factors": FIRST},
        {"preset": "dissmann", "margins": "ranks"},
    ],
)
def test_the_same_data_changes_little(settings):
    old = vs.fit(PRICES, holdout=30, **settings, **QUICK)
    new = old.refit(PRICES.iloc[:, ::-1], workers=1)
    assert new.variables == old.variables and new.n == old.n
    assert new.edges[SHAPE].equals(old.edges[SHAPE])
    assert np.abs(new.edges.tau - old.edges.tau).mean() < (0.04 if old.copula.n_latent else 0.002)
    assert new.loglik == pytest.approx(old.loglik, rel=0.02)
    assert (new.dynamics is None) == (old.dynamics is None)
    for before, after in zip(old.data.margins, new.data.margins, strict=True):
        assert before is None or after.description == before.description
        assert before is None or after.loglik == pytest.approx(before.loglik, abs=0.5)


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_is_estimated_again(method):
    settings = {"method": method, "margins": "ranks", "n_factors": 2, "workers": 1}
    old = vs.fit(PRICES[:200], **settings)
    assert old.refit(PRICES[:200], workers=1).loglik == pytest.approx(old.loglik, rel=1e-4)
    new = old.refit(PRICES[130:], workers=1)
    assert new.loglik > old.logpdf(new.data.train).sum()


def test_changed_parameters_are_recovered():
    d, rng, executor = 48, np.random.default_rng(0), Executor(1)
    groups = np.repeat(rng.standard_normal((500, 3)), d // 3, axis=1)[:, : 2 * d // 3]
    table = 0.7 * rng.standard_normal((500, 1)) + rng.standard_normal((500, d))
    table[:, : 2 * d // 3] += 0.8 * groups
    table[:, -1] += table[:, -2]
    settings = {"preset": "forecast", "kind": "observations", "group_factors": 2}
    old = vs.fit(table, **settings, **QUICK).copula
    edges, params = old.edges, old.edges.copulas.params.copy()
    links, above = edges.tree == 1, edges.tree > old.n_latent
    loaded = (edges.tree > 2) & ~above
    params[links] = 0.0
    params[links, 0], params[links, 1] = np.linspace(0.4, 0.8, d), 8
    params[edges.tree == 2, 0] = 6.0
    params[loaded, 0] *= 0.75
    params[above, 0] *= 0.5
    student = PairCopulas.of([PairCopula("student", 0, (0.5, 8))]).family[0]
    family = np.where(links, student, edges.copulas.family)
    rotation = np.where(links, 0, edges.copulas.rotation)
    truth = replace(old, edges=replace(edges, copulas=PairCopulas(family, rotation, params)))
    start = np.where(links[:, None], [0.5, 20, 0], edges.copulas.params)
    old = replace(old, edges=replace(edges, copulas=PairCopulas(family, rotation, start)))

    u = truth.sample(1500, rng, executor)
    u[:500, 0] = np.nan
    found = refit_vine(u, old, executor, skewed=True)[0].edges.copulas.params
    assert above.any() and np.abs(found[links, 0] - params[links, 0]).mean() < 0.03
    assert found[edges.tree == 2, 0] == pytest.approx(6.0, rel=0.35)
    for part in (loaded & (np.abs(params[:, 0]) > 0.2), above):
        error, before = (np.abs(x[part, 0] - params[part, 0]).mean() for x in (found, start))
        assert error < before / 2


def test_a_refit_is_saved_loaded_and_updated(model, tmp_path):
    new, store = model.refit(PRICES[:320], holdout=0, workers=1), vs.Store(tmp_path / "s.duckdb")
    assert (new.n, new.holdout_score) == (319, None)
    scores = score(new.copula, new.data, True, Executor(1))
    assert np.array_equal(new.row_loglik, scores.row_loglik)
    assert new.dynamics.parameters == pytest.approx(scores.dynamics.parameters, abs=0.02)
    assert new.dynamics.parameters != model.dynamics.parameters
    store.save("new", new)
    once = model.refit(PRICES, holdout=10, workers=1)
    assert store.load("new").update(PRICES).holdout_score == pytest.approx(once.holdout_score)


def test_new_columns_are_left_out_and_lost_ones_refused(model):
    with pytest.warns(vs.VinestoreWarning, match="dropped: NEW"):
        new = model.refit(PRICES.assign(NEW=PRICES[FIRST][::-1].to_numpy()), workers=1)
    assert new.variables == model.variables and len(new.data.holdout) == 20
    with pytest.raises(vs.InputError, match=f"got none named {FIRST}"):
        model.refit(PRICES.drop(columns=FIRST))
    with pytest.raises(vs.InputError, match=f"the cleaning dropped {FIRST}"):
        model.refit(PRICES.assign(**{FIRST: np.nan}))


def test_a_variable_that_has_ended_stays(model):
    prices = PRICES.copy()
    prices.iloc[250:, 0] = np.nan
    new = model.refit(prices, workers=1)
    assert np.isnan(new.data.values[-1, 0]) and np.isfinite(new.holdout_score)
    assert new.settings["incomplete"] == "keep"


def test_an_imported_vine_agrees_with_pyvinecopulib():
    pv = pytest.importorskip("pyvinecopulib")
    returns = pd.DataFrame(np.diff(np.log(PRICES.iloc[:, :4]), axis=0), columns=list("abcd"))
    vine = vs.fit(returns[:150], preset="dissmann", kind="observations", **QUICK).to_pyvinecopulib()
    new = vs.Model.from_pyvinecopulib(vine, list("abcd")).refit(returns[150:].to_numpy())
    u = np.asfortranarray(pv.to_pseudo_obs(returns[150:].to_numpy()))
    vine.fit(u)
    assert new.loglik == pytest.approx(vine.loglik(u), abs=0.1)


def test_discrete_variables_stay_discrete():
    rng = np.random.default_rng(0)
    counts = rng.poisson(2 * np.exp(0.6 * rng.standard_normal((300, 1))), (300, 3))
    old = vs.fit(counts[:150], kind="observations", factors=0, **QUICK)
    new = old.refit(counts, workers=1)
    assert new.data.discrete == old.data.discrete == {"V1", "V2", "V3"}
    assert new.loglik == pytest.approx(
        vs.fit(counts, kind="observations", factors=0, **QUICK).loglik, rel=0.15
    )
