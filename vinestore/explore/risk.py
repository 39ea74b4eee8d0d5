"""Plots of a portfolio's risk and its backtest, and the risk notebook's sections."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.errors import InputError
from vinestore.explore.page import Alert, Picture, Section, Table
from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, plain, side_legend, styled
from vinestore.risk import backtest as backtesting
from vinestore.risk.backtest import Backtest
from vinestore.risk.measures import Risk, footnotes, is_certain, preamble, readable
from vinestore.risk.portfolio import amount, percent
from vinestore.risk.verdict import RIVAL_TITLES, TEST_LEVEL, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

LEVEL_COLOURS = (style.RED, style.ORANGE, style.GREEN, style.PINK)
# Weights of a larger gross sum are taken to be money, not fractions of a portfolio.
LARGEST_LEVERAGE = 10
HOLDINGS_SHOWN = 15
# The title, colour and line width of each forecast of the VaR.
_LINES = {
    "garch_var": (RIVAL_TITLES["garch"], style.ORANGE, 1.0),
    "ewma_var": (RIVAL_TITLES["ewma"], style.GREEN, 1.0),
    "value_at_risk": ("the model", style.BLUE, 2.0),
}


def _are_fractions(weights: pd.Series) -> bool:
    return bool(weights.abs().sum() <= LARGEST_LEVERAGE)


def _loss_axis(axis: Axis, weights: pd.Series, label: str) -> None:
    from matplotlib import ticker

    if _are_fractions(weights):
        axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{100 * round(x, 12):g}%"))
    else:
        axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: amount(round(x, 9))))
    axis.set_label_text(label)


def _day_ticks(ax: Axes, days: pd.DataFrame) -> None:
    ticks = days.iloc[np.linspace(0, len(days) - 1, 5).round().astype(int)]
    ax.set_xticks(ticks["position"], [plain(day, 19) for day in ticks["day"]])


def _at_level(table: pd.DataFrame, level: float | None) -> tuple[pd.DataFrame, str]:
    levels = sorted(set(table["level"]))
    if level is not None and level not in levels:
        raise InputError(f"level must be one of {levels}; got {level!r}")
    level = levels[-1] if level is None else level
    return table[table["level"] == level], percent(level)


@styled
def plot_losses(risk: Risk, *, ax: Axes | None = None) -> Axes:
    """The simulated losses, on a log scale that shows their tail, with VaR and shortfall.

    Parameters
    ----------
    risk : Risk
        The result of `Model.risk`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_losses(model.risk("equal", n=2000))
    """
    ax = axes(ax)
    # A few scenarios lie so far out that they would squeeze all others into one bar.
    low, high = np.quantile(risk.losses, [0.0002, 0.9998])
    high = max(high, risk.table["shortfall"].max())
    counts, edges = np.histogram(risk.losses, bins=80, range=(low, high) if low < high else None)
    ax.stairs(counts, edges, fill=True, color=style.SKY)
    for k, row in enumerate(risk.table[::-1].to_dict("records")):
        colour, level = LEVEL_COLOURS[k % len(LEVEL_COLOURS)], percent(row["level"])
        ax.axvline(row["value_at_risk"], color=colour, label=f"{level} VaR")
        ax.axvline(row["shortfall"], color=colour, linestyle="--", label=f"{level} shortfall")
    style.count_axis(ax.yaxis, counts.max())
    days = "one day" if risk.horizon == 1 else f"{risk.horizon} days"
    _loss_axis(ax.xaxis, risk.weights, f"loss over {days} (the outer 0.02% at each end not drawn)")
    title = f"Losses if {plain(risk.scenario, 70)}" if risk.scenario else "Simulated losses"
    ax.set(title=title, ylabel="scenarios (log scale)" if ax.get_yscale() == "log" else "scenarios")
    side_legend(ax)
    return ax


@styled
def plot_contributions(risk: Risk, *, level: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the holdings that raise or lower the shortfall most.

    Parameters
    ----------
    risk : Risk
        The result of `Model.risk`.
    level : float, optional
        One of the levels of `risk`; by default the highest.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_contributions(model.risk("equal", n=2000))
    """
    rows, named_level = _at_level(risk.contributions, level)
    shown = rows.loc[rows["shortfall"].abs().nlargest(HOLDINGS_SHOWN).index].sort_values(
        "shortfall"
    )
    ax = axes(ax, size=(style.SIZE[0], 1.2 + 0.21 * max(len(shown), 3)), grid="x")
    places = np.arange(len(shown))
    for side, sign, colour in (("long", 1, style.BLUE), ("short", -1, style.ORANGE)):
        on_side = (sign * shown["weight"] > 0).to_numpy()
        if on_side.any():
            bars = shown[on_side]
            errors = 2 * bars["shortfall_error"]
            ax.barh(places[on_side], bars["shortfall"], xerr=errors, color=colour, label=side)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.set_yticks(places, [plain(name) for name in shown["variable"]])
    ax.set_ylim(-0.7, len(shown) - 0.3)
    _loss_axis(ax.xaxis, risk.weights, "contribution, with two Monte Carlo errors")
    part = f": the largest {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
    ax.set_title(f"Contributions to the {named_level} shortfall{part}")
    side_legend(ax)
    return ax


@styled
def plot_backtest(
    backtest: Backtest, *, level: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each hold-out day's loss, with the VaR that was forecast on the day before.

    Parameters
    ----------
    backtest : Backtest
        The result of `Model.backtest`.
    level : float, optional
        One of the backtest's levels; by default the highest.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_backtest(model.backtest("equal", n=2000), level=0.95)
    """
    days, named_level = _at_level(backtest.days, level)
    summary = _at_level(backtest.table, level)[0].iloc[0]
    ax = axes(ax)
    ax.vlines(days["position"], 0, days["loss"], color=style.GREY, linewidth=0.8, label="loss")
    ax.plot(days["position"], days["value_at_risk"], color=style.BLUE, label=f"{named_level} VaR")
    hits = days[days["exceeded"]]
    ax.plot(hits["position"], hits["loss"], "o", color=style.RED, label="exceeded")
    _day_ticks(ax, days)
    _loss_axis(ax.yaxis, backtest.weights, "loss")
    ax.set_title(
        f"VaR exceeded on {len(hits)} of {len(days)} days, {summary['expected']:.1f} expected: "
        f"{summary['traffic_light']} zone"
    )
    side_legend(ax)
    return ax


def risk_section(risk: Risk) -> Section:
    """The figures, the distribution of losses and the contributions."""
    if is_certain(risk):
        rows = _at_level(risk.contributions, None)[0].rename(columns={"shortfall": "loss"})
        losses = Table("Each holding's loss", rows[["variable", "weight", "loss"]])
        return Section(" ".join(preamble(risk)), losses, " ".join(footnotes(risk)) or None)
    given = " given the stress" * bool(risk.scenario)
    unit = "; 0.01 is 1% in the plots" if _are_fractions(risk.weights) else ""
    return Section(
        " ".join(preamble(risk)),
        Table(f"Losses{given}{unit}", readable(risk.table)),
        " ".join(footnotes(risk)),
        Picture("Histogram of the simulated losses", partial(plot_losses, risk)),
        Picture("The largest contributions to shortfall", partial(plot_contributions, risk)),
    )


@styled
def plot_exceedances(days: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How the exceedances of the highest level added up, for rows of `backtest_days`."""
    from scipy.stats import binom

    rows, named_level = _at_level(days, None)
    n_books, chance = rows["portfolio"].nunique(), 1 - rows["level"].iloc[0]
    by_day = rows.groupby("position")
    tested = (by_day.size() / n_books).cumsum()
    ax = axes(ax)
    low, high = binom.interval(1 - TEST_LEVEL, np.ceil(tested), chance)
    ax.fill_between(tested.index, low, high, color=style.LIGHT, label="95% range of a book")
    ax.plot(tested.index, chance * tested, color=style.GREY, linestyle=":", label="due")
    for column, (title, colour, width) in _LINES.items():
        if rows[column].notna().all():
            counts = (rows["loss"] > rows[column]).groupby(rows["position"]).sum().cumsum()
            ax.step(counts.index, counts / n_books, color=colour, linewidth=width, label=title)
    _day_ticks(ax, by_day["day"].first().reset_index())
    ax.set_title(f"Days beyond the {named_level} VaR, added up")
    ax.set_ylabel("days" if n_books == 1 else f"days, mean of {n_books} books")
    side_legend(ax)
    return ax


@styled
def plot_against_rivals(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each book's quantile loss over the rivals', for rows of `backtests`."""
    ratios = pd.DataFrame(
        {key: table["quantile_loss"] / table[f"{key}_loss"] for key in RIVAL_TITLES}
    )
    ratios = ratios.groupby(table["portfolio"]).mean().dropna().sort_values("garch")
    ax = axes(ax, size=(style.SIZE[0], 1.2 + 0.16 * max(len(ratios), 4)), grid="x")
    for (key, title), marker in zip(RIVAL_TITLES.items(), style.MARKERS, strict=False):
        colour = _LINES[f"{key}_var"][1]
        ax.plot(ratios[key], range(len(ratios)), marker, color=colour, label=f"over {title}")
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    ax.set_yticks(range(len(ratios)), [plain(name) for name in ratios.index], fontsize="small")
    ax.set_ylim(-0.7, len(ratios) - 0.3)
    ax.set(title="Quantile loss over the simple rivals'", xlabel="below 1, the model is better")
    side_legend(ax)
    return ax


def verdict_section(table: pd.DataFrame, days: pd.DataFrame) -> Section:
    """The verdict with its plots, from one model's rows of `backtests` and `backtest_days`."""
    found = verdict(table, days)
    many = table["portfolio"].nunique() > 1 and table["garch_loss"].notna().any()
    return Section(
        Alert(found.headline) if found.outcome == "fails" else found.headline,
        *found.reasons,
        Picture("Exceedances over time, beside the rivals'", partial(plot_exceedances, days)),
        Picture("Each book against the rivals", partial(plot_against_rivals, table))
        if many
        else None,
    )


def backtest_section(backtest: Backtest | None) -> Section:
    """The verdict, the tests and a plot for each level."""
    if backtest is None:
        return Section("There is no backtest: it needs a model that was fitted with a holdout.")
    exceedances, scores = backtesting.readable(backtest.table)
    return Section(
        verdict_section(*backtesting.stacked({"portfolio": backtest})),
        Table("Exceedances and p-values", exceedances),
        Table("Quantile loss beside the simple rivals', and the test of the shortfall", scores),
        " ".join(backtesting.footnotes(backtest)),
        *(
            Picture("Daily losses and their VaR", partial(plot_backtest, backtest, level=level))
            for level in backtest.table["level"]
        ),
    )


def example_stress(risk: Risk) -> str:
    """The day in a hundred that hurts most on the holding that adds most to the shortfall."""
    riskiest = _at_level(risk.contributions, None)[0].iloc[0]
    side = "worst" if riskiest["weight"] > 0 else "best"
    return f"{riskiest['variable']} has its {side} day in a hundred"
