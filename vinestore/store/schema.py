"""The format of a store: its tables and views, its version, and the way up from older versions."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import VinestoreWarning

_HEAD = re.compile(r"CREATE (?:TABLE normalised\.|VIEW )(\w+) .* -- (.*)")
_TABLE_COLUMN = re.compile(r" {4}(?P<name>\w+) (?P<type>.*?),? -- (?P<comment>.*)")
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
        name: {column["name"]: column["comment"] for column in _columns(lines)}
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


def _add_what_is_missing(connection: Connection) -> None:
    """The migration to a format that only adds: tables, columns at a table's end, and NULLs."""
    rows = connection.execute(
        "SELECT table_name, column_name, is_nullable FROM duckdb_columns() "
        "WHERE database_name = current_database() AND schema_name = 'normalised'"
    ).fetchall()
    allows_null = {(table, column): nullable for table, column, nullable in rows}
    stored_tables = {table for table, _ in allows_null}
    for name, comment, lines in _definitions("tables.sql"):
        table, changes = f"normalised.{name}", []
        for column in _columns(lines):
            if (name, column["name"]) not in allows_null:
                changes.append(f'ALTER TABLE {table} ADD "{column["name"]}" {column["type"]};')
            elif not allows_null[name, column["name"]] and "NOT NULL" not in column["type"]:
                changes.append(f'ALTER TABLE {table} ALTER "{column["name"]}" DROP NOT NULL;')
        statements = changes if name in stored_tables else lines
        _define(connection, "TABLE", table, statements, comment, table_columns()[name])


# MIGRATIONS[i] turns the tables of format i + 1 into those of format i + 2. All that are due run
# in one transaction, after which the views are made anew.
MIGRATIONS: list[Callable[[Connection], None]] = [_add_what_is_missing]


def _create_views(connection: Connection) -> None:
    taken = _names_of_the_user(connection)
    for name, comment, lines in _definitions("views.sql"):
        comments = {}
        for line in lines:
            if match := _COMPUTED_COLUMN.fullmatch(line):
                comments[match[1]] = match[2]
            elif match := _REPEATED_COLUMN.fullmatch(line):
                inherited = table_columns()[match[1]]
                comments |= inherited if match[2] == "*" else {match[2]: inherited[match[2]]}
        if name in taken:
            warnings.warn(
                f"the store has a table or view of your own called {name}, which was kept. "
                f"vinestore's view of that name is called vinestore_{name} in this store.",
                VinestoreWarning,
                stacklevel=2,
            )
            lines[0] = lines[0].replace(f"VIEW {name} ", f"VIEW vinestore_{name} ")
            name = f"vinestore_{name}"
        connection.execute(f"DROP VIEW IF EXISTS main.{name}")
        _define(connection, "VIEW", f"main.{name}", lines, comment, comments)


def _names_of_the_user(connection: Connection) -> set[str]:
    """The tables and views that someone has added. Ours have a comment and read `normalised`."""
    here = "database_name = current_database() AND schema_name = 'main'"
    rows = connection.execute(
        f"SELECT table_name FROM duckdb_tables() WHERE {here} UNION "
        f"SELECT view_name FROM duckdb_views() WHERE {here} "
        "AND (comment IS NULL OR NOT contains(sql, 'normalised.'))"
    ).fetchall()
    return {name.lower() for (name,) in rows}


def _columns(lines: list[str]) -> list[re.Match[str]]:
    return [match for line in lines if (match := _TABLE_COLUMN.fullmatch(line))]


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
