"""Making a table complete: its gaps are filled, or cost their rows or their variables."""

import numpy as np

from vinestore.data.cleaning import holidays as calendars
from vinestore.data.cleaning.draft import Draft, between_values, run_lengths
from vinestore.data.options import SERIES_KINDS, CleanOptions
from vinestore.data.panel import counted

SHORT_GAP = 3  # rows
FEW_GAPS = 0.02  # share of the rows
BEARABLE_LOSS = 0.05  # share of the variables
BEARABLE_ROW_LOSS = 0.25  # share of the rows


def complete(
    draft: Draft, options: CleanOptions, causes: dict[str, str], may_close: np.ndarray | None
) -> None:
    """Drop or fill until no value is missing. Prices are still levels; returns are logs.

    ``causes`` has the rule for each variable whose values were removed rather than absent.
    ``may_close`` marks the cells that can be holidays; it is None if the table has none.
    """
    missing = np.isnan(draft.values)
    if not missing.any():
        return
    empty = drop_empty(draft)
    missing = missing[:, ~empty]
    # `spared` marks the missing cells that cost their row instead of their variable.
    closed, spared = np.zeros_like(missing), np.zeros_like(missing)
    if may_close is not None:
        closed = calendars.closed_cells(missing & may_close[:, ~empty])
        if options.holidays == "fill":
            fill(draft, closed, options.kind, "holiday")
            closed &= np.isnan(draft.values)
    holidays = closed.any(axis=1)
    absent, gaps = np.isnan(draft.values)[~holidays], np.zeros_like(missing)
    if options.max_gap != "auto":
        gaps[~holidays] = absent & (run_lengths(absent) <= options.max_gap)
    elif options.incomplete == "drop_variables":
        gaps[~holidays] = absent & _worth_mending(absent)
    if options.kind in SERIES_KINDS:
        inside = gaps & between_values(missing)
        fill(draft, inside, options.kind, "gap")
        if options.max_gap == "auto":
            spared = gaps & ~inside
        missing = np.isnan(draft.values)
    elif options.incomplete == "drop_variables":
        # The last value is no stand-in for a measurement, so the row gives way.
        mended = gaps & (gaps == missing).all(axis=0)
        if options.max_gap != "auto" or mended.any(axis=1).mean() <= BEARABLE_ROW_LOSS:
            spared = mended
    place = " at an end of the window," if options.kind in SERIES_KINDS else ""
    for j in np.flatnonzero(spared.any(axis=0)):
        detail = f"has no value{place} on {draft.when(spared[:, j])}"
        draft.note(int(j), "gap", "flagged", f"{detail}; those rows are left out")

    if options.incomplete == "drop_variables":
        lacking = missing & ~(closed | spared).any(axis=1, keepdims=True)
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
        calendars.carry_returns(draft.values, holidays, np.zeros(len(draft.names)))
    draft.drop_rows(holidays, "holiday", "on which a market was closed")
    draft.drop_rows(missing[~holidays].any(axis=1), "gap", "with a missing value")


def drop_empty(draft: Draft) -> np.ndarray:
    """Leave out the variables without any value, and return the mask of them."""
    empty = np.asarray(np.isnan(draft.values).all(axis=0))
    draft.drop_variables({int(j): ("empty", "has no values") for j in np.flatnonzero(empty)})
    return empty


def fill(draft: Draft, cells: np.ndarray, kind: str, rule: str) -> None:
    """Carry the last price or level into ``cells``, which is a return of zero."""
    for j in np.flatnonzero(cells.any(axis=0)):
        column = draft.values[:, j]
        if kind == "returns":
            column[cells[:, j]] = 0.0
        else:
            last = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))
            column[cells[:, j]] = column[last[cells[:, j]]]
        if (filled := cells[:, j] & ~np.isnan(column)).any():
            noun = "level" if kind == "levels" else "price"
            detail = f"the last {noun} stands in on {counted(filled.sum(), 'row')}"
            draft.note(int(j), rule, "filled", f"{detail}: {draft.when(filled)}")


def _worth_mending(missing: np.ndarray) -> np.ndarray:
    """The variables with only a few short gaps, unless the table can well spare them all."""
    counts = missing.sum(axis=0)
    slight = (counts > 0) & (counts <= max(SHORT_GAP, FEW_GAPS * len(missing)))
    slight &= run_lengths(missing).max(axis=0, initial=0) <= SHORT_GAP
    return slight & (slight.mean() > BEARABLE_LOSS)


def _reason(draft: Draft, missing: np.ndarray, lacking: np.ndarray) -> tuple[str, str]:
    present = np.flatnonzero(~missing)
    count = f"{missing.sum():,} of {len(missing):,} rows are missing"
    if lacking[: present[0]].any():
        return "late_listing", f"starts on {draft.rows[present[0]]}; {count}"
    if lacking[present[-1] :].any():
        return "delisting", f"ends on {draft.rows[present[-1]]}; {count}"
    detail = f"has no value on {counted(lacking.sum(), 'row')}: {draft.when(lacking)}"
    return "gap", f"{detail}. Raise `max_gap`, or set `incomplete` to keep or drop_rows"
