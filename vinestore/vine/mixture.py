"""The distribution from which conditional sampling proposes its normal innovations.

With tail dependence, given values can have several explanations: a crash of the market, or one
stock's own shock on a wild day of either sign. A single normal distribution would cover only one of
them, so this is a mixture.
"""

from dataclasses import dataclass

import numpy as np

PARTS, EM_STEPS = 4, 5
WIDENING, NARROWEST = 1.1, 0.2
SMALLEST_SHARE = 0.05
# The shares of two further parts: the standard normal, and one normal fitted to the whole sample.
# They keep the importance weights bounded wherever the fitted parts have missed something.
SAFE_SHARES = np.array([0.05, 0.1])


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of k normal distributions, each of m independent coordinates.

    `shares` has the shape (k,); the means `shift` and standard deviations `spread` have (k, m).
    """

    shares: np.ndarray
    shift: np.ndarray
    spread: np.ndarray

    @classmethod
    def standard(cls, m: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, m)), np.ones((1, m)))

    @classmethod
    def fitted(cls, z: np.ndarray, weights: np.ndarray) -> "Mixture":
        """Fit weighted points `z`, (m, n), by EM.

        The parts start as equal slices of the points, along the coordinate that is furthest from 0.
        """
        standard = cls.standard(len(z))
        shift, spread = _moments(z, weights, standard.shift[0], standard.spread[0])
        order = np.argsort(z[np.einsum("mn,n->m", z**2, weights).argmax()])
        place = np.cumsum(weights[order])[np.argsort(order)]
        membership = np.minimum(np.floor(place * PARTS), PARTS - 1) == np.arange(PARTS)[:, None]
        for _ in range(EM_STEPS):
            masses = membership * weights + np.finfo(float).tiny
            shares = np.maximum(masses.sum(axis=1), SMALLEST_SHARE)
            moments = np.array([_moments(z, mass / mass.sum(), shift, spread) for mass in masses])
            parts = cls(shares / shares.sum(), moments[:, 0], moments[:, 1])
            logs = parts._log_ratios(z)
            membership = np.exp(logs - np.logaddexp.reduce(logs, axis=0))
        return cls(
            np.concatenate([SAFE_SHARES, (1 - SAFE_SHARES.sum()) * parts.shares]),
            np.vstack([standard.shift, shift, parts.shift]),
            np.vstack([standard.spread, np.maximum(spread, 1.0), parts.spread]),
        )

    def draw(self, n: int, seed: int) -> np.ndarray:
        """Points of shape (m, n)."""
        rng = np.random.default_rng(seed)
        part = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((self.shift.shape[1], n))
        return noise * self.spread.T.take(part, axis=1) + self.shift.T.take(part, axis=1)

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        """The log of this density over the standard normal's, at each point."""
        return np.logaddexp.reduce(self._log_ratios(z), axis=0)

    def _log_ratios(self, z: np.ndarray) -> np.ndarray:
        precision = self.spread**-2
        level = (np.log(self.spread) + precision * self.shift**2 / 2).sum(axis=1)
        linear = np.einsum("km,mn->kn", precision * self.shift, z)
        square = np.einsum("km,mn->kn", (1 - precision) / 2, z**2)
        return (np.log(self.shares) - level)[:, None] + linear + square


def _moments(
    z: np.ndarray, weights: np.ndarray, shift: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and deviation, where they clearly differ from `shift` and `spread`.

    A change within its own noise would only add variance, once for each coordinate. Narrowing
    needs more evidence than widening, since a region that is never proposed cannot be found again.
    """
    noise = np.sqrt(np.sum(weights**2))
    mean = np.einsum("mn,n->m", z, weights)
    shift = np.where(np.abs(mean - shift) > 3 * noise * spread, mean, shift)
    variance = np.einsum("mn,n->m", (z - shift[:, None]) ** 2, weights)
    deviation = np.maximum(np.sqrt(variance), NARROWEST)
    change = np.log(deviation / spread)
    clear = (change > 2 * noise) | (change < -4 * noise - 0.2)
    return shift, np.where(clear, WIDENING * deviation, spread)
