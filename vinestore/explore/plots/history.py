"""Plots through time: a latent factor, and a portfolio's Value-at-Risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.errors import InputError
from vinestore.explore.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    axes,
    plain,
    side_legend,
    styled,
)
from vinestore.risk.portfolio import amount, percent
from vinestore.risk.verdict import RIVAL_TITLES
from vinestore.vine.factors import VOLATILITY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (8.6, 3.0)
MONTH = 21


def _timeline(ax: Axes, labels: pd.Series) -> np.ndarray:
    """Name a few of the rows on the horizontal axis, and return the places of all."""
    ticks = np.arange(len(labels))[:: -max(1, (len(labels) + 2) // 5)]
    ax.set_xticks(ticks, [plain(label, 19) for label in labels.iloc[ticks]])
    return np.arange(len(labels))


def _loss_axis(ax: Axes) -> None:
    ax.yaxis.set_major_formatter(lambda loss, _: amount(round(loss, 9)))
    ax.set_ylabel("loss, in the unit of the weights")


@styled
def plot_factor(
    factors: pd.DataFrame,
    factor: str = "@market",
    *,
    n_train: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a latent factor day by day, in the range that was forecast on each day's eve.

    Parameters
    ----------
    factors : DataFrame
        One model's rows of the view ``factors``.
    factor : str
        Its name, such as "@market" or "@group1".
    n_train : int, optional
        The number of training rows, whose end is then marked.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_factor(store.sql("from factors where model = 'mine'"), n_train=model.n)
    >>> ax.get_title(loc="left")
    '@market through time'
    """
    rows = factors[factors["factor"] == factor].sort_values("row_index")
    if rows.empty:
        raise InputError(
            f"factor must be one of {list(factors['factor'].unique())}; got {factor!r}"
        )
    ax = axes(ax, size=SIZE)
    days = _timeline(ax, rows["row_label"])
    ax.vlines(days, 0, rows["value"], color=GREY, linewidth=0.6, label="each day")
    if factor == VOLATILITY.name:
        ax.plot(days, rows["value"].rolling(MONTH).mean(), color=BLUE, label=f"{MONTH}-day mean")
    else:
        ax.plot(days, 2 * rows["volatility"], color=BLUE, label="± 2 forecast\nvolatilities")
        ax.plot(days, -2 * rows["volatility"], color=BLUE)
    if n_train is not None and 0 < (trained := (rows["row_index"] <= n_train).sum()) < len(rows):
        ax.axvline(trained - 0.5, color=INK, linestyle=":", linewidth=1, label="end of training")
    ax.set(title=f"{plain(factor)} through time", ylabel="long-run standard deviations")
    side_legend(ax)
    return ax


@styled
def plot_reported_risk(history: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The figures of each day, for the rows of ``risk_history`` of one portfolio and level."""
    ax = axes(ax, size=SIZE)
    days, level = _timeline(ax, history["as_of"]), percent(history["level"].iloc[0])
    ax.plot(days, history["shortfall"], ".--", color=ORANGE, label=f"{level} shortfall")
    ax.plot(days, history["value_at_risk"], ".-", color=BLUE, label=f"{level} VaR")
    ax.set_ylim(bottom=min(0, history["value_at_risk"].min()), top=1.1 * ax.get_ylim()[1])
    _loss_axis(ax)
    ax.set(title="As reported for the next day", xlabel="last day of the data")
    side_legend(ax)
    return ax


@styled
def plot_tested_days(days: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Losses under their VaR, for the rows of ``backtest_days`` of one portfolio and level."""
    ax = axes(ax, size=SIZE)
    places, level = _timeline(ax, days["day"]), percent(days["level"].iloc[0])
    ax.vlines(places, 0, days["loss"], color=GREY, linewidth=0.8, label="loss")
    for (rival, title), colour in zip(RIVAL_TITLES.items(), (ORANGE, GREEN), strict=True):
        if days[f"{rival}_var"].notna().any():
            ax.plot(places, days[f"{rival}_var"], color=colour, linewidth=0.9, label=title)
    ax.plot(places, days["value_at_risk"], color=BLUE, label="the model")
    beyond = days["exceeded"].fillna(False).to_numpy(dtype=bool)
    ax.plot(places[beyond], days["loss"][beyond], "o", color=RED, label="beyond the model's")
    _loss_axis(ax)
    ax.set_title(f"Backtest: each day's loss, and the {level} VaR of its eve")
    side_legend(ax)
    return ax
