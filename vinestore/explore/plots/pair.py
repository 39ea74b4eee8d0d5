"""Any two variables of a model: their joint crashes, normal scores and tail concentration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import ndimage, special

from vinestore.diagnostics.tails import (
    JointCrash,
    check_levels,
    count_joint_crashes,
    tail_concentration,
)
from vinestore.errors import InputError
from vinestore.explore.plots.style import BLUE, GREY, INK, RED, axes, plain, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from vinestore.model import Model

CONTOUR_SHARES = (0.99, 0.9, 0.5)
LEVELS = np.linspace(0.01, 0.99, 99)

# The density of the draws is estimated on a square grid of normal scores.
GRID_EDGES = np.linspace(-7, 7, 201)


def joint_crash(
    model: Model, var1: str, var2: str, *, level: float = 0.05, n: int = 100_000, seed: int = 0
) -> JointCrash:
    """Estimate the chance that two variables are both in their worst `level`, by simulation.

    The result is unconditional, whichever edges join the two. Its ``probability``, standard
    ``error`` and 95% ``interval`` concern the simulation, not the uncertainty of the fit.

    Parameters
    ----------
    model : Model
        Any model.
    var1, var2 : str
        The two variables.
    level : float
        Each variable's own chance of a crash.
    n : int
        Number of draws.
    seed : int
        The same seed gives the same result.

    Examples
    --------
    >>> crash = explore.joint_crash(model, "SIM001", "SIM002", level=0.05, n=20_000)
    >>> crash.probability > 0.05**2  # commoner than under independence
    True
    """
    check_levels(level)
    u, v = draw_pair(model, var1, var2, n, seed).to_numpy().T
    return count_joint_crashes(u, v, level)


def draw_pair(model: Model, var1: str, var2: str, n: int, seed: int = 0) -> pd.DataFrame:
    """Draws of two variables, (n, 2) on the copula scale."""
    if var1 == var2:
        raise InputError(f"the pair must be two different variables; got {var1!r} twice")
    return model.sample(n, seed=seed, variables=[var1, var2])[[var1, var2]]


def observed_pair(model: Model, var1: str, var2: str) -> pd.DataFrame | None:
    """The training rows of two variables, (n, 2) on the copula scale; None without data.

    Rows that lack either are left out.
    """
    if model.data is None:
        return None
    columns = [model.data.names.index(name) for name in (var1, var2)]
    rows = pd.DataFrame(model.data.train[:, columns], columns=[var1, var2]).dropna()
    return rows if len(rows) else None


@styled
def plot_normal_scores(
    draws: pd.DataFrame, observed: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw two variables' normal scores, in contours that hold 50%, 90% and 99% of the model.

    Parameters
    ----------
    draws : (n, 2) DataFrame
        A sample from the model, ``model.sample(n, variables=[var1, var2])``.
    observed : (rows, 2) DataFrame, optional
        The data on the copula scale, with the same column names.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> draws = model.sample(5000, seed=0, variables=["SIM001", "SIM002"])
    >>> ax = explore.plot_normal_scores(draws, model.transform(prices)[draws.columns])
    """
    ax = axes(ax, size=(4.0, 4.0), grid="none")
    var1, var2 = draws.columns
    if observed is not None:
        x, y = special.ndtri(observed[[var1, var2]].to_numpy()).T
        ax.plot(x, y, "o", color=BLUE, markersize=2.5, markeredgewidth=0, alpha=0.5, label="data")
    x, y, density, heights = density_contours(special.ndtri(draws.to_numpy()))
    ax.contour(x, y, density, levels=heights, colors=RED, linewidths=1.2)
    ax.plot([], [], color=RED, linewidth=1.2, label="50, 90 and 99% of the model")
    ax.legend(loc="upper center", ncols=2, handletextpad=0.4, borderaxespad=0)
    ax.set(xlim=(-4, 4), ylim=(-4, 4.4), xlabel=plain(var1), ylabel=plain(var2))
    ax.set_title("Normal scores")
    return ax


def density_contours(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A grid, a smoothed density on it, and the heights above which CONTOUR_SHARES of it lie.

    Smoothing is done along the principal axes of the (n, 2) `scores`, so that a thin cloud stays
    thin. The heights are set by the draws themselves, so that smoothing widens no contour.
    """
    variances, directions = np.linalg.eigh(np.cov(scores.T))
    stretch = directions * np.sqrt(np.maximum(variances, 1e-12))
    round_cloud = np.linalg.solve(stretch, scores.T)
    counts = np.histogram2d(round_cloud[0], round_cloud[1], bins=GRID_EDGES)[0]
    step = GRID_EDGES[1] - GRID_EDGES[0]
    # Scott's rule, widened a little because the outer contour rests on few draws.
    density = ndimage.gaussian_filter(counts, 1.3 * len(scores) ** (-1 / 6) / step)
    centres = GRID_EDGES[:-1] + step / 2
    at_draws = ndimage.map_coordinates(density, (round_cloud - centres[0]) / step, order=1)
    heights = np.quantile(at_draws, 1 - np.array(CONTOUR_SHARES))
    x, y = np.tensordot(stretch, np.meshgrid(centres, centres, indexing="ij"), axes=1)
    return x, y, density, heights


@styled
def plot_tail_concentration(
    draws: pd.DataFrame, observed: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the chance that one variable is beyond a quantile given that the other is.

    Parameters
    ----------
    draws : (n, 2) DataFrame
        A sample from the model, ``model.sample(n, variables=[var1, var2])``.
    observed : (rows, 2) DataFrame, optional
        The data on the copula scale.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> draws = model.sample(5000, seed=0, variables=["SIM001", "SIM002"])
    >>> ax = explore.plot_tail_concentration(draws)
    """
    ax = axes(ax, size=(4.2, 4.0))
    if observed is not None:
        u, v = observed.dropna().to_numpy().T
        seen = tail_concentration(u, v, LEVELS)
        ax.fill_between(LEVELS, seen.low, seen.high, color=BLUE, alpha=0.15, linewidth=0)
        ax.plot(LEVELS, seen.value, color=BLUE, linewidth=1.1, label="data, with 95% band")
    u, v = draws.to_numpy().T
    ax.plot(LEVELS, tail_concentration(u, v, LEVELS).value, "--", color=RED, label="model")
    ax.plot(LEVELS, np.minimum(LEVELS, 1 - LEVELS), ":", color=GREY, label="independence")
    ax.axvline(0.5, color=INK, linewidth=0.5)
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="← crashes          quantile          rallies →",
        ylabel="chance that the other is beyond it too",
        title="Tail concentration, unconditional",
    )
    ax.legend(loc="lower center", frameon=True, edgecolor="none", framealpha=1)
    return ax
