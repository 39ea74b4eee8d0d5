"""How far the components follow the user's sectors."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from vinestore.graph.result import component_members

if TYPE_CHECKING:
    import pandas as pd


def sector_concentration(component: np.ndarray, labels: Sequence[str | None]) -> "pd.DataFrame":
    """The share of its most frequent label in each component of two or more variables.

    This is equation 5.1 of Müller and Czado.
    A variable without a label counts towards the size and towards no label.

    Parameters
    ----------
    component : ndarray of shape (d,)
    labels : sequence of d labels

    Returns
    -------
    DataFrame
        Columns component, size, label (the first in sort order, of a tie) and concentration.
        The last two are missing where no member has a label.
    """
    import pandas as pd

    rows = []
    for number, members in enumerate(component_members(component), start=1):
        if len(members) > 1:
            known = sorted(label for i in members if isinstance(label := labels[i], str))
            top, count = Counter(known).most_common(1)[0] if known else (None, np.nan)
            rows.append((number, len(members), top, count / len(members)))
    return pd.DataFrame(rows, columns=["component", "size", "label", "concentration"])
