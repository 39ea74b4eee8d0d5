"""The format of a store: its tables and views, its version, and the way up from older versions."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

# MIGRATIONS[i] turns the tables of format i + 1 into those of format i + 2. All that are due run
# in one transaction, after which the views are made anew.
MIGRATIONS: list[Callable[[Connection], None]] = []

_HEAD = re.compile(r"CREATE (?:TABLE normalised\.|VIEW )(\w+) .* -- (.*)")
_TABLE_COLUMN = re.compile(r" {4}(\w+) .* -- (.*)")
_COMPUTED_COLUMN = re.compile(r" {4}.* AS (\w+),? -- (.*)")
_REPEATED_COLUMN = re.compile(r" {4}(\w+)\.(\w+|\*),?")


def format_version() -> int:
    """The format that this release writes."""
    return len(MIGRATIONS) + 1


def literal(text: object) -> str:
    """Text as an SQL literal, for the statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


@cache
def table_columns() -> dict[str, dict[str, str]]:
    """For each table, the comments of its columns."""
    return {
        name: {match[1]: match[2] for line in lines if (match := _TABLE_COLUMN.fullmatch(line))}
        for name, _, lines in _definitions("tables.sql")
    }


def result_tables() -> list[str]:
    """The tables whose rows belong to a stage's result."""
    columns = table_columns()
    return [name for name in columns if "result" in columns[name] and "model" not in columns[name]]


def named_tables() -> list[str]:
    """The tables whose rows belong to a model's name."""
    return [name for name, columns in table_columns().items() if "model" in columns]


def create(connection: Connection) -> None:
    """Lay out an empty store."""
    connection.execute("BEGIN; CREATE SCHEMA normalised")
    for name, comment, lines in _definitions("tables.sql"):
        _define(connection, "TABLE", f"normalised.{name}", lines, comment, table_columns()[name])
    connection.execute(f"INSERT INTO normalised.format VALUES ({format_version()})")
    _create_views(connection)
    connection.execute("COMMIT")


def stored_version(connection: Connection) -> int:
    (version,) = connection.execute("SELECT max(version) FROM normalised.format").fetchall()[0]
    return version or 0


def migrate(connection: Connection) -> None:
    """Bring an older store up to this release's format, wholly or not at all."""
    connection.execute("BEGIN")
    for migration in MIGRATIONS[stored_version(connection) - 1 :]:
        migration(connection)
    _create_views(connection)
    connection.execute(f"UPDATE normalised.format SET version = {format_version()}; COMMIT")


def _create_views(connection: Connection) -> None:
    for name, comment, lines in _definitions("views.sql"):
        comments = {}
        for line in lines:
            if match := _COMPUTED_COLUMN.fullmatch(line):
                comments[match[1]] = match[2]
            elif match := _REPEATED_COLUMN.fullmatch(line):
                inherited = table_columns()[match[1]]
                comments |= inherited if match[2] == "*" else {match[2]: inherited[match[2]]}
        connection.execute(f"DROP VIEW IF EXISTS main.{name}")
        _define(connection, "VIEW", f"main.{name}", lines, comment, comments)


def _define(
    connection: Connection,
    kind: str,
    name: str,
    lines: list[str],
    comment: str,
    columns: dict[str, str],
) -> None:
    statements = ["\n".join(lines), f"COMMENT ON {kind} {name} IS {literal(comment)};"]
    statements += [
        f'COMMENT ON COLUMN {name}."{column}" IS {literal(text)};'
        for column, text in columns.items()
    ]
    connection.execute("\n".join(statements))


def _definitions(file: str) -> Iterator[tuple[str, str, list[str]]]:
    """The name, comment and lines of each table or view in a file beside this one."""
    for block in Path(__file__).with_name(file).read_text(encoding="utf-8").split("\n\n"):
        if head := _HEAD.search(block):
            yield head[1], head[2], block[head.start() :].splitlines()
