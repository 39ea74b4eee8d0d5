"""Running several notebooks in one kernel, so that the libraries are imported only once."""

import asyncio
import contextlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_core.utils import run_sync

from vinestore.errors import InputError
from vinestore.pipeline.jupyter import server
from vinestore.pipeline.messages import KernelDied, NotebookFailure

START_SECONDS = 300
# A Unix socket's path has about 100 bytes at most.
MAX_SOCKET_PATH = 90


class _ThisPython(KernelSpecManager):
    """Ignores the user's registered kernels, since only this Python is sure to have vinestore."""

    modules: Sequence[str] = ()

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        # Without -P, a user's random.py in the current folder would be imported for Python's.
        command = [sys.executable, "-P", "-m", server.__name__, "{connection_file}"]
        return KernelSpec(argv=[*command, *self.modules], language="python")


class Kernel:
    """A kernel for a series of notebooks. Entering it starts it, and does not wait for it.

    Parameters
    ----------
    modules : sequence of str
        What the kernel imports while it starts.
    """

    def __init__(self, modules: Sequence[str] = ()) -> None:
        self._specs = _ThisPython()
        self._specs.modules = modules
        self._client: Any = None
        self._used = False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._scratch = Path(tempfile.mkdtemp(prefix="vinestore-"))
            stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            sockets = self._scratch / "socket"
            by_file = os.name == "posix" and len(os.fsencode(sockets)) <= MAX_SOCKET_PATH
            self.manager = AsyncKernelManager(
                kernel_spec_manager=self._specs,
                connection_file=str(self._scratch / "kernel.json"),
                transport="ipc" if by_file else "tcp",
                ip=str(sockets) if by_file else "127.0.0.1",
            )
            environment = os.environ | {
                "IPYTHONDIR": str(self._scratch),
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            }
            kernel_end, our_end = os.pipe()
            stack.callback(os.close, our_end)
            # The kernel exits when its standard input closes. Its output is discarded, since
            # the command's standard output is for results only.
            with open(kernel_end) as lifeline, open(os.devnull, "w") as nowhere:
                run_sync(self.manager.start_kernel)(env=environment, stdin=lifeline, stdout=nowhere)
            stack.callback(run_sync(self._stop))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    async def _stop(self) -> None:
        # Kill the kernel: no stage loses work by that, and an orderly shutdown takes a second.
        if self._client is not None:
            self._client.stop_channels()
        await self.manager.shutdown_kernel(now=True)

    @property
    def client(self) -> Any:
        if self._client is None:
            run_sync(self._connect)()
        return self._client

    async def _connect(self) -> None:
        self._client = self.manager.client()
        self._client.start_channels(stdin=False, hb=False)
        self._client.allow_stdin = False
        try:
            await self._client.wait_for_ready(timeout=START_SECONDS)
        except RuntimeError as error:
            raise NotebookFailure(f"the notebook kernel did not start: {error}") from None

    def call(self, function: Callable[..., Any] | str, *arguments: Any) -> Any:
        """Call a function in the kernel, given as itself or by its full name, with JSON values."""
        if not isinstance(function, str):
            function = f"{function.__module__}.{function.__name__}"
        request = json.dumps([*function.rsplit(".", 1), arguments])
        reply_file = self._scratch / "reply.json"
        code = (
            f"__import__('importlib').import_module({server.__name__!r})"
            f".answer({request!r}, {str(reply_file)!r})"
        )
        content = run_sync(self._execute)(self.client, code)["content"]
        if content["status"] != "ok":
            raise NotebookFailure(f"{function} failed in the kernel: {content.get('evalue')}")
        reply = json.loads(reply_file.read_text())
        if "fault" in reply:
            raise NotebookFailure(f"{function} failed in the kernel:\n{reply['fault']}")
        if "refusal" in reply:
            raise InputError(reply["refusal"])
        return reply["result"]

    async def _execute(self, client: Any, code: str) -> dict[str, Any]:
        reply = asyncio.ensure_future(
            client.execute_interactive(code, silent=True, output_hook=_pass_on_stderr)
        )
        while not (await asyncio.wait([reply], timeout=1))[0]:
            if not await self.manager.is_alive():
                reply.cancel()
                raise KernelDied
        return reply.result()

    def run(self, notebook: Path, output: Path, parameters: Mapping[str, Any]) -> list[str]:
        """Execute a notebook with papermill, save it as `output`, and return its warnings."""
        from vinestore.pipeline.jupyter.papermill_engine import execute

        if self._used:
            self.call(server.start_afresh, os.getcwd())
        self._used = True
        return execute(self, notebook, output, parameters)


def _pass_on_stderr(message: dict[str, Any]) -> None:
    if message["msg_type"] == "stream" and message["content"]["name"] == "stderr":
        sys.stderr.write(message["content"]["text"])


def run_notebook(notebook: Path, output: Path, parameters: Mapping[str, Any]) -> list[str]:
    """Execute one notebook in a kernel of its own; see `Kernel.run`."""
    with Kernel() as kernel:
        return kernel.run(notebook, output, parameters)
