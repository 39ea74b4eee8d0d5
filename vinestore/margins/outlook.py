"""What the margins expect of each day after the training rows, and returns drawn from that."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vinestore.margins.dataset import Dataset
from vinestore.margins.margin import Margin
from vinestore.margins.shocks import Shocks

# A power tail in log returns has no finite mean as a simple return, so a short position would
# have no shortfall. Simulated log returns therefore end at the largest of three limits.
SMALLEST_LIMIT = math.log(2)
LIMIT_OVER_RECORD = 1.5
LIMIT_IN_DEVIATIONS = 6.0
# A record beyond this is more often a false jump than a guide.
LARGEST_RECORD_LIMIT = math.log(10)

# Ranked returns have no time series model: they are their own residuals.
_UNFILTERED = Margin(0, 0, "normal", (0.0, 1.0, 0.0, 0.0), math.nan)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The margins of k variables, looking forward.

    Attributes
    ----------
    mean, volatility : ndarray of shape (k, hold-out rows + 1)
        Of each hold-out day's log return as known on its eve, and last of the next day's.
    coefficients : ndarray of shape (6, k, 1)
        mu, ar, ma, omega, alpha and beta.
    shocks : Shocks
    training : ndarray of shape (k, n_train)
        Log returns.
    """

    mean: np.ndarray
    volatility: np.ndarray
    coefficients: np.ndarray
    shocks: Shocks
    training: np.ndarray

    @classmethod
    def of(cls, data: Dataset, columns: Sequence[int]) -> "Outlook":
        n = data.n_train
        margins = [data.margins[j] or _UNFILTERED for j in columns]
        returns = np.ascontiguousarray(data.values.T[list(columns)])
        paths = np.array([margin.filter(y, n) for margin, y in zip(margins, returns, strict=True)])
        mean, volatility = paths[:, 0], paths[:, 1]
        return cls(
            mean[:, n:].copy(),
            volatility[:, n:].copy(),
            np.array([margin.coefficients() for margin in margins]).T[:, :, None],
            Shocks.fit((returns[:, :n] - mean[:, :n]) / volatility[:, :n]),
            returns[:, :n],
        )

    def limits(self, days: int) -> np.ndarray:
        """The largest absolute log return over `days` that a simulation may give; (k,)."""
        log_prices = np.cumsum(np.pad(self.training, ((0, 0), (1, 0))), axis=1)
        span = min(days, self.training.shape[1])
        moves = log_prices[:, span:] - log_prices[:, :-span]
        record = np.maximum(np.abs(moves).max(axis=1), np.abs(self.training).max(axis=1))
        spread = LIMIT_IN_DEVIATIONS * math.sqrt(days) * self.training.std(axis=1)
        return np.maximum(
            np.clip(LIMIT_OVER_RECORD * record, SMALLEST_LIMIT, LARGEST_RECORD_LIMIT), spread
        )

    def probability(self, variable: int, log_return: float) -> float:
        """The chance that the next day's log return is at most `log_return`."""
        z = (log_return - self.mean[variable, -1]) / self.volatility[variable, -1]
        return self.shocks.probability(variable, z)

    def simulate(
        self,
        days: Iterable[np.ndarray],
        horizon: int,
        first_day: dict[int, float],
        limits: np.ndarray,
    ) -> tuple[np.ndarray, int]:
        """Log returns (k, draws) over the next `horizon` days, and how many of them met a limit.

        `days` yields each day's copula draws (k, draws), and `first_day` fixes some variables'
        first log return. `limits` (2, k, 1) holds those for one day and for all the days.
        """
        mu, ar, ma, omega, alpha, beta = self.coefficients
        mean, variance = self.mean[:, -1:], self.volatility[:, -1:] ** 2
        limits = limits.copy()
        for variable, fixed in first_day.items():
            limits[:, variable] += abs(fixed)
        for day, u in enumerate(days):
            returns = self.shocks.quantiles(u)
            returns *= np.sqrt(variance)
            returns += mean
            if day == 0:
                for variable, fixed in first_day.items():
                    returns[variable] = fixed
                limited, total = _limit(returns, limits[0]), returns
            else:
                limited |= _limit(returns, limits[0])
                total += returns
            if day + 1 < horizon:
                shock = returns - mean
                mean = mu + ar * returns + ma * shock
                variance = omega + alpha * shock**2 + beta * variance
        limited |= _limit(total, limits[1])
        return total, int(np.count_nonzero(limited))


def _limit(returns: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Hold `returns` within +-`limit`, in place, and say where that changed them."""
    beyond = (returns > limit) | (returns < -limit)
    np.clip(returns, -limit, limit, out=returns)
    return beyond
