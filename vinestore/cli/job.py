"""What ``vinestore run`` does in its kernel before and after the notebooks."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vinestore.executor import available_cores
from vinestore.pipeline import compute, stages
from vinestore.pipeline.settings import FACTOR_BASELINES, Settings
from vinestore.pipeline.settings.sweep import Member
from vinestore.pipeline.stages import ahead
from vinestore.pipeline.stages.keys import last_step
from vinestore.pipeline.stages.reservation import ledger_of, repeats_released_run
from vinestore.pipeline.stages.results import Evaluated
from vinestore.store import Store

# The names stay reserved until the kernel ends.
_reservations = ExitStack()


def begin(out: str, plan: list[tuple[str, dict[str, Any], dict[str, Any]]]) -> list[str]:
    """Refuse what would otherwise stop the run half-way, then hand a sweep to its cluster.

    `plan` gives each model's name, its settings, and its settings under the first release's
    presets. Returns the names of the stored models that keep the latter.
    """
    members, kept = [], []
    for name, *versions in plan:
        today, released = map(Settings, versions)
        ledger = ledger_of(name, out)
        if today != released and repeats_released_run(
            ledger, last_step(today), last_step(released)
        ):
            kept.append(name)
        members.append(Member(name, released if name in kept else today))
    _check_data([member.settings for member in members])
    for member in members:
        _reservations.enter_context(stages.reserve(member.name, Path(out), member.settings))
    if len(members) > 1 and members[0].settings.scheduler:
        from vinestore.pipeline.stages.on_cluster import fit_on_cluster

        fit_on_cluster(Path(out), members)
    return kept


def work_ahead(out: str, name: str, values: dict[str, Any]) -> None:
    """Let the model's stages run ahead of its notebooks, if it has a second thread for that."""
    settings = Settings(values)
    if (settings.workers or available_cores()) > 1 and not settings.scheduler:
        ahead.announce(name, Path(out), settings)


def summary(out: str, name: str) -> str:
    # Unless it has been edited, the last notebook still holds the model.
    result = vars(sys.modules["__main__"]).get("result")
    if isinstance(result, Evaluated):
        return str(result.model)
    return str(Store(Path(out) / "store.duckdb").load(name))


def _check_data(variants: list[Settings]) -> None:
    """Check the data against the later stages' settings and against every model of a sweep.

    The first notebook checks the data too, but only against its own settings.
    """
    first = variants[0]
    if (
        len(variants) == 1
        and isinstance(first.factors, int)
        and first.method not in FACTOR_BASELINES
    ):
        return
    by_source: dict[tuple, list[Settings]] = {}
    for settings in variants:
        options = settings.read_options(), settings.clean_options()
        source = settings.data, settings.labels, settings.holdout, *options
        by_source.setdefault(source, []).append(settings)
    for group in by_source.values():
        panel = compute.read_panel(group[0])
        for settings in group:
            compute.check_panel(panel, settings)
