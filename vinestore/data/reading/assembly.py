"""Putting values in their places: one row per date, one column per name, oldest row first."""

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading.headings import loose_name
from vinestore.errors import InputError

MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
DAILY = 0.75  # of a daily table's values, more than this share are the first of their day


class TwoValuesError(InputError):
    """A variable has two different values on one date."""


def row_names(index: pd.Index) -> list[str]:
    """ISO dates, with the time only where there is one; else the rows' labels."""
    if not isinstance(index, pd.DatetimeIndex):
        return [str(label) for label in index]
    stamps = index.to_numpy("datetime64[us]")
    for unit in ("D", "s"):
        if (stamps == stamps.astype(f"datetime64[{unit}]")).all():
            return stamps.astype(f"datetime64[{unit}]").astype(str).tolist()
    return stamps.astype(str).tolist()


def by_day(stamps: np.ndarray, variable: np.ndarray) -> np.ndarray:
    """The stamps without their time of day, unless a variable usually has several a day."""
    days = stamps.astype("datetime64[D]")
    if (days == stamps).all():
        return stamps
    keys = days.astype(np.int64) * 10**7 + variable
    is_daily = len(pd.unique(keys)) > DAILY * len(stamps)
    return days.astype("datetime64[us]") if is_daily else stamps


def rows_by_day(stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `by_day` for the rows of a wide table, where each exchange may have a row of its own."""
    days = stamps.astype("datetime64[D]").astype(stamps.dtype)
    if (days == stamps).all():
        return stamps
    known = ~np.isnan(values)
    is_daily = pd.DataFrame(known).groupby(days).any().to_numpy().sum() > DAILY * known.sum()
    return days if is_daily else stamps


def wide_frame(
    values: np.ndarray, names: list[str], rows: np.ndarray | list[str] | None, notes: list[Note]
) -> pd.DataFrame:
    """A frame from a (rows, names) matrix; ``rows`` are dates, labels or absent."""
    index: pd.Index | None = None
    if isinstance(rows, np.ndarray):
        values, index = _in_order(values, names, rows, notes)
    elif rows is not None:
        index = pd.Index(rows)
    frame = pd.DataFrame(values, index=index, columns=names, copy=False)
    if frame.columns.is_unique:
        return frame
    for name in frame.columns[frame.columns.duplicated()].unique():
        copies = frame[name]
        differ = (copies.max(axis=1) > copies.min(axis=1)).to_numpy()
        if differ.any() or (copies.isna().nunique(axis=1) > 1).any():
            raise InputError(f"two columns are named {name!r} and hold different values")
        notes.append(Note(name, "duplicate_column", "changed", "stood twice; kept once"))
    return frame.loc[:, ~frame.columns.duplicated()]


def pivot(
    stamps: np.ndarray, codes: np.ndarray, names: list[str], values: np.ndarray, notes: list[Note]
) -> pd.DataFrame:
    """A frame from one (date, position in ``names``, value) triple per observation."""
    rows, dates = pd.factorize(stamps, sort=True)
    limits.check_shape(len(dates), len(names))
    index = pd.DatetimeIndex(dates, name="date")
    known = ~np.isnan(values)
    rows, codes, values = rows[known], codes[known], values[known]
    table = np.full((len(dates), len(names)), np.nan)
    table[rows, codes] = values
    if len(clashes := np.flatnonzero(table[rows, codes] != values)):
        k = clashes[0]
        raise _two_values(index[[rows[k]]], names[codes[k]], values[k], table[rows[k], codes[k]])
    if repeats := len(values) - int((~np.isnan(table)).sum()):
        detail = f"{counted(repeats, 'value')} stood twice for one date; kept once"
        notes.append(Note(None, "duplicate_day", "dropped_rows", detail))
    first_spelled: dict[str, int] = {}
    for j, name in enumerate(names):
        other = first_spelled.setdefault(loose_name(name), j)
        if other != j and np.isnan(table[:, j] + table[:, other]).all():
            detail = f"{name!r} and {names[other]!r} share no date and may be one; kept apart"
            notes.append(Note(None, "similar_names", "flagged", detail))
    return pd.DataFrame(table, index=index, columns=names, copy=False)


def join(frames: list[pd.DataFrame], notes: list[Note]) -> pd.DataFrame:
    """Dated frames as one. They may hold different variables, different dates or both."""
    names = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    position = {name: j for j, name in enumerate(names)}
    limits.check_cells(sum(frame.size for frame in frames), 16 * limits.WORKING_COPIES)
    stamps = [np.repeat(frame.index.to_numpy("datetime64[us]"), frame.shape[1]) for frame in frames]
    codes = [np.tile([position[name] for name in frame.columns], len(frame)) for frame in frames]
    values = np.concatenate([frame.to_numpy().ravel() for frame in frames])
    return pivot(np.concatenate(stamps), np.concatenate(codes), names, values, notes)


def without_missing_codes(
    frame: pd.DataFrame, options: ReadOptions, notes: list[Note]
) -> pd.DataFrame:
    """The frame with NaN for codes such as -99.99, and without rows that are empty."""
    values = frame.to_numpy()
    codes = [code for mark in options.missing_values if (code := _as_float(mark)) is not None]
    low = values[values < -90]
    # A code stands apart: among other numbers of its size it is just a number.
    if len(low) and np.isin(low.astype(np.float32), np.array(MISSING_CODES, np.float32)).all():
        codes += np.unique(low).tolist()
    for code in dict.fromkeys(codes):
        if (marked := values == code).any():
            frame = frame.mask(marked)
            detail = f"{code:g} is read as missing in {counted(int(marked.sum()), 'cell')}"
            notes.append(Note(None, "missing_code", "assumed", detail))
    empty = np.isnan(frame.to_numpy()).all(axis=1)
    if empty.any():
        detail = f"{counted(empty.sum(), 'row')} without any value: "
        detail += listing(row_names(frame.index[empty]))
        notes.append(Note(None, "empty_day", "dropped_rows", detail))
        frame = frame.loc[~empty]
    return frame


def _as_float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _in_order(
    values: np.ndarray, names: list[str], stamps: np.ndarray, notes: list[Note]
) -> tuple[np.ndarray, pd.Index]:
    steps = np.diff(stamps).astype(np.int64)
    if (steps < 0).any():
        found = "newest first" if (steps <= 0).all() else "out of order"
        notes.append(Note(None, "row_order", "changed", f"the rows were {found}; sorted by date"))
        order = np.argsort(stamps, kind="stable")
        values, stamps = values[order], stamps[order]
    index = pd.DatetimeIndex(stamps, name="date")
    if index.is_unique:
        return values, index
    starts = np.flatnonzero(~index.duplicated())
    high, low = np.fmax.reduceat(values, starts), np.fmin.reduceat(values, starts)
    if len(clashes := np.argwhere(high > low)):
        i, j = clashes[0]
        raise _two_values(index[[starts[i]]], names[j], low[i, j], high[i, j])
    repeated = row_names(index[index.duplicated()].unique())
    detail = f"dates on several rows, which agree and are merged: {listing(repeated)}"
    notes.append(Note(None, "duplicate_day", "dropped_rows", detail))
    return high, index[starts]


def _two_values(date: pd.Index, name: str, one: float, other: float) -> TwoValuesError:
    return TwoValuesError(
        f"{row_names(date)[0]} has two different values for {name!r}: {one:.10g} and "
        f"{other:.10g}. Remove one of the rows"
    )
