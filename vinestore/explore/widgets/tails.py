"""The Tails explorer."""

from typing import Any

import ipywidgets as widgets

from vinestore.explore.plots.edges import plot_degrees_of_freedom, plot_family_shares
from vinestore.explore.plots.tails import (
    plot_sector_tails,
    plot_strongest_pairs,
    plot_tail_dependence,
)
from vinestore.explore.sections.model import tail_balance
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import ALL, Explorer, View, name_box, offer, offer_all_or_one
from vinestore.explore.widgets.queries import Selection
from vinestore.vine import LATENT_NAMES

VOLATILITY = LATENT_NAMES[1]
FILTERS = ("model", "tree", "sector", "family", "variable")
NO_LABELS = "This model has no labels. Run it with --labels FILE to see sectors."


class TailsExplorer(Explorer):
    """Tail coefficients and degrees of freedom, by model, tree, sector, family and variable.

    Parameters
    ----------
    store : Store or path
    model : str, optional
        The model shown first; by default the newest that has edges.
    """

    _views = {
        "Lower against upper": FILTERS,
        "Sectors": (*FILTERS, "tail"),
        "Strongest pairs": (*FILTERS, "tail"),
        "Degrees of freedom": ("model", "tree", "sector", "variable", "by"),
    }

    def _make_controls(self) -> dict[str, Any]:
        return {
            "tree": widgets.Dropdown(),
            "sector": widgets.Dropdown(),
            "family": widgets.Dropdown(),
            "variable": name_box(ALL),
            "tail": widgets.Dropdown(options=["lower", "upper"]),
            "by": widgets.Dropdown(options=["tree", "sector", "model"]),
        }

    def _adapt(self, model: str) -> None:
        # A volatility edge's upper tail measures large moves of either sign, not joint rises.
        kinds = self._store.sql(
            "select distinct tree, family from edges where model = ? and family <> 'scale'", [model]
        )
        trees = sorted(set(kinds["tree"]))
        ranges = [(ALL, (1, None)), ("1, unconditional", (1, 1)), ("2 and later", (2, None))]
        ranges += [(f"1 to {last}", (1, last)) for last in (2, 3, 5, 10) if last < max([0, *trees])]
        ranges += [(f"{tree}, conditional", (tree, tree)) for tree in trees if tree > 1]
        offer(self.controls["tree"], ranges)
        self._sectors = self._column("variables", "label", model)
        offer_all_or_one(self.controls["sector"], self._sectors)
        offer_all_or_one(self.controls["family"], sorted(set(kinds["family"])))
        self.controls["variable"].options = self._variables
        self._factors = self._store.sql(
            "select var2 from edges where model = ? and origin = 'factor'"
            " group by var2 order by min(tree)",
            [model],
        )["var2"].tolist()
        query = "select (settings ->> 'family_margin')::double from models where model = ?"
        self._margin = self._store.sql(query, [model]).iloc[:, 0].sum()

    def _draw(self, view: View, title: str, model: str) -> None:
        first_tree, last_tree = self._value("tree")
        selection = Selection(
            model=model,
            first_tree=first_tree,
            last_tree=last_tree,
            sector=self._value("sector") or None,
            family=self._value("family") or None if "family" in self._views[title] else None,
            variable=self._variable("variable") if self._value("variable").strip() else None,
            without_volatility=VOLATILITY in self._factors,
        )
        draw = (self._scatter, self._heat_map, self._strongest, self._boxplots)
        draw[list(self._views).index(title)](view, selection, model)

    def _scatter(self, view: View, selection: Selection, model: str) -> None:
        edges = view.sql(queries.tail_coefficients(selection))
        if edges.empty:
            return view.say(self._why_no_edges(model))
        view.say(f"Edges selected: {len(edges):,}. {tail_balance(edges, self._margin)}")
        view.say(self._meaning())
        view.plot(plot_tail_dependence, edges)
        view.plot(plot_family_shares, edges, width=2.8)

    def _heat_map(self, view: View, selection: Selection, model: str) -> None:
        if not self._sectors:
            return view.say(NO_LABELS)
        cells = view.sql(queries.sector_tails(selection))
        if cells.empty:
            return view.say(self._why_no_edges(model))
        view.say(
            f"Means over the {cells['edges'].sum():,} selected edges; a blank cell has none, and "
            "each panel has its own colour scale. " + self._meaning()
        )
        for _, part in cells.groupby("conditional"):
            view.plot(plot_sector_tails, part, tail=self._value("tail"))

    def _strongest(self, view: View, selection: Selection, model: str) -> None:
        tail = self._value("tail")
        edges = view.sql(queries.strongest_pairs(selection, tail))
        if edges.empty:
            return view.say(self._why_no_edges(model, f"has {tail} tail dependence"))
        both_kinds = (edges["tree"] == 1).nunique() == 2
        view.say("The strongest of tree 1, and of the later trees. " * both_kinds + self._meaning())
        view.plot(plot_strongest_pairs, edges, tail=tail, limit=len(edges))

    def _boxplots(self, view: View, selection: Selection, model: str) -> None:
        by = self._value("by")
        if by == "sector" and not self._sectors:
            return view.say(NO_LABELS)
        edges = view.sql(queries.degrees_of_freedom(selection, by))
        if edges.empty:
            return view.say(self._why_no_edges(model, "is a Student-t copula"))
        view.say(
            "The fewer its degrees of freedom, the heavier a Student-t edge's joint tails; above "
            "30 it is nearly Gaussian. "
            + ("Edges above tree 1 are conditional." if by == "model" else self._meaning())
        )
        view.plot(plot_degrees_of_freedom, edges, by=by)

    def _meaning(self) -> str:
        if not self._factors:
            return (
                "Only tree 1 is unconditional; a later edge shows what is left between two "
                "variables given others."
            )
        return (
            f"Tree 1 links each variable to {self._factors[0]}. Every edge between two variables "
            f"is conditional: it shows what is left given {' and '.join(self._factors)}, and "
            f"from tree {len(self._factors) + 2} on given other variables too."
        ) + (f" The links to {VOLATILITY} are left out." if VOLATILITY in self._factors else "")
