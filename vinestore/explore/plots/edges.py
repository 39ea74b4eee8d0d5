"""Plots of a vine's edges: their gain, families, degrees of freedom and place in the matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, count_axis, nothing, plain, side_legend, styled
from vinestore.explore.text import NO_LABEL, share

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BOXES = 14
SINGLE_TREES = 10
NO_EDGES = "There are no dependent edges."
# The second is a Student-t copula with a share of Clayton's, for a heavier lower tail.
STUDENT_FAMILIES = ("student", "student_clayton")


def tree_bands(trees: pd.Series, single: int = SINGLE_TREES) -> pd.Series:
    """Name the first trees one by one, and the deeper ones in bands that double in width.

    The result is an ordered categorical: ``1``, ..., ``10``, ``11–20``, ``21–40``, ...
    """
    last = int(trees.max())
    stops = list(range(1, min(last, single) + 1))
    while stops[-1] < last:
        stops.append(min(last, 2 * stops[-1]))
    names = [
        str(stop) if stop == before + 1 else f"{before + 1}–{stop}"
        for before, stop in zip([0, *stops], stops, strict=False)
    ]
    return pd.cut(trees.astype(int), [0, *stops], labels=names).cat.remove_unused_categories()


def _name_groups(ax: Axes, names: list[str]) -> None:
    slanted = len(names) * max(map(len, names)) > 60
    turn: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    )
    ax.set_xticks(range(len(names)), names, **turn)
    ax.set_xlim(-0.6, max(len(names), 5) - 0.4)


@styled
def plot_gain_by_tree(edges: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The log-likelihood that each tree adds, split by the origin of its edges.

    Parameters
    ----------
    edges : DataFrame
        One model's rows of `edges`; the columns tree, origin and loglik are used.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_gain_by_tree(model.edges)
    """
    ax = axes(ax, size=(7.5, 3.0))
    edges = edges[edges["loglik"].notna()]
    if edges.empty:
        return nothing(ax, "No edge has a log-likelihood.")
    gains = edges["loglik"].groupby([tree_bands(edges["tree"]), edges["origin"]], observed=True)
    table = gains.sum().unstack(fill_value=0.0)
    origins = [origin for origin in style.ORIGIN_COLOURS if origin in table]
    width = 0.75 / len(origins)
    for place, origin in enumerate(origins):
        centres = np.arange(len(table)) + (place - (len(origins) - 1) / 2) * width
        ax.bar(centres, table[origin], width, color=style.ORIGIN_COLOURS[origin], label=origin)
    _name_groups(ax, list(table.index))
    # On a linear scale the first tree would hide all others.
    ax.set_yscale("symlog", linthresh=10, linscale=0.5)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(top=2 * max(table.to_numpy().max(), 5))
    pooled = len(table) < edges["tree"].nunique()
    ax.set_xlabel("tree; a bar for several trees shows their sum" if pooled else "tree")
    ax.set_ylabel("log-likelihood (log scale)")
    ax.set_title("Gain per tree")
    side_legend(ax)
    return ax


@styled
def plot_fit_counts(counts: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw what became of each tree's candidate pairs.

    Parameters
    ----------
    counts : DataFrame
        One stage's rows of the view ``tree_counts``, which ``vinestore run`` fills.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> counts = dict(tree=[1], candidates=66, separated=40, tested=26, fitted=20, dependent=11)
    >>> ax = explore.plot_fit_counts(pd.DataFrame(counts))
    """
    ax = axes(ax, size=(7.5, 3.0))
    counts = counts[counts["candidates"] > 0]
    if counts.empty:
        return nothing(ax, "No pair was a candidate.")
    columns = ["candidates", "separated", "tested", "fitted", "dependent"]
    table = counts[columns].groupby(tree_bands(counts["tree"]), observed=True).sum()
    fates = {
        "kept as an edge": (table["dependent"], style.BLUE),
        "fitted, not kept": (table["fitted"] - table["dependent"], style.SKY),
        "skipped by the tau test": (table["tested"] - table["fitted"], style.ORANGE),
        "ranked too low": (table["candidates"] - table["separated"] - table["tested"], style.SAND),
        "skipped by the graph": (table["separated"], style.LIGHT),
    }
    bottom = np.zeros(len(table))
    for fate, (count, colour) in fates.items():
        percent = (100 * count / table["candidates"]).to_numpy(dtype=float)
        if percent.any():
            ax.bar(range(len(table)), percent, bottom=bottom, width=0.7, color=colour, label=fate)
        bottom += percent
    _name_groups(ax, list(table.index))
    ax.set(xlabel="tree", ylabel="% of the candidate pairs", ylim=(0, 100))
    ax.set_title("Fits made and skipped")
    side_legend(ax, ax.get_legend_handles_labels()[0][::-1])
    return ax


@styled
def plot_family_shares(edges: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the number and the share of each family among the edges.

    Parameters
    ----------
    edges : DataFrame
        Rows of ``edges``; the column ``family`` is used.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_family_shares(model.edges)
    """
    counts = edges["family"].value_counts()
    ax = axes(ax, size=(7.5, 1.0 + 0.21 * len(counts)), grid="x")
    if counts.empty:
        return nothing(ax, NO_EDGES)
    colours = [style.FAMILY_COLOURS[family] for family in counts.index]
    bars = ax.barh(list(counts.index), counts.to_numpy(), color=colours)
    ax.bar_label(bars, [share(count, len(edges)) for count in counts], fontsize=8, padding=3)
    ax.set(xlabel="dependent edges", ylim=(len(counts) - 0.4, -0.6))
    ax.margins(x=0.16)
    count_axis(ax.xaxis, 0)
    ax.set_title("Families")
    return ax


@styled
def plot_degrees_of_freedom(
    edges: pd.DataFrame, *, by: str = "tree", ax: Axes | None = None
) -> Axes:
    """Boxplots of the Student-t edges' degrees of freedom; fewer mean more joint extremes.

    Parameters
    ----------
    edges : DataFrame
        The columns df and `by` are used, and family where it is present.
    by : str
        Deep trees share a box. Of any other column, the largest groups are shown.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_degrees_of_freedom(store.sql("from edges"), by="model")
    """
    ax = axes(ax, size=(7.5, 3.2))
    student = edges["family"].isin(STUDENT_FAMILIES) if "family" in edges else True
    edges = edges[edges["df"].notna() & student]
    if edges.empty:
        return nothing(ax, "There are no Student-t edges.")
    keys = tree_bands(edges[by]) if by == "tree" else edges[by].astype(object).fillna(NO_LABEL)
    groups = dict(list(edges["df"].astype(float).groupby(keys, observed=True)))
    label = plain(by)
    if by != "tree" and len(groups) > MAX_BOXES:
        label += f" (the {MAX_BOXES} of {len(groups)} with the most edges)"
        largest = sorted(groups, key=lambda key: -len(groups[key]))[:MAX_BOXES]
        groups = {key: groups[key] for key in groups if key in largest}
    ax.boxplot(
        [values.to_numpy() for values in groups.values()],
        positions=range(len(groups)),
        widths=0.55,
        patch_artist=True,
        showcaps=False,
        manage_ticks=False,
        boxprops={"facecolor": style.SKY, "edgecolor": style.BLUE},
        whiskerprops={"color": style.BLUE},
        medianprops={"color": style.INK, "linewidth": 1.5},
        flierprops={"marker": ".", "markersize": 2, "markeredgecolor": style.GREY},
    )
    for position, values in enumerate(groups.values()):
        count, place = f"{len(values):,}", ax.get_xaxis_transform()
        ax.text(position, 1, count, transform=place, ha="center", va="bottom", fontsize=7)
    _name_groups(ax, [plain(key, 22) for key in groups])
    ax.set(xlabel=label, ylabel="degrees of freedom", ylim=(0, 1.04 * edges["df"].max()))
    ax.set_title("Student-t degrees of freedom; above each box, its number of edges", pad=16)
    return ax


@styled
def plot_matrix(edges: pd.DataFrame, structure: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The family matrix: a cell for each dependent edge, with tree 1 in the bottom row.

    Parameters
    ----------
    edges, structure : DataFrame
        One model's rows of these views; of `structure`, position and diagonal are used.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_matrix(paper.edges, store.sql("from structure where model = 'paper'"))
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    ax = axes(ax, size=(8.2, 4.0) if len(edges) else (7.5, 1), grid="none")
    if edges.empty:
        return nothing(ax, NO_EDGES)
    diagonal = pd.Index(structure.sort_values("position")["diagonal"])
    m, deepest = len(diagonal), int(edges["tree"].max())
    families = [f for f in style.FAMILY_COLOURS if f in set(edges["family"].unique())]

    # Where a cell stands for several edges it shows the strongest.
    edges = edges.sort_values("tau", key=abs)
    across = min(m, 400)
    stops = np.arange(deepest + 1)
    if deepest > 40:
        stops = np.unique(np.r_[0, np.geomspace(1, deepest, 90).round()])
    image = np.full((len(stops) - 1, across), np.nan)
    rows = np.searchsorted(stops, edges["tree"].to_numpy(dtype=int)) - 1
    columns = diagonal.get_indexer(edges["var1"]) * across // m
    image[rows, columns] = pd.Index(families).get_indexer(edges["family"])
    colours = ListedColormap([style.FAMILY_COLOURS[family] for family in families])
    sides = np.linspace(0.5, m + 0.5, across + 1)
    ax.pcolormesh(sides, stops + 0.5, image, cmap=colours, vmin=-0.5, vmax=len(families) - 0.5)

    count_axis(ax.yaxis, deepest)
    ax.set_ylim(0.5, deepest + 0.5)
    named = np.arange(0, m, 1 if m <= 64 else -(-m // 30))
    ax.set_xticks(named + 1, [plain(diagonal[i], 14) for i in named], rotation=90, fontsize=6.5)
    some = "" if len(named) == m else f" ({len(named)} of {m:,} are named)"
    ax.set(xlabel=f"column, by the variable on its diagonal{some}", ylabel="tree")
    pooled = "; a cell shows the strongest of its edges" if image.shape != (deepest, m) else ""
    ax.set_title(f"The family matrix: white is independence{pooled}")
    side_legend(ax, [Patch(color=style.FAMILY_COLOURS[f], label=f) for f in families])
    return ax
