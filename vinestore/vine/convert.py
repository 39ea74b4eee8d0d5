"""Vines in the forms that pyvinecopulib and R's VineCopula take."""

from typing import Any

import numpy as np

from vinestore.errors import InputError
from vinestore.pairs import PairCopula
from vinestore.vine.edge import Edge
from vinestore.vine.structure import Structure
from vinestore.vine.vine import Vine


def _refuse_own_families(vine: Vine) -> None:
    if any(edge.copula.family == "scale" for edge in vine.edges):
        raise InputError(
            "a model with the volatility factor cannot be exported, because other libraries lack "
            "its pair copula (family 'scale'); the default preset, with factors: 1, exports"
        )
    if any(edge.copula.family == "student_clayton" for edge in vine.edges):
        raise InputError(
            "a model with skewed links cannot be exported, because other libraries lack their pair "
            "copula (family 'student_clayton'); fit it with skewed_links: false to export it"
        )


def to_pyvinecopulib(vine: Vine) -> Any:
    """The joint vine, latent market included, truncated after its last dependent edge."""
    import pyvinecopulib as pv

    _refuse_own_families(vine)
    structure = vine.structure.completed()
    size = structure.size
    depth = min(max((edge.tree for edge in vine.edges), default=1), size - 1)
    # pyvinecopulib holds the paper's matrix upside down, and counts from 1.
    matrix = np.zeros((size, size), dtype=np.uint64, order="F")
    for j, column in enumerate(structure.columns):
        matrix[: min(depth, len(column)), j] = column[:depth] + 1
        matrix[size - 1 - j, j] = structure.diagonal[j] + 1
    independence = pv.Bicop()
    copulas = [[independence] * (size - 1 - tree) for tree in range(depth)]
    for edge in vine.edges:
        copulas[edge.tree - 1][structure.position[edge.var1]] = edge.copula.to_pyvinecopulib()
    return pv.Vinecop.from_structure(matrix=matrix, pair_copulas=copulas)


def from_pyvinecopulib(source: Any) -> Vine:
    """The vine of a `pyvinecopulib.Vinecop` with parametric pairs and continuous variables."""
    import pyvinecopulib as pv

    if not isinstance(source, pv.Vinecop):
        raise InputError(f"vine must be a pyvinecopulib.Vinecop; got {type(source).__name__}")
    if "d" in source.var_types:
        raise InputError("vine must have continuous variables only; got a discrete one")
    matrix = np.asarray(source.matrix).astype(np.int32) - 1
    size = len(matrix)
    depth = source.trunc_lvl
    columns = tuple(matrix[: min(depth, size - 1 - j), j].copy() for j in range(size))
    structure = Structure(matrix[::-1].diagonal().copy(), columns).completed()
    edges = [
        Edge(
            int(structure.diagonal[j]),
            int(structure.columns[j][tree]),
            structure.columns[j][:tree],
            PairCopula.from_pyvinecopulib(copula),
        )
        for tree, copulas in enumerate(source.pair_copulas)
        for j, copula in enumerate(copulas)
        if copula.family != pv.families.indep
    ]
    return Vine(structure, tuple(edges))


def vinecopula_matrices(vine: Vine) -> dict[str, np.ndarray]:
    """The arguments of R's ``RVineMatrix``: Matrix (counted from 1), family, par and par2."""
    _refuse_own_families(vine)
    structure = vine.structure.completed()
    size = structure.size
    family = np.zeros((size, size), dtype=np.int16)
    par, par2 = np.zeros((size, size)), np.zeros((size, size))
    for edge in vine.edges:
        cell = size - edge.tree, structure.position[edge.var1]
        # VineCopula's pair copulas take (entry, diagonal).
        family[cell], par[cell], par2[cell] = edge.copula.flip().vinecopula_code()
    return {"Matrix": structure.matrix() + 1, "family": family, "par": par, "par2": par2}
