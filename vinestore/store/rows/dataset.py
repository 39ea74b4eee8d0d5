"""A data set and a graph as rows, and back."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, fields
from typing import Any

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from vinestore.data import Note, Panel
from vinestore.data.cleaning.state import CleaningState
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
    d = len(data.names)
    margins = {
        column: pa.array([margin and getattr(margin, column) for margin in data.margins], kind)
        for column, kind in _MARGIN_COLUMNS.items()
    }
    prices = np.full(d, np.nan) if data.last_prices is None else data.last_prices
    labels = pa.array(data.labels, pa.string())
    cleaning = pa.array([data.cleaning and data.cleaning.to_json()], pa.string())
    return {
        "datasets": pa.table({"kind": [data.kind], "cleaning": cleaning}),
        "data_columns": pa.table(
            {"position": positions(d), "variable": data.names, "label": labels, **margins}
            | {"discrete": [name in data.discrete for name in data.names]}
        ).append_column("last_price", pa.array(prices, from_pandas=True)),
        **cell_rows(data),
        "data_notes": note_rows(data),
    }


def cell_rows(data: Dataset, start: int = 0) -> Rows:
    """The labels and the cells of the rows from `start` on."""
    numbers, d = positions(len(data.index))[start:], len(data.names)
    values, u = data.values[start:].ravel(), data.u[start:].ravel()
    # A missing cell has no row. A slice, unlike a mask, copies nothing.
    missing = np.isnan(values)
    cells = ~missing if missing.any() else slice(None)
    days = {
        "row_index": numbers,
        "row_label": data.index[start:],
        "holdout": numbers > data.n_train,
    }
    observations = {
        "row_index": np.repeat(numbers, d)[cells],
        "position": np.tile(positions(d), len(numbers))[cells],
        "value": values[cells],
        "u": u[cells],
    }
    return {"data_rows": pa.table(days), "observations": pa.table(observations)}


def note_rows(data: Dataset) -> pa.Table:
    notes = pa.Table.from_pylist([asdict(note) for note in data.notes], _NOTE_COLUMNS)
    return notes.append_column("position", pa.array(positions(len(notes))))


def dataset_from(rows: Rows, updated_cleaning: str | None = None) -> Dataset:
    """`updated_cleaning` is the state after the last update, if `rows` include updates."""
    days = in_order(rows["data_rows"], "row_index")
    columns = in_order(rows["data_columns"]).to_pylist()
    values, u = np.full((2, len(days) * len(columns)), np.nan)
    for batch in rows["observations"].to_batches():
        row, column = batch["row_index"].to_numpy(), batch["position"].to_numpy()
        cell = (row - 1).astype(np.int64) * len(columns) + (column - 1)
        values[cell], u[cell] = batch["value"].to_numpy(), batch["u"].to_numpy()
    notes = in_order(rows["data_notes"]).drop_columns("position").to_pylist()
    prices = np.array([column["last_price"] for column in columns], dtype=np.float64)
    text = updated_cleaning or rows["datasets"]["cleaning"][0].as_py()
    cleaning = CleaningState.from_json(text) if text else None
    if updated_cleaning and cleaning and cleaning.options.kind == "prices":
        by_name = dict(zip(cleaning.names, cleaning.level, strict=True))
        prices = np.array([by_name[column["variable"]] for column in columns])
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
        cleaning=cleaning,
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
