"""Each stage's result as rows of the store, and back."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from vinestore.baselines import BASELINES, Baseline, baseline_from_arrays
from vinestore.data import Panel
from vinestore.errors import InputError
from vinestore.margins import Dataset
from vinestore.pipeline import compute
from vinestore.pipeline.compute import Partition
from vinestore.pipeline.memory import release_memory
from vinestore.pipeline.settings import STAGES
from vinestore.pipeline.stages.context import Run
from vinestore.pipeline.stages.keys import stage_key
from vinestore.select import Grown
from vinestore.store.rows import copula as copula_rows
from vinestore.store.rows import dataset as data_rows
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.arrow import Rows

PARTITION_TABLES = (*copula_rows.FACTOR_TABLES, *data_rows.GRAPH_TABLES)
EDGE_TABLES = ("edges", "tree_counts")

# Every stage needs the data, and the rows under a key never change, so a process reads them once.
_last_dataset: dict[tuple[Path, int], Dataset] = {}


class StoredResults:
    """The results of a run's earlier stages, by name. Each is read when it is first asked for."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._read: dict[str, Any] = {}

    def __call__(self, stage: str) -> Any:
        if stage not in self._read:
            self._read[stage] = _READERS[stage](self.run)
            release_memory()
        return self._read[stage]

    def rows_of(self, result: Any) -> Rows:
        """The rows that store the result of the run's own stage."""
        return _WRITERS[self.run.step.stage](result, self)


def dataset(run: Run, fresh: Dataset | None = None) -> Dataset:
    """The run's data, as a copy that a notebook may change. `fresh` data saves reading it."""
    identity = run.store.path, run.key("preprocess")
    if fresh is not None or identity not in _last_dataset:
        _last_dataset.clear()
        _last_dataset[identity] = fresh or data_rows.dataset_from(
            run.ledger.read(identity[1], data_rows.DATASET_TABLES)
        )
    if run.step.stage == STAGES[-1]:
        # No stage follows, so the model takes the data itself and the memory of a copy is saved.
        return _last_dataset.pop(identity)
    data = _last_dataset[identity]
    return replace(data, values=data.values.copy(), u=data.u.copy())


def with_last_prices(run: Run, data: Dataset, panel: Panel) -> Dataset:
    """Add its prices to a data set that was stored in format 1, and is now fitted again."""
    if panel.index[-1] != data.index[-1]:
        return data
    with run.store._database.writing(run.name) as connection:
        data_rows.add_last_prices(connection, run.key("preprocess"), panel)
    _last_dataset.clear()
    return dataset(run)


def partition_from(rows: Rows) -> Partition:
    return Partition(copula_rows.factors_from(rows), data_rows.graph_from(rows))


def _read_panel(run: Run) -> Panel:
    panel = compute.read_panel(run.settings)
    if stage_key("preprocess", run.settings, []) != run.step.result:
        raise InputError("the data or labels changed while they were read; run again")
    return panel


def _read_vine(run: Run, stage: str) -> Grown | Baseline:
    if run.settings.method in BASELINES:
        rows = run.ledger.read(run.key("fit_components"), ["arrays"])
        return baseline_from_arrays(run.settings.method, copula_rows.arrays_from(rows))
    return copula_rows.grown_from(run.ledger.read(run.key(stage), copula_rows.GROWN_TABLES))


def _partition_rows(parts: Partition, earlier: StoredResults) -> Rows:
    names = earlier("preprocess").names
    rows = copula_rows.factor_rows(parts.factors, names)
    return rows if parts.graph is None else rows | data_rows.graph_rows(parts.graph, names)


def _component_rows(fitted: Grown | Baseline, earlier: StoredResults) -> Rows:
    if not isinstance(fitted, Grown):
        return copula_rows.array_rows(fitted.to_arrays())
    parts = earlier("partition")
    names = parts.inner_names(earlier("preprocess"))
    return copula_rows.grown_rows(fitted, names, trees_below=parts.factors.n_trees)


def _fill_rows(whole: Grown | Baseline, earlier: StoredResults) -> Rows:
    # A baseline was stored whole by the stage before.
    if not isinstance(whole, Grown):
        return {}
    return copula_rows.grown_rows(whole, earlier("preprocess").names)


_READERS: dict[str, Callable[[Run], Any]] = {
    "panel": _read_panel,
    "preprocess": lambda run: compute.in_model_order(dataset(run), run.settings),
    "partition": lambda run: partition_from(
        run.ledger.read(run.key("partition"), PARTITION_TABLES)
    ),
    "fit_components": lambda run: _read_vine(run, "fit_components"),
    "fill": lambda run: _read_vine(run, "fill"),
}
_WRITERS: dict[str, Callable[[Any, StoredResults], Rows]] = {
    "preprocess": lambda data, _: data_rows.dataset_rows(data),
    "partition": _partition_rows,
    "fit_components": _component_rows,
    "fill": _fill_rows,
    "evaluate": lambda model, earlier: model_rows.evaluation_rows(
        model, model_rows.digest(model), earlier.run.settings.workers
    ),
}
