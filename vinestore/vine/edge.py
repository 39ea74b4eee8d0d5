"""The dependent edges of a vine: one as an object, and many as arrays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, overload

import numpy as np

from vinestore.pairs import PairCopula
from vinestore.pairs.arrays import PairCopulas
from vinestore.vine.structure import Structure

# Components are numbered from 1.
NO_COMPONENT = 0


@dataclass(frozen=True, slots=True, eq=False)
class Edge:
    """The copula of (var1, var2) given `conditioning`; var1 is its matrix column's diagonal."""

    var1: int
    var2: int
    conditioning: np.ndarray
    copula: PairCopula
    loglik: float = math.nan
    origin: str = "import"
    component: int | None = None

    @property
    def tree(self) -> int:
        return len(self.conditioning) + 1


@dataclass(frozen=True, eq=False, repr=False)
class Edges(Sequence[Edge]):
    """A sequence of `Edge`, held as one array for each field.

    The objects are made when the first one is asked for. Code that must be fast on tens of
    thousands of edges reads the arrays instead.

    Attributes
    ----------
    var1, var2, tree : (k,) int arrays
    copulas : PairCopulas
    loglik : (k,) array
    origin : (k,) object array
    component : (k,) int array
        `NO_COMPONENT` where an `Edge` has None.
    start, members : int arrays
        Edge i is conditioned on the ``tree[i] - 1`` variables from ``members[start[i]]`` on. The
        edges of one matrix column can thus share their entries.
    """

    var1: np.ndarray
    var2: np.ndarray
    tree: np.ndarray
    copulas: PairCopulas
    loglik: np.ndarray
    origin: np.ndarray
    component: np.ndarray
    start: np.ndarray
    members: np.ndarray

    @classmethod
    def of(cls, edges: Iterable[Edge]) -> "Edges":
        """These edges as arrays."""
        if isinstance(edges, Edges):
            return edges
        objects = tuple(edges)
        sets = [edge.conditioning for edge in objects]
        sizes = np.array([len(given) for given in sets], dtype=np.int64)
        result = cls(
            np.array([edge.var1 for edge in objects], dtype=np.int64),
            np.array([edge.var2 for edge in objects], dtype=np.int64),
            sizes + 1,
            PairCopulas.of([edge.copula for edge in objects]),
            np.array([edge.loglik for edge in objects], dtype=float),
            np.array([edge.origin for edge in objects], dtype=object),
            np.array([edge.component or NO_COMPONENT for edge in objects], dtype=np.int64),
            np.cumsum(sizes) - sizes,
            np.concatenate([np.empty(0, np.int32), *sets], dtype=np.int32, casting="unsafe"),
        )
        vars(result)["_objects"] = objects
        return result

    @classmethod
    def star(
        cls,
        variables: np.ndarray,
        centre: int,
        conditioning: Sequence[int] | np.ndarray,
        copulas: PairCopulas,
        origin: str = "factor",
    ) -> "Edges":
        """An edge from each of `variables` to `centre`, all with the same conditioning set."""
        k = len(variables)
        return cls(
            np.asarray(variables, dtype=np.int64),
            np.full(k, centre),
            np.full(k, len(conditioning) + 1),
            copulas,
            np.full(k, np.nan),
            np.full(k, origin, dtype=object),
            np.full(k, NO_COMPONENT),
            np.zeros(k, dtype=np.int64),
            np.asarray(conditioning, dtype=np.int32),
        )

    @classmethod
    def concatenate(cls, parts: Iterable[Iterable[Edge]]) -> "Edges":
        joined = [cls.of(part) for part in ((), *parts)]
        shifts = np.cumsum([0, *(len(part.members) for part in joined)])
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in joined])
            for name in (*_PER_EDGE, "members")
        }
        arrays["start"] += np.repeat(shifts[:-1], [len(part) for part in joined])
        return cls(copulas=PairCopulas.concatenate(part.copulas for part in joined), **arrays)

    def __len__(self) -> int:
        return len(self.var1)

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._objects)

    @overload
    def __getitem__(self, index: int) -> Edge: ...

    @overload
    def __getitem__(self, index: slice | np.ndarray) -> "Edges": ...

    def __getitem__(self, index: int | slice | np.ndarray) -> "Edge | Edges":
        """One edge; or several, by a slice, a mask or an array of indices."""
        if not isinstance(index, slice | np.ndarray):
            return self._objects[index]
        arrays = {name: getattr(self, name)[index] for name in _PER_EDGE}
        return Edges(copulas=self.copulas.take(index), members=self.members, **arrays)

    def __add__(self, other: Iterable[Edge]) -> "Edges":
        return Edges.concatenate([self, other])

    def __radd__(self, other: Iterable[Edge]) -> "Edges":
        return Edges.concatenate([other, self])

    def __reduce__(self) -> tuple[Any, ...]:
        return Edges, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"<{len(self):,} edges>"

    def conditioning_sets(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets, (k + 1,), into the array of all conditioning sets, one after the other."""
        sizes = self.tree - 1
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        index = np.repeat(self.start - offsets[:-1], sizes)
        index += np.arange(offsets[-1])
        return offsets, self.members[index]

    def placed_in(self, structure: Structure, trees_below: int = 0) -> "Edges":
        """The same edges, so many trees higher, with the conditioning sets of this matrix."""
        tree, column = self.tree + trees_below, structure.position[self.var1]
        sizes = np.zeros(structure.size, dtype=np.int64)
        np.maximum.at(sizes, column, tree - 1)
        parts = [entries[:k] for entries, k in zip(structure.columns, sizes.tolist(), strict=True)]
        members = np.concatenate(parts, dtype=np.int32)
        return replace(self, tree=tree, start=(np.cumsum(sizes) - sizes)[column], members=members)

    def without_lowest_trees(self, count: int) -> "Edges":
        """The edges above the first `count` trees, as a vine on what those trees leave."""
        above = self[self.tree > count]
        return replace(above, tree=above.tree - count, start=above.start + count)

    @cached_property
    def _objects(self) -> tuple[Edge, ...]:
        arrays = (getattr(self, name).tolist() for name in _PER_EDGE)
        return tuple(
            Edge(a, b, self.members[start : start + tree - 1], copula, loglik, origin, part or None)
            for copula, a, b, tree, loglik, origin, part, start in zip(
                self.copulas, *arrays, strict=True
            )
        )


_PER_EDGE = ("var1", "var2", "tree", "loglik", "origin", "component", "start")
