"""Computing a model's next stages while its notebooks still write rows and draw plots.

Only ``vinestore run`` can do this, as it knows the later stages' settings before their notebooks
start. The thread here never touches the store: each notebook still stores its own result.
"""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

from vinestore.pipeline import compute
from vinestore.pipeline.chain import compute_stage
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import STAGES, Settings
from vinestore.pipeline.stages.context import Run
from vinestore.pipeline.stages.keys import next_step
from vinestore.pipeline.stages.reservation import checkpoint_file
from vinestore.store.ledger import Step


class Computed(NamedTuple):
    result: Any
    seconds: float


# The settings of each announced model, by its output folder and name.
_announced: dict[tuple[Path, str], Settings] = {}
# The stages under way or finished, by their checkpoint file, until their notebooks take them.
_started: dict[Path, Future[Computed]] = {}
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

    def compute_all() -> None:
        while work:
            stage, checkpoints, future = work.pop(0)
            try:
                done = _compute(stage, results.__getitem__, settings, checkpoints)
            except BaseException as error:
                # This stage's notebook raises the error, so the later ones never start.
                future.set_exception(error)
                return
            results[stage] = done.result
            future.set_result(done)

    thread = threading.Thread(target=compute_all, name="vinestore-ahead", daemon=True)
    _hold_warnings_while(thread)
    thread.start()


def _hold_warnings_while(thread: threading.Thread) -> None:
    show = getattr(warnings.showwarning, "usual", warnings.showwarning)

    def hold(*warning: Any) -> None:
        if thread.is_alive() and threading.current_thread() is not threading.main_thread():
            _warnings.append(warning)
        else:
            show(*warning)

    hold.usual = show  # type: ignore[attr-defined]
    warnings.showwarning = hold  # type: ignore[assignment]
