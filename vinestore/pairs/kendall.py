"""Kendall's tau for many pairs of columns, in O(n log n) each, and its test of independence.

Each column is sorted once. For a pair (x, y), the rows are then visited in the order of x, and a
tree of counts tells for each row how many earlier rows have a smaller y. Those are concordant with
it, and the earlier rows with a larger y are discordant.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.routines import aligned, with_signature
from vinestore.pairs.batch import BATCH_TYPES, FEWEST_ROWS, Batch, as_batch, scale_weights

_BUCKETS_PER_ROW = 2
# If the insertion sort needs more moves than this for each row, a merge sort takes over.
_MOST_MOVES = 8
# The rank of a missing value.
_MISSING = np.uint32(2**32 - 1)
# Unsigned indices spare Numba its test for negative ones.
_ONE, _FOUR, _SIX = np.uint64(1), np.uint64(4), np.uint64(6)
_LOW_FOUR, _LOW_SIX = np.uint64(15), np.uint64(63)


def _count_bits(typing_context: Any, word: Any) -> Any:
    """count_bits(word): the number of bits that are set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _count_past(typing_context: Any, counts: Any, place: Any) -> Any:
    """count_past(counts, place): add 1 to the counts after `place` in its group of 16.

    This is one vector addition, where a loop would have a length that cannot be predicted.
    """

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
def _rank_column(
    column: np.ndarray, order: np.ndarray, ranks: np.ndarray, floats: np.ndarray, work: np.ndarray
) -> tuple[int, bool]:
    """Sort a column's rows into `order`, and give each the number of smaller values as its rank.

    Missing rows are left out of `order`. Returns the number of the others, and whether any tie.
    """
    size = column.size
    rows, spare, ends = work[:size], work[size : 2 * size], work[2 * size :]
    n = 0
    for i in range(size):
        n += not math.isnan(column[i])
    values, ordered = floats[0, :n], floats[1, :n]
    if n == size:
        for i in range(size):
            values[i] = column[i]
    else:
        place = 0
        for i in range(size):
            ranks[i] = _MISSING
            if not math.isnan(column[i]):
                values[place], rows[place] = column[i], i
                place += 1
    if n > 0 and not _bucket_sort(values, order, ordered, spare, ends[: _BUCKETS_PER_ROW * n]):
        _merge_sort(values, order, ordered, spare)
    if n < size:
        for i in range(n):
            order[i] = rows[order[i]]
    rank, tied = 0, False
    for i in range(n):
        repeated = i > 0 and ordered[i] == ordered[np.uint64(i - 1)]
        rank, tied = rank if repeated else i, tied | repeated
        ranks[order[i]] = rank
    return n, tied


# The tree of counts. Each rank seen so far is a bit in `words`, 64 to a word. Above the words, each
# node has 16 children, and for each child it holds the number of ranks under the children to its
# left. `counts` holds these numbers level by level, `stride` entries apart. So the number of
# smaller ranks is a count of bits plus one entry from each level.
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


@inline
def _tau_without_ties(y: np.ndarray, words: np.ndarray, counts: np.ndarray) -> float:
    """Tau from the ranks of y in the order of x."""
    balance = 0  # concordant less discordant pairs
    for i in range(y.size):
        rank = np.uint64(y[i])
        balance += 2 * _seen_below(words, counts, words.size, rank) - i
        _mark_seen(words, counts, words.size, rank)
    total = float(y.size * (y.size - 1) // 2)
    return _ratio(balance, total, total)


@inline
def _tau_with_ties(
    x: np.ndarray, y: np.ndarray, words: np.ndarray, counts: np.ndarray, times_seen: np.ndarray
) -> float:
    """Tau-b from the ranks of x and y, both in the order of x."""
    times_seen.fill(0)
    balance, untied_x, seen = 0, 0, 0
    for i in range(y.size):
        # A row is compared only with rows of smaller x, so those with its own x are not yet marked.
        while x[seen] < x[i]:
            rank = np.uint64(y[seen])
            _mark_seen(words, counts, words.size, rank + np.uint64(times_seen[rank]))
            times_seen[rank] += 1
            seen += 1
        rank = np.uint64(y[i])
        balance += 2 * _seen_below(words, counts, words.size, rank) + times_seen[rank] - seen
        untied_x += seen
    for i in range(seen, y.size):
        times_seen[y[i]] += 1
    untied_y, smaller = 0, 0
    for j in range(times_seen.size):
        untied_y += smaller * np.int64(times_seen[j])
        smaller += np.int64(times_seen[j])
    return _ratio(balance, float(untied_x), float(untied_y))


@inline
def _weighted_tau(x: np.ndarray, y: np.ndarray, weights: np.ndarray, tree: np.ndarray) -> float:
    """Tau-b in which two rows count with the product of their weights; all in the order of x.

    `tree` is binary, with the children of node i at 2i and 2i + 1 and a leaf for each rank of y.
    A node holds the weight seen under it.
    """
    tree.fill(0.0)
    leaves = np.uint64(tree.size // 2)
    balance, untied_x, seen = 0.0, 0.0, 0
    for i in range(y.size + 1):
        while seen < i and (i == y.size or x[seen] < x[i]):
            node = leaves + y[seen]
            while node > 0:
                tree[node] += weights[seen]
                node >>= _ONE
            seen += 1
        if i < y.size:
            node, lead = leaves + y[i], 0.0
            while node > 1:  # a sibling on the left holds smaller ranks, one on the right larger
                lead += tree[node ^ _ONE] * (2.0 * np.int64(node & _ONE) - 1.0)
                node >>= _ONE
            balance += weights[i] * lead
            untied_x += weights[i] * tree[1]
    untied_y, smaller = 0.0, 0.0
    for leaf in range(tree.size // 2, tree.size):
        untied_y += smaller * tree[leaf]
        smaller += tree[leaf]
    return _ratio(balance, untied_x, untied_y)


@inline
def _ratio(balance: float, untied_x: float, untied_y: float) -> float:
    untied = untied_x * untied_y
    return balance / math.sqrt(untied) if untied > 0 else 0.0


@kernel
def _taus(
    columns: np.ndarray, pairs: np.ndarray, weights: np.ndarray, taus: np.ndarray, rows: np.ndarray
) -> None:
    """Fill in each pair's tau and its effective number of rows."""
    m, n = columns.shape
    slots, used = np.full(m, -1), 0  # only the columns that some pair names are sorted
    for column in pairs.flat:
        if slots[column] < 0:
            slots[column] = used
            used += 1
    orders, ranks = np.empty((used, n), np.uint32), np.empty((used, n), np.uint32)
    sizes, tied = np.zeros(used, np.int64), np.zeros(used, np.bool_)
    floats, work = np.empty((2, n)), np.empty((2 + _BUCKETS_PER_ROW) * n, np.uint32)
    for column in range(m):
        slot = slots[column]
        if slot >= 0:
            sizes[slot], tied[slot] = _rank_column(
                columns[column], orders[slot], ranks[slot], floats, work
            )

    levels, leaves = 1, 1
    while 64 * 16**levels < n:
        levels += 1
    while leaves < n and weights.size > 0:
        leaves *= 2
    words, tree = np.zeros((n + 1023) // 1024 * 16, np.uint64), np.zeros(2 * leaves)
    counts = aligned(np.zeros(levels * words.size + 16, np.int32))[: levels * words.size]
    x, y, times_seen, scaled = work[:n], work[n : 2 * n], work[2 * n : 3 * n], floats[0]
    for k in range(taus.size):
        first, second = slots[pairs[k, 0]], slots[pairs[k, 1]]
        order, x_ranks, y_ranks = orders[first, : sizes[first]], ranks[first], ranks[second]
        # Each row is written at `size`, which moves on only if the row is used. That needs no
        # branch, which scattered missing values would make unpredictable.
        size = np.uint64(0)
        if weights.size > 0:
            for row in order:
                x[size], y[size], scaled[size] = x_ranks[row], y_ranks[row], weights[row]
                size += np.uint64((y_ranks[row] != _MISSING) & (weights[row] > 0.0))
            rows[k] = scale_weights(scaled[:size])
            taus[k] = _weighted_tau(x[:size], y[:size], scaled, tree)
            continue
        for row in order:
            x[size], y[size] = x_ranks[row], y_ranks[row]
            size += np.uint64(y_ranks[row] != _MISSING)
        words.fill(0)
        counts.fill(0)
        rows[k] = size
        if tied[first] or tied[second]:
            taus[k] = _tau_with_ties(x[:size], y[:size], words, counts, times_seen)
        else:
            taus[k] = _tau_without_ties(y[:size], words, counts)


def taus_and_rows(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's tau, however few its rows, and its effective number of rows."""
    taus, rows = np.zeros((2, len(batch.pairs)))
    with_signature(_taus, *BATCH_TYPES, types.float64[::1], types.float64[::1])(*batch, taus, rows)
    return taus, rows


def kendall_taus(
    columns: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray | None = None,
    fewest_rows: int = FEWEST_ROWS,
) -> np.ndarray:
    """Kendall's tau of pairs of columns: tau-b if there are ties, and 0 for a constant column.

    Parameters
    ----------
    columns : (m, n) array
        One variable in each row, with NaN for a missing value. Values on the copula scale sort
        fastest.
    pairs : (k, 2) integer array
    weights : (n,) array, optional
        Two observations count with the product of their weights.
    fewest_rows : int
        A pair that missing values or weights leave with fewer effective rows gets 0.

    Returns
    -------
    (k,) array
    """
    batch = as_batch(columns, pairs, weights)
    taus, rows = taus_and_rows(batch)
    return np.where(rows >= batch.least_rows(fewest_rows), taus, 0.0)


def tau_deviation(n: Any) -> np.ndarray:
    """The standard deviation of tau in n independent rows without ties; n may be an array."""
    n = np.asarray(n, dtype=np.float64)
    variance = np.divide(
        2 * (2 * n + 5), 9 * n * (n - 1), out=np.full(n.shape, np.inf), where=n > 1
    )
    return np.sqrt(variance)


def critical_tau(n: Any, level: float) -> Any:
    """The |tau| above which the test rejects independence; at level 1, every tau is above it.

    The test takes tau as normal. See Genest and Favre (2007), "Everything you always wanted to
    know about copula modeling but were afraid to ask".
    """
    if level >= 1:
        return -1.0
    return -NormalDist().inv_cdf(level / 2) * tau_deviation(n) if level > 0 else math.inf
