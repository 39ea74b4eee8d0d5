"""The ``vinestore`` command. Each subcommand imports what it needs, so that it starts quickly."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from vinestore.errors import InputError
from vinestore.pipeline.messages import NotebookFailure, plain_message, say, use_plain_warnings

if TYPE_CHECKING:
    from vinestore.store import Store

Arguments = argparse.Namespace

FAILED, MISTAKE, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "action" not in arguments:
        parser.print_help()
        return MISTAKE
    use_plain_warnings()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the whole result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        # The event loop would report each message that it was still waiting for.
        logging.getLogger("asyncio").disabled = True
        resumes = arguments.action in (_run, _study)
        say("\nInterrupted." + (" The same command goes on from here." if resumes else ""))
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if (message := plain_message(error)) is None:
            raise
        say(f"vinestore: {message}")
        return FAILED if isinstance(error, NotebookFailure) else MISTAKE
    return 0


def _overrides(arguments: Arguments) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for assignment in arguments.set:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set must be followed by KEY=VALUE; got {assignment!r}")
        overrides[key.strip()] = value
    for key in ("data", "labels", "replace"):
        if getattr(arguments, key, None) is not None:
            overrides[key] = getattr(arguments, key)
    return overrides


def _store(arguments: Arguments) -> "Store":
    from vinestore.store import Store

    return Store(arguments.out / "store.duckdb")


def _run(arguments: Arguments) -> None:
    from vinestore.cli import run as batch
    from vinestore.pipeline.jupyter import project

    folder = project.find_project(arguments.project)
    batch.run(arguments.parameters, arguments.name, arguments.out, _overrides(arguments), folder)


def _study(arguments: Arguments) -> None:
    from vinestore.pipeline.studies import run_study

    overrides = _overrides(arguments)
    print(run_study(arguments.study, overrides=overrides, name=arguments.name, out=arguments.out))


def _show(frame: Any, *, csv: bool) -> None:
    from vinestore.cli.output import table_text, with_lists_as_text

    if csv:
        from vinestore.data import write_csv

        write_csv(with_lists_as_text(frame), sys.stdout)
    else:
        print(table_text(frame))


def _sql(arguments: Arguments) -> None:
    _show(_store(arguments).sql(arguments.query), csv=arguments.csv)


def _models(arguments: Arguments) -> None:
    columns = (
        "model, method, left(data_id, 8) as data_id, d, n, n_parameters, loglik, aic, bic, gic, "
        "holdout_loglik, round(seconds, 1) as seconds"
    )
    store = _store(arguments)
    frame = (
        store.models() if arguments.csv else store.sql(f"select {columns} from models order by 1")
    )
    _show(frame, csv=arguments.csv)


def _compare(arguments: Arguments) -> None:
    print(_store(arguments).compare(arguments.name, *arguments.others))


def _export(arguments: Arguments) -> None:
    _store(arguments).load(arguments.name).export(arguments.file)
    print(f"Exported {arguments.name} to {arguments.file}")


def _remove(arguments: Arguments) -> None:
    _store(arguments).remove(arguments.name)
    print(f"Removed {arguments.name} from the store; its notebooks and report are kept.")


def _lab(arguments: Arguments) -> None:
    from vinestore.pipeline.jupyter.lab import launch

    launch(arguments.out, arguments.jupyter_options)


def _inspect(arguments: Arguments) -> None:
    from vinestore.data import describe_file
    from vinestore.pipeline.settings import resolve

    settings = resolve("default", _overrides(arguments))
    options = settings.read_options(), settings.clean_options()
    print(describe_file(arguments.file, *options, labels=settings.labels))


def _init(arguments: Arguments) -> None:
    from vinestore.pipeline.jupyter.project import init

    copied = init(arguments.folder)
    print(f"Copied {len(copied)} files to {arguments.folder}; any that were there are untouched.")
    print("`vinestore run` uses them when started in that folder, or given it as --project.")


def _download(arguments: Arguments) -> None:
    from vinestore.data import download

    options = {key: getattr(arguments, key) for key in ("start", "end", "replace")}
    print(download(arguments.tickers, arguments.to, **options))


def _risk(arguments: Arguments) -> None:
    from vinestore.pipeline.parallel.executor import open_executor
    from vinestore.pipeline.risk import run_risk
    from vinestore.pipeline.settings import resolve

    keys = ("out", "levels", "horizon", "scenarios", "stress", "portfolio", "backtest", "seed")
    options = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
    with open_executor(resolve("default", {"workers": arguments.workers})) as executor:
        report = run_risk(arguments.name, arguments.weights, executor=executor, **options)
    print(report)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            message += "; a setting is given as --set KEY=VALUE"
        self.exit(MISTAKE, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **more: Any) -> None:
        from importlib.metadata import version

        print(f"vinestore {version('vinestore')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="vinestore",
        description="Vine copulas for thousands of variables, with every edge a row in DuckDB.",
        epilog="Start with: vinestore run demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, action: Callable, text: str, *shared: str) -> Callable:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(action=action)
        for flag in shared:
            sub.add_argument(flag, **_SHARED[flag])
        return sub.add_argument

    fitting = ("--data", "--labels", "--set", "--name", "--replace", "--project", "--out")
    add = command("run", _run, "fit a model through the five notebooks and store it", *fitting)
    add(
        "parameters",
        nargs="?",
        default="default",
        metavar="PRESET | FILE.yaml",
        help="default, paper, dissmann, demo, or a file of settings",
    )

    add = command("sql", _sql, "run a read-only query on the store", "--csv", "--out")
    add("query", metavar="QUERY")

    command("models", _models, "list the stored models", "--csv", "--out")

    add = command("compare", _compare, "compare models fitted to the same data", "--out")
    add("name", metavar="NAME")
    add("others", metavar="NAME", nargs="+")

    add = command("export", _export, "write a model for pyvinecopulib or R's VineCopula", "--out")
    add("name", metavar="NAME")
    add("file", metavar="FILE", type=Path, help=".json for pyvinecopulib, .csv for R")

    add = command("remove", _remove, "delete a model from the store", "--out")
    add("name", metavar="NAME")

    add = command("risk", _risk, "give a portfolio's VaR and shortfall, with a backtest", "--out")
    _add_risk_arguments(add)

    text = "repeat one of the paper's studies"
    add = command("study", _study, text, "--data", "--labels", "--set", "--name", "--out")
    add("study", metavar="STUDY | FILE.yaml", help="simulation, runtime or application")

    add = command("lab", _lab, "explore the store in JupyterLab", "--out")
    add("jupyter_options", nargs="*", metavar="-- OPTION", help="handed on to JupyterLab")

    text = "show how a file is read, and what a run would drop or flag"
    add = command("inspect", _inspect, text, "--labels", "--set")
    add("file", metavar="FILE", type=Path)

    add = command("download", _download, "get adjusted closes from Yahoo Finance")
    add("tickers", metavar="TICKER", nargs="+")
    add("--to", metavar="FILE", type=Path, required=True, help="the file to write")
    add("--start", metavar="DATE", help="the first day")
    add("--end", metavar="DATE", help="the last day")
    add("--replace", action="store_true", help="overwrite the file if it exists")

    add = command("init", _init, "copy the notebooks and presets into a folder, for editing")
    add("folder", metavar="DIR", type=Path)
    return parser


def _add_risk_arguments(add: Callable) -> None:
    add("name", metavar="NAME")
    add("--weights", metavar="FILE", required=True, help="a table of names and weights, or equal")
    add(
        "--level",
        dest="levels",
        metavar="LEVEL",
        type=float,
        action="append",
        help="may be repeated (default: 0.95 and 0.99)",
    )
    add("--horizon", metavar="DAYS", type=int, help="days ahead (default: 1)")
    add("--scenarios", metavar="N", type=int, help="simulated scenarios (default: 100000)")
    add("--stress", metavar="TEXT", help='such as "JPM falls 8%%"')
    add("--portfolio", metavar="NAME", help="the name under which the results are stored")
    add("--no-backtest", dest="backtest", action="store_false", help="skip the backtest")
    add("--seed", metavar="N", type=int, help="the simulation's seed (default: 0)")
    add("--workers", metavar="N", help="threads (default: all cores)")


def _folder(text: str) -> Path:
    return Path(text).expanduser()


_SHARED: dict[str, dict[str, Any]] = {
    "--out": {
        "metavar": "DIR",
        "type": _folder,
        "default": Path("outputs"),
        "help": "the folder of the store and the results (default: outputs)",
    },
    "--data": {"metavar": "FILE", "help": "the table to fit"},
    "--labels": {"metavar": "FILE", "help": "a table of each variable's sector or other group"},
    "--set": {
        "metavar": "KEY=VALUE",
        "action": "append",
        "default": [],
        "help": "change a setting; may be repeated",
    },
    "--name": {"help": "the name in the store (default: that of the preset or file)"},
    "--replace": {
        "action": "store_const",
        "const": True,
        "help": "overwrite a different model of that name",
    },
    "--project": {"metavar": "DIR", "type": _folder, "help": "a folder made by `vinestore init`"},
    "--csv": {"action": "store_true", "help": "write CSV with all digits"},
}
