"""What the five notebooks call. Each stage reuses its stored result, or computes and stores it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from vinestore.baselines import BASELINES
from vinestore.errors import InputError
from vinestore.model import Model
from vinestore.pipeline.compute import Partition
from vinestore.pipeline.memory import release_memory
from vinestore.pipeline.settings import STAGES, Settings
from vinestore.pipeline.stages import ahead, stored
from vinestore.pipeline.stages.context import Run, open_stage
from vinestore.pipeline.stages.reservation import checkpoint_file, reserve
from vinestore.pipeline.stages.results import Evaluated, Fitted, StageResult
from vinestore.pipeline.stages.stored import StoredResults
from vinestore.store.ledger import Work
from vinestore.store.rows.arrow import Rows


class _Outcome(NamedTuple):
    """`result` is None for a stage that was reused, of which only some `rows` are read."""

    result: Any
    rows: Rows
    seconds: float
    earlier: StoredResults

    @property
    def reused(self) -> bool:
        return self.result is None


def preprocess(run: Run) -> StageResult:
    """Read and clean the data, fit the margins, and bring the data to the copula scale."""
    done = _reuse_or_compute(run, "preprocess")
    data = stored.dataset(run, done.result)
    if data.kind == "prices" and data.last_prices is None:
        data = stored.with_last_prices(run, data, done.earlier("panel"))
    return StageResult(reused=done.reused, seconds=done.seconds, data=data)


def partition(run: Run) -> Fitted:
    """Fit the factors, and cut what they leave into components by the graphical lasso."""
    done = _reuse_or_compute(run, "partition", stored.PARTITION_TABLES)
    parts = stored.partition_from(done.rows)
    idle = parts.graph is None and not parts.factors.n_trees
    return _fitted(
        done, parts, f"The method {run.settings.method} uses no graph." if idle else None
    )


def fit_components(run: Run) -> Fitted:
    """Fit a vine to each component. Dissmann's algorithm and the baselines are fitted here too."""
    done, method = _reuse_or_compute(run, "fit_components", stored.EDGE_TABLES), run.settings.method
    skipped = f"The baseline {method} is fitted whole here, and has no edges."
    return _fitted(done, done.earlier("partition"), skipped if method in BASELINES else None)


def fill(run: Run) -> Fitted:
    """Join the components into one vine, and fit the first trees between them."""
    done, method = _reuse_or_compute(run, "fill", stored.EDGE_TABLES), run.settings.method
    skipped = None if method == "cluster" else f"The method {method} leaves nothing to fill."
    return _fitted(done, done.earlier("partition"), skipped)


def evaluate(run: Run) -> Evaluated:
    """Rebuild the copula from its rows and score it. The model then appears in ``models``."""
    done = _reuse_or_compute(run, "evaluate")
    if done.reused:
        model = run.store.load(run.name)
    else:
        model = replace(done.result, seconds=run.ledger.seconds())
    assert model.data is not None
    return Evaluated(
        reused=done.reused,
        seconds=done.seconds,
        data=model.data,
        model=model,
        checks=ahead.started_checks(run),
    )


FUNCTIONS: dict[str, Callable[[Run], StageResult]] = dict(
    zip(STAGES, (preprocess, partition, fit_components, fill, evaluate), strict=True)
)


def run_stages(name: str, out: str | Path, settings: Settings) -> Model:
    """Take a model through all five stages without the notebooks."""
    with reserve(name, out, settings):
        for stage in STAGES[:-1]:
            FUNCTIONS[stage](open_stage(name, out, settings, stage))
        return evaluate(open_stage(name, out, settings, "evaluate")).model


def _reuse_or_compute(run: Run, stage: str, tables: Iterable[str] = ()) -> _Outcome:
    """Compute and store the stage's result; if the store has it already, only read `tables`."""
    if run.step.stage != stage:
        raise InputError(f"run must be opened for the stage {stage}; got {run.step.stage}")
    key, earlier = run.step.result, StoredResults(run)
    seconds = run.ledger.reuse(run.step, run.earlier)
    if seconds is not None:
        return _Outcome(None, run.ledger.read(key, tables), seconds, earlier)
    result, seconds = ahead.computed(run, earlier)
    rows = earlier.rows_of(result)
    run.ledger.record(run.step, run.earlier, Work(rows, seconds))
    # The checkpoints are removed only now, so that a failed write loses no work.
    with suppress(OSError):
        checkpoint_file(run.out, run.name, run.step).unlink()
    release_memory()
    return _Outcome(result, rows, seconds, earlier)


def _fitted(done: _Outcome, parts: Partition, skipped: str | None) -> Fitted:
    return Fitted(
        reused=done.reused,
        seconds=done.seconds,
        skipped=skipped,
        data=done.earlier("preprocess"),
        parts=parts,
        rows=done.rows,
    )
