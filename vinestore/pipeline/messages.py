"""How errors and warnings read on the command line."""

import shutil
import sys
import warnings
from typing import Any, TextIO

from vinestore.errors import VinestoreError, VinestoreWarning


class NotebookFailure(VinestoreError):
    """A notebook stopped for a reason other than the user's input."""


class KernelDied(NotebookFailure):
    def __str__(self) -> str:
        return (
            "the notebook kernel died, perhaps for lack of memory; "
            "the same command goes on from the last checkpoint"
        )


def plain_message(error: BaseException | None) -> str | None:
    """What to tell the user, unless the error is a fault in the code."""
    if isinstance(error, VinestoreError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer variables or rows, or a smaller max_component"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return None


def use_plain_warnings() -> None:
    """Show our own warnings without the line of source that raised them."""
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> str:
        if issubclass(category, VinestoreWarning):
            return f"Warning: {message}\n"
        return usual(message, category, *where, **more)

    warnings.formatwarning = plain


def over_progress_bar(line: str, stream: TextIO) -> str:
    """The line in a form that overwrites any progress bar that a terminal shows."""
    return "\r" + line.ljust(shutil.get_terminal_size().columns - 1) if stream.isatty() else line


def say(line: str) -> None:
    """Progress goes to standard error, so that standard output holds results alone."""
    print(line, file=sys.stderr, flush=True)
