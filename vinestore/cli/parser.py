"""The parser and the exit statuses.

Each module in `COMMAND_MODULES` adds its own commands. A command imports what it needs only when
it runs, so that the others start quickly.
"""

import argparse
import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from vinestore.cli import data_files, fitting, portfolios, stored
from vinestore.cli.arguments import SHARED_FLAGS, AddArgument, Arguments
from vinestore.pipeline.messages import NotebookFailure, plain_message, say, use_plain_warnings

COMMAND_MODULES = (fitting, stored, portfolios, data_files)
# These keep their finished work when they are interrupted.
RESUMABLE = ("run", "study")

FAILED, MISTAKE, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "action" not in arguments:
        parser.print_help()
        return MISTAKE
    use_plain_warnings()
    # Importing the libraries makes many objects and no garbage. Searching them for some, then and
    # at the exit, would take a fifth of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Print an escape for a letter that the terminal's encoding lacks, and do not fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        # Otherwise asyncio logs an error for each kernel message that it was waiting for.
        logging.getLogger("asyncio").disabled = True
        resumes = arguments.command in RESUMABLE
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


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="vinestore",
        description="Vine copulas for thousands of variables, with every edge a row in DuckDB.",
        epilog="Start with: vinestore run demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(
        name: str, action: Callable[[Arguments], None], text: str, *shared: str
    ) -> AddArgument:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=name, action=action)
        for flag in shared:
            sub.add_argument(flag, **SHARED_FLAGS[flag])
        return sub.add_argument

    for module in COMMAND_MODULES:
        module.add_commands(command)
    return parser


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
