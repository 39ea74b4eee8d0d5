"""The simulated market, and what the presets fit to it."""

import numpy as np
import pytest

import vinestore as vs
from tests.release import cases


@pytest.mark.parametrize("title", cases.MARKETS)
def test_the_simulated_market_has_the_released_prices(title):
    was, now = cases.pinned("markets")[title], cases.market_figures(cases.MARKETS[title])
    for key in ("shape", "days", "labels"):
        assert now.pop(key) == was.pop(key)
    for key in was:
        np.testing.assert_allclose(now[key], was[key], rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("title", cases.FITS)
def test_paper_and_dissmann_give_the_released_edges(title):
    was, now = cases.pinned("edges")[title], cases.fitted_edges(cases.FITS[title])
    assert sorted(now) == sorted(was)
    # The tolerances leave room for another processor's rounding in the search for a maximum.
    for edge, (tau, loglik, *params) in was.items():
        assert now[edge][0] == pytest.approx(tau, abs=1e-4), edge
        assert now[edge][1] == pytest.approx(loglik, abs=1e-3), edge
        assert now[edge][2:] == pytest.approx(params, rel=1e-3, abs=1e-4), edge


def test_default_is_exported_with_one_more_variable_for_the_market():
    prices, _ = vs.simulate_market(n_stocks=8, n_days=300)
    assert vs.fit(prices, workers=1).to_pyvinecopulib().dim == 9
