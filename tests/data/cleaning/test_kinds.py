"""Numbers that are no daily prices, and must not be cleaned as such in silence."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from vinestore.data import CleanOptions, ReadOptions, clean, load_panel, simulate_market
from vinestore.errors import InputError


def weather(rows, memory, columns=4):
    noise = np.random.default_rng(rows).normal(size=(rows, columns))
    return pd.DataFrame(lfilter([1], [1, -memory], noise, axis=0)).add_prefix("station ")


def message(read):
    """What a user hears of the whole table: the refusal, or else the warnings."""
    try:
        notes = read().notes
    except InputError as error:
        return str(error)
    return " ".join(n.detail for n in notes if n.variable is None and n.action == "flagged")


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        (np.exp(weather(400, 0.55) / 3), "observations"),
        (1013 + 5 * weather(1000, 0.8), "observations"),
        ((50 + 4 * weather(150, 0.5, 2)).round(), "observations"),
        (20 + weather(3000, 0.85, 12).to_numpy(), "observations"),
        (weather(200, 0.6).rank() / 201, "copula"),
        (weather(500, 0.97).rank() / 501, "copula"),
        (weather(60, 0.7, 2).rank(pct=True), "copula"),
        (weather(1000, 0.4, 9).rank().to_numpy() / 1001, "copula"),
        (weather(200, 1) / 20 + [0, 3, 4, 5], "levels"),
        (weather(300, 1) / 20 - 0.2, "levels"),
        (weather(120, 1, 10) / 20 + [-1, -1, *[3] * 8], "levels"),
        (5 * weather(500, 1, 2) + [-200, 400], "levels"),
    ],
)
def test_other_numbers_read_as_prices_get_the_kind_that_fits(table, kind):
    assert f"`kind: {kind}`" in message(lambda: clean(table))


def test_short_and_narrow_markets_raise_no_doubt():
    for seed in range(60):
        assert message(lambda s=seed: clean(simulate_market(2 + s % 3, 60 + 5 * s, s)[0])) == ""


@pytest.mark.parametrize(
    ("kind", "gaps", "max_gap"),
    [
        ("observations", [(10, 0), (30, 1), (50, 2)], "auto"),
        ("observations", [(0, 3), (119, 3)], "auto"),
        ("copula", [(7, 1)], "auto"),
        ("observations", [(row, 0) for row in range(20, 28)], 8),
    ],
)
def test_short_gaps_in_observations_cost_rows_and_no_variable(kind, gaps, max_gap):
    table = weather(120, 0.3).rank() / 121
    for row, column in gaps:
        table.iloc[row, column] = np.nan
    panel = clean(table, CleanOptions(kind=kind, max_gap=max_gap))
    np.testing.assert_array_equal(panel.values, table.dropna())


@pytest.mark.parametrize("step", ["ME", "W-FRI", "QS", "BME"])
def test_weekly_and_monthly_rows_have_no_holidays(step):
    table = simulate_market(10, 100)[0].set_axis(pd.date_range("2000", periods=100, freq=step))
    table.iloc[5::9, :2] = np.nan
    panel = clean(table)
    assert (panel.names, len(panel.index)) == (tuple(table.columns[2:]), 99)


def test_days_with_negative_yields_are_no_holidays():
    table = simulate_market(10, 100)[0]
    table.iloc[50:56, :2] = -0.1
    assert len(clean(table).index) == 99


PERCENT = {"kind": "returns", "return_unit": "percent"}


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("months_under_x1.csv", PERCENT, (120, 4, "2010-01-01")),
        ("date_in_three_columns.txt", {"kind": "observations"}, (400, 4, "1971-01-01")),
        ("price_and_return_fields.csv", {"kind": "returns"}, (119, 4, "2021-01-05")),
        ("price_and_return_fields.csv", {}, "`kind: returns`"),
        ("three_tables.csv", PERCENT, "'Equal weighted, monthly'"),
        ("three_tables.csv", PERCENT | {"sheet": "equal"}, (120, 4, "2010-01-01")),
        ("one_stock_portuguese.csv", {}, (119, 1, "2021-01-05")),
        ("symbol_renamed", {}, (119, 3, "2021-01-05")),
        ("previous_close", {}, (119, 3, "2021-01-05")),
        ("genes_in_rows.csv", {"kind": "observations", "layout": "transposed"}, (24, 30, "1")),
        ("zip_times_differ.xlsx", {}, (119, 4, "2021-01-05")),
        ("measurements.csv", {}, "`kind: observations`"),
        ("uniform.csv", {}, "`kind: copula`"),
        ("measurements_with_gaps.csv", {"kind": "observations"}, (117, 4, "1971-01-01")),
        ("yields.csv", {}, "`kind: levels`"),
        ("negative_yields.csv", {}, "`kind: levels`"),
        ("yields.csv", {"kind": "levels"}, (119, 4, "2021-01-05")),
        ("negative_yields.csv", {"kind": "levels"}, (119, 10, "2010-02-01")),
        ("monthly_with_gaps.csv", {}, (119, 10, "2010-02-26")),
    ],
)
def test_the_shared_layouts_give_their_listed_results(name, settings, expected, shared):
    reading = {key: value for key, value in settings.items() if key in ("sheet", "layout")}
    cleaning = {key: value for key, value in settings.items() if key not in reading}
    arguments = (
        shared / "user-files-2" / name,
        None,
        ReadOptions(**reading),
        CleanOptions(**cleaning),
    )
    if isinstance(expected, str):
        assert expected in message(lambda: load_panel(*arguments))
    else:
        panel = load_panel(*arguments)
        assert (*panel.values.shape, panel.index[0]) == expected
