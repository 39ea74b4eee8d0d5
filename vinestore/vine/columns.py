"""A vine as a flat list of its dependent edges, each wired to the values that it reads.

The density (equation 2.2 of Müller and Czado) is a product over the edges (a, b | D) of
c(F(a | D), F(b | D)). Each of these conditional distribution functions is an h-function of an edge
in a lower tree, so evaluating a vine means passing values from edge to edge. Here the values live
in numbered *slots*: slot i holds variable i, and each edge has two more for its h-functions. An
independent edge would pass its inputs on unchanged, so it does not appear at all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vinestore.numerics.jit import kernel
from vinestore.pairs import PairCopula
from vinestore.pairs.arrays import PairCopulas
from vinestore.vine.edge import Edge, Edges

Values = dict[int, np.ndarray]


class Step(NamedTuple):
    """One edge, with the slots of its second argument and of its two h-functions.

    `keeps_second` says whether any later edge reads `second_given_first`.
    """

    copula: PairCopula
    second: int
    first_given_second: int
    second_given_first: int
    keeps_second: bool


class Column(NamedTuple):
    """A variable's edges to the variables drawn before it, from the lowest tree up.

    `spent` lists the slots that it touches and that no later column reads.
    """

    variable: int
    steps: tuple[Step, ...]
    spent: tuple[int, ...]

    @property
    def own_slots(self) -> list[int]:
        """The variable given no partner, one, two, ...: step i reads slot i and writes the next."""
        return [self.variable, *(step.first_given_second for step in self.steps)]

    def forward(self, u: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Log-density and distribution function at `u`, given the variables before it.

        For callers that look at the values between columns; a `Tape` is the fast way through all.
        """
        values[self.variable] = u
        total = np.zeros(len(u))
        for step in self.steps:
            logpdf, second, u = step.copula.logpdf_and_hfuncs(
                u, values[step.second], hfunc1=step.keeps_second
            )
            values[step.first_given_second] = u
            if second is not None:
                values[step.second_given_first] = second
            total += logpdf
        return total, u

    def release(self, values: Values) -> None:
        for slot in self.spent:
            values.pop(slot, None)


@dataclass(frozen=True, eq=False)
class Columns(Sequence[Column]):
    """A sequence of `Column`, held as arrays with one entry for each step, by column and tree.

    Attributes
    ----------
    variables : (columns,) int array
    column : (steps,) int array
        The column that a step belongs to.
    edge : (steps,) int array
        Its place among the vine's edges.
    copulas : PairCopulas
    slots : (steps, 4) int array
        Those of its two arguments, of the first given the second, and of the second given the
        first.
    parent : (steps,) int array
        The variable whose column computes its second argument.
    n_slots : int
    """

    variables: np.ndarray
    column: np.ndarray
    edge: np.ndarray
    copulas: PairCopulas
    slots: np.ndarray
    parent: np.ndarray
    n_slots: int

    def __len__(self) -> int:
        return len(self.variables)

    def __iter__(self) -> Iterator[Column]:
        return iter(self._objects)

    def __getitem__(self, index: Any) -> Any:
        return self._objects[index]

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each column's steps start, and then the number of steps."""
        return np.searchsorted(self.column, np.arange(len(self) + 1))

    @cached_property
    def keeps_second(self) -> np.ndarray:
        """Whether any step reads each step's second argument given its first."""
        is_read = np.zeros(self.n_slots, dtype=bool)
        is_read[self.slots[:, 1]] = True
        return is_read[self.slots[:, 3]]

    @cached_property
    def last_slots(self) -> np.ndarray:
        """The slot of each column's variable given all its partners."""
        slots, has_steps = self.variables.copy(), np.diff(self.bounds) > 0
        slots[has_steps] = self.slots[self.bounds[1:][has_steps] - 1, 2]
        return slots

    def only(self, kept: np.ndarray) -> "Columns":
        """The columns that the mask `kept` marks."""
        steps = kept[self.column]
        return Columns(
            self.variables[kept],
            (np.cumsum(kept) - 1)[self.column[steps]],
            self.edge[steps],
            self.copulas.take(steps),
            self.slots[steps],
            self.parent[steps],
            self.n_slots,
        )

    @cached_property
    def _objects(self) -> tuple[Column, ...]:
        wiring = (*self.slots.T[1:].tolist(), self.keeps_second.tolist())
        steps = list(map(Step, self.copulas, *wiring))
        last_column = np.full(self.n_slots, -1)
        last_column[self.variables] = np.arange(len(self))
        last_column[self.slots[:, 2]] = self.column
        np.maximum.at(last_column, self.slots[:, 1], self.column)
        spent: list[list[int]] = [[] for _ in range(len(self))]
        for slot, column in enumerate(last_column.tolist()):
            if column >= 0:
                spent[column].append(slot)
        bounds = self.bounds.tolist()
        return tuple(
            Column(variable, tuple(steps[bounds[j] : bounds[j + 1]]), tuple(spent[j]))
            for j, variable in enumerate(self.variables.tolist())
        )


def wire(diagonal: np.ndarray, edges: Sequence[Edge]) -> Columns:
    """Wire the edges of a vine with this diagonal, from their conditioned and conditioning sets.

    For an edge (a, b | D), F(a | D) comes from the previous dependent edge in the column of a.
    F(b | D) comes from the deepest dependent edge between b and a member of D. Where there is no
    such edge, the argument is the variable itself.
    """
    edges = Edges.of(edges)
    variables = np.array(diagonal[::-1], dtype=np.int64)
    size, k = len(variables), len(edges)
    column = np.argsort(variables)[edges.var1]
    order = np.lexsort((edges.tree, column))
    steps, column = edges[order], column[order]

    outputs = size + np.arange(2 * k).reshape(k, 2)
    first = np.where(np.diff(column, prepend=-1) == 0, outputs[:, 0] - 2, steps.var1)
    source = _sources(size, np.column_stack([steps.var1, steps.var2]), steps)
    second = np.where(source < 0, steps.var2, size + source)
    parent = np.where(source < 0, steps.var2, steps.var1[source // 2])
    slots = np.column_stack([first, second, outputs])
    return Columns(variables, column, order, steps.copulas, slots, parent, size + 2 * k)


def _sources(size: int, conditioned: np.ndarray, steps: Edges) -> np.ndarray:
    """Which h-function gives each step's second argument, or -1 if it is the variable itself.

    Step i has the h-functions 2 i and 2 i + 1, of the variables ``conditioned[i]``.
    """
    # Sorted by variable and tree, the h-functions of b from below a tree form one run.
    keys = (conditioned * (size + 1) + steps.tree[:, None]).ravel()
    by_variable = np.argsort(keys, kind="stable")
    run = steps.var2[:, None] * (size + 1) + steps.tree[:, None] * [0, 1]
    runs = np.searchsorted(keys[by_variable], run)
    partners = conditioned[:, ::-1].ravel()[by_variable]
    sets = np.column_stack([steps.start, steps.start + steps.tree - 1])
    # The copy is writable, so that edges read from a store do not compile the kernel again.
    found = _last_member(size, partners, runs, steps.members.copy(), sets)
    return np.where(found < 0, -1, by_variable[found])


@kernel
def _last_member(
    size: int, values: np.ndarray, runs: np.ndarray, members: np.ndarray, sets: np.ndarray
) -> np.ndarray:
    """For each i, the last place in the slice ``runs[i]`` of `values` that holds something from the
    slice ``sets[i]`` of `members`, or -1."""
    found, in_set = np.full(len(runs), -1), np.full(size, -1)
    for i in range(len(runs)):
        for place in range(sets[i, 0], sets[i, 1]):
            in_set[members[place]] = i
        for place in range(runs[i, 1] - 1, runs[i, 0] - 1, -1):
            if in_set[values[place]] == i:
                found[i] = place
                break
    return found
