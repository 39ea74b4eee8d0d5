"""A vine as a flat list of its dependent edges, each wired to the values that it reads.

Values live in numbered slots: slot i holds variable i, and each edge has two more for its
h-functions. An independent edge would pass its inputs on, so it does not appear at all.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vinestore.pairs import PairCopula
from vinestore.vine.edge import Edge
from vinestore.vine.tape import CHUNK, Tape

Values = dict[int, np.ndarray]

# A block takes some hundredths of a second.
EVALUATIONS_PER_BLOCK = 2_000_000
MOST_CHUNKS = 16


class Step(NamedTuple):
    """One edge, with the slots of its second argument and of its two h-functions."""

    copula: PairCopula
    second: int
    first_given_second: int
    second_given_first: int
    keeps_second: bool


class Column(NamedTuple):
    """A variable's edges to those drawn before it, by tree, and the slots that end with it."""

    variable: int
    steps: tuple[Step, ...]
    parents: frozenset[int]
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
class Program:
    """The columns in the order of sampling: the matrix from right to left."""

    columns: tuple[Column, ...]

    @cached_property
    def n_steps(self) -> int:
        return sum(len(column.steps) for column in self.columns)

    @cached_property
    def variables(self) -> np.ndarray:
        """The variable of each column, and so of each row of a tape's array."""
        return np.array([column.variable for column in self.columns], dtype=np.int64)

    @cached_property
    def density(self) -> Tape:
        return Tape(self.columns)

    @cached_property
    def sampler(self) -> Tape:
        return Tape(self.columns, drawn=frozenset(self.variables.tolist()))

    @cached_property
    def block_rows(self) -> int:
        """How many rows one thread takes at a time."""
        chunks = EVALUATIONS_PER_BLOCK // (CHUNK * max(self.n_steps + len(self.columns), 1))
        return CHUNK * int(np.clip(chunks, 1, MOST_CHUNKS))

    def blocks(self, n: int) -> Iterator[slice]:
        """Even blocks of `n` rows. They depend on the vine alone, and so do seeded draws."""
        count = -(-n // self.block_rows)
        count += count % 2 if count > 1 else 0
        return (slice(n * i // count, n * (i + 1) // count) for i in range(count))

    def slot_values(self, slots: Sequence[int], u: np.ndarray) -> list[np.ndarray]:
        """The slots' values for the rows `u`, from only those edges that lead to them."""
        needed = set(slots)
        leading = []
        for column in reversed(self.columns):
            for first, step in reversed(list(zip(column.own_slots, column.steps, strict=False))):
                if step.first_given_second in needed or step.second_given_first in needed:
                    needed.update((first, step.second))
                    leading.append((first, step))

        values: dict[int, Any] = {
            slot: np.ascontiguousarray(u[:, slot]) for slot in needed if slot < u.shape[1]
        }
        for first, step in reversed(leading):
            _, values[step.second_given_first], values[step.first_given_second] = (
                step.copula.logpdf_and_hfuncs(values[first], values[step.second], logpdf=False)
            )
        return [values[slot] for slot in slots]

    def ancestry(self, variables: Iterable[int]) -> "Program":
        """The columns without which `variables` cannot be drawn."""
        needed = set(variables)
        kept = []
        for column in reversed(self.columns):
            if column.variable in needed:
                needed |= column.parents
                kept.append(column)
        if len(kept) == len(self.columns):
            return self
        return Program(_with_lifetimes(kept[::-1]))


def compile_program(diagonal: np.ndarray, edges: Sequence[Edge]) -> Program:
    """Wire the edges, from their conditioned and conditioning sets alone.

    F(b | D) comes from the deepest dependent edge between b and a member of D, or is b itself.
    """
    size = len(diagonal)
    own: list[list[tuple[int, Edge]]] = [[] for _ in range(size)]
    # For each variable, by tree: (tree, partner, slot of the variable given the partner, column)
    meetings: list[list[tuple[int, int, int, int]]] = [[] for _ in range(size)]
    for index, edge in enumerate(sorted(edges, key=lambda edge: edge.tree)):
        slot = size + 2 * index
        own[edge.var1].append((slot, edge))
        meetings[edge.var1].append((edge.tree, edge.var2, slot, edge.var1))
        meetings[edge.var2].append((edge.tree, edge.var1, slot + 1, edge.var1))

    columns = []
    for variable in diagonal[::-1].tolist():
        steps, parents = [], set()
        given: set[int] = set()
        for slot, edge in own[variable]:
            given.update(edge.conditioning.tolist())
            second = parent = edge.var2
            met = meetings[edge.var2]
            for i in range(bisect_left(met, (edge.tree,)) - 1, -1, -1):
                if met[i][1] in given:
                    second, parent = met[i][2:]
                    break
            steps.append(Step(edge.copula, second, slot, slot + 1, True))
            parents.add(parent)
        columns.append(Column(variable, tuple(steps), frozenset(parents), ()))
    return Program(_with_lifetimes(columns))


def _with_lifetimes(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Skip the h-functions that nobody reads, and free each slot after its last reader."""
    read_later: set[int] = set()
    result = []
    for column in reversed(columns):
        steps = tuple(
            Step(*step[:-1], step.second_given_first in read_later) for step in column.steps
        )
        reads = {step.second for step in steps}
        writes = set(column.own_slots)
        result.append(column._replace(steps=steps, spent=tuple((reads | writes) - read_later)))
        read_later |= reads
    return tuple(result[::-1])
