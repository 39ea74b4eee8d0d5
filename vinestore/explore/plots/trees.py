"""The first trees of a vine, drawn so that every name has room."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.plots.graph import label_groups
from vinestore.explore.plots.style import axes, nothing, plain, side_legend, styled
from vinestore.explore.text import NO_LABEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TREES = 4
MAX_NODES = 56
MAX_DEPTH = 7
# The number of 7-point letters that fit across the axes.
LETTERS_ACROSS = 100

Neighbours = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Node:
    """A variable's cell in the drawing; `hidden` counts its descendants that are not drawn."""

    name: str
    depth: int
    row: float
    parent: str | None
    hidden: int


def _hang(neighbours: Neighbours, root: str) -> tuple[dict[str, str | None], dict[str, int]]:
    """Each variable's parent, in breadth-first order from `root`, and the size of its branch."""
    parents: dict[str, str | None] = {root: None}
    order = [root]
    for name in order:
        children = [child for child in neighbours[name] if child not in parents]
        parents |= dict.fromkeys(children, name)
        order += children
    sizes = dict.fromkeys(order, 1)
    for name in reversed(order):
        if (parent := parents[name]) is not None:
            sizes[parent] += sizes[name]
    return parents, sizes


def _centres(neighbours: Neighbours) -> list[tuple[str, int]]:
    """Each connected piece's centroid and size."""
    seen: set[str] = set()
    pieces = []
    for start in neighbours:
        if start not in seen:
            sizes = _hang(neighbours, start)[1]
            seen |= sizes.keys()
            heavy = [name for name, size in sizes.items() if 2 * size > sizes[start]]
            pieces.append((heavy[-1], sizes[start]))
    return pieces


def lay_out(neighbours: Neighbours, root: str, most: int, first_row: float = 0) -> list[Node]:
    """Place up to `most` variables, those with the largest branches, each in a cell of its own."""
    parents, sizes = _hang(neighbours, root)
    depths: dict[str, int] = {}
    for name, parent in parents.items():
        depths[name] = 0 if parent is None else depths[parent] + 1
    # A parent's branch is larger than its child's, so the kept variables are connected.
    ranked = sorted((n for n in parents if depths[n] <= MAX_DEPTH), key=lambda n: -sizes[n])[:most]
    nodes: list[Node] = []

    def place(name: str, row: float) -> float:
        children = [child for child in ranked if parents[child] == name]
        hidden = sizes[name] - 1 - sum(sizes[child] for child in children)
        nodes.append(Node(name, depths[name], row, parents[name], hidden))
        for child in children:
            row = place(child, row)
        return row if children else row + 1

    place(root, first_row)
    return nodes


def first_tree(edges: pd.DataFrame) -> pd.DataFrame:
    """The rows of `edges` in the first tree above the factors, without those of the fill."""
    own = edges[~edges["origin"].isin(["factor", "fill"])]
    return own[own["tree"] == own["tree"].min()]


@styled
def plot_first_trees(
    edges: pd.DataFrame, variables: pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """The largest components' first trees; a thicker line is a larger Kendall's tau.

    A large tree is cut down to its main branches. ``JPM +12`` has 12 more variables behind it.

    Parameters
    ----------
    edges, variables : DataFrame
        One model's rows of these views.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> variables = store.sql("from variables where model = 'paper'")
    >>> ax = explore.plot_first_trees(paper.edges, variables)
    """
    tree = first_tree(edges).sort_values("tau", key=abs, ascending=False, kind="stable")
    if tree.empty:
        return nothing(axes(ax, size=(7.5, 1)), "No first tree has a dependent edge.")
    neighbours: Neighbours = defaultdict(dict)
    for first, second, tau in zip(tree["var1"], tree["var2"], tree["tau"], strict=True):
        neighbours[first][second] = neighbours[second][first] = tau
    by_name = variables.set_index("variable")
    components = by_name["component"].astype(float).to_dict()
    pieces = sorted(
        _centres(neighbours), key=lambda piece: (-piece[1], components.get(piece[0], 0))
    )
    pieces = pieces[:MAX_TREES]
    weight = sum(size**0.5 for _, size in pieces)

    nodes: list[Node] = []
    headings, row = {}, 0.0
    for root, size in pieces:
        most = max(4, round(MAX_NODES * size**0.5 / weight))
        placed = lay_out(neighbours, root, size if size <= most + 4 else most, row + 1.3)
        component = components.get(root)
        where = "A tree" if pd.isna(component) else f"Component {int(component)}: a tree"
        cut = (
            f", {len(placed)} of them drawn; +n counts those behind a name"
            if len(placed) < size
            else ""
        )
        headings[row] = f"{where} on {size:,} variables{cut}"
        nodes += placed
        row = max(node.row for node in placed) + 1

    columns = max(4, 1 + max(node.depth for node in nodes))
    ax = axes(ax, size=(8.2, max(2.4, 0.6 + 0.19 * row)), grid="none")
    ax.set(xlim=(-0.1, columns), ylim=(max(row, 8) - 0.5, -0.8))
    ax.set_axis_off()
    for top, heading in headings.items():
        ax.text(-0.05, top, heading, fontsize=8, style="italic", va="center", color=style.GREY)
    _draw_links(ax, nodes, neighbours)
    _draw_nodes(ax, nodes, by_name["label"], LETTERS_ACROSS // columns - 2)
    ax.set_title("First trees: thicker is a larger |tau|, dotted a negative one")
    return ax


def _draw_links(ax: Axes, nodes: list[Node], neighbours: Neighbours) -> None:
    from matplotlib.collections import LineCollection

    rows = {node.name: node.row for node in nodes}
    links = [(node, node.parent) for node in nodes if node.parent is not None]
    taus = [neighbours[node.name][parent] for node, parent in links]
    stems = [[(n.depth - 1, rows[parent]), (n.depth - 1, n.row)] for n, parent in links]
    ax.add_collection(LineCollection(stems, colors=style.GREY, linewidths=0.5, zorder=1))
    ax.add_collection(
        LineCollection(
            [[(node.depth - 1, node.row), (node.depth, node.row)] for node, _ in links],
            colors="#999999",
            linewidths=[0.3 + 4 * abs(tau) for tau in taus],
            linestyles=[":" if tau < 0 else "-" for tau in taus],
            zorder=1,
        )
    )


def _draw_nodes(ax: Axes, nodes: list[Node], labels: pd.Series, letters: int) -> None:
    groups, colours = label_groups(labels)
    labelled = labels.notna().any()
    for (group, colour), marker in zip(colours.items(), style.MARKERS * 2, strict=False):
        if members := [node for node in nodes if groups.get(node.name, NO_LABEL) == group]:
            ax.plot(
                [node.depth for node in members],
                [node.row for node in members],
                linestyle="none",
                marker=marker if labelled else "o",
                markersize=6,
                color=colour if labelled else style.BLUE,
                label=plain(group, 24),
            )
    for node in nodes:
        more = f" +{node.hidden}" if node.hidden else ""
        name = plain(node.name, letters - len(more)) + more
        ax.text(node.depth, node.row - 0.14, f"  {name}", fontsize=7, va="bottom", in_layout=False)
    if labelled:
        side_legend(ax)
