"""The extended BIC, which charges an edge for the candidates that it beat.

The best of a million pairs looks dependent even in noise. Chen and Chen (2008, Biometrika 95,
759-771) add 2 ln C(P, k) to the BIC of a model that picks k terms out of P. For k much below P this
is the sum of 2 ln(P / j) over j = 1, ..., k, which is the form used here: the strongest edge pays
most, and an edge that had no rival pays nothing.
"""

from typing import NamedTuple

import numpy as np


class ExtendedBic(NamedTuple):
    """How many candidate pairs a tree's edges were picked from, and how many were picked before."""

    candidates: int
    earlier: int = 0

    def worth_keeping(self, gains: np.ndarray) -> np.ndarray:
        """Which of the edges with these gains in the BIC minimise the extended BIC together."""
        order = np.argsort(-gains, kind="stable")
        rank = self.earlier + np.arange(1, len(gains) + 1)
        net_gains = gains[order] - 2 * np.log(np.maximum(self.candidates / rank, 1.0))
        kept = np.zeros(len(gains), dtype=bool)
        kept[order[: np.argmax(np.cumsum([0.0, *net_gains]))]] = True
        return kept
