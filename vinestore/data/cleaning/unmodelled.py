"""Large moves of a price that no return holds, because they span a gap or look false.

A false price and a real crash look alike, and the worst crashes follow a halt. So each such move
gets a note, which the risk figures and backtests of its holders repeat.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from vinestore.data.cleaning.anomalies import JUMP_DEVIATIONS
from vinestore.data.cleaning.draft import Draft
from vinestore.data.options import RETURN_KINDS
from vinestore.data.panel import Note

RULE = "unmodelled_move"
LEAST_MOVE = np.log(1.2)


class Move(NamedTuple):
    """The log of a price over the last one that was known before its `row`."""

    variable: str
    row: str
    size: float


def large_moves(draft: Draft, kind: str, before: np.ndarray) -> tuple[list[Move], np.ndarray]:
    """The large moves in a draft of prices or log returns, and its last known prices.

    `before` has the last known prices before its first row.
    """
    if kind not in RETURN_KINDS:
        return [], before
    moves = []
    for row, values in zip(draft.rows, draft.values, strict=True):
        sizes = values
        if kind == "prices":
            sizes, before = np.log(values / before), np.where(np.isnan(values), before, values)
        large = np.flatnonzero(np.abs(sizes) > LEAST_MOVE)
        moves += [Move(draft.names[j], row, sizes[j]) for j in large]
    return moves, before


def note_unmodelled(draft: Draft, moves: list[Move], deviation: np.ndarray) -> None:
    """Note those of the `moves` whose return is missing in the cleaned draft."""
    columns = {name: j for j, name in enumerate(draft.names)}
    rows = {row: i for i, row in enumerate(draft.rows)}
    for name, row, size in moves:
        i, j = rows.get(row), columns.get(name)
        if i is None or j is None or abs(size) <= JUMP_DEVIATIONS * deviation[j]:
            continue
        if np.isnan(draft.values[i, j]):
            change = f"{'up' if size > 0 else 'down'} {abs(np.expm1(min(size, 30))):,.0%}"
            draft.note(j, RULE, "flagged", f"is {change} on {row}; no return holds that move")


def unmodelled_moves(
    notes: Iterable[Note], names: Collection[str], rows: Collection[str]
) -> list[str]:
    """The noted moves of these variables on these rows, such as ``ABC is down 97% on ...``."""
    found = [
        (note.variable, note.detail.rpartition(";")[0])
        for note in notes
        if note.rule == RULE and note.variable in names
    ]
    wanted = set(rows) if found else set()
    return [f"{name} {move}" for name, move in found if move.partition(" on ")[2] in wanted]
