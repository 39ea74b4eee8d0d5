"""The Structure explorer."""

from typing import Any

import ipywidgets as widgets

from vinestore.explore.plots.graph import plot_component_sizes, plot_components_by_label, plot_path
from vinestore.explore.plots.structure import plot_neighbourhood
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import Explorer, View, name_box
from vinestore.vine.factors import FIRST_GROUP


class StructureExplorer(Explorer):
    """A variable's neighbourhood, the components by sector, and the path of graphs.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        The model shown first; by default the newest that has edges.

    Examples
    --------
    >>> explorer = explore.StructureExplorer(store, "paper")
    >>> explorer.controls["view"].value = "Path"
    >>> "from path" in explorer.queries[0]
    True
    """

    _views = {
        "Neighbourhood": ("model", "variable", "up to tree"),
        "Components": ("model",),
        "Path": ("model",),
    }

    def _make_controls(self) -> dict[str, Any]:
        return {
            "variable": name_box("a variable"),
            "up to tree": widgets.Dropdown(),
        }

    def _adapt(self, model: str) -> None:
        # The edges between variables begin after the factors' trees.
        query = "select coalesce(max(tree), 0) from edges where model = ? and origin = 'factor'"
        self._n_factors = int(self._store.sql(query, [model]).iloc[:, 0].sum())
        depth = self.controls["up to tree"]
        depth.options = range(1, self._n_factors + 11)
        depth.value = max(3, self._n_factors + 2)
        box = self.controls["variable"]
        box.options = self._variables
        if box.value in self._variables:
            return
        by_degree = self._store.sql(
            "select name from (select unnest([var1, var2]) as name from edges"
            " where model = ? and origin <> 'factor' and tree <= ?)"
            " group by name order by count(*) desc, name",
            [model, self._value("up to tree")],
        )
        box.value = next(
            (name for name in [*by_degree["name"], *box.options] if name in box.options), ""
        )

    def _draw(self, view: View, title: str, model: str) -> None:
        draw = (self._neighbourhood, self._components, self._path)
        draw[list(self._views).index(title)](view, model)

    def _neighbourhood(self, view: View, model: str) -> None:
        variable = self._variable("variable")
        neighbours = view.sql(queries.neighbours(model, variable, self._value("up to tree")))
        if neighbours.empty:
            return view.say(self._why_no_edges(model, f"meets {variable}"))
        view.say("A wider line is a larger Kendall's tau. Above tree 1, tau is conditional.")
        view.plot(plot_neighbourhood, neighbours, variable)

    def _components(self, view: View, model: str) -> None:
        variables = view.sql(queries.variables(model))
        if variables["component"].isna().all():
            return view.say("This model was not split into components.")
        if self._n_factors > FIRST_GROUP:
            view.say(
                "The components are found in what the factors leave. The group factors take up "
                "most of what sectors share, so the components need not follow the sectors."
            )
        if variables["label"].isna().all():
            view.say("This model has no labels, so only the sizes are shown.")
            view.plot(plot_component_sizes, variables)
        else:
            view.plot(plot_components_by_label, variables)

    def _path(self, view: View, model: str) -> None:
        path = view.sql(queries.path(model))
        if path.empty:
            return view.say("This model has no path of graphs: it was not built on one.")
        view.say("As the penalty falls, components merge. The model is built on the marked graph.")
        view.plot(plot_path, path)
