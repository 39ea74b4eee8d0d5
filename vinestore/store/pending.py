"""The copy of a store that takes the writes while an outside client holds the store's lock.

It is a store like any other, so a run goes through all its stages on it, reuses earlier results
and refuses names in use. One more table lists the names whose rows have changed.
"""

import itertools
import warnings
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import StoreError, VinestoreWarning
from vinestore.store import files, schema
from vinestore.store.rows.arrow import collect_garbage

COPY_ATTEMPTS = 3


def start(path: Path, pending: Path) -> None:
    """Make `pending` a copy of the locked store, or an empty store if it cannot be copied."""
    with files.drafted(pending) as draft:
        if not any(_copied(path, draft) for _ in range(COPY_ATTEMPTS)):
            files.delete(draft)
            with files.attach(draft, write=True) as connection:
                schema.create(connection)
        with files.open_store(draft, write=True) as connection:
            connection.execute("CREATE TABLE normalised.changed (model VARCHAR, former BIGINT)")


def note_change(connection: Connection, name: str) -> None:
    """Record that `name` is about to change, and which model it stood for until now."""
    connection.execute(
        "INSERT INTO normalised.changed "
        "SELECT $name, (SELECT evaluate_result FROM normalised.models WHERE model = $name) "
        "WHERE $name NOT IN (SELECT model FROM normalised.changed)",
        {"name": name},
    )


def merge(path: Path, pending: Path) -> None:
    """Move the changes in `pending` to the store, in one transaction, and delete `pending`."""
    with files.open_store(path, write=True) as connection:
        # An older release may have made the copy. Opening it here migrates it, like the store.
        with files.open_store(pending, write=False) as waiting:
            changed = waiting.execute("FROM normalised.changed").fetchall()
        connection.execute(f"ATTACH {schema.literal(pending)} AS pending (TYPE duckdb, READ_ONLY)")
        connection.execute("BEGIN")
        _copy_results(connection)
        _copy_joint_tails(connection)
        for name, former in changed:
            _copy_name(connection, name, _place(connection, name, former))
        collect_garbage(connection)
        connection.execute("COMMIT; DETACH pending")
    files.delete(pending)


def _copied(path: Path, draft: Path) -> bool:
    """Copy the store. False if the outside client changed it during the copy."""
    files.delete(draft)
    if not files.copy_unchanged(path, draft):
        return False
    try:
        with files.attach(draft, write=False):
            return True
    except StoreError:
        return False


def _copy_results(connection: Connection) -> None:
    missing = connection.execute(
        "SELECT result FROM pending.normalised.results "
        "EXCEPT SELECT result FROM store.normalised.results"
    ).fetchall()
    if not missing:
        return
    listed = ", ".join(str(result) for (result,) in missing)
    for table in schema.result_tables():
        connection.execute(
            f"INSERT INTO store.normalised.{table} "
            f"FROM pending.normalised.{table} WHERE result IN ({listed})"
        )


def _copy_joint_tails(connection: Connection) -> None:
    """These rows may have been added to a result that the store has already."""
    for table in ("joint_tails", "sector_tails"):
        connection.execute(
            f"INSERT INTO store.normalised.{table} FROM pending.normalised.{table} "
            f"WHERE result NOT IN (SELECT result FROM store.normalised.{table})"
        )


def _place(connection: Connection, name: str, former: int | None) -> str:
    """The name to merge under. It gets a suffix if the store has meanwhile used it otherwise."""
    stored, waiting = (
        dict(
            connection.execute(
                f"SELECT model, evaluate_result FROM {database}.normalised.models"
            ).fetchall()
        )
        for database in ("store", "pending")
    )
    if stored.get(name) in (None, former, waiting.get(name)):
        return name
    candidates = (f"{name}-{number}" for number in itertools.count(2))
    other = next(
        candidate
        for candidate in candidates
        if candidate not in waiting and stored.get(candidate) in (None, waiting.get(name))
    )
    warnings.warn(
        f"the store already had a different model {name!r}, so the one that waited for the lock "
        f"is stored as {other!r}",
        VinestoreWarning,
        stacklevel=2,
    )
    return other


def _copy_name(connection: Connection, name: str, place: str) -> None:
    for table in schema.named_tables():
        connection.execute(f"DELETE FROM store.normalised.{table} WHERE model = ?", [place])
        connection.execute(
            f"INSERT INTO store.normalised.{table} "
            f"SELECT * REPLACE (? AS model) FROM pending.normalised.{table} WHERE model = ?",
            [place, name],
        )
