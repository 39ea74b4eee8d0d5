"""Plots of the path of graphs and of the chosen graph's components."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, count_axis, nothing, plain, side_legend, styled
from vinestore.explore.text import NO_LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELS = len(style.PALETTE)
MAX_COMPONENTS = 12
MAX_NAMED = 36
OTHER_LABELS = "other labels"
SIZE_CLASSES = (1, 2, 3, 4, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)


def label_groups(labels: pd.Series) -> tuple[pd.Series, dict[str, str]]:
    """Each label's entry in a legend, and each entry's colour; rare labels share one entry."""
    common = labels.dropna().sort_values().value_counts(sort=False)
    common = common.sort_values(ascending=False, kind="stable").index[:MAX_LABELS]
    groups = labels.astype(object).where(labels.isin(common), OTHER_LABELS)
    groups = groups.mask(labels.isna(), NO_LABEL)
    colours = {OTHER_LABELS: style.GREY, NO_LABEL: style.LIGHT}
    return groups, dict(zip(common, style.PALETTE, strict=False)) | colours


@styled
def plot_path(path: pd.DataFrame, *, chosen: int | None = None, ax: Axes | None = None) -> Axes:
    """The number of components and the size of the largest, for each graph of the path.

    Parameters
    ----------
    path : DataFrame
        One model's rows of `path`.
    chosen : int, optional
        The j to mark; by default the row whose column `chosen` is true.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_path(store.sql("from path where model = 'paper'"))
    """
    ax = axes(ax, size=(7.5, 3.0))
    if path.empty:
        return nothing(ax, "This model has no path of graphs.")
    path = path.sort_values("j")
    ax.plot(path["j"], path["largest"], marker="o", label="size of the largest")
    ax.plot(path["j"], path["components"], marker="s", label="number of components")
    if chosen is None and "chosen" in path and path["chosen"].any():
        chosen = int(path.loc[path["chosen"], "j"].iloc[0])
    if chosen is not None:
        ax.axvline(chosen, color=style.INK, linestyle="--", linewidth=1, label=f"chosen: G{chosen}")
    count_axis(ax.yaxis, path[["largest", "components"]].to_numpy().max())
    shown = path.iloc[:: -(-len(path) // 10)]
    steps = zip(shown["j"], shown["penalty"], strict=True)
    ax.set_xticks(shown["j"], [f"G{j}\n{penalty:.2f}" for j, penalty in steps])
    ax.set_xlabel("graph and its penalty")
    ax.set_title("Components along the path")
    side_legend(ax)
    return ax


@styled
def plot_component_sizes(variables: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw how many variables stand in components of each size.

    Parameters
    ----------
    variables : DataFrame
        One model's rows of the view ``variables``.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_component_sizes(store.sql("from variables where model = 'paper'"))
    """
    ax = axes(ax, size=(7.5, 2.6))
    sizes = variables["component"].dropna().value_counts().to_numpy(dtype=int)
    if not sizes.size:
        return nothing(ax, "This model has no components.")
    classes = np.digitize(sizes, SIZE_CLASSES)
    groups = [sizes[classes == c] for c in np.unique(classes)]
    bars = ax.bar(range(len(groups)), [group.sum() for group in groups], width=0.6)
    ax.bar_label(bars, [f"{len(group):,} ×" for group in groups], fontsize=8, padding=2)
    spans = [sorted({group.min(), group.max()}) for group in groups]
    ax.set_xticks(range(len(groups)), ["–".join(map(str, span)) for span in spans])
    count_axis(ax.yaxis, 0)
    ax.margins(y=0.15)
    ax.set_xlim(-0.6, max(len(groups), 5) - 0.4)
    ax.set(xlabel="size of the component (above each bar: how many there are)", ylabel="variables")
    ax.set_title("Component sizes")
    return ax


@styled
def plot_components_by_label(variables: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the sectors within the largest components.

    Parameters
    ----------
    variables : DataFrame
        One model's rows of the view ``variables``.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_components_by_label(store.sql("from variables where model = 'paper'"))
    """
    sizes = variables["component"].dropna().sort_values().value_counts(sort=False)
    sizes = sizes[sizes > 1].sort_values(ascending=False, kind="stable").head(MAX_COMPONENTS)
    groups, colours = label_groups(variables["label"])
    inside = variables["component"].isin(sizes.index)
    present = [group for group in colours if (groups[inside] == group).any()]
    height = 1.1 + max(0.26 * len(sizes), 0.18 * len(present))
    ax = axes(ax, size=(7.5, height), grid="none")
    if sizes.empty:
        return nothing(ax, "No component has two or more variables.")
    left = np.zeros(len(sizes))
    for group in present:
        members = variables.loc[groups == group, "component"].value_counts()
        width = 100 * members.reindex(sizes.index, fill_value=0).to_numpy() / sizes.to_numpy()
        rows = np.flatnonzero(width)
        ax.barh(
            rows,
            width[rows],
            left=left[rows],
            color=colours[group],
            edgecolor="white",
            linewidth=0.6,
            label=plain(group),
        )
        left += width
    ax.set_yticks(range(len(sizes)), [f"{int(c)} ({size:,})" for c, size in sizes.items()])
    ax.set(xlim=(0, 100), ylim=(len(sizes) - 0.5, -0.5))
    ax.set(xlabel="% of the component's variables", ylabel="component (size)")
    ax.set_title("The largest components by label")
    side_legend(ax)
    return ax


@styled
def plot_graph(
    graph_edges: pd.DataFrame, variables: pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """The chosen graph as a matrix of partial correlations, in which components are blocks.

    Parameters
    ----------
    graph_edges, variables : DataFrame
        One model's rows of these views. Variables without an edge are left out.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> graph = store.sql("from graph_edges where model = 'paper'")
    >>> ax = explore.plot_graph(graph, store.sql("from variables where model = 'paper'"))
    """
    ax = axes(ax, size=(6.8, 4.6) if len(graph_edges) else (7.5, 1), grid="none")
    if graph_edges.empty:
        return nothing(ax, "The chosen graph has no edges.")
    ends = pd.concat([graph_edges["var1"], graph_edges["var2"]])
    joined = variables[variables["variable"].isin(ends.unique())]
    joined = joined.sort_values(["component", "label", "variable"])
    n = len(joined)
    x = pd.Index(joined["variable"]).get_indexer(ends)
    y = np.roll(x, len(graph_edges))
    values = np.tile(graph_edges["partial_correlation"].to_numpy(dtype=float), 2)

    # Past 200 variables a cell stands for several pairs, and shows the strongest.
    cells = min(n, 200)
    image = np.full((cells, cells), np.nan)
    weakest_first = np.argsort(np.abs(values))
    x, y = x[weakest_first] * cells // n, y[weakest_first] * cells // n
    image[y, x] = values[weakest_first]
    # This map's middle is grey, so a weak edge differs from the white of no edge.
    top = np.quantile(np.abs(values), 0.98)
    drawn = ax.imshow(
        image,
        "coolwarm",
        vmin=-top,
        vmax=top,
        extent=(0, n, n, 0),
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(
        drawn, ax=ax, shrink=0.7, extend="both", label="partial correlation (shrunk)"
    )

    sizes = joined.groupby("component").size()
    stop = sizes.cumsum().to_numpy()
    start = stop - sizes.to_numpy()
    corners = np.array([start, stop, stop, start, start, np.full(len(stop), np.nan)]).T
    ax.plot(corners.ravel(), corners[:, [0, 0, 1, 1, 0, 5]].ravel(), color=style.GREY, lw=0.6)
    if n <= MAX_NAMED:
        ticks, names = np.arange(n) + 0.5, [plain(name, 16) for name in joined["variable"]]
    else:
        blocks = joined.groupby(["component", "label"], sort=False, dropna=False).size()
        blocks = pd.DataFrame({"size": blocks, "middle": blocks.cumsum() - blocks / 2})
        blocks = blocks[blocks["size"] >= n / MAX_NAMED]
        ticks = blocks["middle"].to_numpy()
        names = [
            f"component {int(c)}" if pd.isna(label) else f"{int(c)}: {plain(label, 22)}"
            for c, label in blocks.index
        ]
    ax.set_xticks([])
    ax.set_yticks(ticks, names, fontsize=7)
    ax.set(xlim=(0, n), ylim=(n, 0), xlabel=f"the same {n:,} variables, by component and label")
    ax.set_title("The chosen graph's edges")
    return ax
