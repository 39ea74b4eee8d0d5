"""The One pair explorer."""

from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vinestore.diagnostics.tails import (
    JointCrash,
    count_joint_crashes,
    df_interval,
    tail_concentration,
)
from vinestore.errors import InputError
from vinestore.explore.plots.pair import (
    draw_pair,
    observed_pair,
    plot_normal_scores,
    plot_tail_concentration,
)
from vinestore.explore.plots.tails import given
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import Explorer, View, name_box
from vinestore.model import Model
from vinestore.vine.factors import GROUPS

CRASH_LEVELS = (0.01, 0.05, 0.1)
WEAK_TAU = 0.1
FEW_DRAWS, USUAL_DRAWS = 5_000, 20_000
DRAWS = (FEW_DRAWS, USUAL_DRAWS, 100_000, 1_000_000)
# In a deep vine, drawing two variables means drawing the hundreds that they depend on first.
DEEP_TREE, MANY_DEEP_EDGES = 10, 2000


class PairExplorer(Explorer):
    """Any two variables: their edge, normal scores, tail concentration and joint crashes.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        The model shown first; by default the newest that has edges.

    Examples
    --------
    >>> explorer = explore.PairExplorer(store, "paper")
    >>> explorer.controls["second"].value = "SIM012"
    >>> "SIM012" in explorer.html
    True
    """

    _views = {"One pair": ("model", "first", "second", "draws")}
    _loaded: tuple[tuple, Model] | None = None

    def _make_controls(self) -> dict[str, Any]:
        return {
            "first": name_box("a variable"),
            "second": name_box("another"),
            "draws": widgets.Dropdown(options=[(f"{n:,}", n) for n in DRAWS]),
        }

    def _adapt(self, model: str) -> None:
        deep = self._store.sql(
            "select count(*) from edges where model = ? and tree > ?", [model, DEEP_TREE]
        ).iloc[0, 0]
        self.controls["draws"].value = FEW_DRAWS if deep > MANY_DEEP_EDGES else USUAL_DRAWS
        boxes = self.controls["first"], self.controls["second"]
        for box in boxes:
            box.options = self._variables
        if all(box.value in self._variables for box in boxes):
            return
        strongest = self._store.sql(
            "select var1, var2 from edges where model = ? and origin <> 'factor'"
            " order by tree, abs(tau) desc, var1 limit 1",
            [model],
        )
        names = self._variables if strongest.empty else list(strongest.iloc[0])
        for box, name in zip(boxes, names, strict=False):
            box.value = name

    def _draw(self, view: View, title: str, model: str) -> None:
        if len(self._variables) == 1:
            return view.say("This model has one variable, and so no pair.")
        first, second = self._variable("first"), self._variable("second")
        if first == second:
            return view.say("Choose two different variables.")
        fitted = self._load(model)
        draws = draw_pair(fitted, first, second, self._value("draws"))
        observed = observed_pair(fitted, first, second)
        if observed is None:
            why = "This model was stored without its data"
            if fitted.data is not None:
                why = "No training row has both variables"
            view.say(f"{why}, so only the model is shown.")
        elif len(observed) < (fitted.n or 0):
            view.say(f"The data are the {len(observed):,} of {fitted.n:,} training rows with both.")
        view.plot(plot_normal_scores, draws, observed)
        view.plot(plot_tail_concentration, draws, observed)
        view.say(
            f"The unconditional chance that {first} and {second} crash together, from "
            f"{len(draws):,} draws (± their standard error):"
        )
        view.table(_crash_table(draws, observed))

        edges = view.sql(queries.pair_edges(model, first, second))
        if not edges["var2"].isin([first, second]).any():
            view.say("No edge joins these two; the figures above come from the whole model.")
        if not edges.empty:
            view.say("Their edges. Above tree 1, tau and the tail coefficients are conditional:")
            weak = edges["var2"].isin([group.name for group in GROUPS])
            weak &= edges["tau"].abs() < WEAK_TAU
            view.table(_edge_table(edges[~weak], fitted))
            if weak.any():
                view.say(f"Links to group factors with a tau under {WEAK_TAU} are not listed.")

    def _load(self, name: str) -> Model:
        """The model, read again only if it has been replaced since."""
        stamp = self._store.sql("select created from models where model = ?", [name])
        key = (name, *stamp["created"])
        if self._loaded is None or self._loaded[0] != key:
            self._loaded = key, self._store.load(name)
        return self._loaded[1]


def _crash_table(draws: pd.DataFrame, observed: pd.DataFrame | None) -> pd.DataFrame:
    rows = []
    for level in CRASH_LEVELS:
        row = {
            "both in their worst": f"{level:.0%}",
            "model": _with_error(_crashes(draws, level)),
            "if independent": f"{level**2:.2%}",
        }
        if observed is not None:
            seen = _crashes(observed, level)
            # Ranks fix each variable's number of bad days, so a binomial interval is too wide.
            band = tail_concentration(observed.iloc[:, 0], observed.iloc[:, 1], level)
            row["training rows"] = f"{seen.probability:.2%} ({seen.count:,} of {seen.n:,})"
            row["their 95% interval"] = f"{level * band.low:.2%} to {level * band.high:.2%}"
        rows.append(row)
    return pd.DataFrame(rows)


def _crashes(pair: pd.DataFrame, level: float) -> JointCrash:
    return count_joint_crashes(pair.iloc[:, 0], pair.iloc[:, 1], level)


def _with_error(crash: JointCrash) -> str:
    if crash.count == 0:
        return f"below {crash.interval[1]:.3%}"
    return f"{crash.probability:.3%} ± {crash.error:.3%}"


def _edge_table(edges: pd.DataFrame, model: Model) -> pd.DataFrame:
    turn = edges["rotation"].map(lambda degrees: f" {degrees}°" if degrees else "")
    # A volatility edge's upper tail measures large moves of either sign, not joint rises.
    tails = edges[["lower_tail", "upper_tail"]].mask(edges["family"] == "scale")
    return pd.DataFrame(
        {
            "tree": edges["tree"],
            "pair": edges["var1"] + " – " + edges["var2"],
            "conditional on": [given(names, 3) or "nothing" for names in edges["conditioning"]],
            "family": edges["family"] + turn,
            "tau": edges["tau"],
            "lower tail": tails["lower_tail"],
            "upper tail": tails["upper_tail"],
            "df (95% interval)": [_df_text(edge, model) for edge in edges.itertuples()],
        }
    )


def _df_text(edge: Any, model: Model) -> str:
    if pd.isna(edge.df):
        return ""
    if edge.family == "scale":
        return f"{edge.df:.1f} (shared by all variables)"
    if model.data is None:
        return f"{edge.df:.1f} (no interval without data)"
    try:
        _, error, *_ = model.standard_errors(edge.var1, edge.var2)
    except InputError as refusal:
        return f"{edge.df:.1f} ({refusal})"
    if not np.isfinite(error):
        return f"{edge.df:.1f} (no interval: at a bound, or a flat likelihood)"
    low, high = df_interval(edge.df, error)
    return f"{edge.df:.1f} ({low:.1f} to {f'{high:.1f}' if np.isfinite(high) else '∞'})"
