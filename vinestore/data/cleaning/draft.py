"""The table that the cleaning rules work on, with the notes that they leave."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from vinestore.data import limits
from vinestore.data.panel import Note, counted, listing
from vinestore.errors import InputError

REMEDIES = {
    "late_listing": "a later `start`",
    "delisting": "an earlier `end`",
    "gap": "`max_gap` or `incomplete: keep`",
    "stale": "a higher `max_stale`",
    "short_history": "a smaller `holdout`",
    "nonpositive_price": "`kind: levels`, if these are yields or spreads",
}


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

    def remove_cells(self, cells: np.ndarray, rule: str, finding: str) -> None:
        """Make the marked cells missing, with a note for each variable that has some."""
        for j in np.flatnonzero(cells.any(axis=0)):
            detail = f"{finding} on {counted(cells[:, j].sum(), 'row')}, read as missing"
            self.note(int(j), rule, "changed", f"{detail}: {self.when(cells[:, j])}")
            self.values[cells[:, j], j] = np.nan

    def when(self, marked: np.ndarray) -> str:
        """The labels of the first few marked rows."""
        return listing([self.rows[i] for i in np.flatnonzero(marked)], 4)

    def check_size(self, offered: int, *, spare_rows: int = 0) -> None:
        """Refuse a table that has become too small, and say what made it so.

        ``offered`` is the number of variables before cleaning. ``spare_rows`` is 1 while the
        first row is still to be lost to differencing.
        """
        if len(self.names) < min(2, max(offered, 1)):
            dropped = [note for note in self.notes if note.action == "dropped"]
            rules = Counter(note.rule for note in dropped)
            findings = listing([f"{note.variable} {note.detail}" for note in dropped], 3)
            remedies = " or ".join(REMEDIES[rule] for rule in rules if rule in REMEDIES)
            raise InputError(
                f"data must keep at least 2 variables after cleaning; got {len(self.names)}. "
                f"Left out: {findings}" + (f". Try {remedies}" if remedies else "")
            )
        if len(self.rows) < (least := limits.MIN_ROWS + spare_rows):
            lost = "; ".join(note.detail for note in self.notes if note.action == "dropped_rows")
            raise InputError(
                f"data must have at least {least} rows; got {len(self.rows)}"
                + (f", after leaving out {lost}" if lost else "")
            )


def run_lengths(marked: np.ndarray) -> np.ndarray:
    """For each marked cell of a (rows, variables) mask, the length of its run down the column."""
    lengths = np.zeros(marked.shape, dtype=np.int32)
    for j in np.flatnonzero(marked.any(axis=0)):
        edges = np.flatnonzero(np.diff(marked[:, j], prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        lengths[marked[:, j], j] = np.repeat(runs, runs)
    return lengths


def runs_so_far(marked: np.ndarray, before: np.ndarray) -> np.ndarray:
    """As `run_lengths`, but counting only up to each cell, so that no later row is used.

    ``before`` has the length of each column's run before the first row. It is the first row of
    the result, whose shape is (rows + 1, variables).
    """
    position = np.arange(1, len(marked) + 1)[:, None]
    last_unmarked = np.maximum.accumulate(np.where(marked, -before, position), axis=0)
    return np.vstack([before, position - last_unmarked])


def last_runs(marked: np.ndarray) -> np.ndarray:
    """The length of the run of marked cells with which each column ends."""
    return np.where(marked.all(axis=0), len(marked), marked[::-1].argmin(axis=0))


def between_values(missing: np.ndarray) -> np.ndarray:
    """The missing cells that have a value somewhere above them and somewhere below."""
    after_first = np.logical_or.accumulate(~missing, axis=0)
    return missing & after_first & np.logical_or.accumulate(~missing[::-1], axis=0)[::-1]
