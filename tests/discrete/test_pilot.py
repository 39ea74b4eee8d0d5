import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import vinestore as vs
from benchmarks.discrete import chain_of_skewed_pairs, in_units, pyvinecopulib_input
from vinestore.discrete import pilot
from vinestore.discrete.gaussian import Scores
from vinestore.discrete.ties import boxes_of
from vinestore.pairs import PairCopula, normal_cdf
from vinestore.vine import Edge, Structure, Vine

pytestmark = pytest.mark.filterwarnings("ignore::vinestore.VinestoreWarning")
QUICK = {"kind": "observations", "factors": 0, "truncation": 0}


def chain(n, d=5, seed=0):
    return chain_of_skewed_pairs(n, d, np.random.default_rng(seed))


def correlations(u):
    return np.corrcoef(stats.norm.ppf(u).T)


@pytest.mark.parametrize("blocks", [1, 2])
def test_the_draws_follow_the_vine_within_a_box(blocks, monkeypatch):
    monkeypatch.setattr(pilot, "MOST_BLOCKS", blocks)
    theta, n, corner = 2.0, 10_000, np.array([0.7, 0.6])
    edge = Edge(0, 1, np.empty(0, dtype=np.int32), PairCopula("clayton", 0, (theta,)))
    vine = Vine(Structure.from_matrix(np.array([[0, -1], [1, 1]])), [edge])
    upper = np.tile(corner[:, None], n)
    scores = Scores(upper / 2, 0 * upper, upper, np.random.default_rng(0))
    pilot.draw(scores, vine, np.linalg.inv([[1, 0.7], [0.7, 1]]), 100)

    def cdf(point):
        return ((point**-theta).sum() - 1) ** (-1 / theta)

    for point in np.array([[0.1, 0.1], [0.2, 0.5], [0.6, 0.3]]):
        share = (point > normal_cdf(scores.z).T).all(axis=1).mean()
        assert share == pytest.approx(cdf(point) / cdf(corner), abs=0.02)


@pytest.mark.parametrize("preset", ["default", "forecast"])
def test_a_chain_of_skewed_pairs_comes_back(preset):
    model = vs.fit(in_units(chain(4000)), preset=preset, kind="observations", holdout=1000)
    truth = correlations(chain(100_000, seed=1))
    assert np.abs(correlations(model.sample(50_000, seed=0).to_numpy()) - truth).max() < 0.05
    assert np.abs(correlations(model.data.holdout) - truth).max() < 0.08

    u, types = pyvinecopulib_input(*boxes_of(model.data))
    controls = pv.FitControlsVinecop(family_set=pv.families.one_par, trunc_lvl=1)
    theirs = pv.Vinecop.from_data(u[:3000], controls, var_types=types)
    assert model.holdout_loglik > 0.99 * theirs.loglik(u[3000:])


def test_gaussian_data_keeps_its_gaussian_draws(monkeypatch):
    z = np.random.default_rng(0).multivariate_normal(np.zeros(5), 0.5 + 0.5 * np.eye(5), 1000)
    table = in_units(stats.norm.cdf(z))
    with_pilot = vs.fit(table, **QUICK).data_id
    monkeypatch.setattr(pilot, "MOST_VARIABLES", 0)
    assert vs.fit(table, **QUICK).data_id == with_pilot


def test_a_column_that_is_constant_in_training_gets_no_strong_link():
    table = in_units(chain(700)).assign(late=np.r_[np.zeros(650), np.ones(50)])
    found = correlations(vs.fit(table, holdout=100, **QUICK).data.train)
    assert np.abs(found[-1, :-1]).max() < 0.4


def test_gaps_and_a_derived_column_do_no_harm_and_the_holdout_teaches_nothing():
    table = in_units(chain(1200))
    table["wet"] = 1.0 * (table.rain4 > 0)
    table.iloc[:500, 1] = table.iloc[500:1000, 2] = np.nan
    settings = QUICK | {"incomplete": "keep"}
    data = vs.fit(table, holdout=200, **settings).data
    np.testing.assert_array_equal(data.train, vs.fit(table[:1000], **settings).data.u)
    np.testing.assert_array_equal(np.isnan(data.u), table.isna())
    assert correlations(data.train[:, [3, 5]])[0, 1] > 0.97
    # The lower tail of Clayton's pair lies within the ties of both variables.
    first, second = data.train[500:, :2].T
    assert np.mean(second[first < 0.1] < 0.1) > 0.6
