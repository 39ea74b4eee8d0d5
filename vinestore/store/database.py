"""Connections to a store. Each is brief, so that threads and processes can take turns."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import duckdb
import filelock
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import StoreError, VinestoreWarning
from vinestore.store import files, pending

# Seconds to wait for an outside client: enough for a query, but too few to stall a run.
OUTSIDE_PATIENCE = 3.0
# Seconds to wait for another vinestore process, which needs only a few unless it is suspended.
TURN_PATIENCE = 600.0

# File locks belong to the whole process, so its threads must take turns among themselves.
_THREAD_LOCKS: dict[Path, threading.RLock] = {}
# What this process last warned of, so that a run warns once and not in every stage.
_OBSTACLES: dict[Path, str] = {}


class Database:
    """The file of a store, and its pending copy while an outside client locks it.

    vinestore's own processes queue at a lock file. If a process holds that lock and still finds
    the DuckDB file locked, the cause is a long query or an outside client.

    Attributes
    ----------
    carry_on : bool
        Whether a read of a locked store uses a pending copy and does not fail. A write always does.
    """

    def __init__(self, path: Path) -> None:
        self.path = files.real_path(path)
        self.pending = files.sibling(self.path, ".pending")
        self.carry_on = False

    def exists(self) -> bool:
        return self.path.exists() or self.pending.exists()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A read-only connection."""
        if not self.exists():
            raise StoreError(f"there is no store at {self.path}; `vinestore run` creates one")
        with self._guarded(), ExitStack() as stack:
            try:
                turn = self._turn()
            except OSError:
                # A store in a read-only folder can still be read, but nothing may be merged.
                newest = self.pending if self.pending.exists() else self.path
                store = files.open_store(newest, write=False, patience=OUTSIDE_PATIENCE)
                connection = stack.enter_context(store)
            else:
                with turn:
                    connection, _ = self._open(stack, write=False)
            yield connection

    @contextmanager
    def writing(self, name: str) -> Iterator[Connection]:
        """One transaction, which changes the rows of the model `name` and may add results."""
        with self._guarded():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._turn(), ExitStack() as stack:
                connection, is_pending = self._open(stack, write=True)
                connection.execute("BEGIN")
                if is_pending:
                    pending.note_change(connection, name)
                yield connection
                connection.execute("COMMIT")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self.path.is_dir():
            raise StoreError(
                f"a store must be a file, such as {self.path / 'store.duckdb'}; got a folder"
            )
        with _THREAD_LOCKS.setdefault(self.path, threading.RLock()):
            try:
                yield
            except duckdb.InterruptException:
                raise KeyboardInterrupt from None
            except (duckdb.Error, OSError) as error:
                raise files.failure(self.path, error) from error
            finally:
                files.restore_read_lock(self.path)

    def _turn(self) -> AbstractContextManager[object]:
        """Wait for the lock file, which the returned context releases."""
        lock = filelock.FileLock(files.sibling(self.path, ".lock"))
        try:
            return lock.acquire(TURN_PATIENCE, files.RETRY_SECONDS)
        except filelock.Timeout:
            raise StoreError(
                f"another vinestore process has held {lock.lock_file} for {TURN_PATIENCE:.0f} "
                "seconds; resume or end it, and try again"
            ) from None

    def _open(self, stack: ExitStack, *, write: bool) -> tuple[Connection, bool]:
        """A connection that `stack` closes, and whether it leads to the pending copy."""
        if not self.path.exists():
            files.create_store(self.path)
        try:
            if self.pending.exists():
                pending.merge(self.path, self.pending)
            main = files.open_store(self.path, write=write, patience=OUTSIDE_PATIENCE)
            connection = stack.enter_context(main)
            _OBSTACLES.pop(self.path, None)
            return connection, False
        except files.LockedError as lock:
            if not self.pending.exists():
                if not (write or self.carry_on):
                    raise
                pending.start(self.path, self.pending)
            self._warn(f"is locked by {lock.holder}", "that connection closes")
        except duckdb.Error as error:
            # A full disk must not make the stored models unreadable.
            if write or not (self.pending.exists() and files.is_full(error)):
                raise
            self._warn("has no space for the results that wait", "there is space")
        copy = files.open_store(self.pending, write=write, patience=TURN_PATIENCE)
        return stack.enter_context(copy), True

    def _warn(self, obstacle: str, cure: str) -> None:
        if _OBSTACLES.get(self.path) != obstacle:
            _OBSTACLES[self.path] = obstacle
            warnings.warn(
                f"{self.path} {obstacle}. Working on the copy {self.pending.name} beside it; once "
                f"{cure}, the next use of the store, such as `vinestore models`, adds the results.",
                VinestoreWarning,
                stacklevel=2,
            )
