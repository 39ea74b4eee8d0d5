"""The rules for values that are there but doubtful: constants, stale prices and jumps."""

import numpy as np

from vinestore.data.cleaning.draft import Draft, run_lengths
from vinestore.data.options import CleanOptions
from vinestore.data.panel import listing

STALE_RUN = 10  # rows
LONGEST_BREAK = 14  # calendar days
JUMP = np.log(1.8)  # a split of two for one, on a day on which the stock also rose 10%
THREE_FOR_TWO, SPLIT_TOLERANCE = np.log(1.5), 0.03
JUMP_DEVIATIONS = 8
# Failing banks have lost over 90% in a day, so a fall must be larger than a rise to be false.
FALSE_RISE, FALSE_FALL = np.log(8), np.log(20)
SPIKE_REMAINDER = 0.2  # the share of a jump that may be left after its reversal


def drop_constants(draft: Draft) -> None:
    """Leave out variables that do not vary, beyond rounding: they have no ranks."""
    high, low = np.fmax.reduce(draft.values), np.fmin.reduce(draft.values)
    constant = high - low <= 1e-10 * np.maximum(np.abs(high), np.abs(low))
    draft.drop_variables({int(j): ("constant", "does not vary") for j in np.flatnonzero(constant)})


def check_stale(draft: Draft, options: CleanOptions) -> None:
    """Drop prices that seldom move, and flag those that stand still for long."""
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


def remove_stale(draft: Draft, runs: np.ndarray) -> None:
    """Make a long run of zero returns missing, and the return that ends it and so spans it.

    ``runs`` has the run's length for each cell, after one row for the row before the first.
    """
    long = runs >= STALE_RUN
    cells = (long[1:] | long[:-1]) & ~np.isnan(draft.values)
    draft.remove_cells(cells, "stale", f"is in a run of {STALE_RUN} or more unchanged prices")


def remove_untraded(draft: Draft, seldom_traded: np.ndarray) -> None:
    """Make the zero returns of seldom traded variables missing: there was no new price."""
    finding = "seldom trades (see `max_stale`), and is unchanged"
    draft.remove_cells((draft.values == 0) & seldom_traded, "stale", finding)


def check_calendar(draft: Draft) -> None:
    """Flag weeks without any row: a return across them is not one like the others."""
    steps = np.diff(np.array(draft.rows, dtype="datetime64[us]")) / np.timedelta64(1, "D")
    if len(holes := np.flatnonzero(steps > max(LONGEST_BREAK, 3 * np.median(steps)))):
        spans = [f"{draft.rows[i]} and {draft.rows[i + 1]}" for i in holes]
        draft.note(None, "calendar", "flagged", f"there is no row between {listing(spans, 3)}")


def robust_deviations(returns: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, from the median size of its returns other than zero."""
    sizes = (np.abs(column[np.abs(column) > 0]) for column in returns.T)
    return np.array([1.4826 * np.median(size) if len(size) else 0.0 for size in sizes])


def find_jumps(returns: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The returns that have the size of a split and lie far outside their variable's usual."""
    size = np.abs(returns)
    like_split = (size >= JUMP) | (
        (size > THREE_FOR_TWO - SPLIT_TOLERANCE) & (size < THREE_FOR_TWO + SPLIT_TOLERANCE)
    )
    return like_split & (size > JUMP_DEVIATIONS * deviation)


def remove_spikes(draft: Draft, deviation: np.ndarray) -> None:
    """Make a jump and its reversal on the next row missing: the price between them is wrong."""
    jumps = np.where(find_jumps(draft.values, deviation), draft.values, np.nan)
    smaller = np.minimum(np.abs(jumps[:-1]), np.abs(jumps[1:]))
    reversed_next = np.abs(jumps[:-1] + jumps[1:]) < SPIKE_REMAINDER * smaller
    cells = np.zeros(jumps.shape, dtype=bool)
    cells[:-1] = reversed_next
    cells[1:] |= reversed_next
    draft.remove_cells(cells, "jump", "jumps and returns at once, as at a wrong price,")


def remove_false_jumps(draft: Draft, deviation: np.ndarray) -> None:
    """Make the jumps missing that are too large to be a holder's gain or loss."""
    too_large = (draft.values >= FALSE_RISE) | (draft.values <= -FALSE_FALL)
    finding = (
        f"rises over {np.exp(FALSE_RISE):.0f}-fold or falls over {np.exp(FALSE_FALL):.0f}-fold"
    )
    draft.remove_cells(too_large & find_jumps(draft.values, deviation), "jump", finding)


def check_jumps(draft: Draft, deviation: np.ndarray, treatment: str) -> None:
    """Flag the jumps, replace them by zero or drop their variables, as ``treatment`` says."""
    reasons = {}
    jumps = find_jumps(draft.values, deviation)
    for j in np.flatnonzero(jumps.any(axis=0)):
        returns, days = draft.values[:, j], np.flatnonzero(jumps[:, j])
        largest_first = days[np.argsort(-np.abs(returns[days]))]
        moves = [f"{_factor(returns[i])} on {draft.rows[i]}" for i in largest_first]
        detail = f"moves as at a split or a wrong price: {listing(moves, 4)}"
        if treatment == "drop":
            reasons[int(j)] = ("jump", detail)
        elif treatment == "zero":
            returns[days] = 0.0
            draft.note(int(j), "jump", "changed", f"{detail}; replaced by a return of zero")
        else:
            draft.note(int(j), "jump", "flagged", detail)
    draft.drop_variables(reasons)


def _factor(log_return: float) -> str:
    return f"{'up' if log_return > 0 else 'down'} {np.exp(min(abs(log_return), 700)):.3g}-fold"
