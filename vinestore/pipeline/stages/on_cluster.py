"""Whole members of a sweep on Dask workers.

A worker gets the rows of the stages that its member shares with others, takes the member through
the remaining stages in a scratch store of its own, and returns their rows. Only the driver writes
to the user's store.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from vinestore.pipeline import stages
from vinestore.pipeline.messages import say
from vinestore.pipeline.parallel.dask_cluster import connect
from vinestore.pipeline.parallel.executor import in_order
from vinestore.pipeline.settings import STAGES, Settings
from vinestore.pipeline.settings.sweep import Member
from vinestore.pipeline.stages.context import Run
from vinestore.store import schema
from vinestore.store.ledger import Ledger, Step, Work


def fit_on_cluster(out: Path, members: list[Member]) -> None:
    """Store all stages of the members, if there are enough of them to keep every worker busy.

    Fewer members are left to the notebooks, which spread each one's batches over the cluster.
    """
    scheduler = members[0].settings.scheduler
    assert scheduler is not None
    with connect(scheduler) as cluster:
        threads = cluster.threads()
        if not 0 < threads <= len(members):
            return
        uses = Counter(path for member in members for path in _paths(member))
        tasks = (_share(out, member, uses) for member in members)
        started = (cluster.submit(_finish_member, task) for task in tasks)
        for name, results in in_order(started, threads + 1):
            settings = next(member.settings for member in members if member.name == name)
            for stage, work in results.items():
                run = stages.open_stage(name, out, settings, stage)
                run.ledger.record(run.step, run.earlier, work)
            say(f"Stored {name}" + (", fitted on a worker" if results else ""))


def _paths(member: Member) -> Iterator[str]:
    """For each stage, the settings that have led up to its result."""
    path = ""
    for stage in STAGES:
        path += f"{stage}{member.settings.stage_values(stage)}"
        yield path


def _share(out: Path, member: Member, uses: Counter[str]) -> tuple:
    """Do the stages that read the user's files, are shared or are stored, and pack their rows."""
    done = []
    for stage, path in zip(STAGES, _paths(member), strict=True):
        run = stages.open_stage(member.name, out, member.settings, stage)
        if run.ledger.reuse(run.step, run.earlier) is None:
            if run.earlier and uses[path] == 1:
                break
            stages.FUNCTIONS[stage](run)
        done.append(run)
    if len(done) == len(STAGES):
        return member.name, None, []
    alone = member.settings.changed(scheduler=None, workers=1)
    return member.name, alone, [(run.step, _work(run, 0.0)) for run in done]


def _finish_member(
    name: str, settings: Settings | None, shared: list[tuple[Step, Work]]
) -> tuple[str, dict[str, Work]]:
    results: dict[str, Work] = {}
    if settings is not None:
        with tempfile.TemporaryDirectory(prefix="vinestore-") as out:
            ledger, steps = Ledger(Path(out) / "store.duckdb", name), [step for step, _ in shared]
            for position, (step, work) in enumerate(shared):
                ledger.record(step, steps[:position], work)
            for stage in STAGES[len(shared) :]:
                run = stages.open_stage(name, out, settings, stage)
                results[stage] = _work(run, stages.FUNCTIONS[stage](run).seconds)
    return name, results


def _work(run: Run, seconds: float) -> Work:
    tables = [table for table in schema.result_tables() if table != "results"]
    return Work(run.ledger.read(run.step.result, tables), seconds)
