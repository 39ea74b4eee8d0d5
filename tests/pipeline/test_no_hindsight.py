"""No forecast changes when later rows change, from the prices through cleaning to the VaR."""

import numpy as np
import pandas as pd
import pytest

import vinestore as vs

HOLDOUT, CHANGED = 60, 30


@pytest.mark.filterwarnings("ignore::vinestore.errors.VinestoreWarning")
def test_no_forecast_changes_when_later_prices_change():
    prices = vs.simulate_market(6, 360, seed=2)[0]
    prices.iloc[:120, 5] = np.nan
    prices.iloc[-CHANGED - 1, 0] /= 3  # a jump that only `prices` reverses
    prices.iloc[-CHANGED - 5 :, 1] = prices.iloc[-CHANGED - 5, 1]
    other = prices.copy()
    later = other.index[-CHANGED:]
    other.loc[later, "SIM001"] /= 3
    other.loc[later, "SIM002"] = np.linspace(50, 60, CHANGED)
    other.loc[later, "SIM003"] = np.nan
    other.loc[later, "SIM004"] = -1.0
    other.loc[later, "SIM005"] *= 100
    models = [
        vs.fit(table, preset="forecast", holdout=HOLDOUT, families=["gaussian"], workers=1)
        for table in (prices, other)
    ]
    assert models[0].variables == models[1].variables
    assert models[0].loglik == models[1].loglik
    book = dict.fromkeys(prices.columns, 1.0)
    one, two = (model.backtest(book, levels=[0.95], n=500).days for model in models)
    unchanged = HOLDOUT - CHANGED
    pd.testing.assert_frame_equal(one[:unchanged], two[:unchanged], check_exact=True)
    assert (one["value_at_risk"] != two["value_at_risk"])[unchanged + 1 :].all()
