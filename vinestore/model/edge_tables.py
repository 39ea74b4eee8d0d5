"""A vine under its variables' names: as rows, and as matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.vine import Edge, Vine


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
    structure = vine.structure.completed()
    size = structure.size
    family = np.array(["", "independence"], dtype=object)[np.tri(size, k=-1, dtype=np.uint8)]
    rotation, params = np.zeros((size, size), dtype=np.int16), np.zeros((size, size, 3))
    for edge in vine.edges:
        cell = size - edge.tree, structure.position[edge.var1]
        family[cell], rotation[cell] = edge.copula.family, edge.copula.rotation
        params[cell][: len(edge.copula.params)] = edge.copula.params
    return Matrices(structure.matrix() + 1, family, rotation, params, tuple(names))


def edge_table(edges: Sequence[Edge], names: Sequence[str]) -> pd.DataFrame:
    """The columns of the SQL view `edges` but `model`; `names` includes the latent factors."""
    name = np.array(names, dtype=object)
    copulas = [edge.copula for edge in edges]
    loglik = np.array([edge.loglik for edge in edges], dtype=float)
    # The volatility factor's edges share one parameter, and so its penalty.
    shared = np.array([copula.family == "scale" for copula in copulas], dtype=bool)
    n_parameters = np.where(shared, 1 / max(shared.sum(), 1), [c.n_parameters for c in copulas])
    columns = {
        "tree": ([edge.tree for edge in edges], "int32"),
        "var1": ([names[edge.var1] for edge in edges], "str"),
        "var2": ([names[edge.var2] for edge in edges], "str"),
        "conditioning": ([name[edge.conditioning].tolist() for edge in edges], object),
        "family": ([copula.family for copula in copulas], "str"),
        "rotation": ([copula.rotation for copula in copulas], "int32"),
        "params": ([list(copula.params) for copula in copulas], object),
        "loglik": (loglik, float),
        "aic": (2 * n_parameters - 2 * loglik, float),
        "tau": ([copula.tau for copula in copulas], float),
        "lower_tail": ([copula.lower_tail for copula in copulas], float),
        "upper_tail": ([copula.upper_tail for copula in copulas], float),
        "df": ([copula.df for copula in copulas], float),
        "component": ([edge.component for edge in edges], "Int32"),
        "origin": ([edge.origin for edge in edges], "str"),
    }
    return pd.DataFrame(
        {column: pd.Series(values, dtype=kind) for column, (values, kind) in columns.items()}
    )
