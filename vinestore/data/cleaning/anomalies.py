"""The rules for values that are there but doubtful: stale prices, jumps and twins."""

import numpy as np
import pandas as pd

from vinestore.data.cleaning.missing import Draft, run_lengths
from vinestore.data.options import CleanOptions
from vinestore.data.panel import listing

STALE_RUN = 10  # rows
LONGEST_BREAK = 14  # calendar days
FEWEST_FOR_STALE_DAY = 5  # variables
JUMP = np.log(1.8)  # a split of two for one, on a day on which the stock also rose 10%
THREE_FOR_TWO, SPLIT_TOLERANCE = np.log(1.5), 0.03
JUMP_DEVIATIONS = 8
TWIN, DUPLICATE = 0.97, 1 - 1e-6  # absolute rank correlations
# Pairs are first compared on this many rows, where a twin's correlation stays above SCREEN.
SCREEN_ROWS, SCREEN = 256, 0.9
BLOCK = 1024


def drop_constants(draft: Draft) -> None:
    """Leave out variables that do not vary, beyond rounding: they have no ranks."""
    high, low = draft.values.max(axis=0), draft.values.min(axis=0)
    constant = high - low <= 1e-10 * np.maximum(np.abs(high), np.abs(low))
    draft.drop_variables({int(j): ("constant", "does not vary") for j in np.flatnonzero(constant)})


def check_stale(draft: Draft, options: CleanOptions) -> None:
    """Drop days on which no price moved, and drop or flag prices that seldom move."""
    if options.holidays == "drop" and len(draft.names) >= FEWEST_FOR_STALE_DAY:
        draft.drop_rows(
            np.count_nonzero(draft.values, axis=1) == 0, "holiday", "on which no price moved"
        )
    still = draft.values == 0
    share = still.mean(axis=0)
    streak = np.ones_like(still[STALE_RUN - 1 :])
    for lag in range(STALE_RUN):
        streak &= still[lag : lag + len(streak)]
    reasons = {}
    for j in np.flatnonzero((share > options.max_stale) | streak.any(axis=0)):
        if share[j] > options.max_stale:
            detail = f"is unchanged on {share[j]:.0%} of the rows; `max_stale` allows"
            reasons[int(j)] = ("stale", f"{detail} {options.max_stale:.0%}")
        else:
            runs = run_lengths(still[:, [j]])
            detail = f"is unchanged for {runs.max()} rows from {draft.rows[runs.argmax()]}"
            draft.note(int(j), "stale", "flagged", detail)
    draft.drop_variables(reasons)


def check_calendar(draft: Draft) -> None:
    """Flag weeks without any row: a return across them is not one like the others."""
    steps = np.diff(np.array(draft.rows, dtype="datetime64[us]")) / np.timedelta64(1, "D")
    if len(holes := np.flatnonzero(steps > max(LONGEST_BREAK, 3 * np.median(steps)))):
        spans = [f"{draft.rows[i]} and {draft.rows[i + 1]}" for i in holes]
        draft.note(None, "calendar", "flagged", f"there is no row between {listing(spans, 3)}")


def check_jumps(draft: Draft, options: CleanOptions) -> None:
    """Flag, zero or drop returns of the size of a split, far outside the variable's usual."""
    reasons = {}
    largest = np.maximum(draft.values.max(axis=0), -draft.values.min(axis=0))
    for j in np.flatnonzero(largest > THREE_FOR_TWO - SPLIT_TOLERANCE):
        returns = draft.values[:, j]
        size = np.abs(returns)
        deviation = 1.4826 * np.median(size[size > 0])
        like_split = (size >= JUMP) | (np.abs(size - THREE_FOR_TWO) < SPLIT_TOLERANCE)
        days = np.flatnonzero(like_split & (size > JUMP_DEVIATIONS * deviation))
        if not len(days):
            continue
        moves = [f"{_factor(returns[i])} on {draft.rows[i]}" for i in days[np.argsort(-size[days])]]
        detail = f"moves as at a split or a wrong price: {listing(moves, 4)}"
        if options.jumps == "drop":
            reasons[int(j)] = ("jump", detail)
        elif options.jumps == "zero":
            returns[days] = 0.0
            draft.note(int(j), "jump", "changed", f"{detail}; replaced by a return of zero")
        else:
            draft.note(int(j), "jump", "flagged", detail)
    draft.drop_variables(reasons)


def _factor(log_return: float) -> str:
    return f"{'up' if log_return > 0 else 'down'} {np.exp(min(abs(log_return), 700)):.3g}-fold"


def check_twins(draft: Draft, options: CleanOptions) -> None:
    """Drop a variable whose ranks repeat an earlier one's; flag or drop one that nearly does."""
    later, earlier = _nearest_earlier(draft.values)
    involved, position = np.unique([later, earlier], return_inverse=True)
    ranks = _unit_ranks(draft.values[:, involved])
    reasons = {}
    for j, k, (a, b) in zip(later, earlier, position.reshape(2, -1).T, strict=True):
        correlation = float(ranks[a] @ ranks[b])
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
    """Centred ranks of length one, of shape (variables, rows); products are correlations."""
    ranks = pd.DataFrame(values).rank().to_numpy().T - (len(values) + 1) / 2
    ranks[~ranks.any(axis=1)] = 1.0  # columns that are constant here resemble only each other
    return ranks / np.linalg.norm(ranks, axis=1, keepdims=True)


def _nearest_earlier(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables that resemble an earlier one on a sample of rows, and that earlier one."""
    n, d = values.shape
    sample = np.linspace(0, n - 1, min(n, SCREEN_ROWS)).astype(int)
    ranks = _unit_ranks(values[sample]).astype(np.float32)
    nearest, likeness = np.zeros(d, dtype=int), np.zeros(d)
    for start in range(0, d, BLOCK):
        block = slice(start, start + BLOCK)
        similar = np.tril(np.abs(ranks[block] @ ranks[: block.stop].T), start - 1)
        nearest[block], likeness[block] = similar.argmax(axis=1), similar.max(axis=1)
    later = np.flatnonzero(likeness >= SCREEN)
    return later, nearest[later]
