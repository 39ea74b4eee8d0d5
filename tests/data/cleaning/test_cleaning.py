import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.data import (
    CleanOptions,
    ReadOptions,
    clean,
    describe_file,
    load_panel,
    simulate_market,
)
from vinestore.data.panel import cleaning_warnings
from vinestore.errors import InputError


@pytest.fixture
def market():
    return simulate_market(30, 300, seed=1)[0]


def cleaned(table, **options):
    return clean(table, CleanOptions(**options))


def findings(panel):
    return {(note.variable, note.rule, note.action) for note in panel.notes}


def log_returns(table):
    return np.log(table / table.shift()).iloc[1:].to_numpy()


def assert_returns(panel, prices):
    assert panel.names == tuple(prices.columns)
    assert panel.index == tuple(prices.index[1:].strftime("%Y-%m-%d"))
    # Logs of prices near 100 carry a rounding error of about 1e-15.
    np.testing.assert_allclose(panel.values, log_returns(prices), rtol=0, atol=1e-13)


def test_clean_prices_become_log_returns_without_a_note(market):
    panel = clean(market)
    assert_returns(panel, market)
    assert panel.notes == ()


@pytest.mark.parametrize("unit", ["log", "simple", "percent"])
def test_each_return_unit_gives_the_same_panel(unit, market):
    simple = market.pct_change()
    table = {"log": np.log1p(simple), "simple": simple, "percent": 100 * simple}[unit]
    before = table.copy()
    assert_returns(cleaned(table, kind="returns", return_unit=unit), market)
    assert table.equals(before)


def test_frames_follow_the_rules_for_files(market):
    long = market.stack().rename_axis(["date", "ticker"]).rename("close")
    fields = pd.concat({"Close": 2 * market + 1, "Adj Close": market}, axis=1)
    for table in (
        market.iloc[::-1],
        market.reset_index(),
        market.reset_index().astype(str),
        market.tz_localize("Asia/Tokyo"),
        market.to_period("D"),
        market.astype("Float64"),
        market.astype(object).set_axis(market.index.date),
        market.T,
        long,
        long.reset_index(),
        market.tz_localize("Europe/London").tz_convert("UTC"),
        fields.set_axis(fields.columns.to_flat_index(), axis=1),
        fields,
        fields.swaplevel(axis=1),
        fields.reset_index(),
    ):
        assert_returns(clean(table), market)
    assert_returns(clean(fields, read_options=ReadOptions(price_field="close")), 2 * market + 1)


def test_an_array_gets_numbered_names(market):
    panel = clean(market.to_numpy()[:, :2])
    assert (panel.names, panel.index[:2]) == (("V1", "V2"), ("1", "2"))


def test_incomplete_variables_are_dropped_with_their_reason(market):
    market.iloc[:40, 0] = market.iloc[-40:, 1] = market.iloc[100, 2] = market.iloc[:, 3] = np.nan
    market.iloc[7, 4], market.iloc[8, 5] = 0, np.inf
    panel = cleaned(market, max_gap=0)
    assert_returns(panel, market.iloc[:, 6:])
    dropped = {n.variable: n.rule for n in panel.notes if n.action == "dropped"}
    rules = ["late_listing", "delisting", "gap", "empty", "nonpositive_price", "infinite"]
    assert dropped == dict(zip(market.columns, rules, strict=False))


def test_a_window_brings_a_late_listing_back(market):
    market.loc[:"2023-12", "SIM001"] = np.nan
    assert_returns(cleaned(market, start=2024, end="2024-06"), market.loc["2024":"2024-06"])


def test_max_gap_sets_the_longest_gap_that_is_filled(market):
    market.iloc[50:52, 0] = market.iloc[70:73, 1] = market.iloc[-1, 2] = np.nan
    panel = cleaned(market, max_gap=2)
    assert_returns(panel, market.drop(columns=["SIM002", "SIM003"]).ffill())
    assert ("SIM001", "gap", "filled") in findings(panel)


def test_a_few_short_gaps_are_mended_unless_their_variables_can_be_spared(market):
    market.iloc[50, 0] = market.iloc[60:64, 1] = market.iloc[5::20, 2] = np.nan
    assert_returns(clean(market), market.iloc[:, 3:])
    market.iloc[80:83, 3] = market.iloc[0, 4] = market.iloc[-2:, 5] = np.nan
    panel = clean(market)
    assert_returns(panel, market.drop(columns=["SIM002", "SIM003"]).ffill().iloc[1:-2])
    assert findings(panel) == {
        *((name, "gap", "filled") for name in ("SIM001", "SIM004")),
        *((name, "gap", "dropped") for name in ("SIM002", "SIM003")),
        *((name, "gap", "flagged") for name in ("SIM005", "SIM006")),
        (None, "gap", "dropped_rows"),
    }


def test_rows_can_give_way_instead_of_variables(market):
    market.iloc[:40, 0] = market.iloc[100, 1] = np.nan
    assert_returns(cleaned(market, incomplete="drop_rows"), market.dropna())


@pytest.mark.parametrize("abroad", [1, 2, 5, 15])
def test_different_holidays_cost_days_and_no_variable(abroad, market):
    market.iloc[[0, 30, 31, 32, 90, 200, 250], :abroad] = np.nan
    market.iloc[[60, 120, 180], abroad:] = np.nan
    assert_returns(clean(market), market.dropna())
    assert_returns(cleaned(market, holidays="fill"), market.ffill().dropna())
    with pytest.raises(InputError, match="at least 2 variables.*`max_gap`"):
        cleaned(market, holidays="ignore", max_gap=0)


def test_returns_across_a_holiday_add_up_as_prices_do(market):
    market.iloc[[30, 31, 90], :10] = market.iloc[[32, 60], 10:] = np.nan
    returns = market.apply(lambda prices: np.log(prices.dropna()).diff()).iloc[1:]
    assert_returns(cleaned(returns, kind="returns"), market.dropna())


def test_one_illiquid_stock_does_not_cost_the_others_their_days(market):
    market.iloc[10::17, 0] = np.nan
    assert_returns(clean(market), market.iloc[:, 1:])


def test_weekends_filled_by_a_vendor_are_dropped(market):
    assert_returns(clean(market.asfreq("D", method="ffill")), market)


def test_constant_and_stale_prices_are_dropped_or_flagged(market):
    market.iloc[:, 0] = 10.0
    market.iloc[:, 1] = 10 * 1.0001 ** np.arange(len(market))
    market.iloc[:, 2] = market.iloc[::5, 2].reindex(market.index).ffill()
    market.iloc[100:115, 3] = market.iloc[100, 3]
    assert findings(clean(market)) == {
        ("SIM001", "constant", "dropped"),
        ("SIM002", "constant", "dropped"),
        ("SIM003", "stale", "dropped"),
        ("SIM004", "stale", "flagged"),
    }
    assert "SIM003" in cleaned(market, max_stale=0.9).names


@pytest.mark.parametrize("ratio", [2, 10, 1.5, 1 / 8])
def test_an_unadjusted_split_is_flagged_zeroed_or_dropped(ratio, market):
    market.iloc[150:, 0] *= market.iloc[149, 0] / market.iloc[150, 0] / ratio
    panel = clean(market)
    assert_returns(panel, market)
    assert findings(panel) == {("SIM001", "jump", "flagged")}
    assert f"{market.index[150]:%Y-%m-%d}" in panel.notes[0].detail
    changed = cleaned(market, jumps="zero").values != panel.values
    assert np.argwhere(changed).tolist() == [[149, 0]]
    assert cleaned(market, jumps="drop").names == panel.names[1:]


def test_perfectly_dependent_variables_are_dropped_and_twins_flagged(market):
    noise = np.random.default_rng(0).normal(0, 5e-4, len(market))
    first = market["SIM001"]
    market = market.assign(
        cents=100 * first, inverse=1 / first, twin=market["SIM002"] * np.exp(noise)
    )
    assert findings(clean(market)) == {
        ("cents", "duplicate_column", "dropped"),
        ("inverse", "duplicate_column", "dropped"),
        ("twin", "twin", "flagged"),
    }
    assert cleaned(market, twins="drop").names == tuple(market.columns[:30])


def test_duplicates_are_found_among_more_variables_than_rows():
    values = np.random.default_rng(0).normal(size=(25, 1100))
    values[:, 1090] = np.exp(values[:, 3])
    assert findings(cleaned(values, kind="observations")) == {
        ("V1091", "duplicate_column", "dropped"),
        (None, "few_rows", "flagged"),
    }


def test_sparse_counts_are_not_taken_for_twins_or_stale():
    counts = np.random.default_rng(0).poisson(0.1, size=(300, 40))
    panel = cleaned(counts, kind="observations")
    assert panel.notes == ()
    assert (panel.values == counts).all()


def test_one_variable_passes_but_a_table_reduced_to_one_is_refused(market):
    assert_returns(clean(market["SIM001"]), market[["SIM001"]])
    with pytest.raises(InputError, match="at least 2 variables.*same ranks as SIM001"):
        clean(market[["SIM001"]].assign(copy=market["SIM001"]))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.pct_change(), {}, "`kind: returns`"),
        (lambda t: 1 + t.pct_change(), {}, "must follow on"),
        (lambda t: t.pct_change().rank(pct=True), {}, "`kind: copula`"),
        (lambda t: t, {"kind": "returns"}, "`kind: prices`"),
        (lambda t: t, {"kind": "copula"}, "between 0 and 1"),
        (lambda t: 100 * t.pct_change(), {"kind": "returns", "return_unit": "simple"}, "percent"),
        (lambda t: t.iloc[:20], {}, "at least 21 rows; got 20"),
        (lambda t: t.iloc[:0], {}, "at least 21 rows; got 0"),
        (lambda t: t.iloc[:, :0], {}, "column of numbers"),
        (lambda t: t, {"start": "2030"}, "must overlap"),
        (lambda t: t.to_numpy(), {"end": "2030"}, "must have dates"),
        (lambda t: t, {"exclude": "SIM01"}, "Did you mean"),
        (lambda t: t.rename(columns={"SIM001": "@market2"}), {}, "must not start with @market"),
        (lambda t: t.rename(columns={"SIM001": "@volatility"}), {}, "latent"),
        (lambda t: t.to_numpy().reshape(10, 30, 30), {}, "rows by variables"),
        (lambda t: t + 0j, {}, "real numbers"),
    ],
)
def test_unusable_data_is_refused_with_the_remedy(change, options, message, market):
    with pytest.raises(InputError, match=message):
        cleaned(change(market), **options)


def test_a_doubtful_kind_or_unit_is_flagged(market):
    assert (None, "kind", "flagged") in findings(cleaned(market, kind="observations"))
    percent = cleaned(100 * market.pct_change(), kind="returns")
    assert (None, "return_unit", "flagged") in findings(percent)


def test_copula_data_is_used_as_it_is_but_for_exact_bounds():
    u = np.random.default_rng(0).uniform(size=(100, 3))
    u[0, :2] = 1.0, 1e-14
    panel = cleaned(u, kind="copula")
    assert findings(panel) == {(None, "copula_bounds", "changed")}
    assert np.argwhere(panel.values != u).tolist() == [[0, 0]]


@pytest.mark.parametrize(
    "setting",
    [{"kind": "price"}, {"max_gap": -1}, {"max_gap": True}, {"max_stale": 2}, {"start": "1/2/21"},
     {"start": "2021", "end": "2020"}, {"jumps": None}],
)  # fmt: skip
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=f"^{next(iter(setting))} must"):
        CleanOptions(**setting)


@given(
    seed=st.integers(0, 1000),
    holidays=st.sampled_from(["drop", "fill", "ignore"]),
    incomplete=st.sampled_from(["drop_variables", "drop_rows"]),
    max_gap=st.sampled_from(["auto", 0, 1, 2]),
)
def test_the_panel_is_finite_and_every_loss_has_a_note(seed, holidays, incomplete, max_gap):
    table = simulate_market(12, 120, seed)[0]
    rng = np.random.default_rng(seed)
    for _ in range(5):
        row, column = rng.integers(120), rng.integers(2, 12)
        spoilt = rng.choice([np.nan, 0, -1, np.inf])
        table.iloc[row : row + rng.integers(1, 14), column : column + rng.integers(1, 4)] = spoilt
    panel = cleaned(table, holidays=holidays, incomplete=incomplete, max_gap=max_gap)
    assert np.isfinite(panel.values).all()
    dropped = [note.variable for note in panel.notes if note.action == "dropped"]
    assert sorted([*panel.names, *dropped]) == list(table.columns)
    lost = sum(int(n.detail.split()[0]) for n in panel.notes if n.action == "dropped_rows")
    assert len(panel.index) + lost == len(table) - 1


def test_the_description_shows_the_reading_and_what_a_run_would_do(prices, save):
    prices.iloc[:15, 1] = np.nan
    path = save(prices.iloc[::-1].to_csv())
    text = describe_file(path)
    for part in (
        "6 variables: ALFA, NA,",
        "newest first",
        "late_listing: NA",
        "5 variables and 59",
    ):
        assert part in text
    assert "would be refused" in describe_file(path, clean_options=CleanOptions(kind="copula"))


def test_stocks88_keeps_its_complete_stocks(shared):
    panel = load_panel(shared / "data/stocks88.csv", shared / "data/stocks88_sectors.csv")
    table = pd.read_csv(shared / "data/stocks88.csv", index_col=0, parse_dates=True)
    assert_returns(panel, table.dropna(axis=1))
    assert panel.values.shape == (1257, 81)
    assert {note.variable for note in panel.notes} == set(table.columns) - set(panel.names)
    assert None not in panel.labels


def test_us2131_is_kept_whole_and_unaltered(shared):
    panel = load_panel(shared / "data/us2131.parquet")
    assert panel.values.shape == (1499, 2131)
    assert {note.action for note in panel.notes} == {"flagged"}


@pytest.mark.parametrize(
    ("name", "kind", "read"),
    [
        ("genes1565.parquet", "observations", pd.read_parquet),
        ("copula81.csv", "copula", pd.read_csv),
    ],
)
def test_tables_without_dates_are_used_as_they_are(name, kind, read, shared):
    panel = load_panel(shared / "data" / name, clean_options=CleanOptions(kind=kind))
    assert np.array_equal(panel.values, read(shared / "data" / name))


def test_ragged_prices_are_reported(shared):
    panel = load_panel(shared / "data/ragged.csv.gz")
    assert {"NAN", "TRUE"} <= set(panel.names)
    assert findings(panel) >= {
        ("NA", "late_listing", "dropped"),
        ("VATE", "nonpositive_price", "dropped"),
        ("CHRD", "jump", "flagged"),
        ("CNVS", "jump", "flagged"),
        ("GOOGL", "twin", "flagged"),
        ("FOXA", "twin", "flagged"),
    }


def test_a_late_listing_named_na_is_kept_in_a_window_that_it_fills(shared):
    options = CleanOptions(start="2022-08")
    panel = load_panel(
        shared / "data/ragged.csv.gz", {"NA": "Chips", "TRUE": "Cars"}, None, options
    )
    labels = dict(zip(panel.names, panel.labels, strict=True))
    assert [labels[name] for name in ("NA", "NAN", "TRUE")] == ["Chips", None, "Cars"]


def test_a_month_without_rows_is_flagged(market):
    assert findings(clean(market.drop(market.loc["2024-03"].index))) == {
        (None, "calendar", "flagged")
    }


def test_percent_signs_need_the_percent_unit(market):
    table = market.pct_change().iloc[1:].map(lambda value: f"{100 * value!r}%")
    assert_returns(cleaned(table, kind="returns", return_unit="percent"), market)
    with pytest.raises(InputError, match="return_unit must be percent"):
        cleaned(table, kind="returns")


@pytest.mark.parametrize(("holdout", "advice"), [(0, "on a `holdout`"), (5, "by its hold-out")])
def test_a_holdout_is_advised_only_if_there_is_none(holdout, advice, tmp_path):
    simulate_market(50, 40, seed=1)[0].to_csv(tmp_path / "prices.csv")
    notes = load_panel(tmp_path / "prices.csv", holdout=holdout).notes
    [detail] = [note.detail for note in notes if note.rule == "few_rows"]
    assert advice in detail


def test_the_summary_of_the_cleaning_names_its_rules(market):
    market.iloc[:100, 0] = np.nan
    [summary] = cleaning_warnings(cleaned(market).notes)
    assert f"dropped: {market.columns[0]}, for late_listing" in summary
