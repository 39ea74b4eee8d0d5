"""One dependent edge of a vine."""

import math
from dataclasses import dataclass

import numpy as np

from vinestore.pairs import PairCopula


@dataclass(frozen=True, slots=True, eq=False)
class Edge:
    """The copula of (var1, var2) given `conditioning`; var1 is its matrix column's diagonal."""

    var1: int
    var2: int
    conditioning: np.ndarray
    copula: PairCopula
    loglik: float = math.nan
    origin: str = "import"
    component: int | None = None

    @property
    def tree(self) -> int:
        return len(self.conditioning) + 1
