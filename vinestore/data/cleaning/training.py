"""Cleaning the rows that decide which variables stay. These rules may look ahead."""

import math

import numpy as np
import pandas as pd

from vinestore.data.cleaning import anomalies, holidays, missing, twins, value_checks
from vinestore.data.cleaning.draft import Draft, between_values, last_runs, run_lengths
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.cleaning.unmodelled import Move, large_moves, note_unmodelled
from vinestore.data.options import DIFFERENCED_KINDS, RETURN_KINDS, SERIES_KINDS, CleanOptions
from vinestore.data.panel import counted

LEAST_HISTORY = 60  # training rows
LEAST_SHARE = 0.75  # of the training rows, where that is fewer


def clean_training(draft: Draft, options: CleanOptions, index: pd.Index) -> CleaningState:
    """Apply the rules, in order, and return what the cleaning of later rows needs to know."""
    offered, spare_rows = len(draft.names), options.kind in DIFFERENCED_KINDS
    draft.check_size(offered, spare_rows=spare_rows)
    value_checks.check_kind(draft, options, isinstance(index, pd.DatetimeIndex))
    # Some vendors write a price of zero on a holiday, but none writes a negative one.
    may_close = (
        ~(draft.values < 0) if options.kind == "prices" else np.ones_like(draft.values, bool)
    )
    causes = value_checks.remove_impossible(draft, options)
    names, last_row = draft.names, draft.rows[-1]
    absent = last_runs(np.isnan(draft.values))
    has_holidays = holidays.has_holidays(index, options)
    market = np.full(offered, -1)
    if has_holidays:
        market = holidays.find_markets(np.isnan(draft.values))

    level = np.zeros(offered)
    if options.incomplete != "keep":
        missing.complete(draft, options, causes, may_close if has_holidays else None)
    elif has_holidays:
        level = _drop_closed_rows(draft, options.kind, market)
    draft.check_size(offered, spare_rows=spare_rows)
    if options.kind in SERIES_KINDS and isinstance(index, pd.DatetimeIndex):
        anomalies.check_calendar(draft)
    last_kept_row = draft.rows[-1]
    moves: list[Move] = []
    quotes = {}
    if options.incomplete == "keep":
        moves, quote = large_moves(draft, options.kind, np.full(len(draft.names), np.nan))
        quotes = dict(zip(draft.names, quote, strict=True))
    levels = dict(zip(names, level, strict=True))
    if options.kind in DIFFERENCED_KINDS:
        levels = dict(zip(draft.names, draft.values[-1].tolist(), strict=True))
        draft.rows, draft.values = draft.rows[1:], differences(draft.values, options.kind)
    if options.incomplete == "keep":
        _drop_short_histories(draft)
        note_missing(draft, options.kind)
    anomalies.drop_constants(draft)
    if options.kind in RETURN_KINDS and has_holidays and options.holidays == "drop":
        holidays.drop_still_days(draft)
    draft.check_size(offered)
    unchanged = dict(zip(draft.names, last_runs(draft.values == 0), strict=True))
    deviation = dict.fromkeys(draft.names, 0.0)
    seldom_traded: set[str] = set()
    if options.kind in RETURN_KINDS:
        deviation = dict(zip(draft.names, anomalies.robust_deviations(draft.values), strict=True))
        seldom_traded = _check_returns(draft, options, deviation)
    draft.check_size(offered)
    twins.check_twins(draft, options)
    draft.check_size(offered)
    note_unmodelled(draft, moves, _of(draft, deviation))

    kept = pd.Index(names).get_indexer(draft.names)
    return CleaningState(
        names=tuple(draft.names),
        options=options,
        dated=isinstance(index, pd.DatetimeIndex),
        has_holidays=has_holidays,
        last_row=last_row,
        last_kept_row=last_kept_row,
        level=_of(draft, levels),
        absent=absent[kept],
        unchanged=_of(draft, unchanged),
        deviation=_of(draft, deviation),
        seldom_traded=np.array([name in seldom_traded for name in draft.names]),
        market=market[kept],
        quote=_of(draft, quotes) if quotes and options.kind == "prices" else None,
    )


def differences(values: np.ndarray, kind: str) -> np.ndarray:
    """Log returns of prices, which are overwritten, or differences of levels.

    Both are missing on the row after a gap: a change over several rows is not one row's change.
    """
    return np.diff(np.log(values, out=values) if kind == "prices" else values, axis=0)


def note_missing(draft: Draft, kind: str) -> None:
    """Say where each variable lacks values."""
    noun = "return" if kind in RETURN_KINDS else "value"
    absent = np.isnan(draft.values)
    gaps = between_values(absent) if kind in SERIES_KINDS else absent
    for j in np.flatnonzero(absent.any(axis=0)).tolist():
        present = np.flatnonzero(~absent[:, j])
        if absent[0, j] and not gaps[0, j]:
            detail = f"has its first {noun} on {draft.rows[present[0]]}"
            draft.note(j, "late_listing", "flagged", f"{detail}, and is modelled from then on")
        if absent[-1, j] and not gaps[-1, j]:
            detail = f"has its last {noun} of the training rows on {draft.rows[present[-1]]}"
            draft.note(j, "delisting", "flagged", detail)
        if count := gaps[:, j].sum():
            detail = f"has no {noun} on {counted(count, 'row')}: {draft.when(gaps[:, j])}"
            draft.note(j, "gap", "flagged", detail)


def _of(draft: Draft, by_name: dict) -> np.ndarray:
    """The entries of the variables that are still in the draft."""
    return np.array([by_name[name] for name in draft.names])


def _drop_closed_rows(draft: Draft, kind: str, market: np.ndarray) -> np.ndarray:
    """Drop the holidays. The result is the log returns of those that end the table."""
    absent, carried = np.isnan(draft.values), np.zeros(len(draft.names))
    closed = holidays.closed_rows(holidays.short_breaks(absent), absent, market)
    if kind == "returns":
        carried = holidays.carry_returns(draft.values, closed, carried)
    draft.drop_rows(closed, "holiday", "on which a market was closed")
    return carried


def _check_returns(draft: Draft, options: CleanOptions, deviation: dict) -> set[str]:
    """Treat stale prices and jumps. The result names the variables that seldom trade."""
    seldom = set()
    if options.incomplete == "keep":
        runs = run_lengths(draft.values == 0)
        anomalies.remove_stale(draft, np.vstack([np.zeros_like(runs[:1]), runs]))
        known = (~np.isnan(draft.values)).sum(axis=0)
        too_still = (draft.values == 0).sum(axis=0) > options.max_stale * known
        seldom = {draft.names[j] for j in np.flatnonzero(too_still)}
        anomalies.remove_untraded(draft, too_still)
        if options.jumps == "flag":
            anomalies.remove_spikes(draft, _of(draft, deviation))
            anomalies.remove_false_jumps(draft, _of(draft, deviation))
        _drop_short_histories(draft)
    else:
        anomalies.check_stale(draft, options)
    anomalies.check_jumps(draft, _of(draft, deviation), options.jumps)
    anomalies.drop_constants(draft)
    return seldom


def _drop_short_histories(draft: Draft) -> None:
    least = min(LEAST_HISTORY, math.ceil(LEAST_SHARE * len(draft.rows)))
    counts = (~np.isnan(draft.values)).sum(axis=0)
    reasons = {}
    for j in np.flatnonzero(counts < least):
        detail = f"is usable on {counted(counts[j], 'training row')}; a variable needs {least}"
        reasons[int(j)] = ("short_history", detail)
    draft.drop_variables(reasons)
