"""Fitting pair copulas by the likelihood of a contingency table.

The table holds only what was observed. So the fits do not depend on how ties were ordered, and
they can show that the copula which ordered them was the wrong one.

References: Olsson (1979), Maximum likelihood estimation of the polychoric correlation coefficient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from vinestore.pairs import PairCopula
from vinestore.select.options import FEWEST_ROWS

# Classes end near these levels, which are closer together in the tails, where families differ most.
LEVELS = ndtr(np.linspace(-2.7, 2.7, 19))
# Gauss and Legendre's rule is applied between these levels and the classes' ends.
PANELS, NODES = ndtr(np.linspace(-4.5, 4.5, 31)), 3
# The first parameter's range in the search, up to a Kendall's tau of about 0.9.
RANGES = {
    "gaussian": (-0.99, 0.99),
    "frank": (-35.0, 35.0),
    "clayton": (1e-4, 18.0),
    "gumbel": (1.0, 10.0),
    "joe": (1.0, 19.0),
}
SKEWED = ("clayton", "gumbel", "joe")
DEGREES_OF_FREEDOM = (2.1, 50.0)
# The h-functions are held within 1e-10 of 0 and 1, so a smaller probability has too few digits.
SMALLEST_PROBABILITY = 1e-10


@dataclass(frozen=True, eq=False)
class Table:
    """How many rows fall in each pair of classes, and what it takes to integrate over these.

    Attributes
    ----------
    counts : (a, b) array
    cuts : (a - 1,) array
        Where the first variable's classes meet.
    nodes, weights : (m,) and (m, b) arrays
        A quadrature rule for each of the second variable's classes.
    """

    counts: np.ndarray
    cuts: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, lower: np.ndarray, upper: np.ndarray) -> "Table":
        """From the ends of two variables' intervals, (n, 2). A row with a NaN is left out."""
        first, second = (_cuts(lower[:, j], upper[:, j]) for j in range(2))
        middle = ((lower + upper) / 2)[~np.isnan(lower).any(axis=1)]
        counts = np.histogramdd(middle, [np.r_[0, first, 1], np.r_[0, second, 1]])[0]
        ends = np.unique(np.r_[0, PANELS, second, 1])
        places, weights = np.polynomial.legendre.leggauss(NODES)
        half = np.diff(ends)[:, None] / 2
        nodes = (ends[:-1, None] + half * (1 + places)).ravel()
        inside = np.searchsorted(second, nodes)[:, None] == np.arange(len(second) + 1)
        return cls(counts, first, nodes, inside * (half * weights).reshape(-1, 1))

    @property
    def is_informative(self) -> bool:
        """Whether there are enough rows, and both variables vary on them."""
        varies = all(np.count_nonzero(self.counts.sum(axis=axis)) > 1 for axis in range(2))
        return varies and self.counts.sum() >= FEWEST_ROWS

    def probabilities(self, copula: PairCopula) -> np.ndarray:
        """The copula's mass in each cell, (a, b)."""
        below = copula.hfunc2(self.cuts[:, None], self.nodes)
        return np.diff(below, axis=0, prepend=0.0, append=1.0) @ self.weights

    def loglik(self, copula: PairCopula) -> float:
        cells = np.maximum(self.probabilities(copula), SMALLEST_PROBABILITY)
        return float((self.counts * np.log(cells)).sum())

    def fits(self) -> list[tuple[PairCopula, float]]:
        """Each candidate's estimate and log-likelihood: the Gaussian first, the Student-t next."""
        gaussian = self._fit("gaussian", 0)
        (rho,) = gaussian[0].params
        # The two parameters of the Student-t are nearly orthogonal, so each is sought in turn.
        least, most = np.log(DEGREES_OF_FREEDOM)
        student, _ = self._maximise(
            lambda x: PairCopula("student", 0, (rho, math.exp(x))), (least, most)
        )
        fits = [gaussian, self._fit("student", 0, *student.params[1:]), self._fit("frank", 0)]
        rotations = (0, 180) if rho >= 0 else (90, 270)
        return fits + [self._fit(family, turn) for family in SKEWED for turn in rotations]

    def _fit(self, family: str, rotation: int, *fixed: float) -> tuple[PairCopula, float]:
        bounds = RANGES["gaussian" if family == "student" else family]
        return self._maximise(lambda x: PairCopula(family, rotation, (x, *fixed)), bounds)

    def _maximise(
        self, copula_at: Callable[[float], PairCopula], bounds: tuple[float, float]
    ) -> tuple[PairCopula, float]:
        from scipy.optimize import minimize_scalar

        best = minimize_scalar(
            lambda x: -self.loglik(copula_at(x)),
            bounds=bounds,
            method="bounded",
            options={"xatol": 1e-3},
        )
        return copula_at(best.x), -best.fun


def _cuts(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The end of an interval that is nearest to each of `LEVELS`, so that no tie is split."""
    ends = np.unique(np.r_[lower[lower > np.nanmin(lower)], upper[upper < np.nanmax(upper)]])
    nearest = np.searchsorted((ends[1:] + ends[:-1]) / 2, LEVELS)
    return np.unique(ends[nearest]) if len(ends) else ends
