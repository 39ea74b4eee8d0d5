"""Whether new rows follow the known ones without a gap, judged by the known rows' own calendar."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vinestore.data.cleaning.holidays import LONGEST_DAILY_STEP, LONGEST_HOLIDAY
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.options import DIFFERENCED_KINDS
from vinestore.data.panel import Note, counted, listing
from vinestore.errors import InputError

# Trading days that any market may skip, as at Easter, even if the known rows show no such break.
USUAL_HOLIDAY = 2
# Weekly or monthly rows have a gap where a step is this many times the usual one.
LONG_STEP = 1.5


def dates_of(labels: Sequence[str]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.array(labels, dtype="datetime64[us]"))


def days_of(index: pd.Index) -> np.ndarray:
    return index.to_numpy().astype("datetime64[D]")


def check_follows(
    known: Sequence[str], state: CleaningState, index: pd.Index, start: int, notes: list[Note]
) -> None:
    """Refuse a gap before or among the new rows, ``index[start:]``, and note the holidays."""
    history = days_of(dates_of(known))
    days = days_of(dates_of([state.last_row]).append(index[start:]))
    if start and state.options.kind in DIFFERENCED_KINDS and state.last_kept_row not in index:
        raise InputError(
            f"the new data must include the model's last row, {state.last_kept_row}, from which "
            "the next return starts; it has earlier and later rows, but not that one"
        )
    usual = np.median(np.diff(history))
    if usual > LONGEST_DAILY_STEP:
        too_long = np.diff(days) > LONG_STEP * usual
    else:
        trades = np.isin(np.arange(7), pd.DatetimeIndex(history).day_of_week)
        before, skipped = (
            np.maximum(np.busday_count(each[:-1] + 1, each[1:], weekmask=trades.tolist()), 0)
            for each in (history, days)
        )
        longest = before[before <= LONGEST_HOLIDAY].max(initial=USUAL_HOLIDAY)
        too_long = skipped > longest
        # Only a file that has the rows on both sides shows that the days between were holidays.
        too_long[0] |= skipped[0] > 0 and start == 0
        if skipped.any():
            spans = [f"{days[i]} and {days[i + 1]}" for i in np.flatnonzero(skipped)]
            detail = f"{counted(skipped.sum(), 'holiday')}, with no row between {listing(spans, 3)}"
            notes.append(Note(None, "calendar", "assumed", detail))
    for i in np.flatnonzero(too_long)[:1]:
        remedy = "Add the rows; for days on which the market was closed, repeat the last prices"
        if i == start == 0:
            remedy = f"Give data that starts on or before the model's last row, {state.last_row}"
        raise InputError(
            f"the new data must follow the model's without a gap; there is no row between "
            f"{days[i]} and {days[i + 1]}. {remedy}"
        )
