"""The Compare explorer."""

from typing import Any

import ipywidgets as widgets
import pandas as pd

from vinestore.explore.plots.checks import plot_holdout_gaps
from vinestore.explore.plots.structure import plot_edge_differences
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import Explorer, View

MOST_DIFFERENCES = 12
ALONE = "There is nothing to compare with: fit or choose a second model."


class CompareExplorer(Explorer):
    """Stored models side by side, and the edges on which two of them differ.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        The model that the others are set against first; by default the newest that has edges.

    Examples
    --------
    >>> explorer = explore.CompareExplorer(store, "mine")
    >>> explorer.controls["view"].value = "Edges that differ"
    >>> "paper" in explorer.html
    True
    """

    _views = {"Criteria": ("models",), "Edges that differ": ("model", "against")}

    def _make_controls(self) -> dict[str, Any]:
        rows = min(len(self._models), 6)
        return {
            "models": widgets.SelectMultiple(options=self._models, rows=rows),
            "against": widgets.Dropdown(options=self._models),
        }

    def _adapt(self, model: str) -> None:
        alike = self._store.sql(
            "select model from models where model = $name"
            " or data_id = (select data_id from models where model = $name)"
            " order by n_edges > 0 desc, created desc",
            {"name": model},
        )
        names = [name for name in alike["model"] if name in self._models]
        if not self._value("models"):
            self.controls["models"].value = names
        if self._adapted_to is None or self._value("against") == model:
            others = (name for name in names + self._models if name != model)
            self.controls["against"].value = next(others, model)

    def _draw(self, view: View, title: str, model: str) -> None:
        if title == "Criteria":
            self._criteria(view, self._value("models"))
        else:
            self._differences(view, model, self._value("against"))

    def _criteria(self, view: View, names: tuple[str, ...]) -> None:
        if not names:
            return view.say("Choose one or more models; Ctrl-click adds one.")
        view.table(view.sql(queries.criteria(names)))
        if len(names) == 1:
            return view.say(ALONE)
        comparison = self._store.compare(*names)
        for line in comparison.verdict.splitlines():
            view.say(line)
        if (comparison.tests["test"] == "holdout").any():
            view.plot(plot_holdout_gaps, comparison.tests)

    def _differences(self, view: View, first: str, second: str) -> None:
        if first == second:
            return view.say(ALONE)
        pairs = view.sql(queries.edge_differences(first, second))
        for name, column in ((first, "tree1"), (second, "tree2")):
            if pairs[column].isna().all():
                return view.say(self._why_no_edges(name))
        differing = pairs[pairs["difference"] != "same"]
        if differing.empty:
            return view.say(f"The two models agree on all {len(pairs):,} edges.")
        view.say(
            f"The two models differ on {len(differing):,} of the {len(pairs):,} pairs that either "
            "joins. Under other conditioning, a pair's two taus measure different things."
        )
        view.plot(plot_edge_differences, pairs, first, second)
        view.say("The largest differences in tau:")
        observed = differing[differing[["var1", "var2"]].isin(self._variables).all(axis=1)]
        top = (differing if observed.empty else observed).head(MOST_DIFFERENCES)
        table = {
            "pair": top["var1"] + " – " + top["var2"],
            f"in {first}": _described(top, 1),
            f"in {second}": _described(top, 2),
        }
        view.table(pd.DataFrame(table))


def _described(pairs: pd.DataFrame, side: int) -> list[str]:
    columns = [f"{name}{side}" for name in ("tree", "family", "rotation", "tau")]
    return [
        "no edge"
        if pd.isna(tree)
        else f"τ = {tau:.2f}, {family}{f' {rotation:.0f}°' if rotation else ''}, tree {tree:.0f}"
        + (" (conditional)" if tree > 1 else "")
        for tree, family, rotation, tau in pairs[columns].itertuples(index=False)
    ]
