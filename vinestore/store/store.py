"""The store as its users see it."""

import html
import os
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from vinestore.errors import InputError, StoreError
from vinestore.model_name import check_name
from vinestore.store import catalogue
from vinestore.store.database import Database
from vinestore.store.query import Parameters, run_query
from vinestore.store.rows.arrow import collect_garbage

# Whatever needs the numerical code is imported where it is used, so that a query starts quickly.
if TYPE_CHECKING:
    from vinestore.diagnostics.comparison import Comparison
    from vinestore.model import Model

MODELS_IN_SUMMARY = 10


class Store:
    """Models in one DuckDB file, with every dependent edge as a row.

    A store holds no connection between calls, so threads, batch runs and notebooks can share it.
    The first `save` creates the file.

    Parameters
    ----------
    path : str or Path
        The file, usually ``outputs/store.duckdb``.

    Examples
    --------
    >>> scratch = vs.Store("scratch.duckdb")
    >>> scratch.save("first", paper)
    >>> scratch.models()[["model", "d"]]
       model   d
    0  first  12
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
            raise InputError(f"path must be the name of a file; got {path!r}")
        self._database = Database(Path(path).expanduser())

    @property
    def path(self) -> Path:
        """The store's file."""
        return self._database.path

    def save(self, name: str, model: "Model", *, replace: bool = False) -> None:
        """Store a model, wholly or not at all. Saving the same model again changes nothing.

        Parameters
        ----------
        name : str
            One line of text, of up to 200 characters.
        model : Model
            A fitted, updated or imported model.
        replace : bool
            Whether a different model of this name may be overwritten. If `model` is an update of
            that one, only the new rows are added, and its risk figures stay.

        Examples
        --------
        >>> store.save("mine", model, replace=True)
        """
        from vinestore.store.rows import model as model_rows
        from vinestore.store.updating import add_if_continued

        check_name(name)
        digest = model_rows.digest(model)
        results = model_rows.result_rows(model, digest)
        with self._database.writing(name) as connection:
            if former := catalogue.find(connection, name):
                if catalogue.score(connection, former)["digest"] == digest:
                    if not former.updates:
                        model_rows.complete(connection, former.results, model)
                    return
                if not replace:
                    raise InputError(
                        f"the name {name!r} is taken by a different model; choose another name, "
                        "or pass replace=True"
                    )
                if add_if_continued(connection, name, former, model):
                    return
            # A copy under another name shares the original's rows, its tree counts among them.
            equal = catalogue.find_equal(connection, digest)
            keys = equal.results if equal else model_rows.write(connection, results)
            model_rows.complete(connection, keys, model)
            if former:
                catalogue.forget(connection, name)
            catalogue.publish(
                connection, name, catalogue.Entry(keys, model.settings, model.seconds)
            )
            collect_garbage(connection)

    def load(self, name: str) -> "Model":
        """The model of this name, rebuilt from its rows, with its data and margins.

        Parameters
        ----------
        name : str
            A stored model.

        Examples
        --------
        >>> store.load("paper").loglik == paper.loglik
        True
        """
        from vinestore.store.rows import model as model_rows

        with self._database.reading() as connection:
            stored = model_rows.read(connection, name)
        return model_rows.model_from(stored)

    def add_joint_tails(self, name: str) -> None:
        """Fill the views ``joint_tails`` and ``sector_tails`` for a model that lacks their rows.

        A `forecast` model is stored with them. For a deep vine of thousands of variables they take
        a minute or more. See `Model.joint_tails` for the figures.

        Parameters
        ----------
        name : str
            A stored model.

        Examples
        --------
        >>> store.add_joint_tails("paper")
        >>> len(store.sql("from joint_tails where model = 'paper' and level = 0.05"))
        132
        """
        from vinestore.executor import Executor
        from vinestore.store.rows import joint_tails
        from vinestore.store.rows import model as model_rows

        with self._database.reading() as connection:
            result = catalogue.get(connection, name).results["evaluate"]
            if result is None or joint_tails.has_joint_tails(connection, result):
                return
            stored = model_rows.read(connection, name)
        rows = joint_tails.joint_tail_rows(model_rows.model_from(stored), Executor())
        with self._database.writing(name) as connection:
            joint_tails.add_joint_tails(connection, result, rows)

    def models(self) -> pd.DataFrame:
        """The view ``models``: one row per model, ordered by name.

        Examples
        --------
        >>> store.models()["model"].tolist()
        ['mine', 'paper']
        """
        with self._database.reading() as connection:
            return connection.execute("FROM models ORDER BY model").df()

    def sql(self, query: str, params: Parameters = None) -> pd.DataFrame:
        """The result of one read-only SQL statement.

        Parameters
        ----------
        query : str
            DuckDB's SQL. It may read other files, as in ``join 'weights.csv'``, but write none.
        params : sequence or mapping, optional
            Values for the query's ``?`` or ``$name`` marks.

        Examples
        --------
        >>> store.sql("select count(*) as links from edges where model = ? and tree = 1", ["mine"])
           links
        0     12
        """
        with self._database.reading() as connection:
            return run_query(connection, query, params)

    def remove(self, name: str) -> None:
        """Delete a model or an unfinished run, its risk figures, and the rows that only it used.

        Parameters
        ----------
        name : str
            The model or run. Its folder of notebooks stays.

        Examples
        --------
        >>> store.save("copy", paper)
        >>> store.remove("copy")
        >>> "copy" in store.models()["model"].tolist()
        False
        """
        with self._database.reading() as connection:
            if not (catalogue.find(connection, name) or catalogue.is_started(connection, name)):
                raise catalogue.unknown(connection, name)
        with self._database.writing(name) as connection:
            catalogue.forget(connection, name)
            collect_garbage(connection)

    def compare(self, *names: str) -> "Comparison":
        """Criteria, tests and a verdict on which of these models of the same data is better.

        Parameters
        ----------
        *names : str
            Two or more stored models.

        Returns
        -------
        Comparison
            It prints as a summary, and has `criteria`, `tests` and `verdict`.

        Examples
        --------
        >>> "hold-out" in store.compare("mine", "paper").verdict
        True
        """
        from vinestore.diagnostics.comparison import compare_models
        from vinestore.store.comparing import candidates

        with self._database.reading() as connection:
            found = candidates(connection, names)
        return compare_models(found)

    def __repr__(self) -> str:
        headline, newest = self._summary()
        if newest.empty:
            return headline
        return f"{headline}\n{newest.to_string(index=False)}"

    def _repr_html_(self) -> str:
        headline, newest = self._summary()
        table = "" if newest.empty else newest.to_html(index=False, border=0)
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        classes = "tex2jax_ignore mathjax_ignore"
        return f'<div class="{classes}"><p>{html.escape(headline)}</p>{table}</div>'

    def _summary(self) -> tuple[str, pd.DataFrame]:
        if not self._database.exists():
            return f"Store {self.path}: not created yet", pd.DataFrame()
        try:
            models = self.models()
        except StoreError as error:
            return f"Store: {error}", pd.DataFrame()
        headline = f"Store {self.path}: {len(models):,} model{'' if len(models) == 1 else 's'}"
        if len(models) > MODELS_IN_SUMMARY:
            headline += f", of which the newest {MODELS_IN_SUMMARY} are"
            models = models.nlargest(MODELS_IN_SUMMARY, "created")
        shown = models[["model", "method"]].copy()
        for column in ("d", "n", "n_parameters", "loglik", "bic", "holdout_loglik"):
            if models[column].notna().any():
                shown[column] = ["" if pd.isna(x) else f"{x:,.0f}" for x in models[column]]
        return headline, shown
