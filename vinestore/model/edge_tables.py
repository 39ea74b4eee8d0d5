"""A vine under its variables' names: as rows, and as matrices."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.vine import Edge, Edges, Vine
from vinestore.vine.edge import NO_COMPONENT
from vinestore.vine.vine import SHARED_PARAMETER


class Matrices(NamedTuple):
    """A vine in the paper's lower-triangular form, with tree 1 in the last row.

    Cell (i, j) below the diagonal is the copula of the variables ``structure[j, j]`` and
    ``structure[i, j]``, in this order, given those below the cell.

    Attributes
    ----------
    structure : (m, m) int array
        Variable k is ``names[k - 1]``; zero above the diagonal.
    family : (m, m) array of str
        Empty on and above the diagonal.
    rotation : (m, m) int array
    params : (m, m, 3) array
        Zero where the family has fewer parameters.
    names : tuple of str
        The model's variables, then its latent factors.
    """

    structure: np.ndarray
    family: np.ndarray
    rotation: np.ndarray
    params: np.ndarray
    names: tuple[str, ...]


def matrices(vine: Vine, names: Sequence[str]) -> Matrices:
    structure, edges = vine.structure.completed(), vine.edges
    size = structure.size
    family = np.array(["", "independence"], dtype=object)[np.tri(size, k=-1, dtype=np.uint8)]
    rotation, params = np.zeros((size, size), dtype=np.int16), np.zeros((size, size, 3))
    cells = size - edges.tree, structure.position[edges.var1]
    family[cells], rotation[cells] = edges.copulas.names, edges.copulas.rotation
    params[cells] = edges.copulas.params
    return Matrices(structure.matrix() + 1, family, rotation, params, tuple(names))


def edge_measures(edges: Edges) -> dict[str, np.ndarray]:
    """The columns of the SQL view `edges` that hold one real number, which may be NaN."""
    copulas = edges.copulas
    n_parameters = copulas.n_parameters.astype(float)
    # Edges that share a parameter also share its penalty.
    for sharing in map(copulas.in_family, SHARED_PARAMETER):
        n_parameters[sharing] = n_parameters[sharing] - 1 + 1 / max(sharing.sum(), 1)
    return {
        "loglik": edges.loglik,
        "aic": 2 * n_parameters - 2 * edges.loglik,
        "tau": copulas.tau,
        "lower_tail": copulas.tails[:, 0],
        "upper_tail": copulas.tails[:, 1],
        "df": copulas.df,
    }


def edge_table(edges: Sequence[Edge], names: Sequence[str]) -> pd.DataFrame:
    """The columns of the SQL view `edges` but `model`; `names` includes the latent factors."""
    edges, name = Edges.of(edges), np.array(names, dtype=object)
    copulas = edges.copulas
    offsets, given = edges.conditioning_sets()
    n_stored = np.cumsum([0, *copulas.stored.sum(axis=1).tolist()])
    columns = {
        "tree": (edges.tree, "int32"),
        "var1": (name[edges.var1], "str"),
        "var2": (name[edges.var2], "str"),
        "conditioning": (_lists(name[given], offsets), object),
        "family": (copulas.names, "str"),
        "rotation": (copulas.rotation, "int32"),
        "params": (_lists(copulas.params[copulas.stored], n_stored), object),
        **{column: (values, float) for column, values in edge_measures(edges).items()},
        "component": (np.where(edges.component == NO_COMPONENT, np.nan, edges.component), "Int32"),
        "origin": (edges.origin, "str"),
    }
    return pd.DataFrame(
        {column: pd.Series(values, dtype=kind) for column, (values, kind) in columns.items()}
    )


def _lists(flat: np.ndarray, offsets: np.ndarray) -> list[list]:
    values = flat.tolist()
    return [values[start:stop] for start, stop in itertools.pairwise(offsets.tolist())]
