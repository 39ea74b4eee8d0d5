import numpy as np
import pytest

from vinestore.data import simulate_market
from vinestore.errors import InputError


@pytest.fixture(scope="module")
def market():
    prices, labels = simulate_market(30, 10_000, seed=0)
    return np.diff(np.log(prices.to_numpy()), axis=0), labels["sector"].to_numpy()


def test_the_seed_decides_the_market():
    one, same, other = (simulate_market(5, 30, seed)[0] for seed in (1, 1, 2))
    assert one.equals(same) and not one.equals(other)


@pytest.mark.parametrize("n_stocks", [1, 2, 10_000])
def test_any_number_of_stocks_is_labelled_as_simulated(n_stocks):
    prices, labels = simulate_market(n_stocks, 5)
    assert prices.shape == (5, n_stocks) and (prices > 0).all(axis=None)
    assert list(labels.index) == list(prices.columns) and labels.index.is_unique
    assert labels["sector"].str.startswith("Simulated").all()


def test_stocks_share_a_market_and_more_within_a_sector(market):
    returns, sector = market
    correlation, together = np.corrcoef(returns.T), sector[:, None] == sector
    assert correlation[~together].min() > 0.05
    assert correlation[~together].mean() + 0.1 < correlation[together & (correlation < 0.99)].mean()


def test_volatility_clusters(market):
    size = np.abs(market[0])
    # Without clustering, the autocorrelation has a standard error of 0.01.
    assert min(np.corrcoef(s[1:], s[:-1])[0, 1] for s in size.T) > 0.04


def test_crashes_come_together_more_often_than_under_a_gaussian_copula(market):
    returns = market[0]
    rng = np.random.default_rng(0)
    gaussian = rng.multivariate_normal(np.zeros(30), np.corrcoef(returns.T), len(returns))

    def joint(x):
        crashes = (x < np.quantile(x, 0.01, axis=0)).sum(axis=1)
        return (crashes * (crashes - 1)).sum()

    assert joint(returns) > 1.5 * joint(gaussian)


def test_a_bad_size_is_refused():
    with pytest.raises(InputError, match="n_stocks must"):
        simulate_market(0)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_turbulent_spell_lies_in_the_last_200_days(seed):
    calm, turbulent = (
        np.diff(np.log(simulate_market(seed=seed, turbulent=flag)[0]), axis=0)
        for flag in (False, True)
    )
    np.testing.assert_array_equal(turbulent[:-200], calm[:-200])
    before, during = turbulent[:-200], turbulent[-150:-50]
    assert during.std() > 1.7 * before.std()
    assert np.corrcoef(during.T).mean() > np.corrcoef(before.T).mean() + 0.15
    assert during.mean(axis=1).sum() < calm[-150:-50].mean(axis=1).sum() - 0.1
