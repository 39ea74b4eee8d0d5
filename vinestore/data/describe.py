"""A plain-text account of how a file is understood and what a run would drop or flag."""

import textwrap
from collections import defaultdict

import pandas as pd

from vinestore.data.cleaning.steps import to_panel
from vinestore.data.input_types import Labels, StrPath
from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading.assembly import row_names
from vinestore.data.reading.table import read_with_notes
from vinestore.errors import InputError

NOTES_PER_RULE = 20
SHOWN_COLUMNS = 6
TITLES = {
    "dropped": "Variables left out",
    "dropped_rows": "Rows left out",
    "filled": "Filled",
    "changed": "Changed",
    "flagged": "Kept, but worth a look",
    "assumed": "Assumed",
}


def describe_file(
    path: StrPath,
    read_options: ReadOptions | None = None,
    clean_options: CleanOptions | None = None,
    *,
    labels: Labels | None = None,
    holdout: float = 0,
) -> str:
    """Say how a file is read, and what cleaning it would drop, fill or flag.

    A file that cannot be read raises `InputError`. One that can be read but not fitted under
    these settings is described, and the account ends with the refusal that a run would give.

    Parameters
    ----------
    path : path
        A file or folder, as for `read_table`.
    read_options : ReadOptions, optional
        For a file that is ambiguous.
    clean_options : CleanOptions, optional
        The rules of the cleaning.
    labels : path, DataFrame, Series or mapping, optional
        Each variable's sector or other group.
    holdout : int or float
        The last rows that a model will hold out, as for `clean`.

    Examples
    --------
    >>> "SIM001" in describe_file("prices.csv")
    True
    """
    read_options, clean_options = read_options or ReadOptions(), clean_options or CleanOptions()
    table, notes = read_with_notes(path, read_options, clean_options)
    lines = [str(path), *_table_lines(table)]
    lines += [f"  {_sentence(note)}" for note in notes]
    from_reading = len(notes)
    try:
        panel = to_panel(table, notes, labels, read_options, clean_options, holdout)
    except InputError as error:
        verdict = f"A run would be refused: {error}"
    else:
        rows = "return" if panel.kind in ("prices", "returns") else "row"
        verdict = (
            f"With kind: {panel.kind}, a run would use {counted(len(panel.names), 'variable')} "
            f"and {counted(len(panel.index), rows)}"
        )
        if labels is not None:
            verdict += f", in {counted(len(set(panel.labels) - {None}), 'group')}"
        verdict += "." if notes[from_reading:] else ". Nothing would be dropped or flagged."
    lines += [*_note_lines(notes[from_reading:]), "", verdict]
    # A name from the file must not be able to send commands to the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _table_lines(table: pd.DataFrame) -> list[str]:
    rows = row_names(table.index)
    dated = isinstance(table.index, pd.DatetimeIndex) and len(rows) > 0
    span = f"from {rows[0]} to {rows[-1]}" if dated else "without dates, taken in file order"
    shown = sorted({*range(min(2, len(rows))), *range(len(rows))[-1:]})
    corner = table.iloc[shown, :SHOWN_COLUMNS].set_axis([rows[i] for i in shown])
    return [
        f"  {counted(table.shape[1], 'variable')}: {listing(list(table.columns), 10)}",
        f"  {counted(len(rows), 'row')} {span}",
        f"  {counted(int(table.isna().to_numpy().sum()), 'missing value')}",
        "",
        *textwrap.indent(corner.to_string(float_format="{:.6g}".format), "  ").splitlines(),
        "",
    ]


def _sentence(note: Note) -> str:
    subject = "" if note.variable is None else f"{note.variable} "
    return f"{note.rule}: {subject}{note.detail}"


def _note_lines(notes: list[Note]) -> list[str]:
    lines = []
    for action, title in TITLES.items():
        by_rule = defaultdict(list)
        for note in (note for note in notes if note.action == action):
            by_rule[note.rule].append(note)
        if by_rule:
            lines += ["", title]
        for rule, found in by_rule.items():
            lines += [f"  {_sentence(note)}" for note in found[:NOTES_PER_RULE]]
            if rest := [note.variable or "-" for note in found[NOTES_PER_RULE:]]:
                lines.append(f"  {rule}: likewise {listing(rest, 30)}")
    return lines
