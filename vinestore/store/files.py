"""Opening and creating one DuckDB file, and saying plainly why that failed."""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import StoreError
from vinestore.store import schema

RETRY_SECONDS = 0.02

# A checkpoint rewrites a table's last row groups, and an edge's row can hold hundreds of names.
# At DuckDB's default of 122,880 rows, each new model would rewrite several earlier ones.
ROW_GROUP_SIZE = 16_384

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    # Without this, DuckDB 1.x clients cannot open the file.
    "storage_compatibility_version": "v1.0.0",
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
_LOCKED = re.compile(r"Could not set lock|used by another process|Unique file handle conflict")
_HOLDER = re.compile(r"(?:held|open) in\s+(.*?) \(PID (\d+)\)")
_FULL = re.compile(r"No space left|File too large|quota exceeded|not enough space", re.IGNORECASE)
_FORBIDDEN = re.compile(r"Permission denied|Read-only file system|Access is denied")


class LockedError(StoreError):
    """A DuckDB client other than vinestore has the file open."""

    def __init__(self, path: Path, cause: str) -> None:
        if match := _HOLDER.search(cause):
            self.holder = f"process {match[2]} ({match[1]})"
        elif "Unique file handle" in cause:
            self.holder = f"a DuckDB connection of this same process ({os.getpid()})"
        else:
            self.holder = "another process"
        super().__init__(f"{path} is locked by {self.holder}; close that connection and try again")


def sibling(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def attach(path: Path, *, write: bool, patience: float = 0.0) -> Connection:
    """Connect to a file, waiting up to `patience` seconds for its lock.

    Each connection is a DuckDB instance of its own, so that it cannot clash with the settings of
    a connection that the user holds in this process.
    """
    options = f"ROW_GROUP_SIZE {ROW_GROUP_SIZE}" if write else "READ_ONLY"
    connection = duckdb.connect(config=_CONFIG | {"temp_directory": _spill_folder(path)})
    deadline = time.monotonic() + patience
    while True:
        try:
            connection.execute(
                f"ATTACH {schema.literal(path)} AS store (TYPE duckdb, {options}); USE store; "
                "SET enable_progress_bar = false"
            )
            return connection
        except duckdb.Error as error:
            locked = _LOCKED.search(str(error))
            if not locked or time.monotonic() >= deadline:
                connection.close()
                raise (LockedError(path, str(error)) if locked else failure(path, error)) from None
        time.sleep(RETRY_SECONDS)


def open_store(path: Path, *, write: bool, patience: float = 0.0) -> Connection:
    """Connect to a store of this release's format, migrating an older one first."""
    # Opening for writing already changes the file, so look at it read-only first.
    connection = attach(path, write=False, patience=patience)
    try:
        version = _known_version(connection, path)
    except BaseException:
        connection.close()
        raise
    outdated = version < schema.format_version()
    if not (write or outdated):
        return connection
    connection.close()
    if outdated:
        with closing(attach(path, write=True, patience=patience)) as connection:
            schema.migrate(connection)
    return attach(path, write=write, patience=patience)


def create_store(path: Path) -> None:
    with drafted(path) as draft, closing(attach(draft, write=True)) as connection:
        schema.create(connection)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to build a database in, which becomes `path` only once it is whole."""
    draft = sibling(path, ".draft")
    delete(draft)
    try:
        yield draft
        # Closing hides a failed checkpoint, and the log would not follow the renamed file.
        with closing(attach(draft, write=True)) as connection:
            connection.execute("CHECKPOINT store")
        delete(path)
        os.replace(draft, path)
    finally:
        delete(draft)


def delete(path: Path) -> None:
    """Delete a database and its write-ahead log."""
    path.unlink(missing_ok=True)
    sibling(path, ".wal").unlink(missing_ok=True)


def restore_read_lock(path: Path) -> None:
    """Give a read-only connection that the user holds in this process its lock back.

    POSIX drops all of a process's locks on a file when any handle on it closes, as ours just did.
    Another process could then write under the user's queries.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):
        file = path.stat()
        for handle in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):
                same = os.path.samestat(os.fstat(handle), file)
                if same and fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                    fcntl.lockf(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)


def failure(path: Path, error: Exception) -> StoreError:
    """The message for an error of DuckDB or of the file system."""
    cause = str(error).strip().partition("\n")[0]
    if _FULL.search(str(error)):
        return StoreError(
            f"there is no space to write to {path}. The models stored earlier are intact; "
            f"free some space and try again ({cause})"
        )
    if isinstance(error, duckdb.OutOfMemoryException):
        return StoreError(f"there is too little memory to use {path} ({cause})")
    if isinstance(error, OSError) or _FORBIDDEN.search(cause):
        return StoreError(f"cannot use {path} ({cause})")
    if "newer version of DuckDB" in str(error):
        return StoreError(f"{path} was written by a newer DuckDB; upgrade duckdb and vinestore")
    return StoreError(
        f"{path} is damaged, or is no DuckDB file, and was left as it is. Restore it from a "
        f"backup, or move it away to start a new store ({cause})"
    )


def _known_version(connection: Connection, path: Path) -> int:
    try:
        version = schema.stored_version(connection)
    except (duckdb.CatalogException, duckdb.BinderException):
        version = 0
    if version < 1:
        raise StoreError(
            f"{path} is a DuckDB file but no vinestore store, and was left as it is; "
            "choose another path"
        )
    if version > schema.format_version():
        raise StoreError(
            f"{path} has format {version}, from a newer vinestore, and was left as it is. This "
            f"release reads formats up to {schema.format_version()}; upgrade vinestore"
        )
    return version


def _spill_folder(path: Path) -> str:
    """Beside the store, where DuckDB would otherwise use the working folder."""
    return str(sibling(path, f".tmp{os.getpid()}"))
