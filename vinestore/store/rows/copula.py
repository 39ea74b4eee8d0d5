"""Vines, factor trees and baselines as rows, and back."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.model import edge_table
from vinestore.pairs import PairCopula
from vinestore.select import Factors, Grown, TreeCount
from vinestore.store.rows.arrow import Rows, hash_of, in_order, positions
from vinestore.vine import LATENT_NAMES, Edge, Structure, Vine

VINE_TABLES = ("vines", "vine_columns", "edges")
GROWN_TABLES = (*VINE_TABLES, "tree_counts")
FACTOR_TABLES = ("vines", "edges", "arrays")

_EDGE_COLUMNS = pa.schema(
    {
        "tree": pa.int32(),
        "var1": pa.string(),
        "var2": pa.string(),
        "conditioning": pa.list_(pa.string()),
        "family": pa.string(),
        "rotation": pa.int32(),
        "params": pa.list_(pa.float64()),
        **dict.fromkeys(("loglik", "aic", "tau", "lower_tail", "upper_tail", "df"), pa.float64()),
        "component": pa.int32(),
        "origin": pa.string(),
    }
)


def vine_rows(vine: Vine, names: Sequence[str], *, trees_below: int = 0) -> Rows:
    """The rows of a vine on the observed variables `names`, above `trees_below` factor trees."""
    structure = vine.structure
    entries = _lists([column[::-1] for column in structure.columns])
    columns = {
        "position": positions(structure.size),
        "diagonal": structure.diagonal + 1,
        "entries": pa.LargeListArray.from_arrays(entries.offsets, entries.values.to_numpy() + 1),
    }
    rows = _edge_rows(vine.edges, names, vine.n_latent, trees_below)
    return rows | {"vine_columns": pa.table(columns)}


def vine_from(rows: Rows) -> Vine:
    table = in_order(rows["vine_columns"])
    entries = table["entries"].combine_chunks()
    columns = _split(entries.flatten().to_numpy() - 1, entries)
    structure = Structure(
        table["diagonal"].to_numpy() - 1, tuple(column[::-1].copy() for column in columns)
    )
    return Vine(structure, _edges_from(rows), rows["vines"]["n_latent"][0].as_py())


def vine_hash(vine: Vine) -> int:
    edges, structure = vine.edges, vine.structure
    ends = np.array([(e.var1, e.var2, e.tree, e.copula.rotation) for e in edges], dtype=np.int64)
    return hash_of(
        ends,
        [(edge.copula.family, edge.origin) for edge in edges],
        np.array([value for edge in edges for value in edge.copula.params], dtype=np.float64),
        np.concatenate([structure.diagonal, *structure.columns]).astype(np.int32),
    )


def grown_rows(grown: Grown, names: Sequence[str], *, trees_below: int = 0) -> Rows:
    counts = pa.Table.from_pylist([count._asdict() for count in grown.counts])
    return vine_rows(grown.vine, names, trees_below=trees_below) | {"tree_counts": counts}


def grown_from(rows: Rows) -> Grown:
    counts = in_order(rows["tree_counts"], "tree").to_pylist()
    return Grown(vine_from(rows), [TreeCount(**count) for count in counts])


def factor_rows(factors: Factors, names: Sequence[str]) -> Rows:
    arrays = {"proxies": factors.proxies, "observed": np.array(factors.observed)}
    return _edge_rows(factors.edges, names, factors.proxies.shape[1], 0) | array_rows(arrays)


def factors_from(rows: Rows) -> Factors:
    arrays = arrays_from(rows)
    return Factors(_edges_from(rows), arrays["proxies"], bool(arrays["observed"]))


def array_rows(arrays: Mapping[str, np.ndarray]) -> Rows:
    """Integers pass through doubles, which hold every index exactly."""
    table = {
        "name": pa.array(list(arrays), pa.string()),
        "dtype": pa.array([array.dtype.name for array in arrays.values()], pa.string()),
        "shape": pa.array([array.shape for array in arrays.values()], pa.list_(pa.int64())),
        "elements": _lists([array.ravel() for array in arrays.values()], np.float64),
    }
    return {"arrays": pa.table(table)}


def arrays_from(rows: Rows) -> dict[str, np.ndarray]:
    table = rows["arrays"]
    about = table.drop_columns("elements").to_pylist()
    return {
        array["name"]: elements.values.to_numpy().astype(array["dtype"]).reshape(array["shape"])
        for array, elements in zip(about, table["elements"], strict=True)
    }


def edge_frame(rows: Rows) -> pd.DataFrame:
    """The columns of the view `edges`, without `model`."""
    if "edges" not in rows:
        return _EDGE_COLUMNS.empty_table().to_pandas()
    return in_order(rows["edges"]).select(_EDGE_COLUMNS.names).to_pandas()


def _edge_rows(edges: Sequence[Edge], names: Sequence[str], n_latent: int, below: int) -> Rows:
    nodes = [*names, *LATENT_NAMES[:n_latent]]
    frame = edge_table(edges, nodes)
    frame["tree"] += below
    sets = _lists([edge.conditioning for edge in edges])
    columns = {
        "position": positions(len(edges)),
        "conditioning": pa.LargeListArray.from_arrays(
            sets.offsets, pa.array(nodes, pa.large_string()).take(sets.values)
        ),
    }
    for field in _EDGE_COLUMNS:
        if field.name not in columns:
            columns[field.name] = pa.array(frame[field.name].tolist(), field.type, from_pandas=True)
    vines = pa.table({"nodes": [nodes], "n_latent": [n_latent]})
    return {"vines": vines, "edges": pa.table(columns)}


def _edges_from(rows: Rows) -> tuple[Edge, ...]:
    nodes = rows["vines"]["nodes"][0].values

    def indices(names: pa.ChunkedArray) -> np.ndarray:
        return np.array(pc.index_in(names, nodes.cast(names.type)), dtype=np.int32)

    table = rows["edges"]
    sets = _split(indices(pc.list_flatten(table["conditioning"])), table["conditioning"])
    fields = ("family", "rotation", "params", "loglik", "origin", "component")
    edges = [
        Edge(
            var1,
            var2,
            conditioning,
            PairCopula(family, rotation, tuple(params)),
            math.nan if loglik is None else loglik,
            origin,
            component,
        )
        for var1, var2, conditioning, family, rotation, params, loglik, origin, component in zip(
            indices(table["var1"]).tolist(),
            indices(table["var2"]).tolist(),
            sets,
            *(table[field].to_pylist() for field in fields),
            strict=True,
        )
    ]
    return tuple(edges[i] for i in np.argsort(table["position"].to_numpy()))


def _lists(parts: Sequence[np.ndarray], dtype: type = np.int32) -> pa.LargeListArray:
    """One Arrow list for each array, built without touching their elements in Python."""
    offsets = np.cumsum([0, *map(len, parts)])
    flat: np.ndarray = np.concatenate([np.empty(0, dtype), *parts], dtype=dtype, casting="unsafe")
    return pa.LargeListArray.from_arrays(offsets, flat)


def _split(flat: np.ndarray, lists: pa.Array | pa.ChunkedArray) -> list[np.ndarray]:
    """Cut `flat` into pieces as long as the `lists`."""
    offsets = itertools.accumulate(pc.list_value_length(lists).to_pylist(), initial=0)
    return [flat[start:stop] for start, stop in itertools.pairwise(offsets)]
