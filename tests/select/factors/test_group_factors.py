import numpy as np
import pytest
from scipy import stats

from tests.vine.group_vines import sector_loadings, skewed, with_groups
from tests.vine.random_vines import random_structure, vine_on
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.pairs import PairCopula
from vinestore.select import SelectOptions, fit_factors

ONE, OPTIONS, N, D = Executor(1), SelectOptions(criterion="bic"), 1000, 80
NOTHING = vine_on(random_structure(D, 0), lambda *_: None)
RHOS = np.random.default_rng(0).uniform(0.4, 0.7, D)


def simulate(links, loadings):
    truth = with_groups(NOTHING, links, 10.0, loadings)
    u = truth.sample(N, np.random.default_rng(0), ONE)
    return truth, stats.rankdata(u, axis=0) / (N + 1)


def fit(u, groups="auto"):
    return fit_factors(u, 2, False, OPTIONS, 0, ONE, groups=groups, skewed=True).join(NOTHING)


def scores_correlation(vine):
    return np.corrcoef(stats.norm.ppf(vine.sample(20_000, np.random.default_rng(1), ONE)).T)


def crashes_over_rallies(u):
    crashes, rallies = (u < 0.05).sum(axis=1), (u > 0.95).sum(axis=1)
    return (crashes * (crashes - 1)).sum() / (rallies * (rallies - 1)).sum()


# The market absorbs most of the sectors' sum, and `auto` misses the rest in short histories.
@pytest.mark.parametrize(("hidden", "groups"), [(0, "auto"), (700, 3)])
def test_sectors_skew_and_tails_come_back(hidden, groups):
    loadings = sector_loadings(D, 3)
    truth, u = simulate([skewed(r) for r in RHOS], loadings)
    u[:hidden, ::3] = np.nan
    vine = fit(u, groups)
    layers = vine.layers
    found = layers.loadings[np.argsort(layers.order)]
    assert found.shape == (D, 3)
    # Factors are known only up to a rotation, the market included: each sector is in their span.
    unexplained = np.linalg.lstsq(np.column_stack([found, RHOS]), loadings)[1]
    assert (unexplained < 0.1 * (loadings**2).sum(axis=0)).all()
    assert {(link.rotation, link.params[2]) for link in layers.links.values()} == {
        (0, layers.links[0].params[2])
    }
    draws = vine.sample(20_000, np.random.default_rng(2), ONE)
    assert crashes_over_rallies(draws) == pytest.approx(crashes_over_rallies(u), abs=0.15)
    assert layers.scale.df == pytest.approx(10, rel=0.25)
    # A sample correlation of the complete rows is off by 0.025 on average.
    assert np.abs(scores_correlation(vine) - scores_correlation(truth)).mean() < 0.035


def test_the_weight_of_the_skew_comes_back_where_no_group_mixes_with_the_market():
    vine = fit(simulate([skewed(r) for r in RHOS], np.zeros((D, 1)))[1])
    assert vine.layers.links[0].params[2] == pytest.approx(0.25, abs=0.1)


def test_no_group_and_hardly_any_skew_is_found_where_there_is_none():
    links = [PairCopula("student", 0, (r, 6.0)) for r in RHOS]
    vine = fit(simulate(links, np.zeros((D, 1)))[1])
    link = vine.layers.links[0]
    assert vine.n_latent == 2
    assert link.family == "student" or link.params[2] < 0.08


def test_an_inverse_asset_and_a_mirrored_market_are_skewed_the_right_way():
    u = simulate([skewed(r, weight=0.4) for r in RHOS], np.zeros((D, 1)))[1][:, :30]
    u[:, 0] = 1 - u[:, 0]
    for data, rotations in ((u, (90, 0)), (1 - u, (270, 180))):
        links = fit_factors(data, 1, False, OPTIONS, 0, ONE, skewed=True).edges
        assert (links[0].copula.rotation, links[1].copula.rotation) == rotations


@pytest.mark.parametrize(
    ("factors", "groups", "message"), [(1, 2, "factors: 2"), (2, 4, "at most 3")]
)
def test_groups_that_cannot_be_fitted_are_refused(factors, groups, message):
    u = np.random.default_rng(0).random((100, 9))
    with pytest.raises(InputError, match=message):
        fit_factors(u, factors, False, OPTIONS, 0, ONE, groups=groups)
