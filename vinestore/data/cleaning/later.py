"""Cleaning the rows after the training rows. Each rule sees a row and the earlier ones only."""

from dataclasses import replace

import numpy as np

from vinestore.data.cleaning import anomalies, holidays, missing, value_checks
from vinestore.data.cleaning.draft import Draft, runs_so_far
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.cleaning.training import differences
from vinestore.data.cleaning.unmodelled import large_moves, note_unmodelled
from vinestore.data.options import DIFFERENCED_KINDS, RETURN_KINDS, SERIES_KINDS
from vinestore.data.panel import counted


def clean_following(draft: Draft, state: CleaningState) -> CleaningState:
    """Clean rows that have the state's variables, and return the state after them.

    No variable is dropped, and it makes no difference how the rows are split between calls.
    """
    if not draft.rows:
        return state
    options, last_row = state.options, draft.rows[-1]
    if options.kind == "copula":
        value_checks.check_copula_bounds(draft)
    value_checks.remove_impossible(draft, options)
    state = replace(_close_gaps(draft, state), last_row=last_row)
    if not draft.rows:
        return state
    before = state.level if state.quote is None else state.quote
    moves, quote = large_moves(draft, options.kind, before)
    state = replace(state, last_kept_row=draft.rows[-1])
    if options.kind == "prices":
        state = replace(state, quote=quote)
    if options.kind in DIFFERENCED_KINDS:
        levels = np.vstack([state.level, draft.values])
        state = replace(state, level=levels[-1].copy())
        draft.values = differences(levels, options.kind)
    absent = np.isnan(draft.values)
    for j in np.flatnonzero(absent.any(axis=0)):
        noun = "return" if options.kind in RETURN_KINDS else "value"
        detail = f"has no {noun} on {counted(absent[:, j].sum(), 'row')} after the training rows"
        draft.note(int(j), "gap", "flagged", f"{detail}: {draft.when(absent[:, j])}")
    if options.kind in RETURN_KINDS:
        state = _check_returns(draft, state)
        note_unmodelled(draft, moves, state.deviation)
    return state


def _close_gaps(draft: Draft, state: CleaningState) -> CleaningState:
    """Drop the holidays, and fill or drop what the settings ask for. Other gaps stay."""
    options, lacking = state.options, np.isnan(draft.values)
    absent = runs_so_far(lacking, state.absent)[1:]
    closed = np.zeros(len(lacking), dtype=bool)
    if state.has_holidays:
        away = lacking & (absent <= holidays.LONGEST_HOLIDAY)
        closed = holidays.closed_rows(away, lacking, state.market)
        if options.holidays == "fill":
            _fill(draft, away & closed[:, None], state, "holiday")
            closed[:] = False
    if options.kind == "returns":
        state = replace(state, level=holidays.carry_returns(draft.values, closed, state.level))
    draft.drop_rows(closed, "holiday", "on which a market was closed")
    if options.kind in SERIES_KINDS:
        automatic = missing.SHORT_GAP if options.incomplete == "drop_variables" else 0
        longest = automatic if options.max_gap == "auto" else options.max_gap
        _fill(draft, np.isnan(draft.values) & (absent[~closed] <= longest), state, "gap")
    if options.incomplete == "drop_rows":
        draft.drop_rows(np.isnan(draft.values).any(axis=1), "gap", "with a missing value")
    return replace(state, absent=absent[-1])


def _fill(draft: Draft, cells: np.ndarray, state: CleaningState, rule: str) -> None:
    """Fill cells with the last price, which may be the one that the state remembers."""
    if cells.any():
        values = np.vstack([state.level, draft.values])
        longer = Draft(draft.names, [state.last_kept_row, *draft.rows], values, draft.notes)
        missing.fill(longer, np.vstack([np.zeros_like(cells[:1]), cells]), state.options.kind, rule)
        draft.values = values[1:]


def _check_returns(draft: Draft, state: CleaningState) -> CleaningState:
    options = state.options
    if state.has_holidays and options.holidays == "drop":
        holidays.drop_still_days(draft)
    unchanged = runs_so_far(draft.values == 0, state.unchanged)
    if options.incomplete == "keep":
        anomalies.remove_stale(draft, unchanged)
        anomalies.remove_untraded(draft, state.seldom_traded)
        if options.jumps == "flag":
            anomalies.remove_false_jumps(draft, state.deviation)
    anomalies.check_jumps(draft, state.deviation, "zero" if options.jumps == "zero" else "flag")
    return replace(state, unchanged=unchanged[-1])
