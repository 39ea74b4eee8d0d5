"""Kendall's tau for many pairs of columns, in O(n log n) each."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vinestore.errors import InputError
from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.routines import aligned, read_only, with_signature

_BUCKETS_PER_ROW = 2
# Beyond this many moves a row, the values crowd too few buckets and a merge sort takes over.
_MOST_MOVES = 8
_ONE, _FOUR, _SIX = np.uint64(1), np.uint64(4), np.uint64(6)
_LOW_FOUR, _LOW_SIX = np.uint64(15), np.uint64(63)


def _count_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _count_past(typing_context: Any, counts: Any, place: Any) -> Any:
    """Add 1 to the int32 counts that follow `place` in its aligned group of 16, in one step."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer, wide = ir.IntType(32), ir.IntType(64)
        vector = ir.VectorType(integer, 16)
        data = context.make_array(counts)(context, builder, arguments[0]).data
        first = builder.gep(data, [builder.and_(arguments[1], wide(-16))])
        group = builder.bitcast(first, vector.as_pointer())
        digit = builder.trunc(builder.and_(arguments[1], wide(15)), integer)
        zeros = ir.Constant(vector, None)
        digits = builder.shuffle_vector(
            builder.insert_element(zeros, digit, integer(0)), zeros, zeros
        )
        later = builder.icmp_signed(">", ir.Constant(vector, list(range(16))), digits)
        raised = builder.add(builder.load(group, align=4), builder.zext(later, vector))
        builder.store(raised, group, align=4)
        return context.get_dummy_value()

    return types.void(counts, types.uint64), generate


count_bits: Any = intrinsic(_count_bits)
count_past: Any = intrinsic(_count_past)


@inline
def _bucket_sort(
    values: np.ndarray, order: np.ndarray, ordered: np.ndarray, keys: np.ndarray, ends: np.ndarray
) -> bool:
    """Sort nearly uniform values in [0, 1] in linear time, or give up on others."""
    n, last = values.size, ends.size - 1.0
    for i in range(n):
        position = values[i] * last
        position = position if position > 0.0 else 0.0  # NaN too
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
def _rank(order: np.ndarray, ordered: np.ndarray, ranks: np.ndarray) -> int:
    """Give each row the number of smaller values, and count the tied pairs."""
    rank, tied = 0, 0
    ranks[order[0]] = 0
    for i in range(1, order.size):
        rank = rank if ordered[np.uint64(i)] == ordered[np.uint64(i - 1)] else i
        tied += i - rank
        ranks[order[np.uint64(i)]] = rank
    return tied


# The ranks seen so far are bits in `words`. Above them stands a tree of 16 branches a node, each
# level a row of `counts`, in which a branch holds the number of ranks under its elder siblings.
@inline
def _seen_below(words: np.ndarray, counts: np.ndarray, stride: int, rank: Any) -> int:
    place = rank >> _SIX
    total = count_bits(words[place] & ((_ONE << (rank & _LOW_SIX)) - _ONE))
    level = np.uint64(0)
    while level < np.uint64(counts.size):
        total += counts[level + place]
        place >>= _FOUR
        level += np.uint64(stride)
    return total


@inline
def _mark_seen(words: np.ndarray, counts: np.ndarray, stride: int, rank: Any) -> None:
    place = rank >> _SIX
    words[place] |= _ONE << (rank & _LOW_SIX)
    level = np.uint64(0)
    while level < np.uint64(counts.size):
        count_past(counts, level + place)
        place >>= _FOUR
        level += np.uint64(stride)


@kernel
def _taus(columns: np.ndarray, pairs: np.ndarray, taus: np.ndarray) -> bool:
    """Fill `taus`; False if a pair names a column that does not exist."""
    m, n = columns.shape
    slots, used = np.zeros(m, np.int64), 0
    for column in pairs.flat:
        if column < 0 or column >= m:
            return False
        if slots[column] == 0:
            used += 1
            slots[column] = used
    orders, ranks = np.empty((used, n), np.uint32), np.empty((used, n), np.uint32)
    ties, ordered = np.zeros(used, np.int64), np.empty(n)
    spare, ends = np.zeros(n, np.uint32), np.zeros(_BUCKETS_PER_ROW * n, np.uint32)
    for column in range(m):
        slot = slots[column] - 1
        if slot >= 0:
            if not _bucket_sort(columns[column], orders[slot], ordered, spare, ends):
                _merge_sort(columns[column], orders[slot], ordered, spare)
            ties[slot] = _rank(orders[slot], ordered, ranks[slot])

    levels = 1
    while 64 * 16**levels < n:
        levels += 1
    stride = (n + 1023) // 1024 * 16
    words = np.zeros(stride, np.uint64)
    counts = aligned(np.zeros(levels * stride + 16, np.int32))[: levels * stride]
    total = n * (n - 1) // 2
    for k in range(taus.size):
        first, second = slots[pairs[k, 0]] - 1, slots[pairs[k, 1]] - 1
        order, x_ranks, y_ranks = orders[first], ranks[first], ranks[second]
        words.fill(0)
        counts.fill(0)
        balance = 0  # concordant less discordant pairs
        if ties[first] == 0 and ties[second] == 0:
            for i in range(n):
                rank = np.uint64(y_ranks[order[i]])
                balance += 2 * _seen_below(words, counts, stride, rank) - i
                _mark_seen(words, counts, stride, rank)
        else:
            spare.fill(0)  # how often each rank of y has been seen
            seen = 0
            for i in range(n):
                # Rows count as seen only once their whole group of equal x has passed.
                while seen < x_ranks[order[i]]:
                    rank = np.uint64(y_ranks[order[seen]])
                    _mark_seen(words, counts, stride, rank + np.uint64(spare[rank]))
                    spare[rank] += 1
                    seen += 1
                rank = np.uint64(y_ranks[order[i]])
                balance += 2 * _seen_below(words, counts, stride, rank) + spare[rank] - seen
        untied = float(total - ties[first]) * float(total - ties[second])
        taus[k] = balance / math.sqrt(untied) if untied > 0 else 0.0
    return True


@functools.cache
def _compiled() -> Any:
    return with_signature(
        _taus, read_only(types.float64, 2), read_only(types.int64, 2), types.float64[::1]
    )


def as_batch(columns: Any, pairs: Any) -> tuple[np.ndarray, np.ndarray]:
    """Columns and pairs in the layout that the kernels take."""
    columns = np.ascontiguousarray(columns, dtype=np.float64)
    if columns.ndim != 2:
        raise InputError(f"columns must have shape (m, n); got {columns.shape}")
    return columns, np.ascontiguousarray(pairs, dtype=np.int64).reshape(-1, 2)


def kendall_taus(columns: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Kendall's tau of pairs of columns: tau-b if there are ties, and 0 for a constant column.

    Parameters
    ----------
    columns : (m, n) array
        One variable in each row. Values on the copula scale sort fastest.
    pairs : (k, 2) integer array

    Returns
    -------
    (k,) array
    """
    columns, pairs = as_batch(columns, pairs)
    taus = np.zeros(len(pairs))
    if columns.shape[1] > 0 and not _compiled()(columns, pairs, taus):
        raise InputError(
            f"pairs must be indices of the {len(columns)} columns; "
            f"got {pairs.min()} to {pairs.max()}"
        )
    return taus


def tau_deviation(n: int) -> float:
    """The standard deviation of tau in n independent rows without ties."""
    return math.sqrt(2 * (2 * n + 5) / (9 * n * (n - 1))) if n > 1 else math.inf


def critical_tau(n: int, level: float) -> float:
    """The |tau| above which the test rejects independence; at level 1, every tau is above it."""
    if level >= 1:
        return -1.0
    return -NormalDist().inv_cdf(level / 2) * tau_deviation(n) if level > 0 else math.inf
