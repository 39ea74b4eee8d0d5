"""Running the SQL cookbook's queries on the user's own models."""

import re
import shlex
from pathlib import Path

import pandas as pd

from vinestore.errors import InputError
from vinestore.explore.page import table_html
from vinestore.explore.stored import has_joint_tails, model_names, no_model
from vinestore.store import Store

MAX_ROWS = 60


class Answer(pd.DataFrame):
    """A query's rows. In pandas' own HTML, JupyterLab would set a name like $x$ as a formula."""

    def _repr_html_(self) -> str:
        formats = dict.fromkeys(self.select_dtypes("float").columns, ",.3f")
        return table_html(self, formats=formats, max_rows=MAX_ROWS)


class Cookbook:
    """Runs queries in which ``$model``, ``$other`` and ``$variable`` stand for chosen names.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        By default the newest that has edges.
    other : str, optional
        By default the newest other model of the same data.
    variable : str, optional
        By default the model's first.

    Examples
    --------
    >>> cookbook = explore.Cookbook(store, "mine", variable="SIM002")
    >>> len(cookbook.ask("from variables where model = $model and variable = $variable"))
    1
    """

    def __init__(
        self,
        store: Store | str | Path,
        model: str | None = None,
        *,
        other: str | None = None,
        variable: str | None = None,
    ) -> None:
        self._store = store if isinstance(store, Store) else Store(store)
        self._names: dict[str, str | None] = {}
        models = model_names(self._store, model)
        if not models:
            return
        model = model or models[0]
        others = self._store.sql(
            "select model from models where model <> $name"
            " and data_id = (select data_id from models where model = $name) order by created desc",
            {"name": model},
        )["model"].tolist()
        variables = self._store.sql(
            "select variable from variables where model = ? order by position", [model]
        )["variable"].tolist()
        if other is not None and other not in others:
            raise InputError(f"other must be another model of this data, {others}; got {other!r}")
        if variable is not None and variable not in variables:
            raise InputError(f"variable must be a variable of {model}; got {variable!r}")
        other = other or next(iter(others), None)
        self._names = {"model": model, "other": other, "variable": variable or variables[0]}

    def ask(self, query: str) -> pd.DataFrame | None:
        """The query's rows; where there are none, a printed sentence says so instead.

        Parameters
        ----------
        query : str
            SQL that may use ``$model``, ``$other`` and ``$variable``.

        Examples
        --------
        >>> explore.Cookbook(store, "mine").ask("select d from models where model = $model")
            d
        0  12
        """
        if not self._names:
            print(no_model(self._store))
            return None
        used = {key: name for key, name in self._names.items() if re.search(rf"\${key}\b", query)}
        if None in used.values():
            print("This needs a second model of the same data.")
            return None
        rows = self._store.sql(query, used or None)
        if rows.empty:
            model = str(self._names["model"])
            absent = "_tails" in query and not has_joint_tails(self._store, model)
            advice = f" `vinestore tails {shlex.quote(model)}` adds them." * absent
            print(f"No rows for {model}.{advice}")
            return None
        return Answer(rows)

    def __repr__(self) -> str:
        names = ", ".join(f"${key} is {name!r}" for key, name in self._names.items())
        return names or no_model(self._store)
