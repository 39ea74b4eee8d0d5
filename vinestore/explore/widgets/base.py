"""What the explorers share: a row of controls above one view, which shows the SQL behind it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as widgets
import pandas as pd

from vinestore.errors import StoreError, VinestoreError, VinestoreWarning
from vinestore.explore.page import Paragraph, Picture, escape, table_html
from vinestore.explore.plots.style import narrow
from vinestore.explore.stored import known_variable, model_names, no_model
from vinestore.store import Store

ALL = "all"

STYLE = """<style>
.vinestore-view { line-height: 1.45; }
.vinestore-busy { opacity: 0.35; transition: opacity 0s 0.5s; }
.vinestore-view p { margin: 0.5em 0; max-width: 62em; }
.vinestore-view img { max-width: 100%; vertical-align: top; }
.vinestore-view table { border-collapse: collapse; margin: 0.5em 0; }
.vinestore-table { overflow-x: auto; }
.widget-html-content:has(.vinestore-view) { min-width: 0; }
.vinestore-view :is(th, td) { padding: 0.15em 0.5em; border-bottom: 1px solid #8884; }
.vinestore-sql { position: relative; margin-top: 0.6em; background: #8881; }
.vinestore-sql pre { margin: 0; padding: 0.7em; font-size: 12px; line-height: 1.35;
                     overflow-x: auto; white-space: pre; user-select: all; }
.vinestore-sql button { position: absolute; top: 0.5em; right: 0.5em; cursor: pointer; }
</style>"""

# Browsers offer the clipboard on loopback and HTTPS only; elsewhere the text stays selected.
COPY = (
    "const sql = this.nextElementSibling; getSelection().selectAllChildren(sql);"
    " navigator.clipboard?.writeText(sql.textContent)"
)


class View:
    """One drawing of an explorer: sentences, plots and tables, then the queries that fed them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._parts: list[str] = []
        self.queries: list[str] = []

    def sql(self, query: str) -> pd.DataFrame:
        """Run a query, and show it below the view."""
        self.queries.append(query)
        return self._store.sql(query)

    def say(self, text: str) -> None:
        self._parts.append(Paragraph(text).html())

    def table(self, rows: pd.DataFrame) -> None:
        table = table_html(rows, max_rows=len(rows))
        self._parts.append(f'<div class="vinestore-table">{table}</div>')

    def plot(
        self, plot: Callable[..., Any], *args: Any, width: float | None = None, **options: Any
    ) -> None:
        """Draw a plot; a `width` in inches narrows it, so that it fits beside another."""

        def draw(ax: Any) -> Any:
            plot(*args, **options, ax=ax)
            if width is not None:
                narrow(ax, width)
            return ax

        description = plot.__name__.replace("plot_", "Plot of ").replace("_", " ")
        self._parts.append(Picture(description, draw).html())

    def html(self) -> str:
        queries = [
            f'<div class="vinestore-sql"><button onclick="{COPY}">Copy SQL</button>'
            f"<pre>{escape(query)}</pre></div>"
            for query in self.queries
        ]
        content = "".join(self._parts + queries)
        return f'{STYLE}<div class="vinestore-view">{content}</div>'


class Explorer:
    """Controls and a view of a store. It connects for each query, so runs can write meanwhile.

    Parameters
    ----------
    store : Store or path
    model : str, optional
        The model shown first; by default the newest that has edges.

    Attributes
    ----------
    controls : dict
        The ipywidgets by their caption. Setting a ``value`` redraws the view.
    queries : list of str
        The SQL behind the present view.
    """

    # Each view's title, and the controls that it shows; the method `_draw` draws them all.
    _views: ClassVar[dict[str, tuple[str, ...]]]

    def __init__(self, store: Store | str | Path, model: str | None = None) -> None:
        self._store = store if isinstance(store, Store) else Store(store)
        self._output = widgets.HTML()
        self._widget = widgets.VBox([self._output])
        self._variables: list[str] = []
        self._drawing = False
        self.controls: dict[str, Any] = {}
        self.queries: list[str] = []
        try:
            self._models = model_names(self._store, model)
            if not self._models:
                raise StoreError(no_model(self._store))
        except StoreError as error:
            view = View(self._store)
            view.say(str(error))
            self._output.value = view.html()
            return
        self.controls = {
            "view": widgets.ToggleButtons(
                options=list(self._views), style={"button_width": "auto"}
            ),
            "model": widgets.Dropdown(options=self._models, value=model or self._models[0]),
            **self._make_controls(),
        }
        self._lay_out()
        self._adapted_to: str | None = None
        self._redraw()

    @property
    def html(self) -> str:
        """The present view."""
        return self._output.value

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(self._widget)

    def _make_controls(self) -> dict[str, Any]:
        """The controls other than `view` and `model`."""
        raise NotImplementedError

    def _adapt(self, model: str) -> None:
        """Offer the choices that a newly chosen model has; `_variables` is up to date."""

    def _draw(self, view: View, title: str, model: str) -> None:
        raise NotImplementedError

    def _lay_out(self) -> None:
        for caption, control in self.controls.items():
            control.observe(self._redraw, "value")
            if caption != "view":
                control.description = caption
                control.style.description_width = "initial"
                control.layout = {
                    "width": "auto",
                    "min_width": "11em",
                    "max_width": "24em",
                    "margin": "2px 14px 2px 2px",
                }
        buttons, *others = self.controls.values()
        row = widgets.Box(others, layout={"flex_flow": "row wrap"})
        self._widget.children = [*[buttons] * (len(self._views) > 1), row, self._output]

    def _redraw(self, _change: object = None) -> None:
        # Adapting the controls to another model fires their callbacks, which must not redraw.
        if self._drawing:
            return
        self._drawing = True
        title, model = self._value("view"), self._value("model")
        view = View(self._store)
        # A slow redraw fades the old view, which no longer matches the controls.
        self._output.add_class("vinestore-busy")
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", VinestoreWarning)
                for caption, control in self.controls.items():
                    used = caption == "view" or caption in self._views[title]
                    control.layout.display = None if used else "none"
                if model != self._adapted_to:
                    self._variables = self._column("variables", "variable", model)
                    self._adapt(model)
                    self._adapted_to = model
                self._draw(view, title, model)
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                view.say(f"Warning: {message}")
        except VinestoreError as error:
            view.say(str(error))
        finally:
            # This runs after an error too, so that the old view is not left under new controls.
            self._drawing = False
            self.queries = view.queries
            self._output.value = view.html()
            self._output.remove_class("vinestore-busy")

    def _value(self, caption: str) -> Any:
        return self.controls[caption].value

    def _variable(self, caption: str) -> str:
        """The variable typed into a control, which must be the model's."""
        return known_variable(self._value(caption), self.controls[caption].options)

    def _column(self, table: str, column: str, model: str) -> list[Any]:
        """The distinct values in one of the store's own columns, in order."""
        query = f"select distinct {column} from {table} where model = ? and {column} is not null"
        return self._store.sql(f"{query} order by 1", [model])[column].tolist()

    def _why_no_edges(self, model: str, wanted: str = "") -> str:
        rows = self._store.sql("select n_edges from models where model = ?", [model])
        if rows.empty:
            return f"The store no longer holds {model}. Run this cell again."
        if rows["n_edges"].fillna(0).iloc[0] == 0:
            return f"{model} has no edges: it is a baseline, or all its pairs are independent."
        return f"No selected edge {wanted}." if wanted else "No edge matches this selection."


def name_box(placeholder: str) -> widgets.Combobox:
    """A box that completes a variable's name, and reports it on Enter or on leaving."""
    return widgets.Combobox(placeholder=placeholder, continuous_update=False)


def offer(dropdown: widgets.Dropdown, options: Sequence[tuple[str, Any]]) -> None:
    """Replace a dropdown's (caption, value) options, keeping its value if that is still offered."""
    before, values = dropdown.value, [value for _, value in options]
    dropdown.options = options
    dropdown.index = values.index(before) if before in values else 0 if values else None


def offer_all_or_one(dropdown: widgets.Dropdown, names: Iterable[str]) -> None:
    """Offer names, after a choice of all, whose value is the empty text."""
    offer(dropdown, [(ALL, ""), *((name, name) for name in names)])
    dropdown.disabled = len(dropdown.options) == 1
