"""Papermill on a kernel that is already running."""

import logging
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from vinestore.errors import InputError
from vinestore.pipeline.jupyter import server
from vinestore.pipeline.messages import KernelDied, NotebookFailure

# If jsonschema finds this package, it spends a second on a grammar that notebooks do not need.
_HIDDEN = "rfc3987_syntax"
_hide = _HIDDEN not in sys.modules
if _hide:
    sys.modules[_HIDDEN] = None  # type: ignore[assignment]
try:
    import nbformat
    import papermill
    from nbclient.exceptions import DeadKernelError
    from papermill.clientwrap import PapermillNotebookClient
    from papermill.engines import Engine, papermill_engines
finally:
    if _hide:
        del sys.modules[_HIDDEN]


class RunningKernel(Protocol):
    """What papermill needs of a `client.Kernel`."""

    manager: Any

    @property
    def client(self) -> Any: ...

    def call(self, function: Any, *arguments: Any) -> Any: ...


class _WarmEngine(Engine):
    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> None:
        kernel = options["kernel"]
        options["executed"].append(nb_man.nb)
        client = PapermillNotebookClient(nb_man, km=kernel.manager, stderr_file=sys.stderr)
        client.kc = kernel.client
        # On a busy machine, a large plot can take longer than the default of 4 s to arrive.
        client.iopub_timeout = 120
        client.execute()


papermill_engines.register("vinestore", _WarmEngine)
# A notebook takes every setting of its stage, also those that its parameter cell does not list.
logging.getLogger("papermill").addFilter(lambda record: "unknown parameter" not in str(record.msg))


def execute(
    kernel: RunningKernel, notebook: Path, output: Path, parameters: Mapping[str, Any]
) -> list[str]:
    """Run a notebook, save it as `output`, and return its warnings.

    If it refuses the user's input, `output` is left as it was. After any other failure, the
    notebook is saved with its traceback.
    """
    executed: list[Any] = []
    try:
        papermill.execute_notebook(
            # Papermill treats a path as a format string.
            str(notebook.absolute()).replace("{", "{{").replace("}", "}}"),
            None,
            dict(parameters),
            engine_name="vinestore",
            kernel_name="python3",
            language="python",
            progress_bar=False,
            kernel=kernel,
            executed=executed,
        )
    except papermill.PapermillExecutionError as error:
        if refusal := kernel.call(server.last_refusal):
            raise InputError(refusal) from None
        _save(executed[0], output)
        raise NotebookFailure(
            f"{notebook.name} stopped at In [{error.exec_count}] with {error.ename}: "
            f"{error.evalue}\nThe traceback is in {output}"
        ) from None
    except DeadKernelError:
        raise KernelDied from None
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        if executed:
            raise
        raise InputError(f"{notebook} is not a valid notebook: {error}") from None
    _save(executed[0], output)
    marks = (
        result.get("metadata", {}).get("vinestore", {})
        for cell in executed[0].cells
        for result in cell.get("outputs", [])
    )
    return [mark["warning"] for mark in marks if "warning" in mark]


def _save(notebook: Any, output: Path) -> None:
    output.parent.mkdir(parents=True, exist_ok=True)
    partial = output.with_name(f".{output.name}.{os.getpid()}")
    try:
        partial.write_text(nbformat.writes(notebook), encoding="utf-8")
        partial.replace(output)
    finally:
        partial.unlink(missing_ok=True)
