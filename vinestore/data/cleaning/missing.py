"""The rules for missing values: holidays, gaps, late listings and delistings."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from vinestore.data.options import CleanOptions
from vinestore.data.panel import Note, counted, listing

LONGEST_HOLIDAY = 10  # rows: Golden Week and the Lunar New Year, with their weekends
LARGE_MARKET = 0.1  # share of the variables
FEWEST_HOLIDAYS = 3
MOST_HOLIDAYS = 0.15  # share of the rows
SHORT_GAP = 3  # rows
FEW_GAPS = 0.02  # share of the rows
BEARABLE_LOSS = 0.05  # share of the variables


@dataclass
class Draft:
    """A table on its way to a panel. ``values`` has shape (rows, variables)."""

    names: list[str]
    rows: list[str]
    values: np.ndarray
    notes: list[Note]

    def note(self, j: int | None, rule: str, action: str, detail: str) -> None:
        self.notes.append(Note(None if j is None else self.names[j], rule, action, detail))

    def drop_variables(self, reasons: dict[int, tuple[str, str]]) -> None:
        """Leave out the variables at these positions, each with its rule and finding."""
        if not reasons:
            return
        for j, (rule, detail) in sorted(reasons.items()):
            self.note(j, rule, "dropped", detail)
        kept = [j for j in range(len(self.names)) if j not in reasons]
        self.names, self.values = [self.names[j] for j in kept], self.values[:, kept]

    def drop_rows(self, dropped: np.ndarray, rule: str, reason: str) -> None:
        if not dropped.any():
            return
        detail = f"{counted(dropped.sum(), 'row')} {reason}: {self.when(dropped)}"
        self.note(None, rule, "dropped_rows", detail)
        self.rows = [row for row, gone in zip(self.rows, dropped, strict=True) if not gone]
        self.values = self.values[~dropped]

    def when(self, marked: np.ndarray) -> str:
        return listing([self.rows[i] for i in np.flatnonzero(marked)], 4)


def complete(draft: Draft, options: CleanOptions, causes: dict[str, str]) -> None:
    """Drop or fill until no value is missing. Prices are still levels; returns are logs.

    ``causes`` has the rule for each variable whose values were removed rather than absent.
    """
    missing = np.isnan(draft.values)
    if not missing.any():
        return
    empty = np.flatnonzero(missing.all(axis=0))
    draft.drop_variables({int(j): ("empty", "has no values") for j in empty})
    missing = np.isnan(draft.values)
    closed, edges = np.zeros_like(missing), np.zeros_like(missing)
    if options.kind in ("prices", "returns"):
        if options.holidays != "ignore":
            closed = _closed(missing)
        if options.holidays == "fill":
            _fill(draft, closed, options.kind, "holiday")
            closed &= np.isnan(draft.values)
        holidays = closed.any(axis=1)
        absent, gaps = np.isnan(draft.values)[~holidays], np.zeros_like(missing)
        if options.max_gap != "auto":
            gaps[~holidays] = absent & (run_lengths(absent) <= options.max_gap)
        elif options.incomplete == "drop_variables":
            gaps[~holidays] = absent & _worth_mending(absent)
        inside = gaps & _between_values(missing)
        _fill(draft, inside, options.kind, "gap")
        if options.max_gap == "auto":
            edges = gaps & ~inside
        missing = np.isnan(draft.values)
    for j in np.flatnonzero(edges.any(axis=0)):
        detail = f"has no value at an end of the window, on {draft.when(edges[:, j])}"
        draft.note(int(j), "gap", "flagged", f"{detail}; those rows are left out")

    if options.incomplete == "drop_variables":
        lacking = missing & ~(closed | edges).any(axis=1, keepdims=True)
        incomplete = lacking.any(axis=0)
        reasons = {}
        for j in np.flatnonzero(incomplete):
            cause = causes.get(draft.names[j])
            unusable = f"has no usable value on {counted(lacking[:, j].sum(), 'row')}"
            reasons[int(j)] = (
                (cause, unusable) if cause else _reason(draft, missing[:, j], lacking[:, j])
            )
        draft.drop_variables(reasons)
        missing = missing[:, ~incomplete]
    # A holiday costs no row if its market has left the table for another reason.
    holidays = closed.any(axis=1) & missing.any(axis=1)
    if options.kind == "returns":
        _carry_returns(draft.values, holidays)
    draft.drop_rows(holidays, "holiday", "on which a market was closed")
    draft.drop_rows(missing[~holidays].any(axis=1), "gap", "with a missing value")


def run_lengths(marked: np.ndarray) -> np.ndarray:
    """For each marked cell of a (rows, variables) mask, the length of its run down the column."""
    lengths = np.zeros(marked.shape, dtype=np.int32)
    for j in np.flatnonzero(marked.any(axis=0)):
        edges = np.flatnonzero(np.diff(marked[:, j], prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        lengths[marked[:, j], j] = np.repeat(runs, runs)
    return lengths


def _between_values(missing: np.ndarray) -> np.ndarray:
    after_first = np.logical_or.accumulate(~missing, axis=0)
    return missing & after_first & np.logical_or.accumulate(~missing[::-1], axis=0)[::-1]


def _worth_mending(missing: np.ndarray) -> np.ndarray:
    """The variables with only a few short gaps, unless the table can well spare them all."""
    counts = missing.sum(axis=0)
    slight = (counts > 0) & (counts <= max(SHORT_GAP, FEW_GAPS * len(missing)))
    slight &= run_lengths(missing).max(axis=0, initial=0) <= SHORT_GAP
    return slight & (slight.mean() > BEARABLE_LOSS)


def _closed(missing: np.ndarray) -> np.ndarray:
    """The missing cells that are a market's holidays rather than one variable's gaps."""
    short = missing & (run_lengths(missing) <= LONGEST_HOLIDAY)
    absent = short.sum(axis=1)
    listed = absent + (~missing).sum(axis=1)
    most = (absent > 0) & (2 * absent >= listed)
    holidays = most | (absent >= np.maximum(2, LARGE_MARKET * listed))

    # A small market shows by a calendar of its own: several variables share it, or one trades
    # on the days when most do not.
    calendars = defaultdict(list)
    breaks = (short[1:] & ~missing[:-1]).sum(axis=0)
    for j in np.flatnonzero((breaks >= FEWEST_HOLIDAYS) & (short == missing).all(axis=0)):
        if short[:, j].mean() <= MOST_HOLIDAYS:
            calendars[short[:, j].tobytes()].append(j)
    for first, *others in calendars.values():
        if others or (~missing[most, first]).sum() >= FEWEST_HOLIDAYS:
            holidays = holidays | short[:, first]
    return short & holidays[:, None]


def _fill(draft: Draft, cells: np.ndarray, kind: str, rule: str) -> None:
    """Carry the last price into ``cells``, which is a return of zero."""
    for j in np.flatnonzero(cells.any(axis=0)):
        column = draft.values[:, j]
        if kind == "prices":
            last = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))
            column[cells[:, j]] = column[last[cells[:, j]]]
        else:
            column[cells[:, j]] = 0.0
        if (filled := cells[:, j] & ~np.isnan(column)).any():
            detail = f"the last price stands in on {counted(filled.sum(), 'row')}"
            draft.note(int(j), rule, "filled", f"{detail}: {draft.when(filled)}")


def _carry_returns(returns: np.ndarray, dropped: np.ndarray) -> None:
    """Add a dropped day's log returns to the next day's, as dropping a day of prices does."""
    for i in np.flatnonzero(dropped[:-1]):
        carried = np.nan_to_num(returns[i])
        passes_on = np.isnan(returns[i + 1]) & dropped[i + 1]
        returns[i + 1] = np.where(passes_on, carried, returns[i + 1] + carried)


def _reason(draft: Draft, missing: np.ndarray, lacking: np.ndarray) -> tuple[str, str]:
    present = np.flatnonzero(~missing)
    count = f"{missing.sum():,} of {len(missing):,} rows are missing"
    if lacking[: present[0]].any():
        return "late_listing", f"starts on {draft.rows[present[0]]}; {count}"
    if lacking[present[-1] :].any():
        return "delisting", f"ends on {draft.rows[present[-1]]}; {count}"
    detail = f"has no value on {counted(lacking.sum(), 'row')}: {draft.when(lacking)}"
    return "gap", f"{detail}. Raise `max_gap` to fill gaps, or set `incomplete: drop_rows`"
