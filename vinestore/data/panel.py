"""A cleaned table, and the record of what was done to get it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vinestore.data.cleaning.state import CleaningState


@dataclass(frozen=True)
class Note:
    """One thing that was dropped, filled, flagged or assumed: a row of ``data_notes``.

    Attributes
    ----------
    variable : str or None
        The variable concerned; None for the whole table.
    rule : str
        The rule that applied, such as ``late_listing``.
    action : str
        ``dropped`` (the variable), ``dropped_rows``, ``filled``, ``changed``, ``flagged`` or
        ``assumed``.
    detail : str
        The finding in words.

    Examples
    --------
    >>> note = clean(prices.assign(FLAT=1.0)).notes[0]
    >>> note.variable, note.rule, note.action
    ('FLAT', 'constant', 'dropped')
    """

    variable: str | None
    rule: str
    action: str
    detail: str


@dataclass(frozen=True, eq=False)
class Panel:
    """A cleaned table, ready for its margins.

    Attributes
    ----------
    names : tuple of str, length d
        The variables that were kept.
    index : tuple of str, length T
        ISO dates, oldest first, or else the rows' labels.
    values : ndarray of shape (T, d)
        Log returns if ``kind`` is ``prices`` or ``returns``, and differences if it is ``levels``.
        Finite, except that ``incomplete="keep"`` leaves NaN where a value is missing.
    kind : str
        As in `CleanOptions`.
    labels : tuple of str or None, length d
        Each variable's sector or other group.
    notes : tuple of Note
        What was dropped, filled, flagged or assumed.
    state : CleaningState or None
        What is needed to clean the rows that follow.

    Examples
    --------
    >>> prices.shape, clean(prices).values.shape  # returns have one row fewer
    ((400, 12), (399, 12))
    """

    names: tuple[str, ...]
    index: tuple[str, ...]
    values: NDArray[np.float64]
    kind: str
    labels: tuple[str | None, ...]
    notes: tuple[Note, ...] = ()
    state: CleaningState | None = None

    @property
    def last_prices(self) -> NDArray[np.float64] | None:
        """The prices on the last row, (d,), NaN where missing; None for other kinds of data."""
        return self.state.level if self.state is not None and self.kind == "prices" else None

    def __repr__(self) -> str:
        return (
            f"Panel({len(self.names)} variables, {len(self.index)} rows, kind={self.kind!r}, "
            f"{len(self.notes)} notes)"
        )


def cleaning_warnings(notes: Sequence[Note]) -> list[str]:
    """What a user must hear of the notes: each doubt about the whole table, then one summary."""
    doubts = []
    concerned: dict[str, dict[str, None]] = {}
    rules: dict[str, dict[str, None]] = {}
    for note in notes:
        if note.variable is None and note.action == "flagged":
            doubts.append(f"{note.rule}: {note.detail}")
        elif note.action != "assumed":
            concerned.setdefault(note.action, {})[note.variable or note.rule] = None
            if note.variable:
                rules.setdefault(note.action, {})[note.rule] = None
    findings = "; ".join(
        f"{action.replace('_', ' ')}: {listing(list(subjects))}"
        + (f", for {listing(list(rules[action]), last=' or ')}" if action in rules else "")
        for action, subjects in concerned.items()
    )
    summary = f"the table was cleaned ({findings}); see the view data_notes, or model.data.notes"
    return [*doubts, summary] if findings else doubts


def listing(items: Sequence[object], most: int = 6, last: str = ", ") -> str:
    """The first few items, for a message: ``a, b, c``, or ``a, b and 7 more``."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        return f"{', '.join(words)} and {len(items) - most:,} more"
    return last.join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
