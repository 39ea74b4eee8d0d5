"""Telling the days on which a market was closed from the gaps of single variables."""

from collections import defaultdict

import numpy as np
import pandas as pd

from vinestore.data.cleaning.draft import Draft, between_values, run_lengths
from vinestore.data.options import SERIES_KINDS, CleanOptions

LONGEST_HOLIDAY = 10  # rows: Golden Week and the Lunar New Year, with their weekends
LARGE_MARKET = 0.1  # share of the variables
FEWEST_HOLIDAYS = 3
MOST_HOLIDAYS = 0.15  # share of the rows
FEWEST_FOR_STILL_DAY = 5  # variables
LONGEST_DAILY_STEP = np.timedelta64(4, "D")


def has_holidays(index: pd.Index, options: CleanOptions) -> bool:
    """Whether a row may be a holiday. No market closes for a whole week's or month's row."""
    if options.kind not in SERIES_KINDS or options.holidays == "ignore":
        return False
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return True
    return bool(np.median(np.diff(index.to_numpy())) <= LONGEST_DAILY_STEP)


def closed_cells(missing: np.ndarray) -> np.ndarray:
    """The missing cells that are a market's holidays rather than one variable's gaps."""
    short = missing & (run_lengths(missing) <= LONGEST_HOLIDAY)
    absent = short.sum(axis=1)
    listed = absent + (~missing).sum(axis=1)
    most = (absent > 0) & (2 * absent >= listed)
    holidays = most | (absent >= np.maximum(2, LARGE_MARKET * listed))

    # A small market shows by a calendar of its own: several variables share it, or one trades
    # on the days when most do not.
    for first, *others in _calendars(short, missing):
        if others or (~missing[most, first]).sum() >= FEWEST_HOLIDAYS:
            holidays = holidays | short[:, first]
    return short & holidays[:, None]


def find_markets(missing: np.ndarray) -> np.ndarray:
    """A number for each large group of variables with the same holidays; -1 for the others."""
    market = np.full(missing.shape[1], -1)
    short = missing & (run_lengths(missing) <= LONGEST_HOLIDAY)
    for number, members in enumerate(_calendars(short, missing)):
        if len(members) >= max(2, LARGE_MARKET * len(market)):
            market[members] = number
    return market


def closed_rows(away: np.ndarray, missing: np.ndarray, market: np.ndarray) -> np.ndarray:
    """The rows that most of the listed variables miss, or all those of one market.

    ``away`` marks the missing cells of variables that count as listed. This is stricter than
    `closed_cells`, for use where a gap costs no variable and can simply stay a gap.
    """
    closed = away.sum(axis=1) > (~missing).sum(axis=1)
    for number in np.unique(market[market >= 0]):
        members = market == number
        closed |= missing[:, members].all(axis=1) & (away[:, members].sum(axis=1) >= 2)
    return closed


def short_breaks(missing: np.ndarray) -> np.ndarray:
    """The missing cells that follow a value, in runs that are short enough for a holiday."""
    after_first = between_values(np.vstack([missing, np.zeros_like(missing[:1])]))[:-1]
    return after_first & (run_lengths(missing) <= LONGEST_HOLIDAY)


def drop_still_days(draft: Draft) -> None:
    """Drop the rows of returns on which no price moved: a vendor filled a holiday."""
    still = (draft.values == 0).sum(axis=1)
    known = (~np.isnan(draft.values)).sum(axis=1)
    dropped = (still == known) & (known >= FEWEST_FOR_STILL_DAY)
    draft.drop_rows(dropped, "holiday", "on which no price moved")


def carry_returns(returns: np.ndarray, dropped: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """Add a dropped day's log returns to the next day's, as dropping a day of prices does.

    ``carried`` is what earlier rows have left over. The result is what these rows leave over.
    """
    follows_dropped = np.concatenate([[True], dropped])[:-1]
    for i in np.flatnonzero(dropped | follows_dropped):
        if dropped[i]:
            carried = carried + np.nan_to_num(returns[i])
        else:
            returns[i] += carried
            carried = np.zeros_like(carried)
    return carried


def _calendars(short: np.ndarray, missing: np.ndarray) -> list[list[int]]:
    """The variables with several short breaks and no long one, grouped by equal breaks."""
    calendars = defaultdict(list)
    breaks = (short[1:] & ~missing[:-1]).sum(axis=0)
    for j in np.flatnonzero((breaks >= FEWEST_HOLIDAYS) & (short == missing).all(axis=0)):
        if short[:, j].mean() <= MOST_HOLIDAYS:
            calendars[short[:, j].tobytes()].append(int(j))
    return list(calendars.values())
