"""Plots of many models at once, one colour for each arm of a study (a method it compares)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, count_axis, nothing, plain, side_legend, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_MODELS = "No model of the study has this figure."
_FIXED_COLOURS = {
    "true": style.GREY,
    "Dissmann": style.RED,
    "gaussian_graph": style.GREY,
    "gaussian_graph_refit": style.RED,
}
_OTHER_COLOURS = [colour for colour in style.PALETTE if colour not in _FIXED_COLOURS.values()]


def _arms(results: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str, str]]:
    """Each arm's name, rows, colour and marker. An arm looks the same in every plot."""
    arms, others = [], 0
    for arm, rows in results.groupby("arm", sort=False):
        colour = _FIXED_COLOURS.get(str(arm)) or _OTHER_COLOURS[others % len(_OTHER_COLOURS)]
        others += arm not in _FIXED_COLOURS
        marker = style.MARKERS[style.PALETTE.index(colour)] if colour in style.PALETTE else "x"
        arms.append((plain(arm), rows, colour, marker))
    return arms


@styled
def plot_replications(
    results: pd.DataFrame, column: str, title: str, *, ax: Axes | None = None
) -> Axes:
    """Boxplots of `column` over the replications, for each scenario and arm."""
    ax = axes(ax, size=(7.5, 2.8))
    results = results[results[column].notna()]
    if results.empty:
        return nothing(ax, NO_MODELS)
    scenarios, arms = sorted(set(results["scenario"])), _arms(results)
    width = 0.8 / len(arms)
    for place, (arm, rows, colour, _) in enumerate(arms):
        ax.boxplot(
            [rows.loc[rows["scenario"] == each, column].astype(float) for each in scenarios],
            positions=np.arange(len(scenarios)) + width * (place + 0.5) - 0.4,
            widths=0.8 * width,
            patch_artist=True,
            showcaps=False,
            manage_ticks=False,
            label=arm,
            boxprops={"facecolor": (colour, 0.35), "edgecolor": colour},
            whiskerprops={"color": colour},
            medianprops={"color": colour, "linewidth": 2},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
        )
    ax.set_xticks(range(len(scenarios)), [str(each) for each in scenarios])
    ax.set(xlabel="trees of the true vine", xlim=(-0.5, len(scenarios) - 0.5))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set_title(title)
    side_legend(ax)
    return ax


@styled
def plot_arms(
    results: pd.DataFrame,
    x: str,
    y: str,
    xlabel: str,
    title: str,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Column `y` against `x`, a line for each arm.

    Where an arm has several graphs at one `x`, each is a thin line and the densest a marked one.
    `log` puts `y` on a log scale.
    """
    ax = axes(ax, size=(7.5, 3.0))
    results = results[results[y].notna()]
    if results.empty:
        return nothing(ax, NO_MODELS)
    for arm, rows, colour, marker in _arms(results):
        rows = rows.sort_values(["graph", x])
        if rows["d"].nunique() > 1 and rows["graph"].nunique() > 1:
            *sparser, (last, rows) = rows.groupby("graph")
            arm += f", G{last}"
            for _, line in sparser:
                ax.plot(line[x], line[y], color=colour, linewidth=0.6, alpha=0.5)
        ax.plot(rows[x], rows[y], color=colour, marker=marker, label=arm)
    if log:
        ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:,.10g}")
    count_axis(ax.xaxis, 0)
    ax.set_xlabel(xlabel)
    ax.set_title(title)
    side_legend(ax)
    return ax
