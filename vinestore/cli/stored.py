"""The commands that work on the stored models."""

import sys
from pathlib import Path
from typing import Any

from vinestore.cli.arguments import AddCommand, Arguments, store_from


def add_commands(command: AddCommand) -> None:
    add = command("sql", _sql, "run a read-only query on the store", "--csv", "--out")
    add("query", metavar="QUERY")

    command("models", _models, "list the stored models", "--csv", "--out")

    add = command("tails", _tails, "list what crashes with a variable", "--csv", "--out")
    add("name", metavar="NAME")
    add("variable", metavar="VARIABLE", nargs="?", help="without it: the tightest pairs of all")
    add("--level", type=float, choices=(0.05, 0.01), default=0.05, help="the share of worst days")

    add = command("compare", _compare, "compare models fitted to the same data", "--out")
    add("name", metavar="NAME")
    add("others", metavar="NAME", nargs="+")

    add = command("export", _export, "write a model for pyvinecopulib or R's VineCopula", "--out")
    add("name", metavar="NAME")
    add("file", metavar="FILE", type=Path, help=".json for pyvinecopulib, .csv for R")

    add = command("remove", _remove, "delete a model from the store", "--out")
    add("name", metavar="NAME")

    add = command("lab", _lab, "explore the store in JupyterLab", "--out")
    add("jupyter_options", nargs="*", metavar="-- OPTION", help="handed on to JupyterLab")


def _sql(arguments: Arguments) -> None:
    _show(store_from(arguments).sql(arguments.query), csv=arguments.csv)


def _models(arguments: Arguments) -> None:
    columns = (
        "model, method, left(data_id, 8) as data_id, d, n, n_parameters, loglik, aic, bic, gic, "
        "holdout_loglik, round(seconds, 1) as seconds"
    )
    store = store_from(arguments)
    frame = (
        store.models() if arguments.csv else store.sql(f"select {columns} from models order by 1")
    )
    _show(frame, csv=arguments.csv)


def _tails(arguments: Arguments) -> None:
    from vinestore.explore.stored import known_variable
    from vinestore.explore.widgets import queries

    store, name, level = store_from(arguments), arguments.name, arguments.level
    names = store.sql("select variable from variables where model = ?", [name])["variable"].tolist()
    query = queries.tightest_pairs(name, level)
    if names and arguments.variable is not None:
        query = queries.crash_partners(name, known_variable(arguments.variable, names), level)
    store.add_joint_tails(name)
    rows = store.sql(query)
    if arguments.csv:
        return _show(rows, csv=True)
    _show(rows.drop(columns="level").dropna(axis="columns", how="all").round(3), csv=False)
    print(
        f"\nlower: the model's chance that the partner is in its worst {level:.0%} of days when "
        "the variable is.\nupper: the same for the best days. observed: the training rows' share."
    )


def _compare(arguments: Arguments) -> None:
    print(store_from(arguments).compare(arguments.name, *arguments.others))


def _export(arguments: Arguments) -> None:
    store_from(arguments).load(arguments.name).export(arguments.file)
    print(f"Exported {arguments.name} to {arguments.file}")


def _remove(arguments: Arguments) -> None:
    store_from(arguments).remove(arguments.name)
    print(f"Removed {arguments.name} from the store; its notebooks and report are kept.")


def _lab(arguments: Arguments) -> None:
    from vinestore.pipeline.jupyter.lab import launch

    launch(arguments.out, arguments.jupyter_options)


def _show(frame: Any, *, csv: bool) -> None:
    from vinestore.cli.output import table_text, with_lists_as_text

    if csv:
        from vinestore.data import write_csv

        write_csv(with_lists_as_text(frame), sys.stdout)
    else:
        print(table_text(frame))
