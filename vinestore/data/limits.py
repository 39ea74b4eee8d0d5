"""The largest inputs that are taken, checked before the work that they would cause."""

from pathlib import Path

import psutil

from vinestore.errors import InputError

MIN_ROWS = 20
MAX_VARIABLES = 20_000
MAX_ROWS = 1_000_000
MAX_CELLS = 200_000_000
MAX_BYTES = 2 * 1024**3
# Reading and cleaning hold up to this many float64 copies of a table at once.
WORKING_COPIES = 4
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class LimitError(InputError):
    """An input that is past a limit, or too large for the memory."""


def check_shape(rows: int, variables: int) -> None:
    """Refuse a table that is past a limit or cannot fit in memory."""
    if variables > MAX_VARIABLES:
        raise LimitError(f"data must have at most {MAX_VARIABLES:,} variables; got {variables:,}")
    if rows > MAX_ROWS:
        raise LimitError(f"data must have at most {MAX_ROWS:,} rows; got {rows:,}")
    check_cells(rows * variables, 8 * WORKING_COPIES)


def check_cells(cells: int, bytes_per_cell: int) -> None:
    """Refuse more cells than the limit, or than the memory, allows."""
    if cells > MAX_CELLS:
        raise LimitError(f"data must have at most {MAX_CELLS:,} cells; got {cells:,}")
    check_memory(cells * bytes_per_cell, f"a table of {cells:,} cells")


def check_bytes(size: int) -> None:
    """Refuse a file, archive or folder that unpacks to more than the limit."""
    if size > MAX_BYTES:
        raise LimitError(
            f"data must unpack to at most {_amount(MAX_BYTES)}; got {_amount(size)} or more"
        )
    check_memory(2 * size, "the unpacked file")


def check_memory(n_bytes: float, what: str) -> None:
    """Refuse a job that needs more memory than this machine, or its container, has.

    Parameters
    ----------
    n_bytes : float
        The memory that the job needs.
    what : str
        The job, as the subject of the message.

    Examples
    --------
    >>> try:
    ...     check_memory(1e18, "this table")
    ... except vs.InputError as error:
    ...     print(error)
    this table must fit in this machine's ...
    """
    total = total_memory()
    if n_bytes > total:
        raise LimitError(
            f"{what} must fit in this machine's {_amount(total)} of memory; it needs about "
            f"{_amount(n_bytes)}. Use fewer variables or rows"
        )


def total_memory() -> int:
    """Bytes of memory installed, or the container's limit if that is lower."""
    total = psutil.virtual_memory().total
    for limit in CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(limit).read_text()))
        except (OSError, ValueError):
            continue
    return total


def _amount(n_bytes: float) -> str:
    return f"{n_bytes / 1024**3:,.1f} GiB" if n_bytes >= 1024**3 else f"{n_bytes / 1024**2:.1f} MiB"
