"""The five stages. Each reads the store, reuses its result if that is there, and else adds it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from vinestore.baselines import BASELINES, baseline_from_arrays
from vinestore.data import Panel, clean, load_panel, simulate_market
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline import compute
from vinestore.pipeline.compute import Partition
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import RUN_KEYS, SIMULATED, STAGE_KEYS, STAGES, Settings
from vinestore.pipeline.stages.context import (
    Run,
    check_run,
    open_run,
    reserve,
    scratch_file,
    stage_key,
)
from vinestore.pipeline.stages.results import Evaluated, Fitted, StageResult
from vinestore.select import Grown
from vinestore.store.ledger import Work
from vinestore.store.rows import copula as copula_rows
from vinestore.store.rows import dataset as data_rows
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.arrow import Rows
from vinestore.vine import Copula

__all__ = [
    "FUNCTIONS",
    "check_run",
    "evaluate",
    "fill",
    "fit_components",
    "open_run",
    "open_stage",
    "partition",
    "preprocess",
    "read_panel",
    "reserve",
    "run_stages",
]

_PARTITION_TABLES = (*copula_rows.FACTOR_TABLES, *data_rows.GRAPH_TABLES)
# Every stage needs the data, and the rows under a key never change: so a process reads them once.
_last_dataset: dict[tuple[Path, int], Dataset] = {}


class _Done(NamedTuple):
    rows: Rows
    reused: bool
    seconds: float


def preprocess(run: Run) -> StageResult:
    """Read and clean the data, fit the margins, and bring the data to the copula scale."""
    _expect(run, "preprocess")

    def work(executor: Executor) -> Rows:
        panel = read_panel(run.settings)
        if stage_key("preprocess", run.settings, []) != run.step.result:
            raise InputError("the data or labels changed while they were read; run again")
        return data_rows.dataset_rows(compute.preprocess(panel, run.settings, executor))

    done = _reuse_or_do(run, (), work)
    data = _dataset(run, done.rows)
    return StageResult(reused=done.reused, seconds=done.seconds, data=data)


def partition(run: Run) -> Fitted:
    """Fit the factors, and cut what they leave into components by the graphical lasso."""
    _expect(run, "partition")
    data = _data(run)

    def work(executor: Executor) -> Rows:
        parts = compute.partition(data, run.settings, executor)
        rows = copula_rows.factor_rows(parts.factors, data.names)
        if parts.graph is not None:
            rows |= data_rows.graph_rows(parts.graph, data.names)
        return rows

    done = _reuse_or_do(run, _PARTITION_TABLES, work)
    parts = _partition_from(done.rows)
    idle = parts.graph is None and not parts.factors.n_trees
    skipped = f"The method {run.settings.method} uses no graph." if idle else None
    return Fitted(**done._asdict(), skipped=skipped, data=data, parts=parts)


def fit_components(run: Run) -> Fitted:
    """Fit a vine to each component. Dissmann's algorithm and the baselines are fitted here too."""
    _expect(run, "fit_components")
    data, parts = _data(run), _partition(run)

    def work(executor: Executor) -> Rows:
        fitted = compute.fit_components(data, parts, run.settings, executor)
        if not isinstance(fitted, Grown):
            return copula_rows.array_rows(fitted.to_arrays())
        names = parts.inner_names(data)
        return copula_rows.grown_rows(fitted, names, trees_below=parts.factors.n_trees)

    done = _reuse_or_do(run, ("edges", "tree_counts"), work)
    method = run.settings.method
    skipped = f"The baseline {method} is fitted whole here, and has no edges."
    return Fitted(
        **done._asdict(), skipped=skipped if method in BASELINES else None, data=data, parts=parts
    )


def fill(run: Run) -> Fitted:
    """Join the components into one vine, and fit the first trees between them."""
    _expect(run, "fill")
    data, parts, method = _data(run), _partition(run), run.settings.method

    def work(executor: Executor) -> Rows:
        if method in BASELINES:
            return {}
        rows = run.ledger.read(run.key("fit_components"), copula_rows.GROWN_TABLES)
        whole = compute.fill(data, parts, copula_rows.grown_from(rows), run.settings, executor)
        return copula_rows.grown_rows(whole, data.names)

    done = _reuse_or_do(run, ("edges", "tree_counts"), work)
    skipped = None if method == "cluster" else f"The method {method} leaves nothing to fill."
    return Fitted(**done._asdict(), skipped=skipped, data=data, parts=parts)


def evaluate(run: Run) -> Evaluated:
    """Rebuild the copula from its rows and score it. The model then appears in ``models``."""
    _expect(run, "evaluate")
    scored: list[Model] = []

    def work(executor: Executor) -> Rows:
        model = compute.evaluate(_data(run), _partition(run), _copula(run), run.settings, executor)
        scored.append(model)
        return model_rows.evaluation_rows(model, model_rows.digest(model))

    done = _reuse_or_do(run, (), work)
    if done.reused:
        model = run.store.load(run.name)
    else:
        model = replace(scored[0], seconds=run.ledger.seconds())
    assert model.data is not None
    return Evaluated(reused=done.reused, seconds=done.seconds, data=model.data, model=model)


FUNCTIONS: dict[str, Callable[[Run], StageResult]] = dict(
    zip(STAGES, (preprocess, partition, fit_components, fill, evaluate), strict=True)
)


def open_stage(name: str, out: str | Path, settings: Settings, stage: str) -> Run:
    """Like `open_run`, for a caller that has the settings of all stages."""
    return open_run(name, out, "default", stage, settings.to_dict((*STAGE_KEYS[stage], *RUN_KEYS)))


def run_stages(name: str, out: str | Path, settings: Settings) -> Model:
    """Take a model through all five stages without the notebooks."""
    with reserve(name, out, settings):
        for stage in STAGES[:-1]:
            FUNCTIONS[stage](open_stage(name, out, settings, stage))
        return evaluate(open_stage(name, out, settings, "evaluate")).model


def read_panel(settings: Settings) -> Panel:
    """The cleaned data that the settings name."""
    data, labels, cleaning = settings.data, settings.labels, settings.clean_options()
    if data == SIMULATED:
        prices, sectors = simulate_market()
        return clean(prices, cleaning, labels=sectors if labels is None else labels)
    return load_panel(data, labels, settings.read_options(), cleaning)


def _expect(run: Run, stage: str) -> None:
    if run.step.stage != stage:
        raise InputError(f"run must be opened for the stage {stage}; got {run.step.stage}")


def _reuse_or_do(run: Run, tables: Iterable[str], work: Callable[[Executor], Rows]) -> _Done:
    """The stage's rows: those of `tables` from the store if it has the result, else new ones."""
    key = run.step.result
    seconds = run.ledger.reuse(run.step, run.earlier)
    if seconds is not None:
        return _Done(run.ledger.read(key, tables), True, seconds)
    # The checkpoints last until the result is stored, so a failed write loses no work.
    with open_executor(run.settings, scratch_file(run.out, run.name, f"{key:016x}")) as executor:
        started = time.perf_counter()
        rows = work(executor)
        seconds = time.perf_counter() - started + executor.replayed_seconds
        run.ledger.record(run.step, run.earlier, Work(rows, seconds))
    return _Done(rows, False, seconds)


def _dataset(run: Run, rows: Rows | None = None) -> Dataset:
    """The run's data, as a copy that a notebook may change. New `rows` spare the reading."""
    identity = run.store.path, run.key("preprocess")
    data = None if rows else _last_dataset.get(identity)
    if data is None:
        _last_dataset.clear()
        rows = rows or run.ledger.read(identity[1], data_rows.DATASET_TABLES)
        data = _last_dataset[identity] = data_rows.dataset_from(rows)
    return replace(data, values=data.values.copy(), u=data.u.copy())


def _data(run: Run) -> Dataset:
    return compute.in_model_order(_dataset(run), run.settings)


def _partition(run: Run) -> Partition:
    return _partition_from(run.ledger.read(run.key("partition"), _PARTITION_TABLES))


def _partition_from(rows: Rows) -> Partition:
    return Partition(copula_rows.factors_from(rows), data_rows.graph_from(rows))


def _copula(run: Run) -> Copula:
    if run.settings.method in BASELINES:
        rows = run.ledger.read(run.key("fit_components"), ["arrays"])
        return baseline_from_arrays(run.settings.method, copula_rows.arrays_from(rows))
    return copula_rows.vine_from(run.ledger.read(run.key("fill"), copula_rows.VINE_TABLES))
