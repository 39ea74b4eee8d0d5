"""From a table to a panel, by stated rules, with a note for all that they do."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.cleaning.draft import Draft
from vinestore.data.cleaning.later import clean_following
from vinestore.data.cleaning.state import CleaningState
from vinestore.data.cleaning.training import clean_training
from vinestore.data.input_types import Labels, StrPath, Table
from vinestore.data.keyed.labels import labels_with_notes, match_labels
from vinestore.data.options import DIFFERENCED_KINDS, CleanOptions, ReadOptions, held_rows
from vinestore.data.panel import Note, Panel, counted, listing
from vinestore.data.reading.assembly import row_names
from vinestore.data.reading.files import existing
from vinestore.data.reading.table import read_with_notes, table_in_memory
from vinestore.errors import InputError

RESERVED_PREFIXES = ("@market", "@volatility", "@group")


def clean(
    table: Table,
    options: CleanOptions | None = None,
    *,
    labels: Labels | None = None,
    read_options: ReadOptions | None = None,
    holdout: float = 0,
) -> Panel:
    """Clean a table in memory, under the rules for files. The table itself is not changed.

    Parameters
    ----------
    table : DataFrame, array of shape (rows, variables), or another table with named columns
        In any layout that `read_table` takes. An array's variables are named V1, V2, ...
    options : CleanOptions, optional
        The rules of the cleaning.
    labels : path, DataFrame, Series or mapping, optional
        Each variable's sector or other group.
    read_options : ReadOptions, optional
        For a table whose layout, price field or dates are ambiguous.
    holdout : int or float
        The last rows that a model will hold out, as a count or a share. With
        ``incomplete="keep"`` they decide nothing, and each is cleaned without those after it.

    Returns
    -------
    Panel

    Examples
    --------
    >>> from vinestore.data import CleanOptions, clean, simulate_market
    >>> prices, _ = simulate_market(n_stocks=3, n_days=200)
    >>> prices.iloc[:100, 0] = float("nan")
    >>> clean(prices).names
    ('SIM002', 'SIM003')
    >>> clean(prices, CleanOptions(incomplete="keep")).names
    ('SIM001', 'SIM002', 'SIM003')
    """
    read_options, options = read_options or ReadOptions(), options or CleanOptions()
    frame, notes = table_in_memory(table, read_options, options)
    return to_panel(frame, notes, labels, read_options, options, holdout)


def load_panel(
    data: StrPath,
    labels: Labels | None = None,
    read_options: ReadOptions | None = None,
    clean_options: CleanOptions | None = None,
    *,
    holdout: float = 0,
) -> Panel:
    """Read a file and `clean` it. The panel's notes start with those of the reading.

    Parameters
    ----------
    data : path
        A file or folder, as for `read_table`.
    labels : path, DataFrame, Series or mapping, optional
        Each variable's sector or other group.
    read_options : ReadOptions, optional
        For a file that is ambiguous.
    clean_options : CleanOptions, optional
        The rules of the cleaning.
    holdout : int or float
        The last rows that a model will hold out, as for `clean`.

    Examples
    --------
    >>> load_panel("prices.csv", sectors).labels[0] == sectors["SIM001"]
    True
    """
    if isinstance(labels, str):
        existing(labels, "labels")
    read_options, options = read_options or ReadOptions(), clean_options or CleanOptions()
    frame, notes = read_with_notes(data, read_options, options)
    return to_panel(frame, notes, labels, read_options, options, holdout)


def clean_later(state: CleaningState, frame: pd.DataFrame, notes: Sequence[Note] = ()) -> Panel:
    """Clean the rows that follow a panel, each from itself and the earlier rows alone.

    `frame` has those rows only, and `state` is the panel's. With ``incomplete="keep"`` the result
    is what they would have been in a hold-out. It has the next ``state``, and `notes` first.
    """
    draft = _draft(frame[list(state.names)], row_names(frame.index), list(notes))
    return _panel(draft, clean_following(draft, state), (None,) * len(state.names))


def to_panel(
    frame: pd.DataFrame,
    notes: list[Note],
    labels: Any,
    read_options: ReadOptions,
    options: CleanOptions,
    holdout: float = 0,
) -> Panel:
    """Clean a table as the readers give it. Adds to ``notes``."""
    known = list(frame.columns)
    frame = _exclude(_window(frame, options, notes), options.exclude, notes)
    for name in (name for name in frame.columns if name.startswith(RESERVED_PREFIXES)):
        raise InputError(
            f"a variable's name must not start with {' or '.join(RESERVED_PREFIXES)}, which "
            f"name the latent factors; got {name!r}"
        )
    if options.incomplete == "keep" and holdout:
        draft, state = _clean_in_two_parts(frame, notes, options, holdout)
    else:
        draft = _draft(frame, row_names(frame.index), notes)
        state = clean_training(draft, options, frame.index)
        _note_hindsight(frame, draft, holdout)
    if len(draft.names) > len(draft.rows):
        detail = f"{len(draft.names):,} variables but only {len(draft.rows):,} rows"
        advice = "by its hold-out, not its training rows" if holdout else "on a `holdout`"
        draft.note(None, "few_rows", "flagged", f"{detail}; judge the model {advice}")

    matched: tuple[str | None, ...] = (None,) * len(draft.names)
    if labels is not None:
        # The other reading options describe the data file alone.
        for_labels = replace(ReadOptions(), encoding=read_options.encoding)
        table = labels_with_notes(labels, for_labels, known, notes)
        matched = match_labels(table, draft.names, notes)
    return _panel(draft, state, matched)


def _draft(frame: pd.DataFrame, rows: list[str], notes: list[Note]) -> Draft:
    return Draft(list(frame.columns), rows, np.array(frame.to_numpy(), float, order="C"), notes)


def _panel(draft: Draft, state: CleaningState, labels: tuple[str | None, ...]) -> Panel:
    values, notes = np.ascontiguousarray(draft.values), tuple(draft.notes)
    return Panel(state.names, tuple(draft.rows), values, state.options.kind, labels, notes, state)


def _clean_in_two_parts(
    frame: pd.DataFrame, notes: list[Note], options: CleanOptions, holdout: float
) -> tuple[Draft, CleaningState]:
    """Clean the training rows on their own, and then the rest as rows that arrive later."""
    rows, first_lost = row_names(frame.index), options.kind in DIFFERENCED_KINDS
    cut = len(rows) - held_rows(len(rows) - first_lost, holdout)
    while True:
        if cut - first_lost < limits.MIN_ROWS:
            raise InputError(
                f"the training rows must number at least {limits.MIN_ROWS}; got "
                f"{max(cut - first_lost, 0)} ({len(rows) - first_lost} rows less a holdout of "
                f"{len(rows) - cut})"
            )
        early = _draft(frame.iloc[:cut], rows[:cut], list(notes))
        state = clean_training(early, options, frame.index[:cut])
        late = _draft(frame.iloc[cut:][early.names], rows[cut:], early.notes)
        state = clean_following(late, state)
        # `holdout` counts the rows that are kept, so holidays among them move the cut back.
        shortfall = held_rows(len(early.rows) + len(late.rows), holdout) - len(late.rows)
        if shortfall <= 0:
            break
        cut -= shortfall
    notes[:] = late.notes
    values = np.vstack([early.values, late.values])
    return Draft(early.names, early.rows + late.rows, values, notes), state


def _note_hindsight(frame: pd.DataFrame, draft: Draft, holdout: float) -> None:
    """Flag the variables that were dropped for gaps which lie in the hold-out alone."""
    held = held_rows(len(draft.rows), holdout)
    dropped = [n for n in draft.notes if n.action == "dropped" and n.rule in ("delisting", "gap")]
    training = frame.iloc[: max(len(frame) - held, 0)]
    if held and (names := [n.variable for n in dropped if training[n.variable].notna().all()]):
        detail = (
            f"only gaps in the hold-out left out {listing(names)}, so it tests survivors; "
            "`incomplete: keep` decides from the training rows alone"
        )
        draft.note(None, "holdout", "flagged", detail)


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


def _exclude(frame: pd.DataFrame, excluded: tuple[str, ...], notes: list[Note]) -> pd.DataFrame:
    for name in (name for name in excluded if name not in frame.columns):
        near = difflib.get_close_matches(name, list(frame.columns), 1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"exclude must name variables of the data; got {name!r}{hint}")
    left_out = frame.columns[frame.columns.isin(excluded)]
    notes += [Note(name, "excluded", "dropped", "is in `exclude`") for name in left_out]
    return frame.drop(columns=left_out) if excluded else frame
