"""The tape: a vine written out as a table of calls to the families' compiled routines.

Evaluating or sampling a vine takes one or two such calls for each dependent edge. Made from Python,
each would cost more than its arithmetic, and would hold the GIL. So the calls are recorded once, in
order, and one compiled loop plays them back for a chunk of cases at a time. The values that pass
from edge to edge are kept in a few buffers, which are reused as soon as their last reader is done.
"""

from collections.abc import Set

import numpy as np

from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.lanes import WIDTH
from vinestore.numerics.routines import address_of, aligned, run_routine
from vinestore.vine.columns import Columns

# Cases in a buffer: few enough that the buffers stay in the processor's cache. With a power of two,
# they would all compete for the same few cache lines.
CHUNK = 15 * 16
# A call is a row of the table: its routine's address, the place of its constants, two input buffers
# and three output buffers. With one of these in place of an address, it copies between a row of the
# caller's array and a buffer.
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
        self, columns: Columns, drawn: Set[int] = frozenset(), transform: bool = False
    ) -> None:
        self._recipe = (columns, drawn, transform)
        is_drawn = np.isin(columns.variables, list(drawn))
        self._table, self._numbers = _record(columns, is_drawn, transform)
        self._n_buffers = _assign_buffers(self._table, 1 + columns.n_slots)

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
        return _run(self._table, self._numbers, self._n_buffers, x)


def _record(
    columns: Columns, is_drawn: np.ndarray, transform: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The table of calls, and the routines' constants. Slot i is written as buffer i + 1.

    An observed column loads its variable, and evaluates its edges from the lowest tree up. A drawn
    column loads a uniform, and inverts its edges from the highest tree down. It evaluates only
    those of which a later column reads the other h-function.
    """
    rows, steps = np.arange(len(columns)), np.arange(len(columns.column))
    first, second, first_given_second, second_given_first = columns.slots.T + 1
    inverted = is_drawn[columns.column]
    variable, given_all = columns.variables + 1, columns.last_slots + 1

    loads = _calls(LOAD, rows, np.where(is_drawn, given_all, variable))
    stores = _calls(STORE, rows, np.where(is_drawn, variable, given_all))

    address, start, exchanged, numbers = columns.copulas.evaluation
    density = np.where(inverted, UNUSED, DENSITY)
    outputs = np.where(inverted, UNUSED, first_given_second), second_given_first
    evaluations = _calls(address, start, first, second, density, *outputs)
    evaluations[exchanged] = evaluations[exchanged][:, [0, 1, 3, 2, 4, 6, 5]]
    evaluated = ~inverted | columns.keeps_second

    copulas = columns.copulas if inverted.all() else columns.copulas.take(inverted)
    address, start, _, more_numbers = copulas.inversion
    buffers = first_given_second[inverted], second[inverted], first[inverted]
    inversions = _calls(address, len(numbers) + start, *buffers)

    stored = is_drawn | transform
    table = np.concatenate([loads, inversions, evaluations[evaluated], stores[stored]])
    # By column and then by step. The sort is stable, so an inversion precedes its evaluation.
    column = [rows, columns.column[inverted], columns.column[evaluated], rows[stored]]
    turn, last = np.where(inverted, -steps, steps), np.full(len(rows), len(steps))
    turns = [-last, turn[inverted], turn[evaluated], last[stored]]
    order = np.lexsort((np.concatenate(turns), np.concatenate(column)))
    return table[order], np.concatenate([numbers, more_numbers])


def _calls(address: int | np.ndarray, place: np.ndarray, *buffers: np.ndarray) -> np.ndarray:
    table = np.full((len(place), 7), UNUSED)
    for k, values in enumerate((address, place, *buffers)):
        table[:, k] = values
    return table


@kernel
def _assign_buffers(table: np.ndarray, n_slots: int) -> int:
    """Renumber the table's buffers so that each is reused after its last reader; count them.

    An h-function that nothing reads becomes UNUSED, and is then not computed.
    """
    last_reader = np.full(n_slots, -1)
    for i in range(len(table)):
        for k in range(2, _first_output(table[i, 0])):
            last_reader[table[i, k]] = i

    buffer_of, free = np.empty(n_slots, np.int64), np.empty(n_slots, np.int64)
    n_buffers, n_free = 1, 0
    for i in range(len(table)):
        call = table[i]
        first_output = _first_output(call[0])
        for k in range(first_output, 7):
            if call[k] > DENSITY and last_reader[call[k]] < 0 and call[0] != LOAD:
                call[k] = UNUSED
            elif call[k] > DENSITY:
                if n_free == 0:
                    free[0], n_free, n_buffers = n_buffers, 1, n_buffers + 1
                # The buffer that was freed last is the likeliest to be in the cache.
                n_free -= 1
                buffer_of[call[k]] = free[n_free]
        # The inputs are freed only now, since a routine must not write to them.
        for k in range(2, 7):
            slot = call[k]
            if slot > DENSITY:
                call[k] = buffer_of[slot]
                if last_reader[slot] <= i:
                    free[n_free] = call[k]
                    n_free += 1
    return n_buffers


@inline
def _first_output(address: int) -> int:
    """Where a call's outputs start in its row of the table. Its inputs start at 2."""
    return 2 if address == LOAD else 3 if address == STORE else 4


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
