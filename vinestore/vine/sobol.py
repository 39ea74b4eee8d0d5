"""Evenly spread points for importance sampling."""

from functools import cache

import numpy as np

BITS = 30


@cache
def sobol_integers(size: int, dimensions: int) -> np.ndarray:
    """Sobol's points times 2^BITS, (dimensions, size). The array is shared, so leave it unchanged.

    An exclusive or of each dimension with a random integer gives new points that are just as even.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, bits=BITS, seed=0).random(size)
    return np.ascontiguousarray(points.T * 2**BITS, dtype=np.int64)
