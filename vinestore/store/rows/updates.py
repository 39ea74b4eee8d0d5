"""The rows that updates add to a stored model.

Each update is a result of its own, which holds the new rows alone, in the tables that the fit uses
too. The fit's results stay as they are, for other models may share them. Only the state of
cleaning, which is large and of no use later, is overwritten, in the model's own row.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from vinestore.store.catalogue import Entry
from vinestore.store.rows import copula as copula_rows
from vinestore.store.rows.arrow import Rows, fetch

# An array of this name holds further rows of the array without the prefix. Any other replaces it.
MORE = "more_"
# The scores of the fit's own hold-out rows, which format 1 lacks. The first update adds them.
EARLIER_SCORES = "earlier_scores"
_GROWING = ("data_rows", "observations", "data_notes", "row_logliks", "factor_values")


def with_updates(connection: Connection, entry: Entry, stage: str, tables: Iterable[str]) -> Rows:
    """The rows of the stage preprocess or evaluate, as if the updates had been hold-out rows."""
    result = entry.results[stage]
    assert result is not None
    rows = fetch(connection, result, tables)
    if not entry.updates:
        return rows
    for table in rows.keys() & _GROWING:
        later = fetch(connection, entry.updates, [table])[table]
        rows[table] = pa.concat_tables([rows[table], later])
    if "scores" in rows:
        rows |= fetch(connection, entry.updates[-1], ["scores"])
    if "arrays" in rows:
        arrays = _joined_arrays(connection, entry, copula_rows.arrays_from(rows))
        if (earlier := arrays.pop(EARLIER_SCORES, None)) is not None:
            rows["row_logliks"] = _with_earlier_scores(rows["row_logliks"], earlier)
        rows |= copula_rows.array_rows(arrays)
    return rows


def array_changes(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> dict:
    """What has to be stored of the arrays `after`, given those `before`."""
    changes = {}
    for name, array in after.items():
        old = before[name]
        if len(array) > len(old) and np.array_equal(array[: len(old)], old, equal_nan=True):
            changes[MORE + name] = array[len(old) :]
        elif not np.array_equal(array, old, equal_nan=True):
            changes[name] = array
    return changes


def _joined_arrays(connection: Connection, entry: Entry, fitted: dict[str, np.ndarray]) -> dict:
    table = connection.sql(
        "SELECT name, dtype, shape, elements FROM normalised.arrays "
        "WHERE list_contains($keys, result) ORDER BY list_position($keys, result)",
        params={"keys": list(entry.updates)},
    ).to_arrow_table()
    pieces = {name: [array] for name, array in fitted.items()}
    for row in table.to_pylist():
        array, name = np.array(row["elements"], row["dtype"]).reshape(row["shape"]), row["name"]
        if name.startswith(MORE):
            pieces[name.removeprefix(MORE)].append(array)
        else:
            pieces[name] = [array]
    return {name: np.concatenate(parts) for name, parts in pieces.items()}


def _with_earlier_scores(table: pa.Table, earlier: np.ndarray) -> pa.Table:
    table = table.sort_by("row_index")
    scores, stop = table["score"].to_numpy().copy(), table["score"].null_count
    scores[stop - len(earlier) : stop] = earlier
    column = pa.array(scores, from_pandas=True)
    return table.set_column(table.column_names.index("score"), "score", column)
