"""A stored model's findings, section by section or as one offline page."""

from __future__ import annotations

import json
import os
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vinestore.diagnostics.checks import FitChecks, check_fit, with_warnings
from vinestore.executor import Executor
from vinestore.explore import sections
from vinestore.explore.backtests import report_verdict
from vinestore.explore.document import document, write_document
from vinestore.explore.page import Alert, Section, Table
from vinestore.explore.sections import model as model_sections
from vinestore.explore.sections import verdict
from vinestore.explore.sections.crashes import joint_crashes
from vinestore.store import Store
from vinestore.vine import Vine

if TYPE_CHECKING:
    from vinestore.diagnostics.comparison import Comparison
    from vinestore.model import Model

CORNER = 5
MAX_RIVALS = 11
NO_DATA = "This model was saved without its data, so its fit cannot be checked."


class Report:
    """The findings on one stored model. Each is worked out and drawn once, when first asked for.

    Parameters
    ----------
    store : Store
    name : str
    model : Model, optional
        ``store.load(name)``, if it is at hand.
    workers : int, optional
        Threads for the checks of fit; all cores by default.
    backtest : Section, optional
        The verdict of a backtest that has just run.
    checks : Future, optional
        The checks of fit, if they have been started already.
    """

    def __init__(
        self,
        store: Store,
        name: str,
        *,
        model: Model | None = None,
        workers: int | None = None,
        backtest: Section | None = None,
        checks: Future[FitChecks] | None = None,
    ) -> None:
        self._backtest, self._started_checks = backtest, checks
        self._store, self._name, self._workers = store, name, workers
        self._model = store.load(name) if model is None else model
        self._settings = dict(self._model.settings)
        self._n_latent = getattr(self._model.copula, "n_latent", 0)
        self._row: dict[Any, Any] = self._rows("models").to_dict("records")[0]

    def prepare(self) -> None:
        """Draw the pictures while the checks of fit run, if there is a second thread for that."""
        if Executor(self._workers).workers > 1:
            with ThreadPoolExecutor(1) as pool:
                checks = pool.submit(lambda: self._checks)
                Section(self.matrices, *self._chapters_on_the_model.values()).draw()
                checks.result()

    def _rows(self, view: str, columns: str = "*", rest: str = "") -> pd.DataFrame:
        return self._store.sql(f"select {columns} from {view} where model = ? {rest}", [self._name])

    @cached_property
    def _edges(self) -> pd.DataFrame:
        # The conditioning sets of a large model hold millions of names.
        return self._rows("edges", "* exclude (conditioning)", "order by tree, var1")

    @property
    def _baseline(self) -> Section | None:
        """What stands in for a section on edges, in a model that has none."""
        vine = isinstance(self._model.copula, Vine)
        return None if vine else Section("A baseline is one copula, and has no edges.")

    @cached_property
    def _checks(self) -> FitChecks | None:
        if (data := self._model.data) is None:
            return None
        dynamic = self._model.dynamics is not None
        if self._started_checks is not None:
            return with_warnings(self._started_checks.result(), self._settings, dynamic)
        return check_fit(
            self._model.copula,
            data.train,
            data.holdout,
            seed=self._settings.get("seed", 0),
            executor=Executor(self._workers),
            advice=self._settings,
            dynamic=dynamic,
        )

    @cached_property
    def _rivals(self) -> tuple[Comparison | None, int]:
        others = self._store.sql(
            "select model from models where data_id = ? and model <> ? and loglik is not null "
            "order by holdout_loglik desc nulls last, bic, model",
            [self._row["data_id"] if self._model.data else None, self._name],
        )["model"].tolist()
        result = self._store.compare(self._name, *others[:MAX_RIVALS]) if others else None
        return result, len(others)

    @cached_property
    def verdict(self) -> Section | None:
        """Whether the risk figures hold on the hold-out days, for a model of a time series."""
        return self._backtest or report_verdict(self._store, self._name, self._model, self._workers)

    @cached_property
    def summary(self) -> Section:
        """The model in brief, with every warning about its fit."""
        checks = self._checks
        return Section(
            model_sections.summary(self._row, self._settings, self._n_latent),
            verdict.volatility(checks) if checks else None,
            *(Alert(warning) for warning in (checks.warnings if checks else ())),
            verdict.standing(self._name, *self._rivals),
            sections.data_warnings(self._model.data) if self._model.data else None,
        )

    @cached_property
    def comparison(self) -> Section:
        """The other models of the same data."""
        return verdict.comparison(self._name, *self._rivals)

    @cached_property
    def simulation(self) -> Section:
        """Draws from the model beside the data."""
        checks = self._checks
        return verdict.simulation(checks, self._model.variables) if checks else Section(NO_DATA)

    @cached_property
    def transform(self) -> Section:
        """Tests of the Rosenblatt transform."""
        return verdict.transform(self._checks, self._settings) if self._checks else Section(NO_DATA)

    @cached_property
    def matrices(self) -> Section:
        """The structure, family and parameter matrices, from the rows of the store."""
        diagonal = self._diagonal()
        last = f"and position > {len(diagonal) - CORNER} order by position"
        columns = self._rows("structure", "position, diagonal, entries", last)
        edges = self._edges[self._edges["var1"].isin(columns["diagonal"])]
        return Section(
            model_sections.rebuilt(self._edges, self._model.loglik, self._n_latent),
            model_sections.matrices(self._edges, diagonal, model_sections.corner(columns, edges)),
        )

    def _diagonal(self) -> pd.DataFrame:
        """Taken from the rebuilt vine: the view `structure` needs seconds for 10,000 variables."""
        copula, names = self._model.copula, []
        if isinstance(copula, Vine):
            nodes = [*self._model.variables, *copula.latent_names]
            names = [nodes[variable] for variable in copula.structure.diagonal]
        return pd.DataFrame({"position": range(1, len(names) + 1), "diagonal": names})

    @cached_property
    def families(self) -> Section:
        """The families of the edges."""
        return self._baseline or model_sections.families(self._edges)

    @cached_property
    def _joint_crashes(self) -> Section:
        return joint_crashes(self._store, self._name)

    @cached_property
    def tails(self) -> Section:
        """Which variables crash together, and then the tail coefficients of the edges."""
        return Section(self._joint_crashes, self._edge_tails)

    @cached_property
    def _edge_tails(self) -> Section:
        top = (
            f"and lower_tail >= {model_sections.SMALLEST_TAIL} qualify row_number() over "
            "(partition by origin = 'factor' order by lower_tail desc, var1, var2) <= 10"
        )
        strongest = self._rows("edges", rest=top)
        return self._baseline or model_sections.tails(self._edges, strongest, self._settings)

    @cached_property
    def degrees_of_freedom(self) -> Section:
        """The degrees of freedom of the Student-t edges."""
        return model_sections.degrees_of_freedom(
            self._edges, getattr(self._model.copula, "df", None)
        )

    def _chapters(self) -> dict[str, Section]:
        chapters = {} if self.verdict is None else {"Verdict": self.verdict}
        chapters["In brief"] = self.summary
        chapters["Joint crashes"] = self._joint_crashes
        if (data := self._model.data) is not None:
            chapters["Checks of fit"] = Section(self.simulation, self.transform)
            if self._rivals[0] is not None:
                chapters["Other models"] = self.comparison
            chapters["Data"] = Section(
                sections.data_extent(data, self._settings),
                sections.data_notes(data),
                sections.margin_models(data, self._settings),
            )
        return chapters | self._chapters_on_the_model

    @cached_property
    def _chapters_on_the_model(self) -> dict[str, Section]:
        chapters = {}
        variables, steps = self._rows("variables"), self._rows("path", rest="order by j")
        if (self._edges["origin"] == "factor").any():
            chapters["Factors"] = sections.factors(self._edges, variables, self._settings)
        if variables["component"].notna().any():
            chosen = sections.path(steps, self._settings) if len(steps) else None
            chapters["Components"] = Section(chosen, sections.components(variables))
        if len(self._edges):
            factor_trees = self._edges.loc[self._edges["origin"] == "factor", "tree"].nunique()
            shallow = self._rows(
                "edges", rest=f"and tree <= {factor_trees + 1} order by tree, var1"
            )
            chapters["First trees"] = sections.first_trees(shallow, variables)
            chapters["Tails of the edges"] = Section(self._edge_tails, self.degrees_of_freedom)
            chapters["Families"] = self.families
        chapters["Settings"] = self._provenance()
        return chapters

    def _provenance(self) -> Section:
        settings = {
            key: value for key, value in self._settings.items() if value not in (None, [], ())
        }
        # A colleague needs to know the file, but not the folders of the sender's machine.
        for key in {"data", "labels"} & settings.keys():
            settings[key] = Path(str(settings[key])).name
        for key in ("scheduler", "workers", "replace"):
            settings.pop(key, None)
        versions = json.loads(self._row["versions"] or "{}")
        lines = {
            "settings": "; ".join(f"{key}: {value}" for key, value in settings.items()),
            "data_id": self._row["data_id"],
            "libraries": ", ".join(f"{name} {version}" for name, version in versions.items()),
        }
        frame = pd.DataFrame(lines.items(), columns=["record", "value"])
        return Section(Table("What it takes to fit this model again", frame))

    def html(self) -> str:
        """The whole page, with its pictures inside it."""
        about = (
            f"A dependence model made with vinestore, stored on {self._row['created']:%Y-%m-%d}."
        )
        return document(self._name, about, self._chapters())

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Save the page as `path`, whole or not at all, and return that path."""
        return write_document(path, self.html())


def write_report(store: Store, name: str, path: str | os.PathLike[str]) -> Path:
    """Write a stored model's report: one HTML file that needs no network and runs no script.

    Parameters
    ----------
    store : Store
        The store that holds the model.
    name : str
        The model.
    path : path
        A file of this name is replaced.

    Examples
    --------
    >>> explore.write_report(store, "paper", "report.html").name
    'report.html'
    """
    return Report(store, name).write(path)
