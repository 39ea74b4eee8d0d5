"""``vinestore study``: check the parameters, then run the study's notebook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vinestore.pipeline.folders import check_name, folder_name
from vinestore.pipeline.jupyter.client import run_notebook
from vinestore.pipeline.jupyter.project import find_notebook, find_project
from vinestore.pipeline.messages import say
from vinestore.pipeline.studies.plan import GRIDS, make_plan, read_study


def run_study(
    source: str,
    *,
    overrides: Mapping[str, Any] | None = None,
    name: str | None = None,
    out: str | Path = "outputs",
) -> str:
    """Run a study, or go on with an interrupted one, and return its tables as text.

    Parameters
    ----------
    source : str
        ``simulation``, ``runtime``, ``application``, or a YAML file whose `study` names one.
    overrides : mapping, optional
        Values of the study's grid, or settings for all its models.
    name : str, optional
        Begins the name of each model; the study's or the file's name by default.
    """
    from vinestore.explore import studies
    from vinestore.store import Store

    project, out = find_project(None), Path(out).expanduser()
    edited = project and source in GRIDS and project / "parameters" / "studies" / f"{source}.yaml"
    kind, values = read_study(edited if edited and edited.is_file() else source)
    named = values.pop("name", Path(source).stem)
    name = check_name(named if name is None else name)
    values |= overrides or {}
    plan = make_plan(kind, values)

    settings = plan.settings.to_dict(key for key in values if key not in (*plan.grid, "preset"))
    if "preset" in values:
        settings["preset"] = str(values["preset"])
    grid = {key: list(v) if isinstance(v, tuple) else v for key, v in plan.grid.items()}
    parameters = {"name": name, "out": str(out.absolute()), "settings": settings, **grid}
    executed = out / folder_name(name) / f"{kind}.ipynb"
    notebook = find_notebook(f"studies/{kind}.ipynb", project)
    for warning in run_notebook(notebook, executed, parameters):
        say(f"Warning: {warning}")

    store = Store(out / "store.duckdb")
    return f"{studies.summary(store, kind, name)}\n\nStore:     {store.path}\nNotebook:  {executed}"
