"""The rule for variables that repeat another one, exactly or nearly."""

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.cleaning.draft import Draft
from vinestore.data.options import CleanOptions

TWIN, DUPLICATE = 0.97, 1 - 1e-6  # absolute rank correlations
# Pairs are first compared on this many rows, where a twin's correlation stays above SCREEN.
SCREEN_ROWS, SCREEN = 256, 0.9
FEWEST_SHARED_IN_SCREEN = 12  # rows; on fewer, unrelated variables look alike by chance
BLOCK = 1024


def check_twins(draft: Draft, options: CleanOptions) -> None:
    """Drop a variable whose ranks repeat another's; flag or drop one that nearly does.

    Of the two, the one with fewer values gives way, or else the later one.
    """
    known = ~np.isnan(draft.values)
    counts = known.sum(axis=0)
    reasons = {}
    for j, k in zip(*_nearest_earlier(draft.values), strict=True):
        pair = draft.values[:, [j, k]][known[:, j] & known[:, k]]
        if len(pair) < limits.MIN_ROWS or not np.ptp(pair, axis=0).all():
            continue
        correlation = float(np.dot(*_unit_ranks(pair)))
        if counts[j] > counts[k]:
            j, k = k, j
        if abs(correlation) >= DUPLICATE:
            relation = "the same ranks as" if correlation > 0 else "the reversed ranks of"
            reasons[int(j)] = ("duplicate_column", f"has {relation} {draft.names[k]}")
        elif abs(correlation) >= TWIN:
            detail = f"nearly repeats {draft.names[k]} (rank correlation {correlation:.3f})"
            if options.twins == "drop":
                reasons[int(j)] = ("twin", detail)
            else:
                draft.note(int(j), "twin", "flagged", detail)
    draft.drop_variables(reasons)


def _unit_ranks(values: np.ndarray) -> np.ndarray:
    """Centred ranks of length one, of shape (variables, rows); products are correlations.

    A missing cell gets 0, and so adds nothing to a product.
    """
    known = ~np.isnan(values.T)
    ranks = pd.DataFrame(values).rank().to_numpy().T - (known.sum(axis=1, keepdims=True) + 1) / 2
    ranks[~known] = 0.0
    ranks[~ranks.any(axis=1)] = 1.0  # columns that are constant here resemble only each other
    return ranks / np.linalg.norm(ranks, axis=1, keepdims=True)


def _nearest_earlier(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables that resemble an earlier one on a sample of rows, and that earlier one."""
    n, d = values.shape
    sample = values[np.linspace(0, n - 1, min(n, SCREEN_ROWS)).astype(int)]
    ranks = _unit_ranks(sample).astype(np.float32)
    known, squares = (~np.isnan(sample.T)).astype(np.float32), ranks**2
    nearest, likeness = np.zeros(d, dtype=int), np.zeros(d)
    for start in range(0, d, BLOCK):
        block, earlier = slice(start, start + BLOCK), slice(start + BLOCK)
        similar = np.abs(ranks[block] @ ranks[earlier].T)
        if not known.all():
            # Measure each pair's lengths on the rows that both have.
            lengths = (squares[block] @ known[earlier].T) * (known[block] @ squares[earlier].T)
            similar /= np.sqrt(lengths + 1e-12)
            similar[known[block] @ known[earlier].T < FEWEST_SHARED_IN_SCREEN] = 0
        similar = np.tril(similar, start - 1)
        nearest[block], likeness[block] = similar.argmax(axis=1), similar.max(axis=1)
    later = np.flatnonzero(likeness >= SCREEN)
    return later, nearest[later]
