"""The fill's candidates: those with the most correlated normal scores get a full fit.

The paper fits every allowed pair, of which the first tree has about d^2 / 2.
"""

import numpy as np

from vinestore.graph.correlations import standardised
from vinestore.numerics.jit import kernel
from vinestore.pairs import normal_scores
from vinestore.select.growth import Growth
from vinestore.select.linking import connected

ROWS_PER_TASK = 256
# Keeps a division off zero, and single precision off the slow subnormal numbers.
TINY_SHARE = 1e-12


def candidates(
    growth: Growth, forced: np.ndarray, by_column: bool, length: int
) -> tuple[np.ndarray, int]:
    """The (pairs, 2) arguments to fit, and the number of pairs that they were chosen from.

    Each argument offers its `length` best partners, or all of them if `length` is 0. By column,
    these are the partners to its right, unless it has a forced link. Otherwise they are those that
    the forced links do not yet connect it to. The maximum spanning tree of the correlations is then
    added, so that the candidates are sure to contain a tree.
    """
    level = growth.level
    group = connected(len(level), forced)
    free = np.ones(len(level), dtype=bool)
    if by_column:
        free[forced[:, 0]] = False
        n_open = int(level.n_later[free].sum())
    else:
        sizes = np.bincount(group)
        n_open = level.n_allowed - int((sizes * (sizes - 1) // 2).sum())

    # Where few arguments share a conditioning set, all their pairs are on the list anyway.
    pairs = level.allowed(length + 1 if length else None)
    first, second = pairs.T
    parts = [pairs[free[first] if by_column else group[first] != group[second]]]
    for block in level.blocks(length + 1) if length else ():
        if np.ptp(group[block]) == 0:
            continue
        strength = _absolute_correlations(growth, level.row[block], upper_only=by_column)
        if not by_column:
            parts.append(block.start + _spanning_links(strength, group[block]))
        best = _best_partners(strength, group[block], free[block], by_column, length)
        parts.append(block.start + best)
    first, second = np.concatenate(parts).T
    codes = np.sort(np.minimum(first, second) * len(level) + np.maximum(first, second))
    codes = codes[np.diff(codes, prepend=-1) > 0]
    return np.column_stack(np.divmod(codes, len(level))), n_open


def _absolute_correlations(growth: Growth, rows: np.ndarray, upper_only: bool) -> np.ndarray:
    """The matrix of |correlation| between the normal scores of these pseudo-observations.

    A pair that has only m of the n observations gets its correlation on those, times sqrt(m / n).
    That ranks it about as its log-likelihood will. With `upper_only`, the entries below the
    diagonal are left undefined.
    """
    values, size, n = growth.data.values, len(rows), growth.data.values.shape[1]
    weights = growth.weights
    z = np.empty((size, n))
    strength = np.empty((size, size), dtype=np.float32)
    # The dot product of two rows of `present` is the pair's share m / n of the total weight.
    present = np.empty((size, n), dtype=np.float32) if growth.data.has_missing else None
    root = np.sqrt(np.full(n, 1 / n) if weights is None else weights / weights.sum())

    def standardise(part: slice) -> None:
        scores = normal_scores(values.take(rows[part], axis=0))
        if present is None and weights is None:
            scores -= scores.mean(axis=1, keepdims=True)
            z[part] = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-100)
            return
        z[part], share = standardised(scores, root**2)
        z[part] *= np.sqrt(share)[:, None]
        if present is not None:
            present[part] = ~np.isnan(scores) * np.where(root > TINY_SHARE, root, 0.0)

    def correlate(part: slice) -> None:
        block = z[part] @ z[part.start :].T
        np.abs(block, out=block)
        if present is not None:
            block /= np.sqrt(np.maximum(present[part] @ present[part.start :].T, TINY_SHARE))
        strength[part, part.start :] = block
        if not upper_only:
            strength[part.start :, part] = strength[part, part.start :].T

    tasks = [(slice(start, start + ROWS_PER_TASK),) for start in range(0, size, ROWS_PER_TASK)]
    for step in (standardise, correlate):
        if len(tasks) == 1:
            step(*tasks[0])
        else:
            list(growth.executor.each(step, tasks))
    return strength


@kernel
def _best_partners(
    strength: np.ndarray, group: np.ndarray, free: np.ndarray, by_column: bool, length: int
) -> np.ndarray:
    """Each free argument with its `length` strongest partners; of equals, the earlier ones."""
    size = len(strength)
    pairs, count = np.empty((size * length, 2), np.int64), 0
    best = np.empty(length, np.float32)
    for own in range(size):
        if not free[own]:
            continue
        listed, weakest = 0, np.float32(-1)
        for other in range(own + 1 if by_column else 0, size):
            value = strength[own, other]
            if value > weakest and (by_column or group[other] != group[own]):
                # Insert it into the sorted list, whose last entry drops out if it is full.
                place = min(listed, length - 1)
                while place > 0 and best[place - 1] < value:
                    best[place] = best[place - 1]
                    pairs[count + place, 1] = pairs[count + place - 1, 1]
                    place -= 1
                best[place], pairs[count + place, 1] = value, other
                listed = min(listed + 1, length)
                if listed == length:
                    weakest = best[length - 1]
        for place in range(count, count + listed):
            pairs[place, 0] = own
        count += listed
    return pairs[:count]


@kernel
def _spanning_links(strength: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The links between groups in a maximum spanning tree, by Prim's algorithm on a dense matrix.

    A link within a group has been made already, and counts as stronger than any correlation.
    """
    size = len(strength)
    best, source = np.full(size, -2.0), np.zeros(size, dtype=np.int64)
    reached = np.zeros(size, dtype=np.bool_)
    links, count, latest = np.empty((size, 2), dtype=np.int64), 0, 0
    for _ in range(size - 1):
        reached[latest] = True
        following = -1
        for other in range(size):
            if not reached[other]:
                value = 2.0 if group[other] == group[latest] else strength[latest, other]
                if value > best[other]:
                    best[other], source[other] = value, latest
                if following < 0 or best[other] > best[following]:
                    following = other
        latest = following
        if group[latest] != group[source[latest]]:
            links[count, 0], links[count, 1] = source[latest], latest
            count += 1
    return links[:count]
