"""Joining a newer table to known rows: each rule, with its note or its refusal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.data import CleanOptions, clean, simulate_market
from vinestore.data.cleaning.joining import inferred_state, join
from vinestore.errors import InputError

PRICES = simulate_market(10, 130, seed=1)[0]
RETURNS = np.log(PRICES).diff()
KEEP = CleanOptions(incomplete="keep")
KNOWN = clean(PRICES[:100])


def findings(panel):
    return {(note.variable, note.rule, note.action) for note in panel.notes}


def appended(known, new):
    values, notes = np.vstack([known.values, new.values]), known.notes + new.notes
    index = known.index + new.index
    return replace(known, index=index, values=values, notes=notes, state=new.state)


@given(overlap=st.integers(1, 100), seed=st.integers(0, 100))
def test_rescaled_and_reordered_columns_give_the_same_returns(overlap, seed):
    rng = np.random.default_rng(seed)
    newer = (PRICES * rng.uniform(0.1, 2, 10)).iloc[100 - overlap :, ::-1]
    new = join(KNOWN, newer)
    np.testing.assert_allclose(new.values, RETURNS[100:], atol=1e-12)
    np.testing.assert_array_equal(new.last_prices, newer[PRICES.columns].iloc[-1])
    assert findings(new) == {(None, "rescaled", "assumed"), (None, "column_order", "assumed")}
    assert join(appended(KNOWN, new), newer).index == ()


@pytest.mark.parametrize(
    ("options", "table"),
    [
        (CleanOptions(kind="returns", return_unit="percent"), 100 * PRICES.pct_change()[1:]),
        (CleanOptions(kind="levels"), np.log(PRICES) - 4),
    ],
)
@pytest.mark.parametrize("first", [0, 95, 100])
def test_returns_and_levels_join_too(options, table, first):
    new = join(clean(table[:100], options), table[first:])
    np.testing.assert_allclose(new.values, RETURNS.loc[table.index[100:]], atol=1e-12)
    assert findings(new) <= {(None, "no_overlap", "assumed")}


def test_a_file_may_simply_go_on_or_end_early(save):
    new = join(KNOWN, save(PRICES[100:101].to_csv()))
    np.testing.assert_allclose(new.values, RETURNS[100:101])
    assert findings(new) == {(None, "no_overlap", "assumed")}
    assert join(KNOWN, PRICES[:50]).index == ()
    assert len(join(KNOWN, PRICES, end=str(PRICES.index[104].date())).index) == 5


def test_a_revised_price_is_noted_once_and_the_next_return_starts_from_it():
    newer = PRICES.copy()
    newer.iloc[99, 2] *= 1.05
    new = join(KNOWN, newer[:101])
    assert ("SIM003", "revised", "flagged") in findings(new)
    assert new.values[0, 2] == pytest.approx(RETURNS.iloc[100, 2] - np.log(1.05))
    assert join(appended(KNOWN, new), newer).notes == ()


def test_a_split_during_a_halt_is_no_return():
    halted = PRICES.copy()
    halted.iloc[100:102, 0] = np.nan
    first = join(KNOWN, halted[:102])
    assert findings(first) == {("SIM001", "gap", "filled")}
    halted.iloc[:, 0] /= 2
    new = join(appended(KNOWN, first), halted[95:103])
    assert new.values[0, 0] == pytest.approx(RETURNS.iloc[100:103, 0].sum())


def test_a_delisting_and_a_new_listing_are_each_noted_once():
    known, newer = clean(PRICES[:100], KEEP), PRICES.drop(columns="SIM002").assign(IPO=10.0)
    new = join(known, newer[:102])
    assert np.isnan(new.values[:, 1]).all() and np.isnan(new.last_prices[1])
    assert findings(new) == {
        ("IPO", "unknown_variable", "dropped"),
        ("SIM002", "absent_variable", "flagged"),
        ("SIM002", "gap", "flagged"),
    }
    assert join(appended(known, new), newer).notes == ()


def test_a_last_row_whose_quotes_are_late_is_taken_once_they_are_there():
    early = PRICES[:103].copy()
    early.iloc[-1, 2:] = np.nan
    first = join(KNOWN, early)
    assert len(first.index) == 2 and (None, "holiday", "flagged") in findings(first)
    np.testing.assert_allclose(join(appended(KNOWN, first), PRICES).values, RETURNS[102:])


def test_a_holiday_is_noted_and_a_long_closure_can_be_stated():
    assert findings(join(KNOWN, PRICES.drop(PRICES.index[100]))) == {(None, "calendar", "assumed")}
    closed = PRICES.copy()
    closed.iloc[100:105] = closed.iloc[99].to_numpy()
    assert join(KNOWN, closed).index[0] == str(PRICES.index[105].date())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PRICES[101:], "without a gap.*starts on or before the model's last row"),
        (PRICES.drop(PRICES.index[105:110]), "without a gap.*Add the rows"),
        (PRICES.drop(PRICES.index[99]), "must include the model's last row"),
        (PRICES.add_prefix("X"), "must be of the model's variables; it lacks 10 of 10"),
        (PRICES.iloc[:, :4], "lacks 6 of 10"),
        (simulate_market(10, 130, seed=2)[0], "may be of other assets"),
        (PRICES.to_numpy(), "must have dates"),
        (RETURNS[98:102], "must be prices"),
        (100 * PRICES[100:], "10 of 10 variables jump at once"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        join(KNOWN, table)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("last", ["2008-09-04", "2008-09-10"])
def test_the_overlap_settles_the_order_of_day_and_month(form, last, save):
    prices = PRICES.set_axis(pd.bdate_range(end=last, periods=130))
    assert join(clean(prices[:-1]), save(prices[-3:].to_csv(date_format=form))).index == (last,)


def test_prices_are_not_taken_for_returns():
    known = clean(RETURNS[1:100], CleanOptions(kind="returns", incomplete="keep"))
    with pytest.raises(InputError, match="not of kind: returns"):
        join(known, PRICES[100:])


def test_a_missing_month_is_a_gap():
    monthly = PRICES.set_axis(pd.date_range("2000-01-31", periods=130, freq="ME"))
    known = clean(monthly[:100])
    assert len(join(known, monthly[100:]).index) == 30
    with pytest.raises(InputError, match="without a gap"):
        join(known, monthly[101:])


@pytest.mark.parametrize("first", [0, 95, 99, 100])
def test_rows_without_dates_are_recognised_by_their_returns(first):
    values = PRICES.to_numpy()
    known = clean(values[:100])
    new = join(known, values[first:])
    assert new.index == clean(values).index[99:]
    np.testing.assert_allclose(new.values, RETURNS[100:])
    assert join(appended(known, new), values[first:]).index == ()
    assert join(appended(known, new), values[first:110]).index == ()


def test_data_without_a_state_needs_its_last_row_again():
    known = replace(KNOWN, state=inferred_state(KNOWN, CleanOptions(), None))
    np.testing.assert_allclose(join(known, PRICES[99:]).values, RETURNS[100:])
    with pytest.raises(InputError, match="earlier release"):
        join(known, PRICES[100:])
