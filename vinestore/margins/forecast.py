"""What the margins expect of each day after the training rows, and returns drawn from that."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vinestore.margins.dataset import Dataset
from vinestore.margins.filtering import UNFILTERED, filter_columns
from vinestore.margins.likelihood import arma_garch_step
from vinestore.margins.margin import Margin
from vinestore.margins.pooled.margin import Pool, PooledMargin, PoolPath, pools_of
from vinestore.margins.pooled.recursion import DF, SKEW, step_scenarios
from vinestore.margins.shocks import RaggedShocks, Shocks, fit_shocks
from vinestore.margins.skewt import SkewT

# A power tail in log returns has no finite mean as a simple return, so a short position would
# have no finite expected shortfall. Simulated log returns therefore end at the largest of three
# limits: a doubling, a multiple of the series' record, and some standard deviations.
SMALLEST_LIMIT = math.log(2)
LIMIT_OVER_RECORD = 1.5
LIMIT_IN_DEVIATIONS = 6.0
# The record is a series' largest move. The limit that it sets goes no further than this, because a
# larger move is usually an error in the data.
LARGEST_RECORD_LIMIT = math.log(10)

# Log returns by column: one for all the scenarios, or an array with one for each.
FirstDay = Mapping[int, float | np.ndarray]


@dataclass(frozen=True, eq=False)
class MarginForecast:
    """The forecasts of k variables' log returns, or of their changes if the data are levels.

    Attributes
    ----------
    data : Dataset
    columns : ndarray of shape (k,)
        The variables' columns in `data`.
    mean, volatility : ndarray of shape (k, hold-out rows + 1)
        Of each hold-out day's log return as forecast the day before, and last of the next day's.
    shocks : SkewT, Shocks or RaggedShocks
        Pooled margins draw from their fitted distribution, the others from their residuals.
    """

    data: Dataset
    columns: np.ndarray
    mean: np.ndarray
    volatility: np.ndarray
    shocks: SkewT | Shocks | RaggedShocks
    _limits: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, data: Dataset, columns: Sequence[int]) -> "MarginForecast":
        n, wanted = data.n_train, np.array(columns, dtype=np.int64)
        mean, volatility = filter_columns(data.values, data.margins, data.names, n, columns)
        pooled = [m for j in columns if isinstance(m := data.margins[j], PooledMargin)]
        shocks: SkewT | Shocks | RaggedShocks
        if pooled:
            params = np.array([margin.params[1:] for margin in pooled]).T
            shocks = SkewT(params[DF], params[SKEW])
        else:
            shocks = fit_shocks((data.values[:n].T[wanted] - mean[:, :n]) / volatility[:, :n])
        return cls(data, wanted, mean[:, n:].copy(), volatility[:, n:].copy(), shocks)

    def limits(self, days: int) -> np.ndarray:
        """The largest absolute log return over `days` that a simulation may give; (k,).

        Changes of levels have no limit, as they are not exponentiated.
        """
        if self.data.kind == "levels":
            return np.full(self.columns.size, np.inf)
        if days not in self._limits:
            training = self.data.values[: self.data.n_train].T[self.columns]
            self._limits[days] = _limits_from(np.ascontiguousarray(training), days)
        return self._limits[days].copy()

    def probability(self, variable: int, log_return: float) -> float:
        """The chance that the next day's log return is at most `log_return`."""
        z = (log_return - self.mean[variable, -1]) / self.volatility[variable, -1]
        return self.shocks.probability(variable, z)

    def to_simple(self, total: np.ndarray) -> np.ndarray:
        """Turn log returns into simple returns, in place. Changes of levels stay as they are."""
        return total if self.data.kind == "levels" else np.expm1(total, out=total)

    def simulate(
        self, days: Iterable[np.ndarray], horizon: int, first_day: FirstDay
    ) -> tuple[np.ndarray, int]:
        """Log returns (k, draws) over the next `horizon` days, and how many of them met a limit.

        `days` yields each day's copula draws of all the data's variables, (draws, d), and
        `first_day` fixes the first log return of some of the data's columns. Over several days a
        pooled margin responds to its whole pool, which is therefore simulated with it.
        """
        if horizon == 1 or not self._pools:
            total, limited = self._simulate(days, horizon, first_day)
        else:
            total, limited = self._with_pools._simulate(days, horizon, first_day)
            rows = np.searchsorted(self._with_pools.columns, self.columns)
            total, limited = total[rows], limited[rows]
        return total, int(np.count_nonzero(limited))

    @cached_property
    def _pools(self) -> list[tuple[Pool, PoolPath]]:
        """The pools that the variables belong to, each with its state after the last row."""
        pools = pools_of(self.data.margins, self.data.names)
        return [(p, p.filter(self.data.values)) for p in pools if p.find(self.columns)[0].size]

    @cached_property
    def _with_pools(self) -> "MarginForecast":
        columns = np.concatenate([pool.columns for pool, _ in self._pools])
        return MarginForecast.of(self.data, sorted(columns))

    def _simulate(
        self, days: Iterable[np.ndarray], horizon: int, first_day: FirstDay
    ) -> tuple[np.ndarray, np.ndarray]:
        fixed = {row: first_day[j] for row, j in enumerate(self.columns.tolist()) if j in first_day}
        limits = np.stack([self.limits(1), self.limits(horizon)])[:, :, None]
        for row, log_return in fixed.items():
            limits[:, row] += np.abs(log_return).max()
        mean, variance = self.mean[:, -1:], self.volatility[:, -1:] ** 2
        paths: _PooledPaths | _ArmaGarchPaths
        for day, u in enumerate(days):
            everything = np.array_equal(self.columns, np.arange(u.shape[1]))
            returns = self.shocks.quantiles(u.T if everything else u.T[self.columns])
            returns *= np.sqrt(variance)
            returns += mean
            if day == 0:
                for row, log_return in fixed.items():
                    returns[row] = log_return
                limited, total = _limit(returns, limits[0]), returns
            else:
                limited |= _limit(returns, limits[0])
                total += returns
            if day + 1 < horizon:
                if day == 0:
                    paths = _PooledPaths(self, len(u)) if self._pools else _ArmaGarchPaths(self)
                mean, variance = paths.step(returns, mean, variance)
        limited |= _limit(total, limits[1])
        return total, limited


class _ArmaGarchPaths:
    """Carries the scenarios' means and variances, (k, draws), from one day to the next."""

    def __init__(self, forecast: MarginForecast) -> None:
        margins = [forecast.data.margins[j] for j in forecast.columns]
        each = [(m if isinstance(m, Margin) else UNFILTERED).coefficients() for m in margins]
        self.coefficients = tuple(np.array(each).T[:, :, None])

    def step(
        self, returns: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # The Python source of the compiled step works on whole arrays too.
        step = getattr(arma_garch_step, "py_func", arma_garch_step)
        return step(returns, mean, variance, self.coefficients)


class _PooledPaths:
    """The same for pooled margins, whose forecast must hold whole pools in ascending columns."""

    def __init__(self, forecast: MarginForecast, draws: int) -> None:
        self.pools = [
            (
                np.searchsorted(forecast.columns, pool.columns),
                pool.params,
                np.tile(path.fast, (draws, 1)),
                np.tile(path.slow, (draws, 1)),
                np.full(draws, path.common),
                np.tile(path.log_variance[-1], (draws, 1)),
            )
            for pool, path in forecast._pools
        ]

    def step(
        self, returns: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = np.empty_like(returns)
        for rows, params, fast, slow, common, log_variance in self.pools:
            y = np.ascontiguousarray(returns[rows].T)
            step_scenarios(y, params, fast, slow, common, log_variance)
            variance[rows] = np.exp(log_variance, out=y).T
        return mean, variance


def _limits_from(training: np.ndarray, days: int) -> np.ndarray:
    """The limits over `days`, from log returns (k, rows) of which some may be missing."""
    log_prices = np.nancumsum(np.pad(training, ((0, 0), (1, 0))), axis=1)
    span = min(days, training.shape[1])
    moves = log_prices[:, span:] - log_prices[:, :-span]
    record = np.maximum(np.abs(moves).max(axis=1), np.nanmax(np.abs(training), axis=1))
    spread = LIMIT_IN_DEVIATIONS * math.sqrt(days) * np.nanstd(training, axis=1)
    return np.maximum(
        np.clip(LIMIT_OVER_RECORD * record, SMALLEST_LIMIT, LARGEST_RECORD_LIMIT), spread
    )


def _limit(returns: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Hold `returns` within +-`limit`, in place, and say where that changed them."""
    beyond = (returns > limit) | (returns < -limit)
    np.clip(returns, -limit, limit, out=returns)
    return beyond
