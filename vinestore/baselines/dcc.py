"""The Student-t copula with DCC dynamics: its scores, and its draws for forecasts and backtests."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vinestore.baselines.correlations import DenseCorrelation
from vinestore.baselines.elliptical import Baseline, student_logpdf_at
from vinestore.baselines.moving import Decay, News
from vinestore.data import check_memory
from vinestore.dynamics.dependence import Quantiles
from vinestore.executor import Executor

DAYS_PER_TASK = 250
# A backtest looks its residuals up in a table with this many points for each variable.
TABLE_POINTS = 4097


@dataclass(frozen=True, eq=False)
class DccBaseline(Baseline):
    """As a `Copula`, this is the target that the correlations return to."""

    correlation: DenseCorrelation
    df: float
    decay: Decay = field(kw_only=True)

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + len(self.decay)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return super().to_arrays() | {"decay": np.array(self.decay)}

    def dependence(self, train: np.ndarray, executor: Executor) -> "DccDependence":
        x = self.by_blocks(self.scores, train[-self.decay.memory() :], executor)
        return DccDependence(self, News.of(x, self.correlation, self.df).values, np.empty(0))

    def dependence_from_arrays(self, arrays: Mapping[str, np.ndarray]) -> "DccDependence":
        return DccDependence(self, arrays["news"], arrays["logpdf"])


@dataclass(frozen=True, eq=False)
class DccDependence:
    """A `Dependence`. `news` has the last training rows, and then every later row."""

    copula: DccBaseline
    news: np.ndarray
    logpdf: np.ndarray

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"news": self.news, "logpdf": self.logpdf}

    def extended(self, u: np.ndarray, executor: Executor) -> "DccDependence":
        copula, known = self.copula, len(self.news)
        x = copula.by_blocks(copula.scores, u, executor)
        news = np.vstack([self.news, News.of(x, copula.correlation, copula.df).values])

        def logpdf(start: int) -> np.ndarray:
            rows = x[start : start + DAYS_PER_TASK]
            days = known + start + np.arange(len(rows))
            oldest = max(days[0] - copula.decay.memory(), 0)
            part = News(copula.correlation, news[oldest : days[-1]])
            terms = part.distances(copula.decay, days - oldest, rows)
            return student_logpdf_at(copula.df, rows, *terms)

        pieces = [self.logpdf]
        for piece in executor.each(logpdf, ((i,) for i in range(0, len(u), DAYS_PER_TASK))):
            pieces.append(piece)
            executor.progress("DCC", min((len(pieces) - 1) * DAYS_PER_TASK, len(u)), len(u))
        return DccDependence(copula, news, np.concatenate(pieces))

    def paths(
        self,
        sizes: Sequence[int],
        horizon: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        copula = self.copula
        held = 4 * (horizon - 1) * max(sizes, default=0) * copula.d
        check_memory(held, f"a forecast of {horizon} days by {copula.method}")
        correlation = DenseCorrelation.of_covariance(self._tomorrow)
        tomorrow = Baseline(copula.method, correlation, copula.df)
        for first, effective in tomorrow.sample_blocks(sizes, given, rng, executor):
            yield self._days(first, horizon, rng, executor), effective

    def daily_shocks(
        self,
        columns: Sequence[int],
        quantiles: Quantiles,
        sizes: Sequence[int],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[Callable[[int], np.ndarray]]:
        look_up = _residual_table(self.copula, quantiles, len(columns))
        first_day = len(self.news) - len(self.logpdf)

        def residuals(scores: Callable[[int], np.ndarray]) -> Callable[[int], np.ndarray]:
            return lambda day: look_up(scores(first_day + day))

        for size in sizes:
            yield residuals(self._daily_scores(list(columns), size, rng))

    @cached_property
    def _tomorrow(self) -> np.ndarray:
        return News(self.copula.correlation, self.news).matrix(self.copula.decay, len(self.news))

    def _days(
        self, first: np.ndarray, horizon: int, rng: np.random.Generator, executor: Executor
    ) -> Iterator[np.ndarray]:
        """Each scenario's correlations follow its own draws, but no scenario holds a matrix.

        Its Q is a matrix that all share, plus w s s' for each of its own days. A draw from the
        shared matrix, plus sqrt(w) s times a standard normal for each day, has that covariance.
        """
        yield first
        if horizon == 1:
            return
        copula, size = self.copula, len(first)
        target, df, (a, b) = copula.correlation, copula.df, copula.decay
        shared, own_variance = self._tomorrow, np.zeros_like(first)
        own_news = np.empty((size, horizon - 1, copula.d), dtype=np.float32)
        x = copula.by_blocks(copula.scores, first, executor)
        for day in range(1, horizon):
            own_news[:, day - 1] = latest = News.of(x, target, df).values
            shared = (1 - a - b) * target.matrix + b * shared
            own_variance = b * own_variance + a * latest**2
            shocks = rng.standard_normal((size, 1, day)) * np.sqrt(copula.decay.weights(day))
            x = rng.standard_normal(first.shape) @ np.linalg.cholesky(shared).T
            x += (shocks.astype(np.float32) @ own_news[:, :day])[:, 0]
            x *= np.sqrt(df / rng.chisquare(df, (size, 1)) / (shared.diagonal() + own_variance))
            yield copula.by_blocks(copula.probabilities, x, executor)

    def _daily_scores(
        self, columns: list[int], size: int, rng: np.random.Generator
    ) -> Callable[[int], np.ndarray]:
        """From a day to t scores (columns, size), with the same random numbers on every day.

        A variable's draws do not depend on which other columns are asked for.
        """
        target, df, decay = self.copula.correlation, self.copula.df, self.copula.decay
        news = News(target, self.news)
        radius = np.sqrt(df / rng.chisquare(df, size)).astype(np.float32)
        white = rng.standard_normal((target.d, size), dtype=np.float32) * radius

        def by_cholesky(day: int) -> np.ndarray:
            root = DenseCorrelation.of_covariance(news.matrix(decay, day)).root
            return root[columns].astype(np.float32) @ white

        if target.d <= decay.memory():
            return by_cholesky
        from_target = target.root[columns].astype(np.float32) @ white
        shocks = rng.standard_normal((decay.memory(), size), dtype=np.float32) * radius

        def by_terms(day: int) -> np.ndarray:
            rows, weights = news.recent(decay, day)
            terms, rest = self.news[rows, columns].T * np.sqrt(weights), 1 - weights.sum()
            scale = np.sqrt(rest + np.sum(terms**2, axis=1, keepdims=True))
            x = (terms / scale).astype(np.float32) @ shocks[len(shocks) - len(weights) :]
            return x + (np.sqrt(rest) / scale).astype(np.float32) * from_target

        return by_terms


def _residual_table(
    copula: Baseline, quantiles: Quantiles, k: int
) -> Callable[[np.ndarray], np.ndarray]:
    """From t scores (k, draws) to residuals, by linear interpolation in asinh of the score.

    The distribution and quantile functions themselves would take most of a backtest's time.
    """
    limit = float(np.arcsinh(copula.scores(np.ones(1))[0]))
    levels = copula.probabilities(np.sinh(np.linspace(-limit, limit, TABLE_POINTS)))
    table = quantiles(np.tile(levels, (k, 1))).astype(np.float32)
    slopes = np.diff(table, axis=1, append=table[:, -1:])
    starts = TABLE_POINTS * np.arange(k)[:, None]

    def look_up(x: np.ndarray) -> np.ndarray:
        place = (np.arcsinh(x) + limit) * ((TABLE_POINTS - 1) / (2 * limit))
        below = np.floor(place.clip(0, TABLE_POINTS - 1, out=place))
        cell = below.astype(np.intp) + starts
        return table.take(cell) + (place - below) * slopes.take(cell)

    return look_up
