"""Plots of the unconditional joint tails: one variable's partners, and the sectors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from vinestore.errors import InputError
from vinestore.explore.plots.style import BLUE, GREY, INK, SKY, axes, nothing, plain, styled
from vinestore.explore.plots.tails import heat_map
from vinestore.explore.widgets.queries import tail_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tail = Literal["lower", "upper"]
DAYS = {"lower": "worst", "upper": "best"}
VERBS = {"lower": "crashes", "upper": "rallies"}


def _at_level(rows: pd.DataFrame, level: float, tail: str) -> pd.DataFrame:
    tail_column(tail)
    if "model" in rows and rows["model"].nunique() > 1:
        raise InputError(f"the rows must be those of one model; got {sorted(set(rows['model']))}")
    if len(rows) and level not in set(rows["level"]):
        raise InputError(f"level must be one of {sorted(set(rows['level']))}; got {level!r}")
    return rows[rows["level"] == level]


@styled
def plot_crash_partners(
    joint_tails: pd.DataFrame,
    variable: str,
    *,
    level: float = 0.05,
    tail: Tail = "lower",
    labels: Mapping[str, str | None] | pd.Series | None = None,
    limit: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw what crashes with a variable: the model's figures as bars, and the data's as dots.

    Parameters
    ----------
    joint_tails : DataFrame
        What `Model.joint_tails` gives, or one model's rows of the view.
    variable : str
        The one whose partners are drawn.
    level : float
        The share of days that count as the worst; one of the rows' levels.
    tail : {"lower", "upper"}
        The worst days or the best. The partners are those of the worst days in both cases.
    labels : mapping or Series, optional
        Each variable's sector.
    limit : int
        The most partners.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_crash_partners(model.joint_tails(), "SIM001", labels=sectors)
    >>> ax.get_title(loc="left")
    'What crashes with SIM001'
    """
    from matplotlib.ticker import PercentFormatter

    rows = _at_level(joint_tails, level, tail)
    rows = rows[rows["variable"] == variable].nsmallest(limit, "rank").reset_index(drop=True)
    if rows.empty:
        raise InputError(f"variable must be one that has partners in these rows; got {variable!r}")
    ax = axes(ax, size=(7.5, 1.1 + 0.19 * max(len(rows), 6)), grid="x")
    sector_of = {} if labels is None else pd.Series(labels, dtype=object).dropna().to_dict()
    own = sector_of.get(variable)
    alike = np.array([sector_of.get(partner) == own or own is None for partner in rows["partner"]])
    kinds = ("model", "") if own is None else (f"model, {plain(own, 22)}", "model, other sectors")
    handles: list[object] = [
        ax.barh(part.index, part[tail], 0.72, color=colour, label=label)
        for part, colour, label in zip((rows[alike], rows[~alike]), (BLUE, SKY), kinds, strict=True)
        if len(part)
    ]
    seen = rows[f"observed_{tail}"].astype(float).dropna()
    if len(seen):
        handles += ax.plot(
            seen, seen.index, "o", color=INK, label="data", ms=6, mec="white", clip_on=False
        )
    handles.append(ax.axvline(level, color=GREY, linestyle=":", label="if independent"))
    names = [
        f"{plain(name, 18)} · {plain(sector_of[name], 22)}" if name in sector_of else plain(name)
        for name in rows["partner"]
    ]
    ax.set_yticks(rows.index, names)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(
        xlim=(0, min(1, max(0.1, 1.08 * max([*rows[tail], *seen])))),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel=f"on the {DAYS[tail]} {100 * level:g}% of days for {plain(variable, 18)}, "
        "how often the partner has such a day too",
    )
    ax.set_title(f"What {VERBS[tail]} with {plain(variable)}", pad=20)
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
    return ax


@styled
def plot_sector_crashes(
    sector_tails: pd.DataFrame,
    *,
    level: float = 0.05,
    tail: Tail = "lower",
    observed: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heat map of how often a member of one sector crashes with a member of another.

    Parameters
    ----------
    sector_tails : DataFrame
        One model's rows of the view ``sector_tails``.
    level : float
        The share of days that count as the worst; one of the rows' levels.
    tail : {"lower", "upper"}
        Joint falls, or joint rises.
    observed : bool
        Whether to draw the training rows' shares in place of the model's, on the same colour scale.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_sector_crashes(store.sql("from sector_tails where model = 'mine'"))
    """
    rows = _at_level(sector_tails, level, tail)
    if rows.empty:
        return nothing(axes(ax), "No sectors.")
    sectors = sorted({*rows["sector1"], *rows["sector2"]})
    shares = rows.pivot_table(f"observed_{tail}" if observed else tail, "sector2", "sector1")
    shares = shares.reindex(index=sectors, columns=sectors).astype(float)
    names = 0 if ax else 1.5
    side = max(3.2, 1.0 + 0.27 * len(sectors))
    ax = axes(ax, size=(names + 1.15 * side, names + side), grid="none")
    top = rows[[tail, f"observed_{tail}"]].astype(float).max(axis=None)
    heat_map(ax, shares, max(top, level), lambda share, *_: f"{share:.0%}")
    ax.set_title(f"{'Data' if observed else 'Model'}: joint {VERBS[tail]}, unconditional")
    return ax
