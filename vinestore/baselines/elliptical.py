"""The Gaussian or Student-t copula of a correlation matrix."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from vinestore.baselines.correlations import FactorCorrelation, GraphCorrelation
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.numerics.distributions import EDGE

# Values in one task's block of rows.
BLOCK_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class Baseline:
    """A Gaussian copula, or a Student-t copula if `df` is given. It is a `Copula`."""

    method: str
    correlation: FactorCorrelation | GraphCorrelation
    df: float | None = None

    @property
    def d(self) -> int:
        return self.correlation.d

    @property
    def n_parameters(self) -> int:
        return self.correlation.n_parameters + (self.df is not None)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All that `baseline_from_arrays` needs, besides the method."""
        return self.correlation.to_arrays() | ({"df": np.array([self.df])} if self.df else {})

    def logpdf(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """The log-density of each row of shape (n, d)."""
        return self._by_blocks(self._logpdf, u, executor)

    def rosenblatt(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """Each variable's distribution function given the variables before it, of shape (n, d)."""
        return self._by_blocks(self._rosenblatt, u, executor)

    def inverse_rosenblatt(self, w: np.ndarray, executor: Executor) -> np.ndarray:
        """The rows of shape (n, d) whose `rosenblatt` is `w`."""
        return self._by_blocks(self._inverse_rosenblatt, w, executor)

    def sample(self, n: int, rng: np.random.Generator, executor: Executor) -> np.ndarray:
        """Draws of shape (n, d)."""
        return self.sample_given(n, {}, rng, executor)[0]

    def sample_given(
        self,
        n: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
        variables: Sequence[int] | None = None,
    ) -> tuple[np.ndarray, float]:
        """Exact draws given some variables, and their effective number, n.

        The draws have a column for each of `variables`, all d by default.
        """
        fixed = np.array(list(given), dtype=np.int64)
        if np.any((fixed < 0) | (fixed >= self.d)):
            raise InputError(f"given must name observed variables; {self.method} has no others")
        wanted = np.arange(self.d) if variables is None else np.array(variables, dtype=np.int64)
        drawn = np.union1d(wanted, fixed)
        known, shown = np.searchsorted(drawn, fixed), np.searchsorted(drawn, wanted)
        root = None
        if len(drawn) < self.d:
            root = np.linalg.cholesky(self.correlation.columns(drawn)[drawn])
        values = np.array(list(given.values()), dtype=np.float64)
        scores = self._scores(values)
        columns = self.correlation.columns(fixed)[drawn]
        slopes = np.linalg.solve(columns[known], columns.T)
        white = rng.standard_normal((n, len(drawn)))
        if self.df is not None:
            distance = scores @ np.linalg.solve(columns[known], scores)
            white *= np.sqrt((self.df + distance) / rng.chisquare(self.df + len(known), (n, 1)))

        def condition(block: np.ndarray) -> np.ndarray:
            x = self.correlation.colour(block) if root is None else block @ root.T
            if given:
                # A free draw, less its regression on the known variables, is independent of them.
                x += (scores - x[:, known]) @ slopes
            u = self._probabilities(x)
            u[:, known] = values
            return u.take(shown, axis=1)

        return self._by_blocks(condition, white, executor), float(n)

    def sample_blocks(
        self,
        sizes: Sequence[int],
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[np.ndarray, float]]:
        return (self.sample_given(size, given, rng, executor) for size in sizes)

    def _logpdf(self, u: np.ndarray) -> np.ndarray:
        x = self._scores(u)
        if self.df is not None:
            return student_logpdf(self.correlation, self.df, x, np.log1p(x**2 / self.df).sum(1))
        excess = np.sum(x**2, axis=1) - self.correlation.distance(x)
        return (excess - self.correlation.log_determinant) / 2

    def _rosenblatt(self, u: np.ndarray) -> np.ndarray:
        white = self.correlation.whiten(self._scores(u))
        if self.df is None:
            return self._probabilities(white)
        # Given i variables, the next is t with df + i degrees of freedom and a scale they reveal.
        df = self.df + np.arange(self.d)
        spread = self.df + _shifted(np.cumsum(white**2, axis=1), 0.0)
        return np.clip(stdtr(df, white * np.sqrt(df / spread)), EDGE, 1 - EDGE)

    def _inverse_rosenblatt(self, w: np.ndarray) -> np.ndarray:
        if self.df is None:
            return self._probabilities(self.correlation.colour(self._scores(w)))
        df = self.df + np.arange(self.d)
        reduced = stdtrit(df, np.clip(w, EDGE, 1 - EDGE)) / np.sqrt(df)
        spread = self.df * _shifted(np.cumprod(1 + reduced**2, axis=1), 1.0)
        return self._probabilities(self.correlation.colour(reduced * np.sqrt(spread)))

    def _scores(self, u: np.ndarray) -> np.ndarray:
        u = np.clip(u, EDGE, 1 - EDGE)
        return ndtri(u) if self.df is None else stdtrit(self.df, u)

    def _probabilities(self, x: np.ndarray) -> np.ndarray:
        return np.clip(ndtr(x) if self.df is None else stdtr(self.df, x), EDGE, 1 - EDGE)

    def _by_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, executor: Executor
    ) -> np.ndarray:
        size = max(BLOCK_VALUES // max(rows.shape[1], 1), 1)
        blocks = ((rows[start : start + size],) for start in range(0, max(len(rows), 1), size))
        return np.concatenate(list(executor.each(function, blocks)))


def student_logpdf(
    correlation: FactorCorrelation | GraphCorrelation, df: float, x: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """The t copula's log-density at t scores x; `own` is the row sum of ln(1 + x^2 / df)."""
    d = correlation.d
    constant = gammaln((df + d) / 2) + (d - 1) * gammaln(df / 2) - d * gammaln((df + 1) / 2)
    joint = (df + d) * np.log1p(correlation.distance(x) / df)
    return constant + ((df + 1) * own - joint - correlation.log_determinant) / 2


def baseline_from_arrays(method: str, arrays: Mapping[str, np.ndarray]) -> Baseline:
    """Rebuild a baseline from what its `to_arrays` gave."""
    if "loadings" not in arrays:
        return Baseline(method, GraphCorrelation(**arrays))
    df = float(arrays["df"][0]) if "df" in arrays else None
    return Baseline(method, FactorCorrelation(arrays["loadings"]), df)


def _shifted(columns: np.ndarray, first: float) -> np.ndarray:
    return np.hstack([np.full((len(columns), 1), first), columns[:, :-1]])
