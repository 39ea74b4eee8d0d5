"""What the other columns of a portfolio file say against the plain reading of its amounts."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vinestore.data.keyed import position_words as words
from vinestore.data.keyed.table import KeyedTable
from vinestore.data.panel import listing
from vinestore.data.reading import headings

# Published weights are rounded and may leave out cash, so they add up only roughly.
NEARLY = 0.05


def doubts(table: KeyedTable, j: int, amounts: np.ndarray, held: np.ndarray) -> Iterator[str]:
    """Findings on the rows that are `held`, whose `amounts` come from column `j`."""
    names, amounts = np.array(table.column(table.key))[held], amounts[held]
    is_weight = words.kind_of(table.header[j]) == words.WEIGHT
    has_lots = len(set(names)) < len(names)
    for k in (k for k in table.others if k != j):
        cells, title = np.array(table.column(k))[held], table.title(k)
        keys, heading = [headings.key(cell) for cell in cells], headings.key(table.header[k])
        has_digits = any(re.search("[1-9]", cell) for cell in cells)
        if derived := sorted(set(names[np.isin(keys, words.DERIVATIVES)])):
            yield (
                f"{title} marks options or the like on {listing(derived)}, which count as the "
                "securities themselves. State each as the sum of money that moves with its security"
            )
        elif has_digits and "short" in heading and words.kind_of(heading.replace("short", "")):
            yield f"{title} is not read. Put short positions under {table.title(j)}, as negative"
        elif {"summary", "lot"} <= set(keys) and has_lots:
            yield f"{title} marks both lots and their summaries, so they count twice"
        elif has_lots and heading in headings.DATES and _repeats_book(names, cells):
            yield (
                f"the same names stand under several dates in {title}, and are added up. "
                "If these are the holdings of several days, keep one day"
            )
        elif is_weight and (count := _whole_books(amounts, cells)) > 1:
            yield (
                f"the weights add up to 100% for each of {count} entries under {title}, so these "
                "count as equally large. Give sums of money if they are not"
            )
    if has_lots and (summed := _repeat_their_lots(names, amounts)):
        yield (
            f"one row of {listing(summed)} is the sum of its others. If it is their subtotal, "
            "remove it, or the holding counts twice"
        )


def _repeats_book(names: np.ndarray, dates: np.ndarray) -> bool:
    """Whether most names stand under most dates, which lots bought one by one do not."""
    distinct, days = len(set(names)), len(set(dates))
    return min(distinct, days) > 1 and len(names) > 0.75 * distinct * days


def _whole_books(weights: np.ndarray, groups: np.ndarray) -> int:
    """The number of groups, if the weights of each add up to 1 or to 100."""
    sums = pd.Series(weights).groupby(groups).sum()
    is_whole = any(((sums / whole - 1).abs() < NEARLY).all() for whole in (1, 100))
    return len(sums) if is_whole and len(sums) < len(weights) else 0


def _repeat_their_lots(names: np.ndarray, amounts: np.ndarray) -> list[str]:
    """The names whose first or last of three or more rows equals the sum of the others."""
    rows = pd.Series(amounts).groupby(names, sort=False).agg(["first", "last", "sum", "size"])
    is_sum = np.isclose(2 * rows[["first", "last"]], rows[["sum"]], rtol=1e-4).any(axis=1)
    return list(rows.index[is_sum & (rows["size"] > 2)])
