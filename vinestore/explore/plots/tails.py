"""Plots of the tail coefficients of many edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from vinestore.explore.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SEQUENTIAL,
    axes,
    nothing,
    plain,
    styled,
)
from vinestore.explore.widgets.queries import tail_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNCONDITIONAL = "tree 1, unconditional"
CONDITIONAL = "later trees, conditional"
MOST_SECTORS = 16
FEW_EDGES = 5


@styled
def plot_tail_dependence(edges: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each edge's lower tail coefficient against its upper one.

    Parameters
    ----------
    edges : DataFrame
        Rows of ``edges``, with ``tree``, ``lower_tail`` and ``upper_tail``.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_tail_dependence(paper.edges)
    """
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax, size=(4.6, 4.4), grid="both")
    if edges.empty:
        return nothing(ax, "No edges.")
    top = max(0.1, 1.06 * edges[["lower_tail", "upper_tail"]].to_numpy().max())
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle=":")
    first = edges["tree"] == 1
    for part, label, colour, marker in (
        (edges[~first], CONDITIONAL, ORANGE, "^"),
        (edges[first], UNCONDITIONAL, BLUE, "o"),
    ):
        if part.empty:
            continue
        # Most edges of a large vine lie at the origin, and need drawing only once.
        points = part[["upper_tail", "lower_tail"]].round(4).drop_duplicates()
        ax.plot(
            points["upper_tail"],
            points["lower_tail"],
            marker,
            color=colour,
            markersize=5 if len(edges) < 500 else 3,
            markeredgewidth=0,
            alpha=0.65,
            label=f"{label} ({len(part):,})",
        )
    # Ticks end at `top`, since the space above it is for the legend.
    ticks = [t for t in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, top) if t <= top]
    ax.set(
        xlim=(-0.03 * top, top),
        ylim=(-0.03 * top, 1.16 * top),
        xticks=ticks,
        yticks=ticks,
        xlabel="upper tail coefficient (joint rallies)",
        ylabel="lower tail coefficient (joint crashes)",
        title="Lower against upper tail dependence",
    )
    ax.legend(loc="upper left", reverse=True, markerscale=1.4, handletextpad=0.1)
    return ax


@styled
def plot_sector_tails(
    cells: pd.DataFrame, *, tail: Literal["lower", "upper"] = "lower", ax: Axes | None = None
) -> Axes:
    """Draw a heat map of the mean tail coefficient of the edges between each two sectors.

    Parameters
    ----------
    cells : DataFrame
        One row for each pair of sectors, with ``sector1``, ``sector2``, their number of ``edges``,
        the mean ``lower_tail`` or ``upper_tail``, and whether those edges are ``conditional``.
        Rows of the same two sectors are pooled. The 16 sectors with most edges are drawn.
    tail : {"lower", "upper"}
        Joint falls, or joint rises.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> cell = dict(sector1=["Banks"], sector2="Oil", edges=4, lower_tail=0.2, conditional=False)
    >>> ax = explore.plot_sector_tails(pd.DataFrame(cell))
    """
    column = tail_column(tail)
    if cells.empty:
        return nothing(axes(ax), "No edges.")
    mirrored = cells[cells["sector1"] != cells["sector2"]].rename(
        columns={"sector1": "sector2", "sector2": "sector1"}
    )
    both = pd.concat([cells, mirrored]).assign(total=lambda rows: rows[column] * rows["edges"])
    sums = both.groupby(["sector1", "sector2"])[["total", "edges"]].sum()
    sizes = sums["edges"].groupby("sector1").sum()
    shown = sorted(sizes.nlargest(MOST_SECTORS).index, key=lambda name: (name[:1] != "@", name))
    means = (sums["total"] / sums["edges"]).unstack().reindex(index=shown, columns=shown)
    # The matrix is symmetric; below the diagonal, a factor's row and many columns are empty.
    means = means.where(np.tri(len(shown), dtype=bool)).dropna(how="all").dropna(how="all", axis=1)

    rows, columns = means.shape
    # A new figure needs extra inches for the names. A canvas has margins for them already.
    names = 0 if ax else 1.5
    width = 1.4 if columns == 1 else max(3.4, 0.46 * columns)
    ax = axes(ax, size=(names + width, names + max(3.0, 1.0 + 0.25 * rows)), grid="none")
    if means.empty:
        return nothing(ax, "No edges among the largest sectors.")
    few = sums["edges"].unstack().reindex_like(means).to_numpy() < FEW_EDGES
    # Cells with few edges do not set the colour scale: their means are often extreme by chance.
    top = np.nanmax(np.where(few, np.nan, means), initial=0) or max(0.01, means.max(axis=None))
    # Conditional coefficients are so small that two digits would make them all alike.
    digits = 2 if top >= 0.1 else 3

    def text(mean: float, row: int, column: int) -> str:
        return f"{mean:.{digits}f}".removeprefix("0") + "*" * int(few[row, column])

    heat_map(ax, means, top, text)
    kind = "all trees, partly conditional"
    if cells["conditional"].nunique() == 1:
        kind = CONDITIONAL if cells["conditional"].iloc[0] else UNCONDITIONAL
    ax.set_title(f"Mean {tail} tail\n{kind}")
    notes = [f"* fewer than {FEW_EDGES} edges"] if few.any() else []
    if len(sizes) > len(shown):
        notes.append(f"the {len(shown)} of {len(sizes)} sectors with most edges")
    ax.set_xlabel("\n".join(notes), fontsize=8)
    return ax


def heat_map(
    ax: Axes, values: pd.DataFrame, top: float, text: Callable[[float, int, int], str]
) -> None:
    """Colour the cells from 0 to `top`, and write ``text(value, row, column)`` in each."""
    rows, columns = values.shape
    ax.pcolormesh(values, cmap=SEQUENTIAL, vmin=0, vmax=top, edgecolors="white", linewidth=0.5)
    for (row, column), value in np.ndenumerate(values.to_numpy()):
        if not np.isnan(value):
            ax.text(
                column + 0.5,
                row + 0.5,
                text(value, row, column),
                color=INK if value > 0.55 * top else "white",
                fontsize=7,
                ha="center",
                va="center",
                in_layout=False,
            )
    ax.set_yticks(np.arange(rows) + 0.5, [plain(name, 22) for name in values.index])
    ax.set_xticks(
        np.arange(columns) + 0.5,
        [plain(name, 22) for name in values.columns],
        rotation=40 if columns > 1 else 0,
        ha="right" if columns > 1 else "center",
        rotation_mode="anchor",
    )
    ax.invert_yaxis()


@styled
def plot_strongest_pairs(
    edges: pd.DataFrame,
    *,
    tail: Literal["lower", "upper"] = "lower",
    limit: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw the edges with the largest tail coefficient as bars, named by their variables.

    Parameters
    ----------
    edges : DataFrame
        Rows of ``edges``.
    tail : {"lower", "upper"}
        Joint falls, or joint rises.
    limit : int
        The most bars.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_strongest_pairs(paper.edges, limit=5)
    """
    column = tail_column(tail)
    top = edges[edges[column] > 0].nlargest(limit, column).reset_index(drop=True)
    ax = axes(ax, size=(8.0, 1.3 + 0.19 * max(len(top), 4)), grid="x")
    if top.empty:
        return nothing(ax, f"No edge has {tail} tail dependence.")
    first = top["tree"] == 1
    for part, label, colour, hatch in (
        (top[first], UNCONDITIONAL, BLUE, None),
        (top[~first], CONDITIONAL, ORANGE, "//"),
    ):
        if not part.empty:
            ax.barh(
                part.index, part[column], color=colour, hatch=hatch, edgecolor="white", label=label
            )
    names = [
        f"{plain(var1, 18)} – {plain(var2, 18)}"
        + (f" | {plain(given(conditioning), 26)}" if len(conditioning) else "")
        for var1, var2, conditioning in top[["var1", "var2", "conditioning"]].to_numpy()
    ]
    ax.set_yticks(top.index, names)
    ax.set(ylim=(len(top) - 0.4, -0.6), xlabel=f"{tail} tail coefficient")
    ax.set_title("Strongest edges")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return ax


def given(conditioning: Sequence[str], most: int = 2) -> str:
    """A conditioning set in few words, latent factors first."""
    names = sorted(conditioning, key=lambda name: not name.startswith("@"))
    if len(names) > most and all(name.startswith("@") for name in names):
        return f"{len(names)} factors"
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
