"""The commands that get and check data files."""

from pathlib import Path

from vinestore.cli.arguments import AddCommand, Arguments, overrides_from


def add_commands(command: AddCommand) -> None:
    text = "show how a file is read, and what a run would drop or flag"
    add = command("inspect", _inspect, text, "--labels", "--set")
    add("file", metavar="FILE", type=Path)

    add = command("download", _download, "get adjusted closes from Yahoo Finance")
    add("tickers", metavar="TICKER", nargs="+")
    add("--to", metavar="FILE", type=Path, required=True, help="the file to write")
    add("--start", metavar="DATE", help="the first day")
    add("--end", metavar="DATE", help="the last day")
    add("--replace", action="store_true", help="overwrite the file if it exists")


def _inspect(arguments: Arguments) -> None:
    from vinestore.data import describe_file
    from vinestore.pipeline.settings import resolve

    settings = resolve("default", overrides_from(arguments))
    options = settings.read_options(), settings.clean_options()
    print(describe_file(arguments.file, *options, labels=settings.labels, holdout=settings.holdout))


def _download(arguments: Arguments) -> None:
    from vinestore.data import download

    options = {key: getattr(arguments, key) for key in ("start", "end", "replace")}
    print(download(arguments.tickers, arguments.to, **options))
