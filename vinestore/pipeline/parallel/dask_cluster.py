"""Sending tasks to a Dask cluster. Workers compute and return arrays; they never see the store."""

import importlib
import pickle
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from vinestore.errors import InputError, VinestoreError
from vinestore.pipeline.messages import say
from vinestore.pipeline.parallel.blas import limit_blas

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 5
# How often a run looks for workers that have joined or left.
WATCH_SECONDS = 2
LONGEST_GREETING = 2**16
# The number of faulty workers that a message names.
NAMED = 3
NO_SCHEDULER = "what listens there did not answer as a scheduler"


def check_scheduler(address: str) -> None:
    """Refuse an address at which no scheduler listens, without the cost of importing Dask."""
    if find_spec("distributed") is None:
        raise InputError("scheduler needs Dask: pip install distributed")
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.scheme not in ("tcp", "tls"):
        raise InputError(
            f"scheduler must be an address such as tcp://127.0.0.1:8786; got {address!r}"
        )
    try:
        connection = socket.create_connection((host, port), CONNECT_SECONDS)
    except (OSError, UnicodeError) as error:
        raise _unreachable(address, getattr(error, "strerror", None) or str(error)) from None
    with connection:
        if parts.scheme == "tcp" and not _greets_like_dask(connection):
            raise _unreachable(address, NO_SCHEDULER)


def _greets_like_dask(connection: socket.socket) -> bool:
    """Dask speaks first, starting with its greeting's length. Its client would wait for ever."""
    try:
        with connection.makefile("rb") as stream:
            return 0 < int.from_bytes(stream.read(8), "little") < LONGEST_GREETING
    except OSError:
        return False


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    check_scheduler(address)
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError):
        raise _unreachable(address, NO_SCHEDULER) from None
    with client:
        cluster = Cluster(client, address)
        cluster.check_workers()
        yield cluster


def _unreachable(address: str, reason: str) -> InputError:
    return InputError(
        f"cannot reach the Dask scheduler at {address}: {reason}. Start one with "
        "`dask scheduler`, or leave the setting scheduler out to use this machine's cores"
    )


class Cluster:
    def __init__(self, client: "Client", address: str) -> None:
        self._client, self._address = client, address
        self._release = version("vinestore")
        self._threads, self._counted = 0, -float("inf")
        self._checked: set[str] = set()

    def threads(self) -> int:
        """The workers' threads, counted afresh every few seconds, as workers come and go."""
        if time.monotonic() - self._counted > WATCH_SECONDS:
            self.check_workers()
        return self._threads

    def check_workers(self) -> None:
        """Count the workers, and refuse any new one that cannot run this release of vinestore."""
        workers = self._client.nthreads()
        self._threads, self._counted = sum(workers.values()), time.monotonic()
        new = sorted(workers.keys() - self._checked)
        if not new:
            return
        question = _pack(_installed_release, ())
        answers = self._client.run(pickle.loads, question, workers=new, on_error="return")
        faults = []
        for worker, answer in answers.items():
            if answer == self._release:
                self._checked.add(worker)
            elif isinstance(answer, str):
                faults.append(f"{worker} has vinestore {answer}")
            # A worker that has left meanwhile gives a connection error, and Dask does without it.
            elif not isinstance(answer, OSError):
                faults.append(f"{worker} cannot import it ({type(answer).__name__}: {answer})")
        if faults:
            more = f"; and {len(faults) - NAMED} more" if len(faults) > NAMED else ""
            raise InputError(
                f"every Dask worker needs this machine's vinestore, {self._release}, but "
                f"{'; '.join(faults[:NAMED])}{more}. Install it there or stop that worker; the "
                "same command then goes on"
            )

    def submit(self, function: Callable[..., Any], task: tuple) -> "RemoteTask":
        self.threads()
        call = _pack(_run, (self._release, function, task))
        return RemoteTask(self._client.submit(pickle.loads, call, key=_key(function)), self)

    def wait(self, future: "Future") -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        announced = False
        while True:
            try:
                return future.result(WATCH_SECONDS)
            except TimeoutError:
                if not self.threads() and not announced:
                    say(f"Waiting for a Dask worker to join {self._address}")
                    announced = True
            except Exception as error:
                if not isinstance(error, FutureCancelledError):
                    # The task may have gone to a worker that joined since the last check.
                    self.check_workers()
                if not isinstance(error, KilledWorker | FutureCancelledError | ImportError):
                    raise
                raise VinestoreError(
                    f"the Dask cluster at {self._address} could not finish a task ({error}). "
                    "Check that it is up and has vinestore; the same command then goes on"
                ) from None


class RemoteTask:
    def __init__(self, future: "Future", cluster: Cluster) -> None:
        self._future, self._cluster = future, cluster

    def result(self) -> Any:
        return self._cluster.wait(self._future)

    def cancel(self) -> None:
        self._future.release()


class _Call:
    """Unpickling this object makes the call, and gives its result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple:
        return self._call


def _pack(function: Callable[..., Any], arguments: tuple) -> bytes:
    """A call as bytes, for a worker to run with `pickle.loads`.

    Dask waits for ever on a task that a worker cannot unpickle. Any worker can receive bytes, so
    a missing module becomes an error of the task. The scheduler needs no vinestore either.
    """
    import cloudpickle

    return cloudpickle.dumps(_Call(function, arguments))


def _key(function: Callable[..., Any]) -> str:
    """A task's name in Dask's logs and dashboard."""
    return f"{getattr(function, '__name__', 'vinestore').strip('_')}-{uuid.uuid4().hex}"


@cache
def _installed_release() -> str:
    """Runs once on each worker. It imports the numerical libraries, and limits their threads."""
    importlib.import_module("vinestore.pipeline.compute")
    limit_blas()
    return version("vinestore")


def _run(release: str, function: Callable[..., Any], task: tuple) -> Any:
    if _installed_release() != release:
        raise ImportError(f"the worker has vinestore {_installed_release()}, not {release}")
    return function(*task)
