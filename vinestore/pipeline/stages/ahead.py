"""Computing a model's next stages while its notebooks still write rows and draw plots.

Only ``vinestore run`` can do this, as it knows the later stages' settings before their notebooks
start. The thread here never touches the store: each notebook still stores its own result.
After the last fit it runs the checks of fit, while the notebooks store, rebuild and score the vine.
"""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

from vinestore.diagnostics.checks import FitChecks, check_fit
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.pipeline import compute
from vinestore.pipeline.chain import compute_stage
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import STAGES, Settings
from vinestore.pipeline.stages.context import Run
from vinestore.pipeline.stages.keys import next_step
from vinestore.pipeline.stages.reservation import checkpoint_file
from vinestore.select import Grown
from vinestore.store.ledger import Step
from vinestore.vine import Copula


class Computed(NamedTuple):
    result: Any
    seconds: float


# The settings of each announced model, by its output folder and name.
_announced: dict[tuple[Path, str], Settings] = {}
# The stages under way or finished, by their checkpoint file, until their notebooks take them.
_started: dict[Path, Future[Computed]] = {}
# The checks of fit under way or finished, by the output folder and the key of the fill's result.
_checks: dict[tuple[Path, int], Future[FitChecks]] = {}
# Jupyter drops what a thread prints after its cell has ended, so warnings wait here for a cell.
_warnings: list[tuple] = []


def announce(name: str, out: Path, settings: Settings) -> None:
    """Promise that the notebooks will take this model through all stages with these settings."""
    _announced[out, name] = settings


def computed(run: Run, result_of: Callable[[str], Any]) -> Computed:
    """The result of the run's stage. For an announced model, the later stages then start."""
    checkpoints = checkpoint_file(run.out, run.name, run.step)
    if future := _started.pop(checkpoints, None):
        try:
            return future.result()
        finally:
            while _warnings:
                warnings.showwarning(*_warnings.pop(0))
    done = _compute(run.step.stage, result_of, run.settings, checkpoints)
    if settings := _announced.pop((run.out, run.name), None):
        _start_later_stages(run, settings, done.result, result_of)
    return done


def started_checks(run: Run) -> Future[FitChecks] | None:
    """The checks of fit for the run's model, if they were started ahead of its last stage."""
    return _checks.pop((run.out, run.key("fill")), None)


def _compute(
    stage: str, result_of: Callable[[str], Any], settings: Settings, checkpoints: Path
) -> Computed:
    with open_executor(settings, checkpoints, keep_checkpoints=True) as executor:
        started = time.perf_counter()
        result = compute_stage(stage, result_of, settings, executor)
        return Computed(result, time.perf_counter() - started + executor.replayed_seconds)


def _start_later_stages(
    run: Run, settings: Settings, result: Any, result_of: Callable[[str], Any]
) -> None:
    steps: list[Step] = [*run.earlier, run.step]
    # The last stage is left to its notebook, which rebuilds the model from the stored rows.
    later = STAGES[len(steps) : -1]
    if not later:
        return
    results = {step.stage: result_of(step.stage) for step in run.earlier} | {run.step.stage: result}
    results["preprocess"] = compute.in_model_order(results["preprocess"], settings)
    work = []
    for stage in later:
        steps.append(next_step(stage, settings, steps))
        checkpoints = checkpoint_file(run.out, run.name, steps[-1])
        _started[checkpoints] = Future()
        work.append((stage, checkpoints, _started[checkpoints]))

    checks = _checks[run.out, steps[-1].result] = Future()

    def compute_all() -> None:
        while work:
            stage, checkpoints, future = work.pop(0)
            try:
                done = _compute(stage, results.__getitem__, settings, checkpoints)
            except BaseException as error:
                # This stage's notebook raises the error, so the later ones never start.
                future.set_exception(error)
                _checks.pop((run.out, steps[-1].result), None)
                return
            results[stage] = done.result
            future.set_result(done)
        data, fitted = results["preprocess"], results["fill"]
        results.clear()
        _check(fitted.vine if isinstance(fitted, Grown) else fitted, data, settings, checks)

    thread = threading.Thread(target=compute_all, name="vinestore-ahead", daemon=True)
    _hold_warnings_while(thread)
    thread.start()


def _check(copula: Copula, data: Dataset, settings: Settings, future: Future[FitChecks]) -> None:
    # One core is left to the notebooks, which the run is waiting for.
    executor = Executor(max(Executor(settings.workers).workers - 1, 1))
    try:
        found = check_fit(copula, data.train, data.holdout, seed=settings.seed, executor=executor)
    except BaseException as error:
        future.set_exception(error)
    else:
        future.set_result(found)


def _hold_warnings_while(thread: threading.Thread) -> None:
    show = getattr(warnings.showwarning, "usual", warnings.showwarning)

    def hold(*warning: Any) -> None:
        if thread.is_alive() and threading.current_thread() is not threading.main_thread():
            _warnings.append(warning)
        else:
            show(*warning)

    hold.usual = show  # type: ignore[attr-defined]
    warnings.showwarning = hold  # type: ignore[assignment]
