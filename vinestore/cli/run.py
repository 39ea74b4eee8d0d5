"""``vinestore run``: check everything, then take each model through the five notebooks."""

import os
import shlex
import shutil
import sys
import sysconfig
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinestore.durations import duration
from vinestore.errors import InputError
from vinestore.pipeline.folders import folder_name
from vinestore.pipeline.jupyter.client import Kernel
from vinestore.pipeline.jupyter.project import find_notebook
from vinestore.pipeline.messages import over_progress_bar, say

if TYPE_CHECKING:
    from vinestore.pipeline.settings.sweep import Member

# Only the kernel imports this module, so that the numerical libraries are loaded once.
JOB = "vinestore.cli.job"


def run(
    source: str, name: str | None, out: Path, overrides: Mapping[str, Any], project: Path | None
) -> None:
    """Fit and store the models that a preset or YAML file describes, and print their summaries."""
    with Kernel([JOB]) as kernel:
        # From here on, this process and the kernel do their imports side by side.
        from vinestore.pipeline.settings import presets, sweep
        from vinestore.pipeline.settings.released import kept_notice

        edited = project and project / "parameters"
        parameters = presets.load_parameters(source, edited=edited)
        name = parameters.name if name is None else name
        members = sweep.members(parameters, name, overrides)
        as_released = presets.load_parameters(source, edited=edited, released=True)
        released = {member.name: member for member in sweep.members(as_released, name, overrides)}
        _check_out(out)
        if scheduler := members[0].settings.scheduler:
            from vinestore.pipeline.parallel.dask_cluster import check_scheduler

            check_scheduler(scheduler)
        # Imported now, while the kernel is still starting, and not when it is first needed.
        from vinestore.pipeline.jupyter import papermill_engine  # noqa: F401

        plan = [
            (member.name, member.settings.to_dict(), released[member.name].settings.to_dict())
            for member in members
        ]
        kept = kernel.call(f"{JOB}.begin", str(out.absolute()), plan)
        members = [released[member.name] if member.name in kept else member for member in members]
        if project is not None:
            say(f"Using the notebooks and presets in {project.absolute()}")
        for number, member in enumerate(members, 1):
            count = f" ({number} of {len(members)})" if len(members) > 1 else ""
            say(
                kept_notice(member.name) if member.name in kept else f"Fitting {member.name}{count}"
            )
            # A project's notebooks may change the settings, which would waste the work done ahead.
            if project is None:
                values = member.settings.to_dict()
                kernel.call(f"{JOB}.work_ahead", str(out.absolute()), member.name, values)
            _run_notebooks(kernel, member, parameters.preset, out, project)
            summary = kernel.call(f"{JOB}.summary", str(out.absolute()), member.name)
            print(f"{member.name}: {summary}\n", flush=True)
    print(_what_next(members, out))


def _check_out(out: Path) -> None:
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"out must be a folder that can be written to; got {out}")


def _run_notebooks(
    kernel: Kernel, member: "Member", preset: str, out: Path, project: Path | None
) -> None:
    from vinestore.pipeline.settings import RUN_KEYS, STAGE_KEYS, STAGES

    warnings = []
    for number, stage in enumerate(STAGES, 1):
        file, started = f"{number:02d}_{stage}.ipynb", time.monotonic()
        values = member.settings.to_dict((*STAGE_KEYS[stage], *RUN_KEYS))
        parameters = {"name": member.name, "out": str(out.absolute()), "preset": preset}
        # In a parameter cell, None leaves the preset's value in force.
        parameters |= {key: "none" if value is None else value for key, value in values.items()}
        output = out / folder_name(member.name) / file
        warnings += kernel.run(find_notebook(file, project), output, parameters)
        line = f"[{number}/{len(STAGES)}] {stage}: {duration(time.monotonic() - started)}"
        say(over_progress_bar(line, sys.stderr))
    for warning in dict.fromkeys(warnings):
        say(f"Warning: {warning}")


def _what_next(members: list["Member"], out: Path) -> str:
    name = members[0].name
    where = "" if out == Path("outputs") else f" --out {shlex.quote(str(out))}"
    folder = out / (folder_name(name) if len(members) == 1 else "NAME")
    if len(members) == 1 and members[0].settings.method in ("cluster", "dissmann"):
        literal = "'" + name.replace("'", "''") + "'"
        query = (
            "select var1, var2, tree > 1 as conditional, family, tau, lower_tail from edges "
            f"where model = {literal} order by lower_tail desc limit 10"
        )
    else:
        query = "select model, n_parameters, loglik, bic, holdout_loglik from models order by bic"
    quoted = shlex.quote(query) if set(query) & set('"$`\\!') else f'"{query}"'
    return (
        f"Store:      {out / 'store.duckdb'}\n"
        f"Report:     {folder / 'report.html'}\n"
        f"Notebooks:  {folder}\n\n"
        f"Try:\n  {_command()} tails {shlex.quote(name)}{where}\n"
        f"  {_command()} sql {quoted}{where}\n"
        f"  {_command()} lab{where}"
    )


def _command() -> str:
    """The command to suggest: a path if this environment is not active, as after make demo."""
    script = shutil.which("vinestore", path=sysconfig.get_path("scripts"))
    if script is None or script == shutil.which("vinestore"):
        return "vinestore"
    return shlex.quote(script.removeprefix(os.getcwd() + os.sep))
