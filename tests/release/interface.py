"""Describe what programs rely on in the vinestore that is imported, and compare two signatures."""

import argparse
import inspect
from importlib import import_module
from pathlib import PurePath
from unittest import mock

import pandas as pd

import vinestore as vs
from vinestore import cli, data, explore
from vinestore.explore.report import Report
from vinestore.pipeline import stages
from vinestore.pipeline.risk import run_risk

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
STAGES = ("preprocess", "partition", "fit_components", "fill", "evaluate")


def find(name):
    """What ``from module import member`` gives, for the name ``module:member``."""
    module, member = name.split(":")
    if hasattr(import_module(module), member):
        return getattr(import_module(module), member)
    return import_module(f"{module}.{member}")


def signature(function):
    """Each parameter as ``[name, kind, default]``; the default is None if it is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signature_breaks(released, current):
    """The ways in which a call that suited `released` would now fail or mean something else."""
    now = {
        name: (position, kind, default) for position, (name, kind, default) in enumerate(current)
    }
    breaks = []
    for position, (name, kind, default) in enumerate(released):
        if kind in VARIADIC:
            places = [place for place, found, _ in now.values() if found == kind]
            if not places or (kind == "VAR_POSITIONAL" and places != [position]):
                breaks.append(f"*{name} is gone or has moved")
            continue
        if name not in now:
            breaks.append(f"{name} is gone")
            continue
        new_position, new_kind, new_default = now[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            breaks.append(f"{name} was {kind} and is {new_kind}")
        if kind in POSITIONAL and new_position != position:
            breaks.append(f"{name} has moved")
        if default not in (None, new_default):
            breaks.append(f"the default of {name} was {default} and is {new_default}")
    known = {name for name, _, _ in released}
    for name, kind, default in current:
        if name not in known and default is None and kind not in VARIADIC:
            breaks.append(f"{name} is new and required")
    return breaks


def describe_member(owner, name):
    """A method's signature, a table's columns, or nothing for any other attribute."""
    value = getattr(owner, name)
    if inspect.ismethod(value):
        return {"signature": signature(value)}
    if isinstance(value, pd.DataFrame):
        return {"columns": list(map(str, value.columns))}
    return {}


def returned_objects(folder):
    """One of each kind of object that a public call, or a call in a notebook, hands to its user.

    `folder` is a copy of the released store's folder.
    """
    out = folder / "outputs"
    store = vs.Store(out / "store.duckdb")
    model = store.load("paper")
    first, second = model.variables[:2]
    pair = vs.fit_pair(*model.data.train[:, :2].T, families=["gaussian"])
    panel = data.load_panel(folder / "prices.csv")
    objects = {
        "Store": store,
        "Model": model,
        "Model.data": model.data,
        "Model.matrices": model.matrices(),
        "Model.risk": model.risk("equal", n=2000),
        "Model.backtest": model.backtest("equal", n=2000),
        "Store.compare": store.compare("paper", "default"),
        "fit_pair": pair,
        "fit_pair.copula": pair.copula,
        "fit_margin": vs.fit_margin(panel.values[:, 0], orders=[(0, 0)], distributions=["t"]),
        "Panel": panel,
        "Note": panel.notes[0],
        "ReadOptions": data.ReadOptions(),
        "CleanOptions": data.CleanOptions(),
        "joint_crash": explore.joint_crash(model, first, second, n=2000),
        "Cookbook": explore.Cookbook(store),
        "Report": Report(store, "paper", workers=1),
        "Section": find("vinestore.explore.page:Section")("text"),
        "run_risk": run_risk("paper", "equal", out=out, scenarios=2000, backtest=False),
    }
    # Without a store an explorer draws nothing, which saves time.
    for name in ("CompareExplorer", "PairExplorer", "StructureExplorer", "TailsExplorer"):
        objects[name] = getattr(explore, name)(folder / "absent.duckdb")
    settings = {"data": str(folder / "prices.csv"), "margins": "ranks", "workers": 1}
    for stage in STAGES:
        objects["open_run"] = stages.open_run("by stages", out, "paper", stage, settings)
        objects[f"stages.{stage}"] = getattr(stages, stage)(objects["open_run"])
    return objects


class _Parsing(BaseException):
    pass


def commands():
    """For each command, its positional arguments in order and its flags; "" is the program."""

    def stop(parser, *_, **__):
        raise _Parsing(parser)

    # The parser is private, so it is caught on its way to work.
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            cli.main(["models"])
        except _Parsing as caught:
            (parser,) = caught.args
    (subparsers,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {name: _arguments(each) for name, each in {"": parser, **subparsers.choices}.items()}


def _arguments(parser):
    actions = [a for a in parser._actions if not isinstance(a, argparse._SubParsersAction)]
    return {
        "positional": [_argument(a) for a in actions if not a.option_strings],
        "flags": {flag: _argument(a) for a in actions for flag in a.option_strings},
    }


def _argument(action):
    default = action.default
    return {
        "required": action.required,
        "nargs": action.nargs,
        "default": str(default) if isinstance(default, PurePath) else default,
        "const": action.const,
        "repeats": isinstance(action, argparse._AppendAction),
        "number": action.type.__name__ if action.type in (int, float) else None,
        "choices": action.choices and list(action.choices),
    }


def views(store):
    """Each view's columns in order, as ``name TYPE``."""
    columns = store.sql(
        "select table_name, column_name || ' ' || data_type as text from duckdb_columns() "
        "where schema_name = 'main' and not internal order by table_name, column_index"
    )
    return {view: list(rows["text"]) for view, rows in columns.groupby("table_name")}
