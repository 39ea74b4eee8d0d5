"""Vines, factor trees and baselines as rows, and back."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vinestore.model.edge_tables import edge_measures
from vinestore.pairs import FAMILY_NAMES, PairCopula
from vinestore.pairs.arrays import MOST_PARAMETERS, PairCopulas
from vinestore.select import Factors, Grown, TreeCount
from vinestore.store.rows.arrow import Rows, hash_of, in_order, positions
from vinestore.vine import LATENT_NAMES, Edge, Edges, Structure, Vine
from vinestore.vine.edge import NO_COMPONENT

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
    columns = {
        "position": positions(structure.size),
        "diagonal": structure.diagonal + 1,
        "entries": _lists([column[::-1] for column in structure.columns], shift=1),
    }
    rows = _edge_rows(vine.edges, names, vine.n_latent, trees_below)
    return rows | {"vine_columns": pa.table(columns)}


def vine_from(rows: Rows) -> Vine:
    table = in_order(rows["vine_columns"])
    entries = table["entries"].combine_chunks()
    # A stored column reads from the top down, and so ends with tree 1. Reversing all entries at
    # once turns every column round in one copy, which matters at 50 million entries.
    flat = entries.flatten().to_numpy()[::-1] - 1
    ends = np.cumsum(pc.list_value_length(entries).to_numpy()[::-1])
    columns = tuple(np.split(flat, ends[:-1])[::-1])
    structure = Structure(table["diagonal"].to_numpy() - 1, columns)
    return Vine(structure, _edges_from(rows), rows["vines"]["n_latent"][0].as_py())


def vine_hash(vine: Vine) -> int:
    edges, structure = vine.edges, vine.structure
    copulas = edges.copulas
    ends = np.column_stack([edges.var1, edges.var2, edges.tree, copulas.rotation])
    return hash_of(
        ends if len(edges) else ends.ravel(),
        list(zip(copulas.names, edges.origin, strict=True)),
        copulas.params[copulas.stored],
        np.concatenate([structure.diagonal, *structure.columns], dtype=np.int32),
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
    """Named arrays as rows. Integers are stored as doubles, which hold any index exactly."""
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
    edges, nodes = Edges.of(edges), [*names, *LATENT_NAMES[:n_latent]]
    copulas, name = edges.copulas, pa.array(nodes, pa.large_string())
    offsets, given = edges.conditioning_sets()
    n_stored = np.concatenate([[0], np.cumsum(copulas.stored.sum(axis=1))])
    values = {
        "tree": pa.array(edges.tree + below),
        "var1": name.take(edges.var1),
        "var2": name.take(edges.var2),
        "family": pa.array(FAMILY_NAMES).take(copulas.family),
        "rotation": pa.array(copulas.rotation),
        "params": pa.LargeListArray.from_arrays(n_stored, copulas.params[copulas.stored]),
        **{column: pa.array(x, from_pandas=True) for column, x in edge_measures(edges).items()},
        "component": pa.array(edges.component, mask=edges.component == NO_COMPONENT),
        "origin": pa.array(edges.origin, pa.string()),
    }
    columns = {
        "position": positions(len(edges)),
        "conditioning": pa.LargeListArray.from_arrays(offsets, name.take(given)),
        **{column: x.cast(_EDGE_COLUMNS.field(column).type) for column, x in values.items()},
    }
    vines = pa.table({"nodes": [nodes], "n_latent": [n_latent]})
    return {"vines": vines, "edges": pa.table(columns)}


def _edges_from(rows: Rows) -> Edges:
    nodes = rows["vines"]["nodes"][0].values

    def indices(names: pa.ChunkedArray, dtype: type = np.int64) -> np.ndarray:
        return np.array(pc.index_in(names, nodes.cast(names.type)), dtype=dtype)

    table = rows["edges"]
    sizes = np.array(pc.list_value_length(table["conditioning"]), dtype=np.int64)
    copulas = _copulas_from(table)
    edges = Edges(
        indices(table["var1"]),
        indices(table["var2"]),
        sizes + 1,
        copulas if table["tau"].null_count else copulas.with_tau(np.array(table["tau"])),
        np.array(table["loglik"], dtype=float),
        np.array(table["origin"], dtype=object),
        np.array(table["component"].fill_null(NO_COMPONENT), dtype=np.int64),
        start=np.cumsum(sizes) - sizes,
        members=indices(pc.list_flatten(table["conditioning"]), np.int32),
    )
    return edges[np.argsort(table["position"].to_numpy())]


def _copulas_from(table: pa.Table) -> PairCopulas:
    code = pc.index_in(table["family"], pa.array(FAMILY_NAMES, table["family"].type))
    copulas = PairCopulas(
        np.array(code.fill_null(0), dtype=np.int64),
        np.array(table["rotation"], dtype=np.int64),
        np.zeros((len(table), MOST_PARAMETERS)),
    )
    sizes = np.array(pc.list_value_length(table["params"]), dtype=float)
    valid = np.array(code.is_valid(), dtype=bool) & (sizes == copulas.stored.sum(axis=1))
    if valid.all():
        copulas.params[copulas.stored] = pc.list_flatten(table["params"]).to_numpy()
        valid = copulas.is_valid()
    if not valid.all():
        # A single copula checks itself, and raises the error that names what is wrong.
        PairCopula(**table.select(["family", "rotation", "params"]).to_pylist()[valid.argmin()])
    return copulas


def _lists(
    parts: Sequence[np.ndarray], dtype: type = np.int32, shift: int = 0
) -> pa.LargeListArray:
    """One Arrow list for each array, plus `shift`, without a Python loop over the elements."""
    offsets = np.cumsum([0, *map(len, parts)])
    flat: np.ndarray = np.concatenate([np.empty(0, dtype), *parts], dtype=dtype, casting="unsafe")
    if shift:
        flat += shift
    return pa.LargeListArray.from_arrays(offsets, flat)
