"""From a table to a complete panel, by stated rules, with a note for all that they do."""

import difflib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.cleaning import anomalies, missing, value_checks
from vinestore.data.cleaning.missing import Draft
from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.data.panel import Note, Panel, counted, listing
from vinestore.data.reading.assembly import row_names
from vinestore.data.reading.files import StrPath, existing
from vinestore.data.reading.keyed import labels_with_notes, match_labels
from vinestore.data.reading.table import read_with_notes, table_in_memory
from vinestore.errors import InputError

RESERVED_PREFIXES = ("@market", "@volatility")
REMEDIES = {
    "late_listing": "a later `start`",
    "delisting": "an earlier `end`",
    "gap": "`max_gap` or `incomplete: drop_rows`",
    "stale": "a higher `max_stale`",
}


def clean(
    table: Any,
    options: CleanOptions | None = None,
    *,
    labels: Any = None,
    read_options: ReadOptions | None = None,
) -> Panel:
    """Clean a table in memory, under the rules for files. The table itself is not changed.

    Parameters
    ----------
    table : DataFrame or array of shape (rows, variables)
        In any layout that `read_table` takes. An array's variables are named V1, V2, ...
    options : CleanOptions, optional
    labels : path, DataFrame, Series or mapping, optional
    read_options : ReadOptions, optional
        For a table whose layout, price field or dates are ambiguous.

    Returns
    -------
    Panel
    """
    read_options = read_options or ReadOptions()
    frame, notes = table_in_memory(table, read_options)
    return to_panel(frame, notes, labels, read_options, options or CleanOptions())


def load_panel(
    data: StrPath,
    labels: Any = None,
    read_options: ReadOptions | None = None,
    clean_options: CleanOptions | None = None,
) -> Panel:
    """Read a file and clean it. The panel's notes start with those of the reading."""
    if isinstance(labels, str):
        existing(labels, "labels")
    read_options = read_options or ReadOptions()
    frame, notes = read_with_notes(data, read_options)
    return to_panel(frame, notes, labels, read_options, clean_options or CleanOptions())


def to_panel(
    frame: pd.DataFrame,
    notes: list[Note],
    labels: Any,
    read_options: ReadOptions,
    options: CleanOptions,
) -> Panel:
    """Apply the rules, in order, to a table as the readers give it. Adds to ``notes``."""
    frame = _window(frame, options, notes)
    draft = Draft(
        list(frame.columns), row_names(frame.index), np.array(frame.to_numpy(), order="C"), notes
    )
    _exclude(draft, options.exclude)
    offered = len(draft.names)
    for name in (name for name in draft.names if name.startswith(RESERVED_PREFIXES)):
        raise InputError(
            f"a variable's name must not start with {' or '.join(RESERVED_PREFIXES)}, which "
            f"name the latent factors; got {name!r}"
        )
    _check_size(draft, offered, spare_rows=options.kind == "prices")
    value_checks.check_kind(draft, options)
    missing.complete(draft, options, value_checks.remove_impossible(draft, options))
    _check_size(draft, offered, spare_rows=options.kind == "prices")
    if options.kind in ("prices", "returns") and isinstance(frame.index, pd.DatetimeIndex):
        anomalies.check_calendar(draft)
    if options.kind == "prices":
        logs = np.log(draft.values, out=draft.values)
        draft.rows, draft.values = draft.rows[1:], np.diff(logs, axis=0)
    anomalies.drop_constants(draft)
    if options.kind in ("prices", "returns"):
        anomalies.check_stale(draft, options)
        _check_size(draft, offered)
        anomalies.check_jumps(draft, options)
        if options.jumps == "zero":
            anomalies.drop_constants(draft)
    _check_size(draft, offered)
    anomalies.check_twins(draft, options)
    _check_size(draft, offered)
    if len(draft.names) > len(draft.rows):
        detail = f"{len(draft.names):,} variables but only {len(draft.rows):,} rows"
        draft.note(None, "few_rows", "flagged", f"{detail}; judge the model on a `holdout`")

    matched: tuple[str | None, ...] = (None,) * len(draft.names)
    if labels is not None:
        # The other reading options describe the data file alone.
        for_labels = replace(ReadOptions(), encoding=read_options.encoding)
        table = labels_with_notes(labels, for_labels, list(frame.columns), notes)
        matched = match_labels(table, draft.names, notes)
    values = np.ascontiguousarray(draft.values)
    return Panel(tuple(draft.names), tuple(draft.rows), values, options.kind, matched, tuple(notes))


def _window(frame: pd.DataFrame, options: CleanOptions, notes: list[Note]) -> pd.DataFrame:
    if options.start is None and options.end is None:
        return frame
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError("data must have dates for `start` and `end` to apply; got none")
    days = frame.index.to_numpy().astype("datetime64[D]")
    start, end = options.start or "0001-01-01", options.end or "9999-12-31"
    inside = (days >= np.datetime64(start)) & (days <= np.datetime64(end))
    window = f"{options.start or 'the first row'} to {options.end or 'the last row'}"
    if len(days) and not inside.any():
        raise InputError(
            f"`start` and `end` must overlap the data, {days[0]} to {days[-1]}; got {window}"
        )
    if not inside.all():
        detail = f"{counted((~inside).sum(), 'row')} outside {window}"
        notes.append(Note(None, "window", "dropped_rows", detail))
    return frame.loc[inside]


def _exclude(draft: Draft, excluded: tuple[str, ...]) -> None:
    position = {name: j for j, name in enumerate(draft.names)}
    for name in (name for name in excluded if name not in position):
        near = difflib.get_close_matches(name, draft.names, 1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"exclude must name variables of the data; got {name!r}{hint}")
    draft.drop_variables({position[name]: ("excluded", "is in `exclude`") for name in excluded})


def _check_size(draft: Draft, offered: int, *, spare_rows: int = 0) -> None:
    """Refuse a table that is too small, and say what made it so."""
    if len(draft.names) < min(2, max(offered, 1)):
        dropped = [note for note in draft.notes if note.action == "dropped"]
        rules = Counter(note.rule for note in dropped)
        findings = listing([f"{note.variable} {note.detail}" for note in dropped], 3)
        remedies = " or ".join(REMEDIES[rule] for rule in rules if rule in REMEDIES)
        raise InputError(
            f"data must keep at least 2 variables after cleaning; got {len(draft.names)}. "
            f"Left out: {findings}" + (f". Try {remedies}" if remedies else "")
        )
    if len(draft.rows) < limits.MIN_ROWS + spare_rows:
        lost = "; ".join(note.detail for note in draft.notes if note.action == "dropped_rows")
        raise InputError(
            f"data must have at least {limits.MIN_ROWS + spare_rows} rows; got {len(draft.rows)}"
            + (f", after leaving out {lost}" if lost else "")
        )
