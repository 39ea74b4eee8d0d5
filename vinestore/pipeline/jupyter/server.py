"""The kernel's side of a run. Started as ``python -m vinestore.pipeline.jupyter.server``."""

import functools
import gc
import importlib
import json
import os
import shutil
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from vinestore.pipeline.memory import release_memory
from vinestore.pipeline.messages import plain_message, use_plain_warnings
from vinestore.pipeline.parallel import progress

# A worker needs the interpreter's lock briefly between two compiled calls. While another thread
# draws a plot, it would wait 5 ms each time at Python's default, longer than the calls take.
SWITCH_SECONDS = 2e-4


def serve(connection_file: str, *modules: str) -> None:
    """Import `modules` while the command is still busy with its own imports, then serve it."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    scratch = Path(connection_file).parent
    threading.Thread(target=_end_with_command, args=(lifeline, scratch), daemon=True).start()
    progress.command_stream = sys.stderr
    use_plain_warnings()

    # Imports make a million objects that are never freed, so the garbage collector skips them.
    gc.disable()
    # No debugger can attach to this kernel, so ipykernel is spared the slow import of one.
    sys.modules["debugpy"] = None  # type: ignore[assignment]
    from ipykernel.kernelapp import IPKernelApp

    app = IPKernelApp.instance(capture_fd_output=False, log_level="ERROR")
    for module in modules:
        importlib.import_module(module)
    app.initialize(["-f", connection_file, "--HistoryManager.enabled=False", "--xmode=Plain"])
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    sys.setswitchinterval(SWITCH_SECONDS)
    app.start()


def _end_with_command(lifeline: int, scratch: Path) -> None:
    """Exit when the command does. Its end of the pipe closes even if it is killed."""
    os.read(lifeline, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def answer(request: str, reply_file: str) -> None:
    """Make the call that `request` describes, and leave its outcome in `reply_file`."""
    module, function, arguments = json.loads(request)
    try:
        reply = {"result": getattr(importlib.import_module(module), function)(*arguments)}
    except Exception as error:
        message = plain_message(error)
        reply = {"fault": traceback.format_exc()} if message is None else {"refusal": message}
    Path(reply_file).write_text(json.dumps(reply))


def last_refusal() -> str | None:
    return plain_message(getattr(sys, "last_value", None))


def start_afresh(directory: str) -> None:
    """Clear the last notebook's variables before the next one runs."""
    from IPython import get_ipython

    shell: Any = get_ipython()
    shell.reset(new_session=False)
    shell.execution_count = 1
    os.chdir(directory)
    _freeze_once()
    release_memory()


@functools.cache
def _freeze_once() -> None:
    """Spare later collections, which stop all threads, the libraries that a notebook has loaded."""
    gc.freeze()


if __name__ == "__main__":
    serve(*sys.argv[1:])
