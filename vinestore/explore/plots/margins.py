"""Plots of what the margins removed."""

from __future__ import annotations

from collections.abc import Mapping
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
