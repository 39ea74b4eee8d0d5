"""Opening and creating one DuckDB file, and saying plainly why that failed."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import InputError, StoreError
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
    "enable_external_file_cache": False,
}
# Starting an instance takes five times as long as attaching a file, so one is kept between uses,
# with nothing attached. It is held by process id, because a fork would inherit it without threads.
_SPARE: dict[int, tuple[Path, Connection]] = {}
# For each older store that could not be migrated, its stamps and the folder of its copy.
_MIGRATED_COPIES: dict[Path, tuple[list[tuple[int, int]], tempfile.TemporaryDirectory]] = {}

# Closing any handle on a file drops all of a process's POSIX locks on it, and the outside client
# may be a connection in this very process. So another process makes the copy.
_COPY = """
import os, shutil, sys
for suffix in ("", ".wal"):
    if os.path.exists(sys.argv[1] + suffix):
        shutil.copyfile(sys.argv[1] + suffix, sys.argv[2] + suffix)
"""

_LOCKED = re.compile(r"Could not set lock|used by another process|Unique file handle conflict")
_HOLDER = re.compile(r"(?:held|open) in\s+(.*?) \(PID (\d+)\)")
_FULL = re.compile(r"No space left|File too large|quota exceeded|not enough space", re.IGNORECASE)
_UNUSABLE = re.compile(r"Cannot open file|Permission denied|Read-only file system|Access is denied")
# These match from the start, since a message can go on to quote a user's query or data.
_DAMAGED = re.compile(r"(IO Error: )?(Corrupt database file|Could not read enough bytes from file)")
_NO_DATABASE = re.compile(r"IO Error: The file .* is not a valid DuckDB database file")
# DuckDB takes ? for the start of a URL's query and a backslash for a separator, and wants UTF-8.
_MISREAD = re.compile(r"[\ud800-\udfff]" if os.name == "nt" else r"[?\\\ud800-\udfff]")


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


def real_path(path: Path) -> Path:
    real = os.path.realpath(path)
    if _MISREAD.search(real):
        raise InputError(
            f"a store's path must be UTF-8 without ? or \\, which DuckDB misreads; got {real!r}"
        )
    return Path(real)


def sibling(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


@contextmanager
def attach(path: Path, *, write: bool, patience: float = 0.0) -> Iterator[Connection]:
    """Connect to a file, waiting up to `patience` seconds for its lock.

    The file is attached to a DuckDB instance of our own, which cannot clash with the settings of
    a connection that the user holds in this process.
    """
    options = f"ROW_GROUP_SIZE {ROW_GROUP_SIZE}" if write else "READ_ONLY"
    statement = f"ATTACH {schema.literal(path)} AS store (TYPE duckdb, {options}); USE store"
    deadline = time.monotonic() + patience
    connection = _instance(path)
    with ExitStack() as unless_detached:
        unless_detached.callback(connection.close)
        while not _attached(connection, statement, path, last_try=time.monotonic() >= deadline):
            time.sleep(RETRY_SECONDS)
        yield connection
        # If the checkpoint fails here, what was committed is still safe in the log.
        with suppress(duckdb.Error):
            connection.execute("USE memory; DETACH store")
            unless_detached.pop_all()
            _SPARE[os.getpid()] = path, connection


@contextmanager
def open_store(path: Path, *, write: bool, patience: float = 0.0) -> Iterator[Connection]:
    """Connect to a store of this release's format, migrating an older one first.

    An older store that cannot be changed now is read through a migrated copy. The file may be
    read-only, another client may be reading it, or its disk may be full.
    """
    # Opening for writing already changes the file, so look at it read-only first.
    with attach(path, write=False, patience=patience) as connection:
        outdated = _known_version(connection, path) < schema.format_version()
        if not (write or outdated):
            yield connection
            return
    if outdated:
        try:
            _migrate(path, patience if write else 0.0)
        except (StoreError, duckdb.Error):
            if write:
                raise
            path = _migrated_copy(path, patience)
    with attach(path, write=write, patience=patience) as connection:
        yield connection


def _migrate(path: Path, patience: float = 0.0) -> None:
    with attach(path, write=True, patience=patience) as connection:
        schema.migrate(connection)


def _migrated_copy(path: Path, patience: float) -> Path:
    """A temporary copy in this release's format, which is reused until the store changes."""
    # While the store is open for reading, nobody can write to it.
    with attach(path, write=False, patience=patience):
        state, folder = _MIGRATED_COPIES.get(path, (None, None))
        if folder is None or state != stamps(path):
            folder = tempfile.TemporaryDirectory(prefix="vinestore-", ignore_cleanup_errors=True)
            if not copy_unchanged(path, Path(folder.name, path.name)):
                raise StoreError(
                    f"{path} has an older format and cannot be upgraded now. Copying it to "
                    f"{tempfile.gettempdir()} failed too; check the space there"
                )
            _migrate(Path(folder.name, path.name))
            _MIGRATED_COPIES[path] = stamps(path), folder
    return Path(folder.name, path.name)


def copy_unchanged(path: Path, target: Path) -> bool:
    """Copy a database and its log. False if that failed, or if the database changed meanwhile."""
    before = stamps(path)
    command = [sys.executable, "-I", "-S", "-c", _COPY, str(path), str(target)]
    return not subprocess.run(command, capture_output=True).returncode and stamps(path) == before


def stamps(path: Path) -> list[tuple[int, int]]:
    """The size and time of change of a database and its log."""
    states = [file.stat() for file in (path, sibling(path, ".wal")) if file.exists()]
    return [(state.st_size, state.st_mtime_ns) for state in states]


def create_store(path: Path) -> None:
    with drafted(path) as draft, attach(draft, write=True) as connection:
        schema.create(connection)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to build a database in, which becomes `path` only once it is whole."""
    draft = sibling(path, ".draft")
    delete(draft)
    try:
        yield draft
        # Renaming leaves the log behind, so checkpoint first. Closing would too, but hides errors.
        with attach(draft, write=True) as connection:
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


def is_full(error: Exception) -> bool:
    return bool(_FULL.search(str(error)))


def is_damaged(error: Exception) -> bool:
    return bool(_DAMAGED.match(str(error)))


def failure(path: Path, error: Exception) -> StoreError:
    """The message for an error of DuckDB or of the file system."""
    cause = str(error).strip().partition("\n")[0]
    if is_full(error):
        return StoreError(
            f"there is no space to write to {path}. The models stored earlier are intact; "
            f"free some space and try again ({cause})"
        )
    if isinstance(error, duckdb.OutOfMemoryException):
        return StoreError(f"there is too little memory to use {path} ({cause})")
    if isinstance(error, OSError) or _UNUSABLE.search(cause):
        return StoreError(f"cannot use {path} ({cause})")
    if "newer version of DuckDB" in str(error):
        return StoreError(f"{path} was written by a newer DuckDB; upgrade duckdb and vinestore")
    if is_damaged(error) or _NO_DATABASE.match(cause):
        what = "is damaged" if is_damaged(error) else "is damaged, or is no DuckDB file"
        return StoreError(
            f"{path} {what}, and was left as it is. Restore it from a backup, or move it away to "
            f"start a new store ({cause})"
        )
    return StoreError(f"DuckDB {duckdb.__version__} reported an error while using {path}: {cause}")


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


def _instance(path: Path) -> Connection:
    used_for, spare = _SPARE.pop(os.getpid(), (None, None))
    if spare is not None and used_for == path:
        return spare
    # By default, DuckDB would put its temporary files in the working folder.
    spill = sibling(path, f".tmp{os.getpid()}")
    connection = duckdb.connect(config=_CONFIG | {"temp_directory": str(spill)})
    # The lock stops queries that change settings, such as the file that a log is written to.
    return connection.execute("SET enable_progress_bar = false; SET lock_configuration = true")


def _attached(connection: Connection, statement: str, path: Path, *, last_try: bool) -> bool:
    try:
        connection.execute(statement)
    except duckdb.Error as error:
        if not _LOCKED.search(str(error)):
            raise failure(path, error) from None
        if last_try:
            raise LockedError(path, str(error)) from None
        return False
    return True
