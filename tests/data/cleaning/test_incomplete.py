"""`incomplete: keep`, `kind: levels`, and rows that are cleaned without those after them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vinestore.data import CleanOptions, clean, load_panel, simulate_market
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.cleaning.steps import clean_later
from vinestore.errors import InputError

KEEP = CleanOptions(incomplete="keep")


@pytest.fixture
def market():
    return simulate_market(10, 300, seed=1)[0]


def findings(panel):
    return {(note.variable, note.rule, note.action) for note in panel.notes}


def log_returns(prices):
    return np.log(prices).diff().iloc[1:]


def assert_values(panel, expected):
    assert panel.names == tuple(expected.columns)
    assert panel.index == tuple(expected.index.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(panel.values, expected, rtol=0, atol=1e-12)


def test_late_listings_early_ends_and_gaps_stay_missing(market):
    market.iloc[:200, 0] = market.iloc[150:, 1] = market.iloc[100:102, 2] = np.nan
    market.iloc[7, 3] = -1.0
    panel = clean(market, KEEP)
    assert_values(panel, log_returns(market.where(market > 0)))
    assert np.isnan(panel.values[:, 2]).sum() == 3  # the return across the gap is missing too
    assert findings(panel) == {
        ("SIM001", "late_listing", "flagged"),
        ("SIM002", "delisting", "flagged"),
        ("SIM003", "gap", "flagged"),
        ("SIM004", "nonpositive_price", "changed"),
        ("SIM004", "gap", "flagged"),
    }
    np.testing.assert_array_equal(panel.last_prices, market.iloc[-1])


def test_a_variable_needs_sixty_training_rows(market):
    market.iloc[:139, 0] = market.iloc[:140, 1] = market.iloc[:250, 2] = np.nan
    panel = clean(market, KEEP, holdout=100)
    assert_values(panel, log_returns(market.drop(columns=["SIM002", "SIM003"])))
    assert (~np.isnan(panel.values[:-100, 0])).sum() == 60
    assert findings(panel) >= {(name, "short_history", "dropped") for name in ("SIM002", "SIM003")}


def test_a_variable_that_only_the_holdout_removes_is_flagged(market):
    market.iloc[250:, 0] = np.nan
    assert (None, "holdout", "flagged") in findings(clean(market, holdout=50))
    assert (None, "holdout", "flagged") not in findings(clean(market, holdout=49))


def test_no_column_need_be_complete_and_scattered_gaps_are_no_holidays(market):
    market = market.mask(np.random.default_rng(0).random(market.shape) < 0.08)
    market.iloc[:120, :4] = market.iloc[200:, 7:] = np.nan
    assert_values(clean(market, KEEP), log_returns(market))


@pytest.mark.parametrize("holdout", [0, 100, 0.3])
def test_holidays_of_a_market_are_dropped_and_the_holdout_keeps_its_length(holdout, market):
    market.iloc[[30, 31, 90, 150, 250, 251], :3] = market.iloc[[60, 120, 180, 280], 3:] = np.nan
    assert_values(clean(market, KEEP, holdout=holdout), log_returns(market.dropna()))
    returns = market.apply(lambda prices: np.log(prices.dropna()).diff()).iloc[1:]
    options = CleanOptions(kind="returns", incomplete="keep")
    assert_values(clean(returns, options, holdout=holdout), log_returns(market.dropna()))
    # Listed for 160 returns between the holidays, a stock has 60 before a hold-out of 100.
    market.loc[: market.dropna().index[-162], "SIM010"] = np.nan
    assert "SIM010" in clean(market, KEEP, holdout=100).names
    assert "SIM010" not in clean(market, KEEP, holdout=101).names


def test_stale_prices_cost_their_rows_and_not_their_stock(market):
    market.iloc[100:115, 0] = market.iloc[250:265, 0] = 50.0
    market.iloc[:, 1] = market.iloc[::3, 1].reindex(market.index).ffill()
    panel = clean(market, KEEP, holdout=80)
    lost = np.flatnonzero(np.isnan(panel.values[:, 0]))
    # In the hold-out, a stretch is known to be stale only from its tenth row.
    assert lost.tolist() == [*range(100, 115), *range(259, 265)]
    moves = log_returns(market)["SIM002"]
    np.testing.assert_allclose(panel.values[:, 1], moves.where(moves != 0), atol=1e-12)
    assert findings(panel) >= {(name, "stale", "changed") for name in ("SIM001", "SIM002")}


def test_false_jumps_become_missing_and_a_crash_stays(market):
    market.iloc[[50, 250], 0] /= 3  # a wrong price, which only the next row shows up
    market.iloc[80:, 1] *= 10
    market.iloc[260:, 1] /= 100
    market.iloc[120:, 2] /= 10
    expected = log_returns(market)
    expected.iloc[[49, 50], 0] = expected.iloc[[79, 259], 1] = np.nan
    panel = clean(market, KEEP, holdout=80)
    assert_values(panel, expected)
    assert findings(panel) >= {("SIM001", "jump", "changed"), ("SIM003", "jump", "flagged")}


def test_of_two_duplicates_the_shorter_gives_way(market):
    market.insert(0, "renamed", market["SIM004"].iloc[150:])
    assert clean(market, KEEP).names == tuple(market.columns[1:])


@pytest.mark.parametrize("setting", [{"max_gap": 2}, {"holidays": "fill"}])
def test_keep_refuses_to_fill(setting):
    with pytest.raises(InputError, match=f"^{next(iter(setting))} must not fill"):
        CleanOptions(incomplete="keep", **setting)


@pytest.mark.parametrize("incomplete", ["drop_variables", "keep"])
def test_levels_become_differences_whatever_their_sign(incomplete, market):
    yields = np.log(market / market.iloc[0]).round(2)
    options = CleanOptions(kind="levels", incomplete=incomplete)
    panel = clean(yields, options, holdout=50)
    assert_values(panel, yields.diff().iloc[1:])
    assert panel.notes == ()


@pytest.mark.parametrize("incomplete", ["drop_variables", "keep"])
def test_counts_grades_and_binary_columns_survive(incomplete):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "claims": rng.poisson(0.2, 400),
            "grade": rng.integers(1, 6, 400),
            "default": rng.random(400) < 0.02,
            "rain": rng.exponential(size=400) * (rng.random(400) < 0.2),
            "treated": np.arange(400) % 2,
        }
    )
    panel = clean(table, CleanOptions(kind="observations", incomplete=incomplete), holdout=100)
    assert panel.notes == ()
    np.testing.assert_array_equal(panel.values, table.astype(float))


def spoilt(prices, rng, first=0):
    """The prices with gaps, holidays, stale stretches, wrong prices and jumps from row `first`."""
    values = prices.to_numpy(copy=True)
    for _ in range(8):
        row, column = rng.integers(first, len(values)), rng.integers(2, values.shape[1])
        rows = slice(row, row + rng.choice([1, 1, 2, 14, 200]))
        match rng.integers(5):
            case 0:
                values[rows, column] = rng.choice([np.nan, 0, -1, np.inf])
            case 1:
                values[rows, column] = values[row - 1, column]
            case 2:
                values[rows, column] *= rng.choice([0.01, 0.4, 3, 30])
            case 3:
                values[row, 1:] = np.nan
            case 4:
                values[row] = values[row - 1]
    return pd.DataFrame(values, prices.index, prices.columns)


def as_kind(prices, kind):
    with np.errstate(all="ignore"):
        return prices if kind in ("prices", "levels") else np.log(prices).diff()


KINDS = st.sampled_from(["prices", "returns", "levels", "observations"])


@settings(max_examples=30)
@given(seed=st.integers(0, 10_000), kind=KINDS, jumps=st.sampled_from(["flag", "zero", "drop"]))
def test_no_cleaned_row_changes_when_later_rows_change(seed, kind, jumps):
    rng = np.random.default_rng(seed)
    options = CleanOptions(kind=kind, incomplete="keep", jumps=jumps)
    prices = spoilt(simulate_market(8, 160, seed)[0], rng, first=30)
    first = rng.integers(120, 160)
    tables = [as_kind(table, kind) for table in (prices, spoilt(prices, rng, first))]
    training = clean(tables[0].iloc[:120], options)
    panels = []
    for table in tables:
        later = clean_later(training.state, table.iloc[120:])
        whole = clean(table, options, holdout=len(later.index))
        assert whole.index[len(training.index) :] == later.index
        if later.index[0] == f"{table.index[120]:%Y-%m-%d}":  # else the holiday is a training row
            assert whole.names == training.names
            np.testing.assert_array_equal(whole.values, np.vstack([training.values, later.values]))
        panels.append(later)
    one, other = (p.values[pd.to_datetime(list(p.index)) < prices.index[first]] for p in panels)
    np.testing.assert_array_equal(one, other)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10_000),
    kind=KINDS,
    choices=st.sampled_from(
        [{"incomplete": "keep"}, {"incomplete": "drop_rows"}, {"holidays": "fill"}, {"max_gap": 1}]
    ),
)
def test_rows_are_cleaned_alike_one_by_one_and_all_at_once(seed, kind, choices):
    prices = spoilt(simulate_market(8, 100, seed)[0], np.random.default_rng(seed), first=75)
    table = as_kind(prices, kind)
    state = clean(table.iloc[:75], CleanOptions(kind=kind, **choices)).state
    together, days = clean_later(state, table.iloc[75:]), []
    for row in range(75, 100):
        days.append(clean_later(CleaningState.from_json(state.to_json()), table.iloc[[row]]))
        state = days[-1].state
    assert sum((day.index for day in days), ()) == together.index
    np.testing.assert_array_equal(np.vstack([day.values for day in days]), together.values)
    assert state.to_json() == together.state.to_json()


def test_every_stock_of_the_ragged_panel_is_kept(shared):
    panel = load_panel(shared / "data/ragged.csv.gz", clean_options=KEEP)
    assert panel.values.shape == (1000, 162)
    assert findings(panel) >= {
        ("NA", "late_listing", "flagged"),
        ("VATE", "nonpositive_price", "changed"),
        ("CHRD", "jump", "changed"),
        ("CNVS", "jump", "changed"),
        ("CBRGU", "stale", "changed"),
        ("GOOGL", "twin", "flagged"),
    }
