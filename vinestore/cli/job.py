"""What ``vinestore run`` does in its kernel before and after the notebooks."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vinestore.pipeline import compute, stages
from vinestore.pipeline.settings import FACTOR_BASELINES, Settings
from vinestore.pipeline.settings.sweep import Member
from vinestore.pipeline.stages.results import Evaluated
from vinestore.store import Store

# The names stay reserved until the kernel ends.
_reservations = ExitStack()


def begin(out: str, plan: list[tuple[str, dict[str, Any]]]) -> None:
    """Refuse what would otherwise stop the run half-way, then hand a sweep to its cluster."""
    members = [Member(name, Settings(values)) for name, values in plan]
    _check_data([member.settings for member in members])
    for member in members:
        _reservations.enter_context(stages.reserve(member.name, Path(out), member.settings))
    if len(members) > 1 and members[0].settings.scheduler:
        from vinestore.pipeline.stages.on_cluster import fit_on_cluster

        fit_on_cluster(Path(out), members)


def summary(out: str, name: str) -> str:
    # Unless it has been edited, the last notebook still holds the model.
    result = vars(sys.modules["__main__"]).get("result")
    if isinstance(result, Evaluated):
        return str(result.model)
    return str(Store(Path(out) / "store.duckdb").load(name))


def _check_data(variants: list[Settings]) -> None:
    """The first notebook checks the data too, but knows neither later settings nor later models."""
    first = variants[0]
    if (
        len(variants) == 1
        and isinstance(first.factors, int)
        and first.method not in FACTOR_BASELINES
    ):
        return
    by_source: dict[tuple, list[Settings]] = {}
    for settings in variants:
        source = settings.data, settings.labels, settings.read_options(), settings.clean_options()
        by_source.setdefault(source, []).append(settings)
    for group in by_source.values():
        panel = stages.read_panel(group[0])
        for settings in group:
            compute.check_panel(panel, settings)
