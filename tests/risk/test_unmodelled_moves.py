"""A crash that cleaning keeps out of the returns must reach those who hold the stock."""

import numpy as np
import pytest

import vinestore as vs
from vinestore.errors import VinestoreWarning

FIT = {"families": "one_parameter", "factors": 0, "margins": "ranks", "incomplete": "keep"}
pytestmark = pytest.mark.filterwarnings("ignore:the table was cleaned")


def crashed(halt, left):
    """SIM001 keeps the share `left` of its price on the fifth row from the end."""
    prices = vs.simulate_market(3, 140, seed=2)[0]
    stock = prices["SIM001"].to_numpy().copy()
    start = -5 - {"none": 0, "gap": 2, "stale": 12}[halt]
    stock[-5:] *= left * stock[start - 1] / stock[-5]
    stock[start:-5] = np.nan if halt == "gap" else stock[start - 1]
    return prices.assign(SIM001=stock)


@pytest.mark.parametrize(("halt", "left"), [("none", 0.03), ("gap", 0.3), ("stale", 0.3)])
def test_a_crash_without_a_return_is_stated_to_its_holders(halt, left):
    prices = crashed(halt, left)
    move = f"SIM001 is down {1 - left:.0%} on {prices.index[-5]:%Y-%m-%d}"
    held_out = vs.fit(prices, holdout=30, **FIT)
    with pytest.warns(VinestoreWarning, match=f"Left out of the backtest.*{move}"):
        assert move in repr(held_out.backtest({"SIM001": 1}, n=1000))
    # The vendor halves the earlier prices during the halt, as for a split.
    updated = vs.fit(prices[:-20], **FIT).update(prices[-25:-5]).update(prices[-10:] / 2)
    for model in (held_out, updated, vs.fit(prices, **FIT)):
        with pytest.warns(VinestoreWarning, match=move):
            assert move in repr(model.risk({"SIM001": 1}, n=1000))
    assert "Left out" not in repr(held_out.risk({"SIM002": 1}, n=1000))


@pytest.mark.parametrize(("halt", "left"), [("none", 0.3), ("gap", 0.99)])
def test_a_modelled_crash_and_a_quiet_gap_need_no_such_note(halt, left):
    tested = vs.fit(crashed(halt, left), holdout=30, **FIT).backtest({"SIM001": 1}, n=1000)
    assert not tested.notes
    assert (tested.days["loss"].max() == pytest.approx(0.7)) == (halt == "none")
