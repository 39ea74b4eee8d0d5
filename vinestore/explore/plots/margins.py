"""Plots of the volatility that the margins found, and of what they left."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vinestore.explore.plots.style import (
    BLUE,
    GREY,
    MARKERS,
    ORANGE,
    axes,
    plain,
    side_legend,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@styled
def plot_volatility_clustering(
    autocorrelations: Mapping[str, np.ndarray], *, ax: Axes | None = None
) -> Axes:
    """Autocorrelation of absolute values by lag: the median series, and the middle 80% of them.

    Parameters
    ----------
    autocorrelations : mapping of name to ndarray of shape (lags, d)
        One or two sets of series, such as the returns and their residuals.
    """
    ax = axes(ax, size=(7.5, 2.8))
    for (name, values), colour, marker in zip(
        autocorrelations.items(), (ORANGE, BLUE), MARKERS, strict=False
    ):
        lags = np.arange(1, len(values) + 1)
        low, median, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1)
        ax.fill_between(lags, low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(lags, median, color=colour, marker=marker, label=plain(name, None))
        ax.set_xticks(lags)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="lag, in rows", ylabel="autocorrelation of absolute values")
    ax.set_title("Volatility clustering: the median series, and the middle 80%")
    side_legend(ax)
    return ax


@styled
def plot_pool_volatility(
    paths: Mapping[str, np.ndarray],
    index: Sequence[str],
    n_train: int,
    percent: bool = True,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Volatility forecasts row by row, with the hold-out rows shaded.

    Parameters
    ----------
    paths : mapping of name to ndarray of shape (rows,)
        Up to three series of standard deviations.
    index : sequence of str
        The rows' labels.
    n_train : int
    percent : bool
        Whether they belong to returns, which are shown in percent.
    """
    ax = axes(ax, size=(7.5, 2.8))
    styles = zip(paths.items(), (BLUE, ORANGE, GREY), ("-", "--", ":"), strict=False)
    for (name, path), colour, line in styles:
        ax.plot(100 * path if percent else path, line, color=colour, linewidth=1.2, label=name)
    if n_train < len(index):
        ax.axvspan(n_train - 0.5, len(index), color=GREY, alpha=0.15, linewidth=0, label="hold-out")
    ticks = np.linspace(0, len(index) - 1, 5).round().astype(int)
    ax.set_xticks(ticks, [plain(index[row], 12) for row in ticks])
    ax.set(xlim=(0, len(index) - 1), ylim=(0, None))
    ax.set_ylabel("standard deviation, in %" if percent else "standard deviation of the change")
    ax.set_title("Volatility of the median series, as forecast one row ahead")
    side_legend(ax)
    return ax
