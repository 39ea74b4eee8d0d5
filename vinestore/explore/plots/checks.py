"""Plots of a model beside its data, and beside other models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, nothing, plain, side_legend, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@styled
def plot_portfolio_quantiles(quantiles: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Observed and simulated quantiles of the equal-weight mean of the normal scores.

    Parameters
    ----------
    quantiles : DataFrame
        Columns probability, observed and model.
    """
    from scipy.special import ndtri

    ax = axes(ax, size=(7.5, 3.0))
    # On this scale a normal distribution is a straight line, whose slope is its volatility.
    scores = ndtri(quantiles["probability"].to_numpy())
    ax.plot(scores, quantiles["model"], label="model")
    ax.plot(scores, quantiles["observed"], "s", label="training rows")
    ticks = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    ax.set_xticks(ndtri(ticks), [f"{tick:.0%}" for tick in ticks])
    ax.set(xlabel="probability", ylabel="mean normal score")
    ax.set_title("Quantiles of an equal-weight portfolio; a line too flat understates risk")
    side_legend(ax)
    return ax


@styled
def plot_tau_check(taus: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each pair's simulated Kendall's tau against its observed one.

    Parameters
    ----------
    taus : DataFrame
        Columns observed and model.
    """
    ax = axes(ax, size=(4.4, 4.0), grid="both")
    if taus.empty:
        return nothing(ax, "There are no pairs.")
    both = taus[["observed", "model"]].to_numpy()
    span = [min(both.min(), 0) - 0.03, max(both.max(), 0.1) + 0.03]
    ax.plot(span, span, color=style.GREY, linewidth=0.8)
    ax.plot(taus["observed"], taus["model"], "o", alpha=0.55, markeredgewidth=0)
    ax.set(xlim=span, ylim=span, xlabel="in the training rows", ylabel="in draws from the model")
    ax.set_title("Kendall's tau of pairs")
    return ax


@styled
def plot_holdout_gaps(
    tests: pd.DataFrame, *, highlight: str | None = None, ax: Axes | None = None
) -> Axes:
    """How far each model's hold-out log-likelihood trails the best, with two standard errors.

    Parameters
    ----------
    tests : DataFrame
        The `tests` of ``Store.compare``.
    highlight : str, optional
        The model to set apart.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> ax = explore.plot_holdout_gaps(store.compare("mine", "paper").tests, highlight="mine")
    """
    tests = tests[tests["test"] == "holdout"]
    ax = axes(ax, size=(7.5, 1.3 + 0.26 * len(tests)), grid="x")
    if tests.empty:
        return nothing(ax, "There are no hold-out rows to compare on.")
    names = [tests["model"].iloc[0], *tests["against"]]
    gaps, errors = -np.r_[0, tests["difference"]], 2 * np.r_[0, tests["standard_error"]]
    rows = np.arange(len(names))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(rows, gaps - errors, gaps + errors, color=style.BLUE)
    ax.plot(gaps, rows, "o", color=style.BLUE, markersize=5)
    if highlight in names:
        row = names.index(highlight)
        ax.plot(gaps[row], row, "D", color=style.RED, markersize=7, label="this model")
        side_legend(ax)
    ax.set_yticks(rows, [plain(name, 32) for name in names])
    ax.set(
        ylim=(len(names) - 0.5, -0.5), xlabel="per row, less the best model's; ± 2 standard errors"
    )
    ax.set_title("Hold-out log-likelihood")
    return ax
