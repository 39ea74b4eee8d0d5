"""Finding the short positions of a portfolio file whose amounts carry no sign."""

import re

import numpy as np

from vinestore.data.keyed import position_words as words
from vinestore.data.keyed.table import KeyedTable
from vinestore.data.panel import Note, listing
from vinestore.data.reading import headings

NEGATIVE = re.compile(r"[-−–(].*[1-9].*|.*[1-9].*-")


def are_short(table: KeyedTable, j: int, amounts: np.ndarray, notes: list[Note]) -> np.ndarray:
    """The rows that another column marks as short, though their amount in `j` is positive."""
    names, positive = np.array(table.column(table.key)), amounts > 0

    def note(action: str, detail: str) -> None:
        notes.append(Note(None, "portfolio", action, detail))

    def is_titled(k: int) -> bool:
        return headings.key(table.header[k]) in words.SIDE_HEADINGS

    for k in sorted(table.others, key=lambda k: not is_titled(k)):
        cells, title = table.column(k), table.title(k)
        sides = [headings.key(cell) for cell in cells]
        sold = np.isin(sides, words.SOLD)
        if is_titled(k):
            short = sold | np.isin(sides, words.SHORT)
            unclear = positive & ~short & ~np.isin(sides, [*words.LONG, "", "cash"])
            if unclear.any():
                found = listing(sorted({repr(cells[i]) for i in np.flatnonzero(unclear)}))
                note("flagged", f"{found} under {title} is read as long; write Short if it is not")
        elif re.search(words.TERM_HEADINGS, headings.key(table.header[k])):
            continue
        elif words.kind_of(table.header[k]) == words.QUANTITY:
            # A target may well have another sign than today's position.
            unsigned = not (amounts < 0).any() and "target" not in headings.key(table.header[j])
            short = np.array([bool(NEGATIVE.fullmatch(cell)) for cell in cells]) & unsigned
        elif set(sides) - {""} == {"l", "s"}:
            short = sold
        else:
            short = np.isin(sides, words.SHORT)
            if (sold & positive).any() and set(sides) <= {*words.LONG, *words.SOLD, ""} - {"s"}:
                note("flagged", f"sales under {title} are not subtracted; head it `side` for that")
        if (short := short & positive).any():
            detail = f"what {title} marks as short is negative: {listing(list(names[short]))}"
            note("changed" if is_titled(k) else "flagged", detail)
            return short
    return np.zeros(len(amounts), dtype=bool)
