"""Estimating all of a model's parameters again, with its structure and families as they are."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vinestore.baselines import Baseline, check_complete, fit_baseline
from vinestore.baselines.correlations import FactorCorrelation, component_edges
from vinestore.baselines.dcc import DccBaseline
from vinestore.data import CleanOptions, Note, Panel, ReadOptions
from vinestore.data.cleaning.steps import to_panel
from vinestore.data.panel import cleaning_warnings, listing
from vinestore.data.reading.table import read_with_notes, table_in_memory
from vinestore.discrete.ties import with_discrete
from vinestore.dynamics import Dependence, FixedDependence
from vinestore.dynamics.factor_dynamics import FactorDynamics
from vinestore.dynamics.priors import Parameters
from vinestore.errors import InputError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.graph.correlations import correlation_rows
from vinestore.graph.lasso import lasso_by_component
from vinestore.margins import Dataset, prepare
from vinestore.margins.margin import Margin
from vinestore.margins.pooled.margin import PooledMargin
from vinestore.model import scores
from vinestore.model.updating import Model, options_from
from vinestore.pairs import normal_scores
from vinestore.select.factors.refit import refit_vine
from vinestore.vine import Copula, Vine


class Template(NamedTuple):
    """What a refit takes from a model. It holds no data, and can be sent to another machine."""

    copula: Copula
    graph: Graph | None
    margins: tuple[Margin | PooledMargin | None, ...]
    market: str | None
    discrete: frozenset[str]
    dynamics: Parameters | None
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, model: Model) -> "Template":
        copula, data, market = model.copula, model.data, None
        if isinstance(copula, Vine):
            # The copy has none of the compiled programs, whose addresses hold for one process only.
            copula, market = replace(copula), model._market
        margins, discrete = ((), frozenset()) if data is None else (data.margins, data.discrete)
        dynamic = model.dynamics.parameters if isinstance(model.dynamics, FactorDynamics) else None
        return cls(copula, model.graph, margins, market, discrete, dynamic, dict(model.settings))

    def dataset(self, panel: Panel, holdout: float, executor: Executor) -> Dataset:
        """`panel`, which has the model's variables, on the copula scale and with a market last."""
        first = self.margins[0] if self.margins else None
        kind = "arma_garch" if isinstance(first, Margin) else "pooled" if first else "ranks"
        like = [margin for margin in self.margins if isinstance(margin, Margin)]
        if like and self.market is not None:
            like.insert(panel.names.index(self.market), like.pop())
        seed, engine = self.settings.get("seed", 0), self.settings.get("engine", "native")
        data = prepare(
            panel,
            holdout=holdout,
            margins=kind,
            engine=engine,
            seed=seed,
            executor=executor,
            like=like,
        )
        data = with_discrete(data, sorted(self.discrete), seed)
        return data if self.market is None else data.with_last(self.market)

    def fitted(
        self, u: np.ndarray, executor: Executor
    ) -> tuple[Copula, np.ndarray | None, Graph | None]:
        """The copula for the training rows `u`, its factors' proxies, and its graph."""
        copula, graph = self.copula, self.graph
        if isinstance(copula, Vine):
            vine, proxies = refit_vine(
                u,
                copula,
                executor,
                observed=self.market is not None,
                skewed=bool(self.settings.get("skewed_links")),
                half_life=self.settings.get("half_life"),
                seed=self.settings.get("seed", 0),
            )
            return vine, proxies if proxies.size else None, graph
        assert isinstance(copula, Baseline)
        check_complete(copula.method, u)
        if copula.method == "gaussian_graph" and graph is not None:
            graph = _solved_again(graph, u, executor)
        matrix = copula.correlation
        k = matrix.loadings.shape[1] if isinstance(matrix, FactorCorrelation) else None
        baseline = fit_baseline(copula.method, u, graph=graph, n_factors=k, executor=executor)
        return baseline, None, graph

    def dependence(self, copula: Copula, data: Dataset, executor: Executor) -> Dependence:
        """The dependence that `scores.score` gives, without the cost of the long-run scores."""
        dynamics: Dependence
        if isinstance(copula, Vine) and self.dynamics is not None:
            training = copula.posterior(data.train, executor)
            dynamics = FactorDynamics.fit(copula, training, self.dynamics)
        elif isinstance(copula, DccBaseline):
            dynamics = copula.dependence(data.train, executor)
        else:
            return FixedDependence(copula)
        return scores.predictive_scores(dynamics, data, data.n_train, executor)[0]


def refit(model: Model, table: Any, holdout: float | None, executor: Executor) -> Model:
    """The work of `Model.refit`."""
    started = time.perf_counter()
    kind = "observations" if model.data is None else model.data.kind
    settings = {"kind": kind, **model.settings}
    settings["holdout"] = settings.get("holdout", 0) if holdout is None else holdout
    panel = _panel(model, table, settings)
    for message in cleaning_warnings(panel.notes):
        warnings.warn(message, VinestoreWarning, stacklevel=3)
    template = Template.of(model)
    data = template.dataset(panel, settings["holdout"], executor)
    copula, proxies, graph = template.fitted(data.train, executor)
    start = template.dynamics
    pending = scores.PendingScores((copula, data, start is not None, executor, start))
    return replace(
        model,
        copula=copula,
        data=data,
        **dict.fromkeys(scores.Scores._fields, pending),
        proxies=proxies,
        graph=graph,
        settings=settings,
        seconds=time.perf_counter() - started,
    )


def _panel(model: Model, table: Any, settings: dict[str, Any]) -> Panel:
    """The model's variables in `table`, cleaned. `settings` is changed to say how that was done."""
    from_file = isinstance(table, str | Path)
    # The model's last date would cut off the later rows that a refit is for.
    settings.update(data=str(table) if from_file else None, end=None)
    reading, cleaning = options_from(ReadOptions, settings), options_from(CleanOptions, settings)
    frame, notes = (read_with_notes if from_file else table_in_memory)(table, reading, cleaning)
    # An array has its columns in the order of the fit, where a market need not be last.
    state = None if model.data is None else model.data.cleaning
    names = list(model.variables if state is None else state.names)
    if isinstance(table, np.ndarray) and frame.shape[1] == len(names):
        frame = frame if set(frame.columns) == set(names) else frame.set_axis(names, axis=1)
    if lost := [name for name in names if name not in frame.columns]:
        raise _lost(f"got none named {listing(lost)}")
    notes += [
        Note(name, "unknown_variable", "dropped", "is not a variable of the model")
        for name in frame.columns.difference([*names, *cleaning.exclude], sort=False)
    ]

    def cleaned(options: CleanOptions) -> Panel:
        options = replace(options, exclude=())
        return to_panel(frame[names], list(notes), None, reading, options, settings["holdout"])

    panel = cleaned(cleaning)
    gaps = frame[names].isna().any(axis=None) and cleaning.incomplete != "keep"
    if len(panel.names) < len(names) and gaps and isinstance(model.copula, Vine):
        detail = "missing values stay missing, since the model needs all its variables"
        notes.append(Note(None, "incomplete", "flagged", detail))
        holidays = "drop" if cleaning.holidays == "fill" else cleaning.holidays
        settings.update(incomplete="keep", max_gap="auto", holidays=holidays)
        panel = cleaned(options_from(CleanOptions, settings))
    if lost := [name for name in names if name not in panel.names]:
        why = [n.detail for n in panel.notes if n.variable == lost[0] and n.action == "dropped"]
        raise _lost(f"the cleaning dropped {listing(lost)} ({lost[0]}: {'; '.join(why)})")
    label = dict(zip(model.variables, model.labels, strict=True))
    return replace(panel, labels=tuple(label[name] for name in names))


def _lost(cause: str) -> InputError:
    return InputError(
        f"a refit needs every variable of the model; {cause}. For other variables, fit a new model"
    )


def _solved_again(graph: Graph, u: np.ndarray, executor: Executor) -> Graph:
    """The graphical lasso on `u`, within the same components and at the same penalties."""
    penalty = np.full(len(graph.component), graph.penalty)
    for members, pairs, chosen in component_edges(graph.component, graph.edges):
        precision, (i, j) = np.diag(graph.precision_diagonal[members]), pairs.T
        precision[i, j] = precision[j, i] = graph.precision[chosen]
        # A split component has a penalty of its own. The lasso adds it to each variance.
        penalty[members] = np.linalg.inv(precision).diagonal().mean() - 1
    rows = correlation_rows(normal_scores(u), None)
    solved = lasso_by_component(rows, graph.component, penalty, executor)
    return Graph(graph.path, graph.chosen, graph.component, *solved)
