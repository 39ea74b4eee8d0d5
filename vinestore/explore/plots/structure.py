"""Plots of which variables a vine joins: around one variable, and in one model but not another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.explore.plots.style import (
    BLUE,
    GREY,
    INK,
    LIGHT,
    MARKERS,
    ORANGE,
    PALETTE,
    axes,
    nothing,
    plain,
    side_legend,
    styled,
)
from vinestore.explore.plots.tails import CONDITIONAL, UNCONDITIONAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NEIGHBOURS = 24
DIFFERENCES = (
    "same",
    "other tau",
    "other family",
    "other conditioning",
    "only in the first",
    "only in the second",
)


@styled
def plot_neighbourhood(neighbours: pd.DataFrame, variable: str, *, ax: Axes | None = None) -> Axes:
    """Draw a variable amid those it has an edge with; a line's width shows Kendall's tau.

    Parameters
    ----------
    neighbours : DataFrame
        One row for each edge, with ``neighbour``, its ``sector``, ``tree`` and ``tau``. Of many,
        the 24 strongest are drawn.
    variable : str
        The name at the centre.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> near = dict(neighbour=["CVX", "JPM"], sector=["Oil", "Banks"], tree=[1, 2], tau=[0.6, 0.1])
    >>> ax = explore.plot_neighbourhood(pd.DataFrame(near), "XOM")
    """
    ax = axes(ax, size=(8.6, 4.8), grid="none")
    if neighbours.empty:
        return nothing(ax, f"{plain(variable)} has no edge in these trees.")
    strongest = neighbours.assign(strength=neighbours["tau"].abs())
    shown = strongest.nlargest(MOST_NEIGHBOURS, "strength").sort_values("tree", kind="stable")
    # Two arcs, left and right, at even heights: names can then never overlap.
    right = (len(shown) + 1) // 2
    y = np.concatenate([np.linspace(1, -1, k + 2)[1:-1] for k in (right, len(shown) - right)])
    x = np.sqrt(1 - 0.4 * y**2) * np.where(np.arange(len(shown)) < right, 1, -1)
    shown = shown.assign(x=x, y=y)
    for edge in shown.itertuples():
        colour, dashes = (BLUE, "-") if edge.tree == 1 else (ORANGE, "--")
        ax.plot([0, edge.x], [0, edge.y], dashes, color=colour, linewidth=0.6 + 6 * edge.strength)
        ax.annotate(
            f"{plain(edge.neighbour, 18)}\ntree {edge.tree}, τ = {edge.tau:.2f}",
            (edge.x, edge.y),
            xytext=(np.copysign(9, edge.x), 0),
            textcoords="offset points",
            ha="left" if edge.x > 0 else "right",
            va="center",
            fontsize=8,
        )
    if (shown["tree"] == 1).any():
        ax.plot([], [], "-", color=BLUE, label=UNCONDITIONAL)
    if (shown["tree"] > 1).any():
        ax.plot([], [], "--", color=ORANGE, label=CONDITIONAL)
    unlabelled = shown[shown["sector"].isna()]
    ax.plot(unlabelled["x"], unlabelled["y"], "o", color=GREY, markersize=9)
    for i, (sector, members) in enumerate(shown.groupby("sector")):
        marker = MARKERS[(i + i // len(MARKERS)) % len(MARKERS)]
        colour = PALETTE[(i + 2) % len(PALETTE)]
        ax.plot(members["x"], members["y"], marker, color=colour, markersize=9, label=plain(sector))
    box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": INK}
    ax.text(0, 0, plain(variable, 18), ha="center", va="center", fontweight="bold", bbox=box)
    ax.set(xlim=(-1.75, 1.75), ylim=(-1, 1))
    ax.set_axis_off()
    cut = f": the {len(shown)} strongest of {len(neighbours):,}" * (len(shown) < len(neighbours))
    ax.set_title(f"Neighbours of {plain(variable)}{cut}")
    side_legend(ax)
    return ax


@styled
def plot_edge_differences(
    pairs: pd.DataFrame, first: str, second: str, *, ax: Axes | None = None
) -> Axes:
    """Draw each pair's Kendall's tau in one model against that in another; 0 where it has no edge.

    Parameters
    ----------
    pairs : DataFrame
        One row for each pair, with ``tau1``, ``tau2`` and the kind of ``difference``, as the
        Compare explorer's query gives them.
    first, second : str
        The models' names.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> pairs = pd.DataFrame({"tau1": [0.4], "tau2": [0.3], "difference": ["other tau"]})
    >>> ax = explore.plot_edge_differences(pairs, "mine", "paper")
    """
    ax = axes(ax, size=(7.6, 4.2), grid="both")
    if pairs.empty:
        return nothing(ax, "Neither model has an edge.")
    ax.axline((0, 0), slope=1, color=LIGHT, linewidth=1)
    for kind, colour, marker in zip(DIFFERENCES, PALETTE, MARKERS, strict=False):
        taus = pairs.loc[pairs["difference"] == kind, ["tau1", "tau2"]].fillna(0)
        if taus.empty:
            continue
        points = taus.round(3).drop_duplicates()
        name = kind.replace("the first", plain(first)) if "first" in kind else kind
        name = kind.replace("the second", plain(second)) if "second" in kind else name
        ax.plot(
            points["tau1"],
            points["tau2"],
            marker,
            color=colour,
            markersize=5 if len(pairs) < 1000 else 3,
            markeredgewidth=0,
            alpha=0.7,
            label=f"{name} ({len(taus):,})",
        )
    ax.set(
        xlabel=f"Kendall's tau in {plain(first)}",
        ylabel=f"Kendall's tau in {plain(second)}",
        title="The same pair in two models (conditional above tree 1)",
    )
    side_legend(ax)
    return ax
