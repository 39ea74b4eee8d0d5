"""Kendall's tau for many pairs of columns, in O(n log n) each, and its test of independence.

Each column is sorted once. For a pair (x, y), the rows are then visited in the order of x, and a
tree of counts tells for each row how many earlier rows have a smaller y. Those are concordant with
it, and the earlier rows with a larger y are discordant.
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.ranking import BUCKETS_PER_ROW, MISSING, rank_column
from vinestore.numerics.routines import aligned, with_signature
from vinestore.pairs.batch import BATCH_TYPES, FEWEST_ROWS, Batch, as_batch, scale_weights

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


# The tree of counts. Each rank seen so far is a bit in `words`, 64 to a word. Above the words, each
# node has 16 children, and for each child it holds the number of ranks under the children to its
# left. `counts` holds these numbers level by level, `words.size` entries apart. So the number of
# smaller ranks is a count of bits plus one entry from each level.
@inline
def _seen_below(words: np.ndarray, counts: np.ndarray, levels: int, rank: Any) -> int:
    place = rank >> _SIX
    total = count_bits(words[place] & ((_ONE << (rank & _LOW_SIX)) - _ONE))
    for level in range(levels):
        total += counts[np.uint64(level * words.size) + place]
        place >>= _FOUR
    return total


@inline
def _mark_seen(words: np.ndarray, counts: np.ndarray, levels: int, rank: Any) -> None:
    place = rank >> _SIX
    words[place] |= _ONE << (rank & _LOW_SIX)
    for level in range(levels):
        count_past(counts, np.uint64(level * words.size) + place)
        place >>= _FOUR


@inline
def _tau_without_ties(
    order: np.ndarray, y_ranks: np.ndarray, words: np.ndarray, counts: np.ndarray, levels: int
) -> float:
    """Tau from the rows in the order of x, and the rank of y in each row."""
    concordant = 0
    for i in range(order.size):
        rank = np.uint64(y_ranks[order[i]])
        concordant += _seen_below(words, counts, levels, rank)
        _mark_seen(words, counts, levels, rank)
    total = order.size * (order.size - 1) // 2
    return _ratio(2 * concordant - total, float(total), float(total))


@inline
def _tau_with_ties(
    x: np.ndarray,
    y: np.ndarray,
    words: np.ndarray,
    counts: np.ndarray,
    levels: int,
    times_seen: np.ndarray,
) -> float:
    """Tau-b from the ranks of x and y, both in the order of x."""
    for j in range(times_seen.size):
        times_seen[j] = 0
    balance, untied_x, tied_y, seen = 0, 0, 0, 0  # balance: concordant less discordant pairs
    for i in range(y.size):
        # A row is compared only with rows of smaller x, so those with its own x are not yet marked.
        if x[i] != x[np.uint64(seen)]:
            for j in range(np.uint64(seen), np.uint64(i)):
                rank = np.uint64(y[j])
                _mark_seen(words, counts, levels, rank + np.uint64(times_seen[rank]))
                tied_y += times_seen[rank]
                times_seen[rank] += 1
            seen = i
        rank = np.uint64(y[i])
        balance += 2 * _seen_below(words, counts, levels, rank) + np.int64(times_seen[rank]) - seen
        untied_x += seen
    for j in range(seen, y.size):
        tied_y += times_seen[y[j]]
        times_seen[y[j]] += 1
    return _ratio(balance, float(untied_x), float(y.size * (y.size - 1) // 2 - tied_y))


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
def _common_rows(
    order: np.ndarray, y_ranks: np.ndarray, weights: np.ndarray, common: np.ndarray
) -> int:
    """Copy to `common` the rows of `order` that have a y and a positive weight; return how many.

    Every row is written, but the place moves on only if it is kept. That needs no branch, which
    scattered missing values would make unpredictable.
    """
    place = 0
    for i in range(order.size):
        row = common[np.uint64(place)] = order[i]
        place += int((y_ranks[row] != MISSING) & (weights.size == 0 or weights[row] > 0.0))
    return place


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
    floats, work = np.empty((2, n)), np.empty((2 + BUCKETS_PER_ROW) * n, np.uint32)
    for column in range(m):
        slot = slots[column]
        if slot >= 0:
            sizes[slot], tied[slot] = rank_column(
                columns[column], orders[slot], ranks[slot], floats, work
            )

    levels, leaves = 1, 1
    while 64 * 16**levels < n:
        levels += 1
    while leaves < n and weights.size > 0:
        leaves *= 2
    words, tree = np.zeros((n + 1023) // 1024 * 16, np.uint64), np.zeros(2 * leaves)
    counts = aligned(np.zeros(levels * words.size + 16, np.int32))[: levels * words.size]
    common, x, y, times_seen = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 4 * n]
    scaled = floats[0]
    for k in range(taus.size):
        first, second = slots[pairs[k, 0]], slots[pairs[k, 1]]
        order, x_ranks, y_ranks = orders[first, : sizes[first]], ranks[first], ranks[second]
        if sizes[second] < n or weights.size > 0:
            order = common[: _common_rows(order, y_ranks, weights, common)]
        size = rows[k] = order.size
        words.fill(0)
        counts.fill(0)
        if weights.size > 0 or tied[first] or tied[second]:
            for i in range(size):
                x[i], y[i] = x_ranks[order[i]], y_ranks[order[i]]
        if weights.size > 0:
            for i in range(size):
                scaled[i] = weights[order[i]]
            rows[k] = scale_weights(scaled[:size])
            taus[k] = _weighted_tau(x[:size], y[:size], scaled, tree)
        elif tied[first] or tied[second]:
            taus[k] = _tau_with_ties(x[:size], y[:size], words, counts, levels, times_seen)
        elif levels == 1:  # as a constant, it lets the compiler drop the loops over levels
            taus[k] = _tau_without_ties(order, y_ranks, words, counts, 1)
        else:
            taus[k] = _tau_without_ties(order, y_ranks, words, counts, levels)


@functools.cache
def _compiled_taus() -> Any:
    return with_signature(_taus, *BATCH_TYPES, types.float64[::1], types.float64[::1])


def taus_and_rows(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's tau, however few its rows, and its effective number of rows."""
    taus, rows = np.zeros((2, len(batch.pairs)))
    _compiled_taus()(*batch, taus, rows)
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


def tau_deviation(n: Any) -> Any:
    """The standard deviation of tau in n independent rows without ties; n may be an array."""
    n = np.maximum(n, 2.0)
    return np.sqrt((4 * n + 10) / (9 * n * (n - 1)))


def critical_score(level: float) -> float:
    """The test rejects independence if |tau| exceeds this many times `tau_deviation`.

    It takes tau as normal: see Genest and Favre (2007), "Everything you always wanted to know about
    copula modeling but were afraid to ask". At level 1 it always rejects.
    """
    if level >= 1:
        return -1.0
    return -NormalDist().inv_cdf(level / 2) if level > 0 else math.inf
