"""One variable's distribution in its own units, estimated from its training values.

Values that recur often are atoms, and keep their observed share. The others share a smooth
distribution whose log-odds are linear between some of their quantiles, so that it has a density
everywhere and exponential tails. If the values lie on a grid, as counts do, that smooth part is
rounded to the grid points between the atoms, so a count that was never seen has a probability too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit, ndtr, ndtri

ATOM_SHARE, ATOM_ROWS = 0.01, 5
# The weight, in rows, that is kept for values unlike any of the training values.
UNSEEN_ROWS = 0.01
MOST_DECIMALS = 6
# A value this close to a grid point, in steps, is on it.
GRID_TOLERANCE = 1e-4


def is_atom(counts: np.ndarray) -> np.ndarray:
    """Which of a variable's distinct values, with these counts, have a mass of their own."""
    return counts >= max(ATOM_ROWS, ATOM_SHARE * counts.sum())


@dataclass(frozen=True, eq=False)
class Distribution:
    """Atoms and a smooth part.

    Attributes
    ----------
    seen : array
        The distinct training values, ascending.
    atoms, mass_below : arrays
        The atoms, ascending, and the mass of the first 0, 1, 2, ... of them.
    step : float
        The spacing of the grid that all values lie on, or 0.
    has_density : bool
        False if the variable takes separate values only.
    knots, log_odds : arrays
        The smooth part's distribution function. On a grid, its axis skips the atoms' steps.
    lowest : float
        Where the smooth part starts. It is finite for counts and for a variable with a mass at
        zero, as these cannot be negative.

    Examples
    --------
    >>> rain = Distribution.fit(np.r_[np.zeros(60), np.arange(40) + 0.5])
    >>> lower, upper = rain.interval(np.array([0.0, 19.5]))
    >>> lower.round(2), upper.round(2)
    (array([0.  , 0.79]), array([0.6 , 0.79]))
    """

    seen: np.ndarray
    atoms: np.ndarray
    mass_below: np.ndarray
    step: float
    has_density: bool
    knots: np.ndarray
    log_odds: np.ndarray
    lowest: float

    @classmethod
    def fit(cls, values: np.ndarray) -> "Distribution":
        """From the training values, (n,), of which the missing ones (NaN) are left out."""
        seen, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        mostly_tied = np.mean(counts > 1) > 0.5
        step = _grid_step(seen, MOST_DECIMALS if mostly_tied else 0)
        atom = is_atom(counts) | (mostly_tied and not step)
        mass_below = np.cumsum(np.r_[0, counts[atom]]) / (counts.sum() + UNSEEN_ROWS)
        place = step * (np.rint(seen / step) - np.cumsum(atom) + atom / 2) if step else seen
        rest = place[~atom], counts[~atom]
        if atom.all():
            rest = np.unique(place), np.ones(len(np.unique(place)), dtype=np.int64)
        knots, log_odds = _smooth_part(*rest, step, np.ptp(seen) or 1.0)
        from_zero = seen[0] >= 0 if step else seen[0] == 0 and atom[0]
        lowest = -step / 2 if from_zero else -math.inf
        has_density = not (step or atom.all())
        return cls(seen, seen[atom], mass_below, step, has_density, knots, log_odds, lowest)

    def interval(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(X < x) and P(X <= x). They are equal unless x has a mass, and NaN if x is."""
        x, on_grid = self._snapped(x)
        if self.step:
            first, last = np.ceil(x / self.step - 2 * GRID_TOLERANCE), np.floor(x / self.step)
            ends = (first - 0.5) * self.step, (np.where(on_grid, first, last) + 0.5) * self.step
            smooth = [self._smooth_cdf(self._less_atoms(end)) for end in ends]
        else:
            smooth = [self._smooth_cdf(x)] * 2
        lower = self.mass_below[np.searchsorted(self.atoms, x)] + self._smooth_mass * smooth[0]
        upper = self.mass_below[np.searchsorted(self.atoms, x, "right")]
        upper += self._smooth_mass * smooth[1]
        return np.minimum(lower, 1.0), np.minimum(upper, 1.0)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        """The log of the probability of a value with a mass, and otherwise of the density.

        It is -inf for a value that cannot occur, and NaN for a missing one.
        """
        x, on_grid = self._snapped(x)
        log_weight = math.log(self._smooth_mass) - math.log1p(-self._cut_off)
        if self.step:
            # expit(b) - expit(a), in a form that is exact far out in either tail.
            ends = (self._less_atoms(x + half * self.step) for half in (-0.5, 0.5))
            a, b = (_extended(end, self.knots, self.log_odds) for end in ends)
            with np.errstate(divide="ignore"):
                smooth = log_expit(b) + log_expit(-a) + np.log(np.abs(np.expm1(a - b)))
            smooth = np.where(on_grid, smooth, -np.inf)
        else:
            slopes = np.diff(self.log_odds) / np.diff(self.knots)
            odds = _extended(x, self.knots, self.log_odds)
            slope = slopes[np.searchsorted(self.knots[1:-1], x)]
            smooth = log_expit(odds) + log_expit(-odds) + np.log(slope)
        smooth = np.where(x < self.lowest, -np.inf, smooth + log_weight)
        lower, upper = self.interval(x)
        return np.where(np.isnan(x), np.nan, np.log(upper - lower, smooth, where=self._at_atom(x)))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The values at `u`, within the range of the training values.

        A variable without a density takes only values that it has taken in training.
        """
        lower, upper = self.interval(self.atoms)
        passed = np.searchsorted(upper, u)
        share = np.clip((u - self.mass_below[passed]) / self._smooth_mass, 1e-15, 1 - 1e-15)
        odds = logit(np.minimum(self._cut_off + share * (1 - self._cut_off), 1 - 1e-15))
        x = _extended(odds, self.log_odds, self.knots) + self.step * passed
        x = np.clip(x, self.seen[0], self.seen[-1])
        if not self.has_density:
            x = self.seen[np.searchsorted((self.seen[1:] + self.seen[:-1]) / 2, x)]
        return np.where(u >= np.r_[lower, np.inf][passed], np.r_[self.atoms, np.nan][passed], x)

    @property
    def _smooth_mass(self) -> float:
        return float(1 - self.mass_below[-1])

    @property
    def _cut_off(self) -> float:
        """The share of the smooth part that would lie below `lowest`."""
        return float(expit(_extended(np.array(self.lowest), self.knots, self.log_odds)))

    def _smooth_cdf(self, x: np.ndarray) -> np.ndarray:
        cut = self._cut_off
        return np.maximum(expit(_extended(x, self.knots, self.log_odds)) - cut, 0.0) / (1 - cut)

    def _less_atoms(self, x: np.ndarray) -> np.ndarray:
        return x - self.step * np.searchsorted(self.atoms, x)

    def _at_atom(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.atoms, x, "right") > np.searchsorted(self.atoms, x)

    def _snapped(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`x` without rounding errors, such as that of 0.1 + 0.2, and whether it is on the grid."""
        if not self.step:
            return x, np.zeros(x.shape, dtype=bool)
        on_grid = np.abs(x / self.step - np.rint(x / self.step)) < GRID_TOLERANCE
        nearest = self.seen[np.searchsorted((self.seen[1:] + self.seen[:-1]) / 2, x)]
        return np.where(on_grid & (np.abs(x - nearest) < self.step / 2), nearest, x), on_grid


def _grid_step(seen: np.ndarray, most_decimals: int) -> float:
    """The largest of 1, 0.1, 0.01, ... of which all values are distinct multiples, or 0."""
    for decimals in range(most_decimals + 1):
        steps = seen * 10**decimals
        whole = np.rint(steps)
        # Beyond 1e10, floats are too coarse to tell a whole number by.
        fits = np.abs(steps - whole).max() < GRID_TOLERANCE and np.abs(steps).max() < 1e10
        if fits and np.all(np.diff(whole) > 0):
            return 10.0**-decimals
    return 0.0


def _smooth_part(
    seen: np.ndarray, counts: np.ndarray, step: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Knots at quantiles that are evenly spaced on the normal scale, and their log-odds."""
    if len(seen) == 1:
        return seen + (step / 2 or spread / 10) * np.array([-1.0, 1.0]), np.array([-3.0, 3.0])
    n = counts.sum()
    if step:
        # Equal values are spread evenly over their step.
        place = np.arange(n) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5
        seen = np.repeat(seen, counts) + step * (place / np.repeat(counts, counts) - 0.5)
        counts = np.ones(n)
    levels = (np.cumsum(counts) - (counts - 1) / 2) / (n + 1)
    wanted = ndtr(np.linspace(ndtri(levels[0]), ndtri(levels[-1]), 2 + round(1.5 * n ** (1 / 3))))
    chosen = np.searchsorted(levels, wanted)
    # The outermost segments give the tails their slopes, so each spans several values.
    margin = min(4, len(seen) // 2)
    inner = chosen[(chosen >= margin) & (chosen < len(seen) - margin)]
    chosen = np.unique(np.r_[0, inner, len(seen) - 1])
    return seen[chosen], logit(levels[chosen])


def _extended(x: np.ndarray, knots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Linear interpolation that continues its first and last segments."""
    segment = np.searchsorted(knots[1:-1], x)
    slopes = np.diff(heights) / np.diff(knots)
    return heights[segment] + slopes[segment] * (x - knots[segment])
