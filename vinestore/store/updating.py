"""Adding the new rows of an updated model to the stored model that it continues."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import StoreError
from vinestore.model import Model
from vinestore.store import catalogue
from vinestore.store.catalogue import Entry
from vinestore.store.rows import copula as copula_rows
from vinestore.store.rows import dataset as data_rows
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.arrow import Rows, add_result, fetch, hash_of, in_order
from vinestore.store.rows.dynamics import dynamics_arrays, factor_value_rows
from vinestore.store.rows.updates import EARLIER_SCORES, array_changes


def update_rows(before: Model, after: Model) -> Rows:
    """The rows that `after` has and the stored model `before` has not."""
    assert before.data is not None and after.data is not None
    start, n_notes, n_train = len(before.data.index), len(before.data.notes), before.data.n_train
    arrays = array_changes(dynamics_arrays(before.dynamics), dynamics_arrays(after.dynamics))
    unscored = before.row_scores is None and start > n_train
    if unscored:
        arrays[EARLIER_SCORES] = np.asarray(after.row_scores)[: start - n_train]
    return {
        **data_rows.cell_rows(after.data, start),
        **factor_value_rows(after.dynamics, start),
        **copula_rows.array_rows(arrays),
        "data_notes": data_rows.note_rows(after.data).slice(n_notes),
        "scores": model_rows.score_row(after, model_rows.digest(after)),
        "row_logliks": model_rows.row_loglik_rows(after).slice(start),
        "surprises": model_rows.surprise_rows(after, n_train if unscored else start),
    }


def add_update(connection: Connection, name: str, entry: Entry, after: Model, rows: Rows) -> None:
    """Store `update_rows`, if `name` still stands for the `entry` that they continue."""
    assert after.data is not None
    key = hash_of("update", entry.latest, rows["scores"]["digest"][0].as_py())
    now = catalogue.get(connection, name)
    if now.latest == key:
        return
    if now.latest != entry.latest:
        raise StoreError(
            f"another process changed the model {name!r} during this update; run it again"
        )
    cells = _in_stored_order(connection, entry, after.variables, rows["observations"])
    add_result(connection, key, "update", None, rows | {"observations": cells})
    connection.execute(
        "INSERT INTO normalised.updates VALUES (?, ?, ?)", [name, len(entry.updates) + 1, key]
    )
    state = after.data.cleaning
    connection.execute(
        "UPDATE normalised.models SET update_result = ?, cleaning = ? WHERE model = ?",
        [key, state and state.to_json(), name],
    )


def add_if_continued(connection: Connection, name: str, entry: Entry, model: Model) -> bool:
    """Store `model` as an update, if it is the stored one with further rows."""
    data, score = model.data, catalogue.score(connection, entry)
    if data is None or data.cleaning is None or score["n"] != data.n_train:
        return False
    if (n_rows := score["n"] + score["n_holdout"]) >= len(data.index):
        return False
    query = "SELECT count(*) FROM normalised.data_notes WHERE list_contains(?, result)"
    keys = [entry.results["preprocess"], *entry.updates]
    n_notes = connection.execute(query, [keys]).fetchall()[0][0]
    cut = {field: getattr(data, field)[:n_rows] for field in ("index", "values", "u")}
    shorter = replace(model, data=replace(data, notes=data.notes[:n_notes], **cut))
    if model_rows.digest(shorter) != score["digest"]:
        return False
    before = model_rows.model_from(model_rows.read(connection, name))
    add_update(connection, name, entry, model, update_rows(before, model))
    return True


def _in_stored_order(
    connection: Connection, entry: Entry, names: Sequence[str], cells: pa.Table
) -> pa.Table:
    """Data is stored in the file's order, and an observed market stands last in the model."""
    result = entry.results["preprocess"]
    assert result is not None
    stored = in_order(fetch(connection, result, ["data_columns"])["data_columns"])["variable"]
    place = pc.index_in(pa.array(names), stored.combine_chunks()).to_numpy() + 1
    position = pa.array(place[cells["position"].to_numpy() - 1], pa.int32())
    return cells.set_column(cells.column_names.index("position"), "position", position)
