"""The tape: a vine written out as a table of calls to the families' compiled routines.

Evaluating or sampling a vine takes one or two such calls for each dependent edge. Made from Python,
each would cost more than its arithmetic, and would hold the GIL. So the calls are recorded once, in
order, and one compiled loop plays them back for a chunk of cases at a time. The values that pass
from edge to edge are kept in a few buffers, which are reused as soon as their last reader is done.
"""

from collections.abc import Sequence, Set
from typing import TYPE_CHECKING

import numpy as np

from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.lanes import WIDTH
from vinestore.numerics.routines import address_of, aligned, run_routine

if TYPE_CHECKING:
    from vinestore.vine.program import Column, Step

# Rows in a buffer: few enough for the cache, and no power of two, so that buffers do not collide.
CHUNK = 15 * 16
# A call is its routine's address, the place of its constants, and five buffers. In place of an
# address, these copy between a row of the caller's array and a buffer.
LOAD, STORE = -1, -2
# In place of a buffer: an output that is not wanted, and the buffer of the log-densities.
UNUSED, DENSITY = -1, 0
# In place of a row of the caller's array: the buffer's variable has no missing value in this chunk.
COMPLETE = -1


class Tape:
    """One pass over the columns, in which the `drawn` variables are drawn and the others observed.

    With `transform`, observed variables give their conditional distribution functions too.
    """

    def __init__(
        self, columns: Sequence["Column"], drawn: Set[int] = frozenset(), transform: bool = False
    ) -> None:
        self._recipe = (columns, drawn, transform)
        self._calls: list[tuple[int, ...]] = []
        self._constants = [np.empty(0)]
        self._n_constants = 0
        self._buffers: dict[int, int] = {}
        self._free: list[int] = []
        for row, column in enumerate(columns):
            if column.variable in drawn:
                self._draw(row, column)
            else:
                self._observe(row, column, transform)
            self._free += [self._buffers.pop(slot) for slot in column.spent]
        self._table = np.array(self._calls, dtype=np.int64).reshape(-1, 7)
        self._numbers = np.concatenate(self._constants)
        del self._calls, self._constants

    def __reduce__(self) -> tuple:
        # The routines' addresses hold in this process alone.
        return Tape, self._recipe

    def run(self, x: np.ndarray) -> np.ndarray:
        """The sum of the observed variables' conditional log-densities, for each of n cases.

        `x` is a C-ordered (columns, n) array. Its uniforms are replaced by the drawn variables and,
        with `transform`, its observed values by their distribution functions.

        An observed value may be NaN, and then stays NaN. In that case each edge of its variable
        acts as independence: the log-density is 0, and the other argument passes on unchanged.
        """
        if len(x) != len(self._recipe[0]):
            raise ValueError(f"x must have {len(self._recipe[0])} rows; got {len(x)}")
        return _run(self._table, self._numbers, 1 + len(self._free), x)

    def _observe(self, row: int, column: "Column", transform: bool) -> None:
        u = self._buffer(column.variable)
        self._copy(LOAD, row, u)
        for step in column.steps:
            slot = step.first_given_second
            idle = not transform and step is column.steps[-1] and slot in column.spent
            first = self._buffer(slot)
            self._evaluate(step, u, DENSITY, UNUSED if idle else first)
            u = first
        if transform:
            self._copy(STORE, row, u)

    def _draw(self, row: int, column: "Column") -> None:
        buffers = [self._buffer(slot) for slot in column.own_slots]
        self._copy(LOAD, row, buffers[-1])
        for step in reversed(column.steps):
            w, u = buffers.pop(), buffers[-1]
            self._call(*step.copula.inversion, w, self._buffers[step.second], u, UNUSED, UNUSED)
            if step.keeps_second:
                self._evaluate(step, u, UNUSED, UNUSED)
        self._copy(STORE, row, buffers[0])

    def _evaluate(self, step: "Step", u: int, density: int, first: int) -> None:
        address, numbers, exchanged = step.copula.evaluation
        v = self._buffers[step.second]
        second = self._buffer(step.second_given_first) if step.keeps_second else UNUSED
        if exchanged:
            u, v, first, second = v, u, second, first
        self._call(address, numbers, u, v, density, first, second)

    def _call(self, address: int, numbers: np.ndarray, *buffers: int) -> None:
        self._calls.append((address, self._n_constants, *buffers))
        self._constants.append(numbers)
        self._n_constants += len(numbers)

    def _copy(self, direction: int, row: int, buffer: int) -> None:
        self._calls.append((direction, row, buffer, UNUSED, UNUSED, UNUSED, UNUSED))

    def _buffer(self, slot: int) -> int:
        """A buffer for a new slot: the one freed last, which is likeliest to be in the cache."""
        self._buffers[slot] = self._free.pop() if self._free else 1 + len(self._buffers)
        return self._buffers[slot]


@kernel
def _run(table: np.ndarray, numbers: np.ndarray, n_buffers: int, x: np.ndarray) -> np.ndarray:
    n = x.shape[1]
    total = np.zeros(n)
    scratch = aligned(np.empty(n_buffers * CHUNK + 8))
    base, constants = address_of(scratch), address_of(numbers)
    # A buffer holds one variable, given some others. For each, the row of `x` whose NaNs show
    # where that variable is missing. The buffer itself has a harmless number in those places.
    gaps = np.full(n_buffers, COMPLETE)

    def at(buffer: int) -> int:
        return 0 if buffer == UNUSED else base + 8 * CHUNK * buffer

    for start in range(0, n, CHUNK):
        size = min(CHUNK, n - start)
        sums = total[start : start + size]
        for i in range(len(table)):
            address, place, a, b, c, d, e = table[i]
            if address == LOAD:
                buffer, row = scratch[a * CHUNK :], x[place, start:]
                n_missing = 0
                for k in range(size):
                    missing = np.isnan(row[k])
                    buffer[k] = 0.5 if missing else row[k]
                    n_missing += missing
                for k in range(size, WIDTH):
                    buffer[k] = 0.5
                gaps[a] = place if n_missing else COMPLETE
            elif address == STORE:
                buffer, row = scratch[a * CHUNK :], x[place, start:]
                for k in range(size):
                    row[k] = row[k] if np.isnan(row[k]) else buffer[k]
            else:
                arrays = (at(a), at(b), at(c), at(d), at(e))
                run_routine(address, max(size, WIDTH), arrays, constants + 8 * place)
                for source in (gaps[a], gaps[b]):
                    if source != COMPLETE:
                        _skip_missing(scratch, x[source, start : start + size], a, b, c, d, e)
                if c == DENSITY:
                    for k in range(size):
                        sums[k] += scratch[k]
                elif c != UNUSED:
                    gaps[c] = gaps[a]
                if d != UNUSED:
                    gaps[d] = gaps[a]
                if e != UNUSED:
                    gaps[e] = gaps[b]
    # Numba frees an array after its last mention, and the routines know only its address.
    scratch[0] = 0.0
    return total


@inline
def _skip_missing(
    scratch: np.ndarray, values: np.ndarray, a: int, b: int, c: int, d: int, e: int
) -> None:
    """Where `values` is NaN, give a call the outputs of the independence copula.

    An evaluation reads buffers a and b, and writes the log-density to c, F(a | b) to d and F(b | a)
    to e. An inversion reads a uniform from a, and writes its draw given b to c.
    """
    if c == DENSITY:
        for k in range(len(values)):
            scratch[k] = 0.0 if np.isnan(values[k]) else scratch[k]
    for source, target in ((a, c), (a, d), (b, e)):
        if target > DENSITY:
            inputs, outputs = scratch[source * CHUNK :], scratch[target * CHUNK :]
            for k in range(len(values)):
                outputs[k] = inputs[k] if np.isnan(values[k]) else outputs[k]
