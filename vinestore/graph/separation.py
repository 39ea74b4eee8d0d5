"""Whether a set of variables separates two others: whether it meets every path between them.

By the global Markov property (equation 3.3 of Müller and Czado), the two are then independent given
the set.

A set is an array of 64-bit words: variable v is bit v % 64 of word v // 64.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from vinestore.numerics.jit import kernel

NONE = np.uint64(0)
ONE = np.uint64(1)


def adjacency_bits(d: int, edges: np.ndarray) -> np.ndarray:
    """Each variable's neighbours as a set, of shape (d, words), from edges of shape (k, 2)."""
    adjacency = np.zeros((d, (d + 63) // 64), dtype=np.uint64)
    ends = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
    for variable, neighbour in (ends.T, ends.T[::-1]):
        bit = ONE << (neighbour % 64).astype(np.uint64)
        np.bitwise_or.at(adjacency, (variable, neighbour // 64), bit)
    return adjacency


def separated(
    adjacency: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sets: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """For each i, whether ``sets[which[i]]`` cuts ``first[i]`` from ``second[i]``.

    Parameters
    ----------
    adjacency : uint64 ndarray of shape (d, words)
    first, second : integer ndarray of shape (k,)
        Two different variables, neither of them in the set.
    sets : uint64 ndarray of shape (s, words)
    which : integer ndarray of shape (k,)

    Returns
    -------
    bool ndarray of shape (k,)
    """
    return _separated(
        np.ascontiguousarray(adjacency, dtype=np.uint64),
        np.ascontiguousarray(first, dtype=np.int64),
        np.ascontiguousarray(second, dtype=np.int64),
        np.ascontiguousarray(sets, dtype=np.uint64),
        np.ascontiguousarray(which, dtype=np.int64),
    )


@kernel
def _separated(
    adjacency: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sets: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """Search the graph from both variables in turn, without entering the set.

    They are connected if the searches meet, and separated once either has nothing left to visit.
    Taking turns bounds the work by twice the smaller of the two sides.
    """
    words = adjacency.shape[1]
    result = np.empty(len(first), np.bool_)
    reached = np.empty((2, words), np.uint64)
    pending = np.empty((2, words), np.uint64)
    for query in range(len(first)):
        cut = which[query]
        for side in range(2):
            for word in range(words):
                reached[side, word] = pending[side, word] = NONE
            end = second[query] if side else first[query]
            reached[side, end >> 6] = pending[side, end >> 6] = ONE << np.uint64(end & 63)
        side = 0
        while True:
            word = 0
            while pending[side, word] == NONE:
                word += 1
            bits = pending[side, word]
            lowest: int = trailing_zeros(bits)  # type: ignore[call-arg]
            variable = 64 * word + np.int64(lowest)
            pending[side, word] = bits & (bits - ONE)
            met = left = NONE
            for word in range(words):
                new = adjacency[variable, word] & ~(sets[cut, word] | reached[side, word])
                met |= new & reached[1 - side, word]
                reached[side, word] |= new
                pending[side, word] |= new
                left |= pending[side, word]
            if met != NONE or left == NONE:
                result[query] = met == NONE
                break
            side = 1 - side
    return result
