"""The fill's candidates: those with the most correlated normal scores get a full fit."""

import numpy as np

from vinestore.executor import Executor
from vinestore.numerics.jit import kernel
from vinestore.pairs import normal_scores
from vinestore.select.level import Level
from vinestore.select.linking import groups

ROWS_PER_TASK = 256


def candidates(
    level: Level, forced: np.ndarray, by_column: bool, length: int, executor: Executor
) -> tuple[np.ndarray, int]:
    """The (pairs, 2) ports to fit, and the number of pairs that they were chosen from.

    A port offers its `length` best partners, or all of them if `length` is 0. By column, a port
    without a forced link looks to its right. Otherwise ports look beyond what the forced links
    connect, and the correlations' own spanning tree is added so that the list holds a tree.
    """
    group = groups(len(level), forced)
    free = np.ones(len(level), dtype=bool)
    if by_column:
        free[forced[:, 0]] = False
        later = np.repeat(level.bounds[1:], np.diff(level.bounds)) - np.arange(len(level)) - 1
        n_open = int(later[free].sum())
    else:
        sizes = np.bincount(group)
        n_open = level.n_allowed - int((sizes * (sizes - 1) // 2).sum())

    pairs = level.allowed(length + 1 if length else None)
    first, second = pairs.T
    parts = [pairs[free[first] if by_column else group[first] != group[second]]]
    for ports in level.hubs(length + 1) if length else ():
        if np.ptp(group[ports]) == 0:
            continue
        strength = _absolute_correlations(level.data[ports], executor)
        if by_column:
            strength[np.tri(len(strength), dtype=bool) | ~free[ports, None]] = -1
        else:
            strength[group[ports, None] == group[ports]] = -1
            parts.append(ports.start + _spanning_links(strength, group[ports]))
        parts.append(ports.start + _best_partners(strength, length))
    return np.unique(np.sort(np.concatenate(parts), axis=1), axis=0), n_open


def _absolute_correlations(data: np.ndarray, executor: Executor) -> np.ndarray:
    z = normal_scores(np.array(data.tolist()))
    z -= z.mean(axis=1, keepdims=True)
    z /= np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-100)
    strength = np.empty((len(z), len(z)), dtype=np.float32)

    def block(start: int) -> None:
        rows = slice(start, start + ROWS_PER_TASK)
        strength[rows, start:] = np.abs(z[rows] @ z[start:].T)
        strength[start:, rows] = strength[rows, start:].T

    if len(z) <= ROWS_PER_TASK:
        block(0)
    else:
        list(executor.each(block, [(start,) for start in range(0, len(z), ROWS_PER_TASK)]))
    return strength


def _best_partners(strength: np.ndarray, length: int) -> np.ndarray:
    """Each row with its `length` strongest columns, of those not marked negative."""
    rows = np.arange(len(strength))
    parts = []
    for _ in range(length):
        best = strength.argmax(axis=1)
        parts.append(np.column_stack([rows, best])[strength[rows, best] >= 0])
        strength[rows, best] = -1
    return np.concatenate(parts)


@kernel
def _spanning_links(strength: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Prim's algorithm on a dense matrix, with links inside a group already made."""
    size = len(strength)
    best, source = np.full(size, -2.0), np.zeros(size, dtype=np.int64)
    reached = np.zeros(size, dtype=np.bool_)
    links, count, latest = np.empty((size, 2), dtype=np.int64), 0, 0
    for _ in range(size - 1):
        reached[latest] = True
        following = -1
        for port in range(size):
            if not reached[port]:
                value = 2.0 if group[port] == group[latest] else strength[latest, port]
                if value > best[port]:
                    best[port], source[port] = value, latest
                if following < 0 or best[port] > best[following]:
                    following = port
        latest = following
        if group[latest] != group[source[latest]]:
            links[count, 0], links[count, 1] = source[latest], latest
            count += 1
    return links[:count]
