"""Moving a stage's result between Arrow tables and the store."""

import hashlib
import json
import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection as Connection

from vinestore.store import schema

# A result's rows by the name of their table, without the column `result`.
Rows = dict[str, pa.Table]

STAGES = ("preprocess", "partition", "fit_components", "fill", "evaluate")
LIBRARIES = (
    "vinestore",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "scikit-learn",
    "duckdb",
    "pyvinecopulib",
    "arch",
)


def hash_of(*parts: Any) -> int:
    """A 63-bit key for arrays and for whatever JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype.str}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).ravel().view(np.uint8).data)
        else:
            digest.update(json.dumps([part], sort_keys=True, default=str).encode())
    return int.from_bytes(digest.digest()[:8], "big") >> 1


def positions(count: int) -> np.ndarray:
    return np.arange(1, count + 1, dtype=np.int32)


def in_order(table: pa.Table, *columns: str) -> pa.Table:
    """The table sorted by the given columns, or else by `position`."""
    order = pc.sort_indices(table, [(column, "ascending") for column in columns or ["position"]])
    # Rows usually come back in order, and copying those of a large vine would be slow.
    return table if np.array_equal(order, np.arange(len(table))) else table.take(order)


@cache
def library_versions() -> str:
    versions = {"python": platform.python_version()}
    for library in LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return json.dumps(versions)


def insert(connection: Connection, table: str, rows: Any, **constants: Any) -> None:
    """Append an Arrow table or a DataFrame, with the same `constants` in every row."""
    if len(rows):
        columns = "".join(f", ${column} AS {column}" for column in constants)
        connection.register("incoming", rows)
        connection.execute(
            f"INSERT INTO normalised.{table} BY NAME SELECT *{columns} FROM incoming", constants
        )
        connection.unregister("incoming")


def has_result(connection: Connection, result: int) -> bool:
    query = "SELECT 1 FROM normalised.results WHERE result = ?"
    return bool(connection.execute(query, [result]).fetchall())


def add_result(
    connection: Connection, result: int, stage: str, seconds: float | None, rows: Rows
) -> None:
    """Store a result, unless another run has stored it meanwhile."""
    if has_result(connection, result):
        return
    for table, content in rows.items():
        insert(connection, table, content, result=result)
    connection.execute(
        "INSERT INTO normalised.results VALUES (?, ?, ?, ?)",
        [result, stage, seconds, library_versions()],
    )


def fetch(connection: Connection, result: int | tuple[int, ...], tables: Iterable[str]) -> Rows:
    """The rows of one result or of several in the given tables, in no promised order."""
    keys = ", ".join(f"{key:d}" for key in (result if isinstance(result, tuple) else [result]))
    return {
        table: connection.sql(
            f"SELECT * EXCLUDE (result) FROM normalised.{table} WHERE result IN ({keys})"
        ).to_arrow_table()
        for table in tables
    }


def collect_garbage(connection: Connection) -> None:
    """Delete the results that no model and no unfinished run uses."""
    columns = ", ".join(f"{stage}_result" for stage in STAGES)
    unused = connection.execute(
        "SELECT result FROM normalised.results EXCEPT SELECT result FROM normalised.steps "
        "EXCEPT SELECT result FROM normalised.updates "
        f"EXCEPT SELECT unnest([{columns}]) FROM normalised.models"
    ).fetchall()
    if unused:
        listed = ", ".join(str(result) for (result,) in unused)
        for table in schema.result_tables():
            connection.execute(f"DELETE FROM normalised.{table} WHERE result IN ({listed})")
