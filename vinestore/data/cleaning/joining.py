"""Joining a newer table to the rows that a model has already.

Vendors rescale all earlier prices after a dividend or a split, so a price in yesterday's file says
nothing about one in today's. Each new return is therefore taken from two prices of the same file,
and the rows that both have are compared by their returns.
"""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data.cleaning import anomalies, holidays, value_checks
from vinestore.data.cleaning.calendar import check_follows, dates_of, days_of
from vinestore.data.cleaning.draft import Draft, last_runs
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.cleaning.steps import clean_later
from vinestore.data.options import DIFFERENCED_KINDS, RETURN_KINDS, CleanOptions, ReadOptions
from vinestore.data.panel import Note, Panel, counted, listing
from vinestore.data.reading.assembly import row_names
from vinestore.data.reading.table import read_with_notes, table_in_memory
from vinestore.errors import InputError

# In standard deviations of a variable's returns. The first leaves room for rounded prices, and four
# in five returns of an unrelated asset differ by more than the second.
REVISED, UNRELATED = 0.05, 0.25
# Rows without dates are recognised by returns that agree this closely.
EQUAL = 1e-6
FEWEST_TO_JUDGE = 10  # returns
# A file with this share of negative numbers in its last rows holds no prices.
NEGATIVE_SHARE, RECENT_ROWS = 0.2, 20
# The rules whose findings would recur in every later file. They are noted once for each variable.
NOTED_ONCE = ("unknown_variable", "column_order")


def join(
    known: Panel, table: Any, read_options: ReadOptions | None = None, end: str | None = None
) -> Panel:
    """The cleaned rows of `table` that follow `known`, with the notes that `known` lacks.

    Parameters
    ----------
    known : Panel
        All rows so far, with their ``state`` and in its order of variables.
    table : path, or any table that `clean` takes
    read_options : ReadOptions, optional
    end : str, optional
        The last date to take.

    Returns
    -------
    Panel
        It may have no rows. Its ``state`` is the one after its last row.
    """
    state = known.state
    assert state is not None
    frame, notes = _read(table, read_options or ReadOptions(), state)
    if isinstance(frame.index, pd.DatetimeIndex) != state.dated:
        wanted = "have dates, as the model's do" if state.dated else "have no dates, like the model"
        raise InputError(f"the new rows must {wanted}")
    if last_day := CleanOptions(end=end).end:
        if not state.dated:
            raise InputError("data must have dates for `end` to apply; got none")
        frame = frame.loc[days_of(frame.index) <= np.datetime64(last_day)]
    frame = _same_variables(frame, known, notes)
    values = _as_modelled(frame, state.options)
    _check_signs(frame.to_numpy()[-RECENT_ROWS:], known.kind)

    if state.dated:
        places = frame.index.get_indexer(dates_of(known.index))
        start = int(frame.index.searchsorted(pd.Timestamp(state.last_row), side="right"))
        new = frame.iloc[start:]
    else:
        places = _places_by_value(known, values)
        start = _first_new_row(places, len(frame))
        new = _numbered_on(frame.iloc[start:], state.last_row)
    _compare(known, values, places, notes)
    if len(new) and state.dated:
        check_follows(known.index, state, frame.index, start, notes)
    if len(new) and state.options.kind in DIFFERENCED_KINDS:
        anchor = places[-1]
        if state.dated:
            (anchor,) = frame.index.get_indexer(dates_of([state.last_kept_row]))
        state = _rebased(state, values[: anchor + 1], notes)
    panel = _cleaned(new, state, notes)
    _check_moves(panel, state)
    return replace(panel, notes=_new_notes(panel, known))


def inferred_state(known: Panel, options: CleanOptions, prices: np.ndarray | None) -> CleaningState:
    """The state of cleaning, as far as the rows tell it, for data that was stored without one."""
    d = len(known.names)
    try:
        dated = bool(dates_of(known.index).is_monotonic_increasing) and "-" in known.index[-1]
    except ValueError:
        dated = False
    index = dates_of(known.index) if dated else pd.Index(known.index)
    unknown = np.full(d, np.nan if options.kind in DIFFERENCED_KINDS else 0.0)
    return CleaningState(
        names=known.names,
        options=options,
        dated=dated,
        has_holidays=holidays.has_holidays(index, options),
        last_row=known.index[-1],
        last_kept_row=known.index[-1],
        level=unknown if prices is None else prices,
        absent=last_runs(np.isnan(known.values)),
        unchanged=last_runs(known.values == 0),
        deviation=anomalies.robust_deviations(known.values),
        seldom_traded=np.zeros(d, dtype=bool),
        market=np.full(d, -1),
    )


def _read(
    table: Any, reading: ReadOptions, state: CleaningState
) -> tuple[pd.DataFrame, list[Note]]:
    """A few days early in a month cannot show the order of day and month, but the overlap can."""
    read = read_with_notes if isinstance(table, str | os.PathLike) else table_in_memory
    try:
        return read(table, reading, state.options)
    except InputError as error:
        if "`date_order`" not in str(error) or reading.date_order != "auto" or not state.dated:
            raise
        fitting = []
        for order in ("dmy", "mdy"):
            with suppress(InputError):
                frame, notes = read(table, replace(reading, date_order=order), state.options)
                if len(frame) > 1 and pd.Timestamp(state.last_kept_row) in frame.index:
                    detail = f"dates were read as {order}, as they then continue the model's"
                    fitting.append((frame, [*notes, Note(None, "date_order", "assumed", detail)]))
        if not fitting:
            raise
        return min(fitting, key=lambda found: found[0].index[-1] - found[0].index[0])


def _check_signs(numbers: np.ndarray, kind: str) -> None:
    negative, count = (numbers < 0).sum(), np.isfinite(numbers).sum()
    if kind == "prices" and negative > max(NEGATIVE_SHARE * count, 1):
        raise InputError(
            f"the new data must be prices, as the model's are; {negative / count:.0%} of the "
            "numbers in its last rows are negative, as returns would be"
        )


def _check_moves(new: Panel, state: CleaningState) -> None:
    """Refuse a row on which most variables jump. No market does that, but a wrong file does."""
    if new.kind not in RETURN_KINDS:
        return
    jumps = anomalies.find_jumps(new.values, state.deviation)
    # Cleaning has made the wildest jumps missing, or zero, and noted them.
    noted = {note.variable for note in new.notes if (note.rule, note.action) == ("jump", "changed")}
    counts = (jumps | np.array([name in noted for name in new.names])).sum(axis=1)
    if len(counts) and counts.max() > max(len(new.names) / 2, 2):
        raise InputError(
            f"the new data must continue the model's; {counts.max():,} of {len(new.names):,} "
            "variables jump at once, as at a split or a wrong price. It may be of other assets, in "
            f"another unit, or not of kind: {new.kind}"
        )


def _same_variables(frame: pd.DataFrame, known: Panel, notes: list[Note]) -> pd.DataFrame:
    """The frame with the model's variables, in their order. One that it lacks has no quotes."""
    assert known.state is not None
    given, wanted = set(frame.columns), set(known.names)
    listed = known.state.absent <= holidays.LONGEST_HOLIDAY
    expected = [name for name, is_listed in zip(known.names, listed, strict=True) if is_listed]
    lacking = [name for name in expected if name not in given]
    if 2 * len(lacking) > len(expected) or given.isdisjoint(wanted):
        raise InputError(
            f"the new data must be of the model's variables; it lacks {len(lacking):,} of "
            f"{len(expected):,} ({listing(lacking, 3)}), and has {listing(list(frame.columns), 3)}"
        )
    for name, absent in zip(known.names, known.state.absent, strict=True):
        if name not in given and not absent:
            detail = f"has no column after {known.index[-1]}, which counts as having no quotes"
            notes.append(Note(name, "absent_variable", "flagged", detail))
    left_out = {note.variable for note in known.notes if note.action == "dropped"}
    for name in frame.columns.difference([*wanted, *left_out - {None}], sort=False):
        detail = "is not among the model's variables; only a new fit can admit it"
        notes.append(Note(name, "unknown_variable", "dropped", detail))
    if [n for n in frame.columns if n in wanted] != [n for n in known.names if n in given]:
        detail = "the new columns stand in another order, and were matched by name"
        notes.append(Note(None, "column_order", "assumed", detail))
    return frame.reindex(columns=list(known.names))


def _as_modelled(frame: pd.DataFrame, options: CleanOptions) -> np.ndarray:
    """Prices, levels or log returns, with NaN for each value that its kind does not allow."""
    values = np.array(frame.to_numpy(), float, order="C")
    value_checks.remove_impossible(
        Draft(list(frame.columns), [""] * len(frame), values, []), options
    )
    return values


def _changes(values: np.ndarray, places: np.ndarray, kind: str) -> np.ndarray:
    """The log returns, or changes of levels, from each of the rows `places` to the next."""
    if kind in DIFFERENCED_KINDS:
        return np.diff(np.log(values[places]) if kind == "prices" else values[places], axis=0)
    # A model's return includes those of the holidays before it.
    return np.diff(np.nancumsum(values, axis=0)[places], axis=0) + 0 * values[places[1:]]


def _compare(known: Panel, values: np.ndarray, places: np.ndarray, notes: list[Note]) -> None:
    """Note the returns that the file has revised, and refuse a file that differs throughout.

    `places` has the file's row for each known row, or -1.
    """
    assert known.state is not None
    shared = np.flatnonzero(places >= 0)
    adjacent = np.diff(shared) == 1
    rows = shared[1:][adjacent]
    theirs, ours = _changes(values, places[shared], known.kind)[adjacent], known.values[rows]
    distance = np.abs(theirs - ours)
    if known.state.options.jumps == "zero":
        distance[ours == 0] = np.nan
    spread = np.nanstd(known.values, axis=0)
    compared, far = np.isfinite(distance).sum(), (distance > UNRELATED * spread).sum()
    noun = "change" if known.kind == "levels" else "log return"
    if compared >= FEWEST_TO_JUDGE and 2 * far > compared:
        raise InputError(
            f"the new data must continue the model's; {far / compared:.0%} of the {noun}s on the "
            f"{counted(len(rows), 'row')} that both have differ widely. It may be of other assets, "
            f"or not of kind: {known.kind}. If only the last days were corrected, include more days"
        )
    revised = distance > REVISED * spread
    for j in np.flatnonzero(revised.any(axis=0)).tolist():
        *earlier, i = np.flatnonzero(revised[:, j])
        detail = (
            f"has a revised {noun} on {known.index[rows[i]]}; the model keeps {ours[i, j]:.4g}, "
            f"and the new data has {theirs[i, j]:.4g}"
        )
        detail += f". Likewise on {counted(len(earlier), 'earlier row')}" * bool(earlier)
        notes.append(Note(known.names[j], "revised", "flagged", detail))


def _rebased(state: CleaningState, history: np.ndarray, notes: list[Note]) -> CleaningState:
    """The state with the file's own last prices. `history` is the file up to the last known row."""
    if not len(history):
        if np.isnan(state.level).all():
            raise InputError(
                f"the new data must include the model's last row, {state.last_kept_row}, as an "
                "earlier release stored this model without its last prices"
            )
        detail = (
            f"the new data does not include {state.last_kept_row}, so it was taken to continue the "
            "model's last values; a dividend or split in between would count as a return"
        )
        notes.append(Note(None, "no_overlap", "assumed", detail))
        return state
    level = history[-1].copy()
    # Where cleaning carried a price forward, that price has been rescaled too.
    for j in np.flatnonzero(np.isnan(level) & ~np.isnan(state.level)):
        quotes = history[~np.isnan(history[:, j]), j]
        level[j] = quotes[-1] if len(quotes) else state.level[j]
    moved = np.abs(level - state.level) > 1e-6 * np.abs(level)
    if names := [state.names[j] for j in np.flatnonzero(moved)]:
        detail = (
            f"the values of {state.last_kept_row} have changed for {listing(names)}, as after a "
            "dividend or split; the next returns start from the new ones"
        )
        notes.append(Note(None, "rescaled", "assumed", detail))
    if state.quote is not None:
        latest = pd.DataFrame(np.vstack([state.quote, history])).ffill().to_numpy()[-1]
        state = replace(state, quote=latest)
    return replace(state, level=level)


def _cleaned(new: pd.DataFrame, state: CleaningState, notes: list[Note]) -> Panel:
    """Clean the new rows. Holidays at the end stay unread, as their quotes may only be late."""
    panel, rows = clean_later(state, new, notes), row_names(new.index)
    count = rows.index(panel.index[-1]) + 1 if panel.index else 0
    if count == len(rows):
        return panel
    detail = f"{listing(rows[count:], 4)} was not taken: too few quotes, or no price moved"
    return clean_later(state, new.iloc[:count], [*notes, Note(None, "holiday", "flagged", detail)])


def _new_notes(new: Panel, known: Panel) -> tuple[Note, ...]:
    """The notes without those that repeat what is known, such as a delisted stock's daily gap."""

    def finding(note: Note) -> tuple:
        words = note.detail.partition(";")[0] if note.rule == "revised" else note.detail
        return note.variable, note.rule, None if note.rule in NOTED_ONCE else words

    absent = np.isnan(new.values).all(axis=0) & np.isnan(known.values[-1])
    gone = {known.names[j] for j in np.flatnonzero(absent)}
    seen = set(map(finding, known.notes))
    return tuple(
        note
        for note in new.notes
        if finding(note) not in seen and not (note.rule == "gap" and note.variable in gone)
    )


def _places_by_value(known: Panel, values: np.ndarray) -> np.ndarray:
    """Without dates: the file's row for each known row, or -1, found by a row of equal returns."""
    assert known.state is not None
    n, lost = len(known.values), int(known.kind in DIFFERENCED_KINDS)
    theirs = _changes(values, np.arange(len(values)), known.kind) if lost else values
    tolerance = EQUAL * np.nanstd(known.values, axis=0)

    def matches(rows: np.ndarray, row: np.ndarray) -> np.ndarray:
        equal = (np.abs(rows - row) <= tolerance) & (row != 0)
        return np.flatnonzero(2 * equal.sum(axis=1) > np.count_nonzero(np.nan_to_num(row)))

    if len(found := matches(theirs, known.values[-1])):
        shift = found[-1] + lost - (n - 1)
    elif len(theirs) and len(found := matches(known.values, theirs[-1])):
        shift = len(values) - 1 - found[-1]
    elif lost and np.array_equal(values[0], known.state.level, equal_nan=True):
        shift = -(n - 1)
    else:
        return np.full(n, -1)
    places = np.arange(n) + shift
    return np.where((places >= 0) & (places < len(values)), places, -1)


def _first_new_row(places: np.ndarray, n_rows: int) -> int:
    if places[-1] >= 0:
        return int(places[-1]) + 1
    return n_rows if places.max() >= 0 else 0


def _numbered_on(new: pd.DataFrame, last: str) -> pd.DataFrame:
    """Rows that are merely numbered go on counting from the label `last`."""
    if new.index.dtype.kind == "i" and last.isdecimal():
        return new.set_axis(int(last) + 1 + np.arange(len(new)))
    return new
