"""The components of one graph of the path, with the oversized ones split again."""

import numpy as np

from vinestore.graph.result import number_by_size
from vinestore.graph.screening import Screening


def split_components(
    screening: Screening, penalties: np.ndarray, limit: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The components at the last of `penalties`, none larger than `limit`.

    A larger one is screened again at the penalty before, and so on up the path. Each piece keeps
    the lowest penalty at which it fits, so the small ones stay dense.

    Returns
    -------
    component, penalty : ndarray of shape (d,)
        Each variable's component, numbered by size, and that component's penalty.
    """
    d = screening.d
    # A variable stays alone if its component is too large at every penalty. That happens only in a
    # subsample, whose correlations can exceed the first penalty of the whole sample's path.
    group = -1 - np.arange(d)
    own_penalty = np.full(d, penalties[0])
    for step, penalty in enumerate(penalties[::-1]):
        component = screening.components(penalty)
        fits = (group < 0) & (np.bincount(component)[component] <= (limit or d))
        group[fits] = step * d + component[fits]
        own_penalty[fits] = penalty
        if group.min() >= 0:
            break
    return number_by_size(group), own_penalty
