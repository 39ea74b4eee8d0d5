"""A data set and a graph as rows, and back."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, fields
from typing import Any

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from vinestore.data import Note, Panel
from vinestore.graph import Graph, PathStep
from vinestore.margins import Dataset, Margin, PooledMargin
from vinestore.store.rows.arrow import Rows, hash_of, in_order, positions

DATASET_TABLES = ("datasets", "data_rows", "data_columns", "observations", "data_notes")
GRAPH_TABLES = ("path", "graph_nodes", "graph_edges")

_MARGIN_FIELDS = {
    "ar_order": pa.int32(),
    "ma_order": pa.int32(),
    "distribution": pa.string(),
    "params": pa.list_(pa.float64()),
    "loglik": pa.float64(),
}
_MARGIN_COLUMNS = _MARGIN_FIELDS | {"param_names": pa.list_(pa.string())}
_NOTE_COLUMNS = pa.schema({field.name: pa.string() for field in fields(Note)})


def dataset_rows(data: Dataset) -> Rows:
    n_rows, d = data.u.shape
    margins = {
        column: pa.array([margin and getattr(margin, column) for margin in data.margins], kind)
        for column, kind in _MARGIN_COLUMNS.items()
    }
    prices = np.full(d, np.nan) if data.last_prices is None else data.last_prices
    labels = pa.array(data.labels, pa.string())
    notes = pa.Table.from_pylist([asdict(note) for note in data.notes], _NOTE_COLUMNS)
    # A missing cell has no row. A slice, unlike a mask, copies nothing.
    missing = np.isnan(data.values.ravel())
    cells = ~missing if missing.any() else slice(None)
    return {
        "datasets": pa.table({"kind": [data.kind]}),
        "data_rows": pa.table(
            {
                "row_index": positions(n_rows),
                "row_label": data.index,
                "holdout": np.arange(n_rows) >= data.n_train,
            }
        ),
        "data_columns": pa.table(
            {"position": positions(d), "variable": data.names, "label": labels, **margins}
            | {"discrete": [name in data.discrete for name in data.names]}
        ).append_column("last_price", pa.array(prices, from_pandas=True)),
        "observations": pa.table(
            {
                "row_index": np.repeat(positions(n_rows), d)[cells],
                "position": np.tile(positions(d), n_rows)[cells],
                "value": data.values.ravel()[cells],
                "u": data.u.ravel()[cells],
            }
        ),
        "data_notes": notes.append_column("position", pa.array(positions(len(notes)))),
    }


def dataset_from(rows: Rows) -> Dataset:
    days = in_order(rows["data_rows"], "row_index")
    columns = in_order(rows["data_columns"]).to_pylist()
    values, u = np.full((2, len(days) * len(columns)), np.nan)
    for batch in rows["observations"].to_batches():
        row, column = batch["row_index"].to_numpy(), batch["position"].to_numpy()
        cell = (row - 1).astype(np.int64) * len(columns) + (column - 1)
        values[cell], u[cell] = batch["value"].to_numpy(), batch["u"].to_numpy()
    notes = in_order(rows["data_notes"]).drop_columns("position").to_pylist()
    prices = np.array([column["last_price"] for column in columns], dtype=np.float64)
    return Dataset(
        names=tuple(column["variable"] for column in columns),
        index=tuple(days["row_label"].to_pylist()),
        kind=rows["datasets"]["kind"][0].as_py(),
        values=values.reshape(len(days), -1),
        u=u.reshape(len(days), -1),
        n_train=days["holdout"].to_pylist().count(False),
        labels=tuple(column["label"] for column in columns),
        margins=tuple(map(_margin_from, columns)),
        notes=tuple(Note(**note) for note in notes),
        last_prices=None if np.isnan(prices).all() else prices,
        discrete=frozenset(column["variable"] for column in columns if column["discrete"]),
    )


def add_last_prices(connection: Connection, result: int | None, data: Dataset | Panel) -> None:
    """Complete a data set that was stored in format 1, which has no prices."""
    if data.last_prices is not None:
        connection.execute(
            "UPDATE normalised.data_columns SET last_price = price "
            "FROM (SELECT unnest($names) AS name, unnest($prices) AS price) "
            "WHERE result = $result AND variable = name AND last_price IS NULL AND isfinite(price)",
            {"names": list(data.names), "prices": data.last_prices.tolist(), "result": result},
        )


def _margin_from(column: dict[str, Any]) -> Margin | PooledMargin | None:
    if column["distribution"] is None:
        return None
    if "pool" in column["param_names"]:
        return PooledMargin(column["params"], column["loglik"])
    return Margin(**{key: column[key] for key in _MARGIN_FIELDS})


def dataset_hash(data: Dataset) -> int:
    """A hash that, unlike `data_id`, covers the returns, margins, labels, notes and order too."""
    margins = [
        margin and (margin.ar_order, margin.ma_order, margin.distribution, margin.params)
        for margin in data.margins
    ]
    notes = [astuple(note) for note in data.notes]
    about = (data.data_id, data.kind, data.names, data.index, data.labels, margins, notes)
    return hash_of(about, data.values)


def graph_rows(graph: Graph, names: Sequence[str]) -> Rows:
    """The rows of a graph on the first of `names`; an observed market is not part of it."""
    names, ends = names[: len(graph.component)], np.reshape(graph.edges, (-1, 2)) + 1
    return {
        "path": pa.Table.from_pylist(
            [asdict(step) | {"chosen": bool(step.j == graph.chosen)} for step in graph.path]
        ),
        "graph_nodes": pa.table(
            {
                "position": positions(len(names)),
                "variable": names,
                "component": graph.component,
                "precision": graph.precision_diagonal,
            }
        ),
        "graph_edges": pa.table(
            {"position1": ends[:, 0], "position2": ends[:, 1], "precision": graph.precision}
        ),
    }


def graph_hash(graph: Graph) -> int:
    path = [(step.penalty, int(step.components), int(step.largest)) for step in graph.path]
    indices = graph.component.astype(np.int64), graph.edges.astype(np.int64)
    return hash_of(path, int(graph.chosen), *indices)


def graph_from(rows: Rows) -> Graph | None:
    """None for the rows of a method that has no graph."""
    if not rows.get("path"):
        return None
    path = in_order(rows["path"], "j")
    nodes = in_order(rows["graph_nodes"])
    edges = in_order(rows["graph_edges"], "position1", "position2")
    ends = np.column_stack([edges["position1"].to_numpy(), edges["position2"].to_numpy()])
    return Graph(
        path=tuple(PathStep(**step) for step in path.drop_columns("chosen").to_pylist()),
        chosen=path.filter(path["chosen"])["j"][0].as_py(),
        component=np.array(nodes["component"], dtype=np.int64),
        edges=ends.astype(np.int64) - 1,
        precision=np.array(edges["precision"]),
        precision_diagonal=np.array(nodes["precision"]),
    )
