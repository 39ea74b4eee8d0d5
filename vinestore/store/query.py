"""Running a user's SQL so that it can change nothing."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb
import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import InputError
from vinestore.store.files import is_damaged

Parameters = Sequence[Any] | Mapping[str, Any] | None

# A PIVOT is parsed into several statements.
_QUERY_TYPES = {"SELECT", "MULTI", "EXPLAIN"}
_EXPLAIN = re.compile(r"\s*explain(\s+analy[sz]e)?\b", re.IGNORECASE)
_WRITES = re.compile(r"must be at the top level|read-only mode|configuration has been locked")


def run_query(connection: Connection, query: str, params: Parameters) -> pd.DataFrame:
    """The result of one query on a read-only connection.

    Such a connection still lets COPY and EXPORT write files, and COPY can hide in a WITH clause.
    DuckDB allows neither inside a subquery, so the query runs as one. It can still read files.
    """
    if not isinstance(query, str) or query.encode(errors="replace").decode() != query:
        raise InputError(f"query must be UTF-8 text; got {query!r}")
    try:
        statements = connection.extract_statements(query)
    except duckdb.Error as error:
        raise InputError(str(error)) from None
    if len(statements) != 1:
        raise InputError(f"query must be one SQL statement; got {len(statements)}")
    if statements[0].type.name not in _QUERY_TYPES:
        raise _refusal(query)

    body = _without_semicolons(query)
    explain = match[0] if (match := _EXPLAIN.match(body)) else ""
    try:
        return _frame(connection.execute(f"{explain} FROM (\n{body[len(explain) :]}\n)", params))
    except duckdb.Error as error:
        message = str(error)
        if isinstance(error, duckdb.InterruptException) or is_damaged(error):
            raise
        if isinstance(error, duckdb.ParserException) or _WRITES.search(message):
            raise _refusal(query) from None
        message = re.sub(r"(?m)^LINE (\d+):", lambda line: f"LINE {int(line[1]) - 1}:", message)
        raise InputError(message) from None


def _frame(result: Connection) -> pd.DataFrame:
    """A sum of integers, or `count_if`, has 128 bits, which DuckDB hands to pandas as floats."""
    wide = [i for i, column in enumerate(result.description) if str(column[1]) == "HUGEINT"]
    frame = result.df()
    for position in wide:
        column = frame.iloc[:, position]
        if not column.abs().ge(2**53).any():
            frame.isetitem(position, column.astype("Int64" if column.hasnans else "int64"))
    return frame


def _without_semicolons(query: str) -> str:
    """The query with blanks for the semicolons around it; the tokens' offsets count bytes."""
    text = bytearray(query.encode())
    for offset, _ in duckdb.tokenize(query):
        if text[offset : offset + 1] == b";":
            text[offset] = ord(" ")
    return text.decode()


def _refusal(query: str) -> InputError:
    shown = " ".join(query.split())
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return InputError(
        "query must be read-only (SELECT, FROM, WITH, PIVOT, DESCRIBE, SHOW, SUMMARIZE or "
        f"EXPLAIN); got {shown!r}"
    )
