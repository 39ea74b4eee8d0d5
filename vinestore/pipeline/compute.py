"""The work of the five stages, with no store. `chain` says how they follow each other."""

import difflib
from dataclasses import dataclass

import numpy as np

from vinestore import graph as graphs
from vinestore import select
from vinestore.baselines import BASELINES, Baseline, check_complete, fit_baseline
from vinestore.data import Panel, check_memory, clean, load_panel, simulate_market
from vinestore.data.options import SIMULATED_MARKETS
from vinestore.discrete import factors as factor_check
from vinestore.discrete import ties
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset, prepare, training_rows
from vinestore.model import Model
from vinestore.model.scores import score
from vinestore.pipeline.settings import (
    FACTOR_BASELINES,
    GRAPH_BASELINES,
    MODEL_KEYS,
    Settings,
)
from vinestore.select import Factors, Grown
from vinestore.vine import LATENT_NAMES, Vine

# The least that a run holds at once, in bytes for each cell of the data and of a d x d matrix.
BYTES_PER_CELL = 64
BYTES_PER_PAIR = 24


@dataclass(frozen=True, eq=False)
class Partition:
    """The factor trees, and the graph of what they leave; None for a method without a graph."""

    factors: Factors
    graph: graphs.Graph | None

    def inner_names(self, data: Dataset) -> tuple[str, ...]:
        """The variables of the graph and of the trees: all but an observed market."""
        return data.names[:-1] if self.factors.observed else data.names

    def components(self) -> np.ndarray | None:
        """Each variable's component, (d,). An observed market is one of its own."""
        if self.graph is None:
            return None
        component = self.graph.component
        return np.append(component, component.max() + 1) if self.factors.observed else component


def read_panel(settings: Settings) -> Panel:
    """The cleaned data that the settings name."""
    data, labels, cleaning = settings.data, settings.labels, settings.clean_options()
    assert data is not None
    if data in SIMULATED_MARKETS:
        prices, sectors = simulate_market(turbulent=SIMULATED_MARKETS[data])
        labels = sectors if labels is None else labels
        return clean(prices, cleaning, labels=labels, holdout=settings.holdout)
    return load_panel(data, labels, settings.read_options(), cleaning, holdout=settings.holdout)


def check_panel(panel: Panel, settings: Settings) -> None:
    """Refuse, before the margins, a panel that a later stage could not use."""
    if settings.method == "given":
        raise InputError("method given needs a structure, as in vs.fit(table, structure=s)")
    n_rows, d = panel.values.shape
    if d < 2:
        dropped = [note for note in panel.notes if note.action == "dropped"]
        why = "".join(f". {note.variable} was dropped: {note.detail}" for note in dropped[:3])
        raise InputError(f"data must have at least 2 usable variables for a copula; got {d}{why}")
    for name in set(LATENT_NAMES).intersection(panel.names):
        raise InputError(f"a variable must not have a latent factor's name; got {name!r}")
    n_train = training_rows(n_rows, settings.holdout, kind=panel.kind, margins=settings.margins)
    if settings.method in FACTOR_BASELINES and not 0 < (settings.n_factors or 0) < min(d, n_train):
        raise InputError(
            f"n_factors must be from 1 to {min(d, n_train) - 1} for {settings.method} on "
            f"{d} variables and {n_train} rows; got {settings.n_factors or 'none'}"
        )
    if settings.method in BASELINES:
        check_complete(settings.method, panel.values[:n_train])
    _market(panel, settings)
    ties.check_setting(settings.discrete, panel.kind, panel.names, panel.notes)
    check_memory(
        BYTES_PER_CELL * n_rows * d + BYTES_PER_PAIR * d * d,
        f"a model of {d:,} variables and {n_rows:,} rows",
    )


def preprocess(panel: Panel, settings: Settings, executor: Executor) -> Dataset:
    check_panel(panel, settings)
    data = prepare(
        panel,
        holdout=settings.holdout,
        margins=settings.margins,
        margin_criterion=settings.margin_criterion,
        engine=settings.engine,
        seed=settings.seed,
        executor=executor,
    )
    return ties.with_discrete(data, settings.discrete, settings.seed)


def in_model_order(data: Dataset, settings: Settings) -> Dataset:
    """The data as the later stages take it, with an observed market last."""
    market = _market(data, settings)
    return data if market is None else data.with_last(market)


def partition(data: Dataset, settings: Settings, executor: Executor) -> Partition:
    observed = _market(data, settings) is not None
    count = 0 if settings.method in BASELINES else 1 if observed else int(settings.factors)
    options = settings.select_options()
    factors = select.fit_factors(
        data.train,
        count,
        observed,
        options,
        settings.seed,
        executor,
        groups=0 if settings.method in BASELINES else settings.group_factors,
        skewed=settings.skewed_links,
    )
    parts = _with_graph(data, factors, settings, executor)
    few = len(data.names) <= factor_check.MOST_VARIABLES
    if not (data.discrete and few and len(factors.edges) and settings.may_drop_factors):
        return parts
    # The market stays, without links, so that the model has the variables that its users expect.
    plain = _with_graph(data, Factors((), factors.proxies[:, :1].copy()), settings, executor)
    first, second = (_unfilled(data, each, settings, executor) for each in (parts, plain))
    weights = options.weights(data.n_train)
    return plain if factor_check.are_harmful(first, second, data, weights, executor) else parts


def _with_graph(
    data: Dataset, factors: Factors, settings: Settings, executor: Executor
) -> Partition:
    if settings.method not in ("cluster", *GRAPH_BASELINES):
        return Partition(factors, None)
    options = settings.select_options()
    graph = graphs.partition(
        factors.residuals(data.train, executor),
        path_length=settings.path_length,
        max_component=settings.max_component,
        graph_index=settings.graph_index,
        graph_select=settings.graph_select,
        split_large=settings.split_large,
        seed=settings.seed,
        weights=options.weights(data.n_train) if settings.applies("half_life") else None,
        executor=executor,
    )
    return Partition(factors, graph)


def _unfilled(data: Dataset, parts: Partition, settings: Settings, executor: Executor) -> Vine:
    """The vine before the fill, whose settings must not bear on the partition."""
    grown = fit_components(data, parts, settings, executor)
    assert isinstance(grown, Grown)
    return parts.factors.join(grown.vine)


def fit_components(
    data: Dataset, parts: Partition, settings: Settings, executor: Executor
) -> Grown | Baseline:
    """The components' vines; for the other methods, all of the fitting."""
    if settings.method in BASELINES:
        return fit_baseline(
            settings.method,
            data.train,
            graph=parts.graph,
            n_factors=settings.n_factors,
            executor=executor,
        )
    residuals, first_tree = parts.factors.residuals(data.train, executor), parts.factors.n_trees + 1
    options = settings.select_options()
    if parts.graph is None:
        return select.fit_dissmann(residuals, options, executor, first_tree)
    return select.fit_components(residuals, parts.graph, options, executor, first_tree)


def fill(
    data: Dataset,
    parts: Partition,
    components: Grown | Baseline,
    settings: Settings,
    executor: Executor,
) -> Grown | Baseline:
    """The whole vine, factor trees included, with the counts of the fill alone."""
    if not isinstance(components, Grown):
        return components
    factors, grown = parts.factors, Grown(components.vine, [])
    if parts.graph is not None:
        grown = select.fill(
            factors.residuals(data.train, executor),
            components.vine,
            settings.select_options(),
            executor,
            factors.n_trees + 1,
        )
    return Grown(factors.join(grown.vine), grown.counts)


def evaluate(
    data: Dataset,
    parts: Partition,
    fitted: Grown | Baseline,
    settings: Settings,
    executor: Executor,
) -> Model:
    copula = fitted.vine if isinstance(fitted, Grown) else fitted
    proxies, dynamic = parts.factors.proxies, settings.dynamics and settings.applies("dynamics")
    return Model(
        data.names,
        copula,
        data=data,
        **score(copula, data, dynamic, executor)._asdict(),
        components=parts.components(),
        proxies=proxies if proxies.size else None,
        graph=parts.graph,
        settings=settings.to_dict(MODEL_KEYS),
    )


def _market(data: Panel | Dataset, settings: Settings) -> str | None:
    """The column that serves as the market, if one does."""
    name = settings.factors
    if settings.method in BASELINES or not isinstance(name, str):
        return None
    if name in data.names:
        return name
    dropped = [n.detail for n in data.notes if n.variable == name and n.action == "dropped"]
    nearest = difflib.get_close_matches(name, data.names, n=1, cutoff=0)[0]
    hint = f"which was dropped: {dropped[0]}" if dropped else f"and the nearest is {nearest!r}"
    raise InputError(f"factors must be 0, 1, 2 or the name of a variable; got {name!r}, {hint}")
