"""The Tails explorer."""

import shlex
from typing import Any

import ipywidgets as widgets

from vinestore.diagnostics.joint_tails import LEVELS
from vinestore.explore.plots.crashes import DAYS, plot_crash_partners, plot_sector_crashes
from vinestore.explore.plots.edges import plot_degrees_of_freedom, plot_family_shares
from vinestore.explore.plots.tails import (
    plot_sector_tails,
    plot_strongest_pairs,
    plot_tail_dependence,
)
from vinestore.explore.sections.crashes import model_beside_data
from vinestore.explore.sections.model import tail_balance
from vinestore.explore.stored import has_joint_tails
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import ALL, Explorer, View, name_box, offer, offer_all_or_one
from vinestore.explore.widgets.queries import Selection
from vinestore.vine.factors import FIRST_GROUP, VOLATILITY

FILTERS = ("model", "tree", "sector", "family", "variable")
# Up to this many edges, joint tails take seconds, and are added without asking.
FEW_EDGES = 1000
ADD = "add the joint tails"
NO_LABELS = "This model has no labels. Run it with --labels FILE to see sectors."


class TailsExplorer(Explorer):
    """What crashes with a stock, or a sector; and the edges' tails and degrees of freedom.

    The first two views are unconditional. They add the joint tails to a stored model that lacks
    them. The other views show edges, by model, tree, sector, family and variable.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        The model shown first; by default the newest that has edges.

    Examples
    --------
    >>> explorer = explore.TailsExplorer(store, "mine")
    >>> explorer.controls["stock"].value = "SIM002"
    >>> "SIM002" in explorer.queries[0]
    True
    """

    _views = {
        "Crash partners": ("model", "stock", "level", "tail"),
        "Sectors": ("model", "level", "tail"),
        "Lower against upper": FILTERS,
        "Edges by sector": (*FILTERS, "tail"),
        "Strongest pairs": (*FILTERS, "tail"),
        "Degrees of freedom": ("model", "tree", "sector", "variable", "by"),
    }

    def _make_controls(self) -> dict[str, Any]:
        controls = {
            "stock": name_box("a variable"),
            "level": widgets.Dropdown(options=[(f"{q:.0%} of days", q) for q in LEVELS]),
            "tree": widgets.Dropdown(),
            "sector": widgets.Dropdown(),
            "family": widgets.Dropdown(),
            "variable": name_box(ALL),
            "tail": widgets.Dropdown(options=["lower", "upper"]),
            "by": widgets.Dropdown(options=["tree", "sector", "model"]),
            ADD: widgets.Checkbox(indent=False),
        }
        for caption in FILTERS[1:]:
            controls[caption].observe(self._show_edges, "value")
        return controls

    def _show_edges(self, _change: object) -> None:
        """A program that sets a filter of edges wants a view that has such a filter."""
        if not self._drawing and (title := self._value("view")) in ("Crash partners", "Sectors"):
            edges = "Edges by sector" if title == "Sectors" else "Lower against upper"
            self.controls["view"].value = edges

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
        stock = self.controls["stock"]
        stock.options = self._variables
        if stock.value not in self._variables:
            stock.value = next(iter(self._variables), "")
        self._factors = self._store.sql(
            "select var2 from edges where model = ? and origin = 'factor'"
            " group by var2 order by min(tree)",
            [model],
        )["var2"].tolist()
        # With group factors, nearly all Student-t edges are in tree 1, and would share one box.
        if self._adapted_to is None and self._sectors and len(self._factors) > FIRST_GROUP:
            self.controls["by"].value = "sector"
        query = "select (settings ->> 'family_margin')::double from models where model = ?"
        self._margin = self._store.sql(query, [model]).iloc[:, 0].sum()

    def _draw(self, view: View, title: str, model: str) -> None:
        if title in ("Crash partners", "Sectors"):
            if title == "Sectors" and not self._sectors:
                view.say(NO_LABELS)
            elif self._has_joint_tails(view, model):
                (self._sector_crashes if title == "Sectors" else self._partners)(view, model)
            return
        first_tree, last_tree = self._value("tree")
        selection = Selection(
            model=model,
            first_tree=first_tree,
            last_tree=last_tree,
            sector=self._value("sector") or None,
            family=self._value("family") or None if "family" in self._views[title] else None,
            variable=self._variable("variable") if self._value("variable").strip() else None,
            without_volatility=VOLATILITY.name in self._factors,
        )
        draw = (self._scatter, self._heat_map, self._strongest, self._boxplots)
        draw[list(self._views)[2:].index(title)](view, selection, model)

    def _has_joint_tails(self, view: View, model: str) -> bool:
        """Add them if they are missing, and if that is quick or the user has asked for it."""
        asked, self.controls[ADD].value = self._value(ADD), False
        if len(self._variables) == 1:
            view.say("This model has one variable, and so no pair.")
            return False
        if has_joint_tails(self._store, model):
            return True
        size = self._store.sql("select n_edges from models where model = ?", [model])["n_edges"]
        if asked or size.sum() <= FEW_EDGES:
            self._store.add_joint_tails(model)
            return True
        self.controls[ADD].layout.display = None
        view.say(
            f"The joint tails of {model} are not stored yet, and may take minutes to work out. "
            f"Tick the box above, or run `vinestore tails {shlex.quote(model)}`."
        )
        return False

    def _partners(self, view: View, model: str) -> None:
        stock, level, tail = self._variable("stock"), self._value("level"), self._value("tail")
        rows = view.sql(queries.crash_partners(model, stock, level))
        first, days = rows.iloc[0], f"{DAYS[tail]} {level:.0%} of days"
        view.say(
            f"When {stock} has one of its {days}, {first['partner']} has one too with a chance of "
            f"{model_beside_data(rows[:1], tail)}. "
            + "The partners are still those of the worst days. "
            * (tail == "upper")
        )
        labels = self._store.sql("from variables where model = ?", [model])
        sectors = labels.set_index("variable")["label"]
        view.plot(plot_crash_partners, rows, stock, level=level, tail=tail, labels=sectors)
        n = self._store.sql("select n from models where model = ?", [model])["n"].sum()
        if n:
            view.say(
                f"A dot rests on at most {level * n:,.0f} such days, so it may stray far from its "
                "bar by chance. A day is judged against the stock's own volatility, if the model "
                "has margins for that."
            )

    def _sector_crashes(self, view: View, model: str) -> None:
        level, tail = self._value("level"), self._value("tail")
        rows = view.sql(queries.sector_crashes(model, level))
        view.say(
            f"When a member of one sector has one of its {DAYS[tail]} {level:.0%} of days, how "
            f"often does a member of the other have one too? Independence gives {level:.0%}."
        )
        for observed in (False, True):
            view.plot(plot_sector_crashes, rows, level=level, tail=tail, observed=observed)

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
        view.say("To see which variables fall together, choose the view Crash partners.")
        view.plot(plot_strongest_pairs, edges, tail=tail, limit=len(edges))

    def _boxplots(self, view: View, selection: Selection, model: str) -> None:
        by = self._value("by")
        if by == "sector" and not self._sectors:
            return view.say(NO_LABELS)
        edges = view.sql(queries.degrees_of_freedom(selection, by))
        query = "select df from edges where model = ? and family = 'scale' limit 1"
        for df in self._store.sql(query, [model])["df"]:
            view.say(f"Through {VOLATILITY.name}, all variables share {df:.1f} degrees of freedom.")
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
        named = " and ".join(self._factors) if len(self._factors) <= FIRST_GROUP else "the factors"
        hidden = VOLATILITY.name in self._factors
        return (
            f"Tree 1 links each variable to {self._factors[0]}. Every edge between two variables "
            f"is conditional: it shows what is left given {named}, and "
            f"from tree {len(self._factors) + 2} on given other variables too."
        ) + f" The links to {VOLATILITY.name} are left out." * hidden
