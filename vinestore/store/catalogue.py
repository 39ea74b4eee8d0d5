"""The names in a store, and the results that each stands for."""

import difflib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import InputError
from vinestore.model_name import check_name
from vinestore.store import schema
from vinestore.store.rows.arrow import STAGES

_RESULT_COLUMNS = ", ".join(f"{stage}_result" for stage in STAGES)


@dataclass(frozen=True)
class Entry:
    """A finished model. `results` has each stage's key; a model from `Store.save` lacks some."""

    results: Mapping[str, int | None]
    settings: Mapping[str, Any]
    seconds: float | None
    updates: tuple[int, ...] = ()

    @property
    def latest(self) -> int | None:
        """The result that has the model's current scores."""
        return self.updates[-1] if self.updates else self.results["evaluate"]


def find(connection: Connection, name: str) -> Entry | None:
    check_name(name)
    query = f"SELECT settings, seconds, {_RESULT_COLUMNS} FROM normalised.models WHERE model = ?"
    for settings, seconds, *results in connection.execute(query, [name]).fetchall():
        query = "SELECT result FROM normalised.updates WHERE model = ? ORDER BY position"
        updates = tuple(key for (key,) in connection.execute(query, [name]).fetchall())
        keys = dict(zip(STAGES, results, strict=True))
        return Entry(keys, json.loads(settings), seconds, updates)
    return None


def get(connection: Connection, name: str) -> Entry:
    entry = find(connection, name)
    if entry is None:
        raise unknown(connection, name)
    return entry


def unknown(connection: Connection, name: str) -> InputError:
    if is_started(connection, name):
        return InputError(f"the model {name!r} is not finished; run its command again to go on")
    rows = connection.execute("SELECT model FROM normalised.models").fetchall()
    nearest = difflib.get_close_matches(name, [model for (model,) in rows], n=5, cutoff=0)
    known = ", ".join(map(repr, nearest)) + (", ..." if len(rows) > len(nearest) else "")
    return InputError(f"name must be a stored model ({known or 'there is none'}); got {name!r}")


def is_started(connection: Connection, name: str) -> bool:
    """Whether a stage has been run under this name."""
    query = "SELECT 1 FROM normalised.steps WHERE model = ?"
    return bool(connection.execute(query, [name]).fetchall())


def score(connection: Connection, entry: Entry) -> dict[str, Any]:
    """A model's row of the table `scores`."""
    cursor = connection.execute("FROM normalised.scores WHERE result = ?", [entry.latest])
    return dict(
        zip((column[0] for column in cursor.description), cursor.fetchall()[0], strict=True)
    )


def updated_to(connection: Connection, entry: Entry | None) -> str | None:
    """The last row that updates have added to a model; None if it has had none."""
    if entry is None or not entry.updates:
        return None
    query = "SELECT arg_max(row_label, row_index) FROM normalised.data_rows WHERE result = ?"
    return connection.execute(query, [entry.latest]).fetchall()[0][0]


def find_equal(connection: Connection, digest: int) -> Entry | None:
    """A stored model with the given content."""
    names = connection.execute(
        "SELECT model FROM normalised.models JOIN normalised.scores ON result = evaluate_result "
        "WHERE digest = ? ORDER BY created LIMIT 1",
        [digest],
    ).fetchall()
    return find(connection, names[0][0]) if names else None


def publish(connection: Connection, name: str, entry: Entry) -> None:
    """Give `name` to a model. If it replaces another, that one's risk figures are deleted."""
    former = find(connection, name)
    if former is not None and former.results == entry.results:
        return
    forget(connection, name, keep="steps")
    seed = entry.settings.get("seed")
    connection.execute(
        "INSERT INTO normalised.models "
        f"(model, settings, seconds, seed, created, {_RESULT_COLUMNS}) "
        f"VALUES (?, ?, ?, try_cast(? AS BIGINT), ?{', ?' * len(STAGES)})",
        [
            name,
            settings_text(entry.settings),
            entry.seconds,
            str(seed),
            datetime.now(UTC).replace(tzinfo=None),
            *(entry.results[stage] for stage in STAGES),
        ],
    )


def forget(connection: Connection, name: str, *, keep: str | None = None) -> None:
    """Delete a name's rows from all tables but `keep`."""
    for table in schema.named_tables():
        if table != keep:
            connection.execute(f"DELETE FROM normalised.{table} WHERE model = ?", [name])


def settings_text(settings: Mapping[str, Any]) -> str:
    return json.dumps(dict(settings), ensure_ascii=False, default=str)
