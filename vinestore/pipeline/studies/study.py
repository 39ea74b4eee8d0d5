"""A study under way: it fits the models that the store lacks, and times their real work."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from vinestore.durations import duration
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline import chain
from vinestore.pipeline.folders import check_name
from vinestore.pipeline.messages import over_progress_bar
from vinestore.pipeline.parallel import progress
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import MODEL_KEYS, STAGES, Settings
from vinestore.pipeline.settings.released import kept_notice
from vinestore.pipeline.stages.keys import METHOD_REVISION, fingerprints
from vinestore.pipeline.studies.plan import Plan, make_plan
from vinestore.store import Store
from vinestore.store.rows.arrow import hash_of

WARM_UP_VARIABLES = 8

_STORED = """
SELECT model, settings ->> '$.study.key' AS key,
       (settings ->> '$.study.cpu_seconds')::DOUBLE AS cpu_seconds
FROM models WHERE (settings ->> '$.study.name') = ?
"""
_NONE_STORED = pd.DataFrame(columns=["model", "key", "cpu_seconds"])


@dataclass(frozen=True)
class _Work:
    """A stage's result, what it was computed from, and what it cost."""

    inputs: tuple
    result: Any
    seconds: float
    cpu_seconds: float


class Study:
    """Fits and stores models as ``NAME/label``, each with its facts under ``settings.study``."""

    def __init__(self, name: str, plan: Plan, store: Store, executor: Executor) -> None:
        self.name, self.store, self.executor = name, store, executor
        self.grid, self.settings = plan.grid, plan.settings
        self._key = _study_key(plan, plan.settings)
        stored = store.sql(_STORED, [name]) if store.path.exists() else _NONE_STORED
        released_key = _study_key(plan, plan.released)
        repeated = set(stored.key) == {released_key} and released_key != self._key
        if repeated and not plan.settings.replace:
            _announce(kept_notice(name, "--set replace=true"))
            self.settings, self._key = plan.released, released_key
        self._cpu_seconds, self._replaced = self._earlier_models(stored)
        self._latest: dict[str, _Work] = {}
        self._warm = False

    def lacks(self, label: str) -> bool:
        return self.model_name(label) not in self._cpu_seconds

    def model_name(self, label: str) -> str:
        return f"{self.name}/{label}"

    def cpu_seconds(self, label: str) -> float:
        return self._cpu_seconds[self.model_name(label)]

    def fit(self, data: Dataset, **changes: Any) -> Model:
        """A model with these settings changed. Its times are those of choosing and fitting it.

        A stage that it shares with the previous model is reused, but its time is counted again.
        """
        self._warm_up(data)
        settings = self.settings.changed(**changes)
        inputs: list[Any] = [data.data_id]
        done: list[_Work] = []

        def timed(stage: str, compute: Callable[[], Any]) -> Any:
            # Scoring the model is no part of the time that a study reports.
            if stage == STAGES[-1]:
                return compute()
            inputs.append(settings.stage_values(stage))
            work = self._latest.get(stage)
            if work is None or work.inputs != tuple(inputs):
                wall, cpu = time.perf_counter(), time.process_time()
                result = compute()
                cost = time.perf_counter() - wall, time.process_time() - cpu
                work = self._latest[stage] = _Work(tuple(inputs), result, *cost)
            done.append(work)
            return work.result

        model = chain.fit_dataset(data, settings, self.executor, timed)
        facts = {"cpu_seconds": sum(work.cpu_seconds for work in done)}
        if model.graph is not None:
            facts |= {"graph": model.graph.chosen, "penalty": model.graph.penalty}
        return replace(
            model,
            seconds=sum(work.seconds for work in done),
            settings={**model.settings, "study": facts},
        )

    def save(self, label: str, model: Model, **facts: Any) -> None:
        facts = model.settings.get("study", {}) | facts | {"name": self.name, "key": self._key}
        name = self.model_name(label)
        # The old study is deleted only now, so that it survives if the new data or grid is refused.
        while self._replaced:
            self.store.remove(self._replaced.pop())
        self.store.save(name, replace(model, settings={**model.settings, "study": facts}))
        self._cpu_seconds[name] = facts.get("cpu_seconds")
        took = f" ({duration(model.seconds)})" if model.seconds else ""
        _announce(f"Stored {name}{took}")

    def _earlier_models(self, stored: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
        """The CPU seconds of this study's stored models, and the names of those it replaces."""
        different = stored.key != self._key
        if different.any() and not self.settings.replace:
            raise InputError(
                f"the name {self.name!r} is taken by a study with other data or settings; choose "
                "another name, or set replace=true to delete its models"
            )
        kept = stored[~different]
        return dict(zip(kept.model, kept.cpu_seconds, strict=True)), list(stored.model[different])

    def _warm_up(self, data: Dataset) -> None:
        """Load or compile the kernels on a few variables, so that no model's time includes that."""
        if not self._warm:
            self._warm = True
            few = first_variables(data, WARM_UP_VARIABLES)
            factors = 0 if isinstance(self.settings.factors, str) else self.settings.factors
            for method in ("cluster", "dissmann"):
                self.fit(few, method=method, factors=factors, graph_index=None, max_component=4)


@contextmanager
def open_study(
    kind: str, name: str, out: str | Path, settings: Mapping[str, Any], **grid: Any
) -> Iterator[Study]:
    """The study that a notebook's parameters describe; None leaves a value as it is shipped."""
    plan = make_plan(kind, {**settings, **{k: v for k, v in grid.items() if v is not None}})
    # Papermill turns ``-p name 2024`` into a number.
    name = check_name(str(name) if type(name) is int else name)
    with open_executor(plan.settings) as executor:
        yield Study(name, plan, Store(Path(out) / "store.duckdb"), executor)


def _study_key(plan: Plan, settings: Settings) -> str:
    """Identifies a study. Most of the grid is left out, so that a study can be extended."""
    sizes = [plan.grid.get(key) for key in ("rows", "fresh_rows")]
    shared = settings.key_values(MODEL_KEYS) | fingerprints(settings)
    return f"{hash_of(METHOD_REVISION, plan.kind, sizes, shared):016x}"


def _announce(line: str) -> None:
    """Write to the command's terminal, over its progress bar, and not into the saved notebook."""
    stream = progress.command_stream or sys.stderr
    progress.LogLines(stream).write(over_progress_bar(line, stream) + "\n")


def first_variables(data: Dataset, d: int) -> Dataset:
    """The data of the first d variables."""
    names = data.names[:d]
    return replace(
        data,
        names=names,
        values=data.values[:, :d].copy(),
        u=data.u[:, :d].copy(),
        labels=data.labels[:d],
        margins=data.margins[:d],
        notes=tuple(note for note in data.notes if note.variable in (None, *names)),
        last_prices=None if data.last_prices is None else data.last_prices[:d],
        discrete=data.discrete.intersection(names),
        cleaning=None,
    )
