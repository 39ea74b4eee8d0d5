"""A vine ready to run: its wired edges, their tapes, and the blocks of rows for each thread."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vinestore.vine.columns import Columns, wire
from vinestore.vine.edge import Edge
from vinestore.vine.tape import CHUNK, Tape

# A block of rows, which is one thread's task, then takes some hundredths of a second.
EVALUATIONS_PER_BLOCK = 2_000_000
MOST_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class Program:
    """The columns in the order of sampling, which is the R-vine matrix from right to left."""

    columns: Columns

    @property
    def n_steps(self) -> int:
        return len(self.columns.column)

    @property
    def variables(self) -> np.ndarray:
        """The variable of each column, and so of each row of a tape's array."""
        return self.columns.variables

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
        """Cut `n` rows into blocks of equal size.

        The blocks do not depend on the number of threads, and therefore neither do seeded draws.
        """
        count = -(-n // self.block_rows)
        count += count % 2 if count > 1 else 0
        return (slice(n * i // count, n * (i + 1) // count) for i in range(count))

    def arguments(self, edge: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pseudo-observations of the edge with this index, for the rows `u`.

        Only the edges that lead to them are evaluated.
        """
        slots = self.columns.slots
        wanted = slots[np.argmax(self.columns.edge == edge), :2].tolist()
        needed, leading = set(wanted), []
        for step, (first, second, *outputs) in reversed(list(enumerate(slots.tolist()))):
            if not needed.isdisjoint(outputs):
                needed.update((first, second))
                leading.append(step)

        values: dict[int, Any] = {
            slot: np.ascontiguousarray(u[:, slot]) for slot in needed if slot < u.shape[1]
        }
        steps = np.array(leading[::-1], dtype=np.int64)
        for copula, (a, b, a_given_b, b_given_a) in zip(
            self.columns.copulas.take(steps), slots[steps].tolist(), strict=True
        ):
            _, values[b_given_a], values[a_given_b] = copula.logpdf_and_hfuncs(
                values[a], values[b], logpdf=False
            )
        return values[wanted[0]], values[wanted[1]]

    def ancestry(self, variables: Iterable[int]) -> "Program":
        """The columns without which `variables` cannot be drawn."""
        needed = set(variables)
        parents, bounds = self.columns.parent.tolist(), self.columns.bounds.tolist()
        for j, variable in reversed(list(enumerate(self.variables.tolist()))):
            if variable in needed:
                needed.update(parents[bounds[j] : bounds[j + 1]])
        kept = np.isin(self.variables, list(needed))
        return self if kept.all() else Program(self.columns.only(kept))


def compile_program(diagonal: np.ndarray, edges: Sequence[Edge]) -> Program:
    """The program of a vine with this diagonal and these dependent edges."""
    return Program(wire(diagonal, edges))
