"""Sorting and ranking a column inside a kernel, in linear time if it is on the copula scale."""

import numpy as np

from vinestore.numerics.jit import inline

BUCKETS_PER_ROW = 2
# If the insertion sort needs more moves than this for each row, a merge sort takes over.
_MOST_MOVES = 8
# The rank of a missing value.
MISSING = np.uint32(2**32 - 1)
# Unsigned indices spare Numba its test for negative ones.
_ONE = np.uint64(1)


@inline
def _bucket_sort(
    values: np.ndarray, order: np.ndarray, ordered: np.ndarray, keys: np.ndarray, ends: np.ndarray
) -> bool:
    """Sort nearly uniform values in [0, 1] in linear time; False if they are too far from that.

    A counting sort into narrow buckets leaves little to do for the insertion sort that follows.
    `order` receives the sorting permutation and `ordered` the values; the rest is working space.
    """
    n, last = values.size, ends.size - 1.0
    for i in range(n):
        position = values[i] * last
        position = position if position > 0.0 else 0.0
        keys[i] = np.int32(position if position < last else last)
    for bucket in range(ends.size):
        ends[bucket] = 0
    for i in range(n):
        ends[keys[i]] += 1
    total = 0
    for bucket in range(ends.size):
        total, ends[bucket] = total + ends[bucket], total
    for i in range(n):
        place = ends[keys[i]]
        ends[keys[i]] = place + 1
        order[place], ordered[place] = i, values[i]
    moves = 0
    for i in range(1, n):
        value, slot = ordered[np.uint64(i)], np.uint64(i)
        if value < ordered[slot - _ONE]:
            row = order[slot]
            while slot > 0 and value < ordered[slot - _ONE]:
                order[slot], ordered[slot] = order[slot - _ONE], ordered[slot - _ONE]
                slot -= _ONE
                moves += 1
            order[slot], ordered[slot] = row, value
            if moves > _MOST_MOVES * n:
                return False
    return True


@inline
def _merge_sort(
    values: np.ndarray, order: np.ndarray, ordered: np.ndarray, spare: np.ndarray
) -> None:
    """Rearrange the permutation `order` so that it sorts any values."""
    n, run = values.size, 1
    while run < n:
        for i in range(n):
            spare[i] = order[i]
        for start in range(0, n, 2 * run):
            middle, end = min(start + run, n), min(start + 2 * run, n)
            left, right = start, middle
            for i in range(start, end):
                if right == end or (left < middle and values[spare[left]] <= values[spare[right]]):
                    order[i] = spare[left]
                    left += 1
                else:
                    order[i] = spare[right]
                    right += 1
        run *= 2
    for i in range(n):
        ordered[i] = values[order[i]]


@inline
def rank_column(
    column: np.ndarray, order: np.ndarray, ranks: np.ndarray, floats: np.ndarray, work: np.ndarray
) -> tuple[int, bool]:
    """Sort a column's rows into `order`, and give each the number of smaller values as its rank.

    Missing rows are left out of `order`. Returns the number of the others, and whether any tie.
    For n rows, the working space is `floats`, (2, n), and `work`, ((2 + BUCKETS_PER_ROW) n,).
    """
    size = column.size
    rows, spare, ends = work[:size], work[size : 2 * size], work[2 * size :]
    missing = 0  # NaN alone differs from itself
    for i in range(size):
        missing += column[i] != column[i]
    n = size - missing
    values, ordered = floats[0, :n], floats[1, :n]
    if missing:
        place = np.uint64(0)
        for i in range(size):
            ranks[i], floats[0, place], rows[place] = MISSING, column[i], i
            place += np.uint64(column[i] == column[i])
    source = values if missing else column
    if n > 0 and not _bucket_sort(source, order, ordered, spare, ends[: BUCKETS_PER_ROW * n]):
        _merge_sort(source, order, ordered, spare)
    if missing:
        for i in range(n):
            order[i] = rows[order[i]]
    for i in range(n):
        ranks[order[i]] = i
    repeats, later = 0, ordered[1:]
    for i in range(n - 1):
        repeats += later[i] == ordered[i]
    if repeats:
        for i in range(n - 1):
            if later[i] == ordered[i]:
                ranks[order[i + 1]] = ranks[order[i]]
    return n, repeats > 0
