"""Sending tasks to a Dask cluster. Workers compute and return arrays; they never see the store."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
# How often a waiting run makes sure that the cluster can still answer.
WATCH_SECONDS = 5
LONGEST_GREETING = 2**16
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
        yield Cluster(client, address)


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

    def threads(self) -> int:
        """The workers' threads, counted afresh every few seconds, as workers come and go."""
        if time.monotonic() - self._counted > WATCH_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def submit(self, function: Callable[..., Any], task: tuple) -> "RemoteTask":
        # Bound into one object, since Dask would read tuples among the arguments as tasks.
        call = _Call(function, task, self._release)
        return RemoteTask(self._client.submit(call, pure=False), self)

    def wait(self, future: "Future") -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        announced = False
        while True:
            try:
                return future.result(WATCH_SECONDS)
            except TimeoutError:
                if not announced and not self.threads():
                    say(f"Waiting for a Dask worker to join {self._address}")
                    announced = True
            except (KilledWorker, FutureCancelledError, ImportError) as error:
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
    """A task as it runs on a worker."""

    _prepared_for: str | None = None

    def __init__(self, function: Callable[..., Any], task: tuple, release: str) -> None:
        self.function, self.task, self.release = function, task, release

    def __call__(self) -> Any:
        if _Call._prepared_for != self.release:
            if version("vinestore") != self.release:
                raise InputError(
                    f"Dask workers must have this machine's vinestore, {self.release}; "
                    f"got {version('vinestore')}"
                )
            limit_blas()
            _Call._prepared_for = self.release
        return self.function(*self.task)
