"""The Gaussian or Student-t copula of a correlation matrix.

A variable's score is the normal or Student-t quantile of its value on the copula scale.

References
----------
.. [1] Demarta and McNeil (2005). The t copula and related copulas. International Statistical
       Review 73(1).
.. [2] Ding (2016). On the conditional distribution of the multivariate t distribution. The
       American Statistician 70(3).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from vinestore.baselines.correlations import Correlation, DenseCorrelation, missing_patterns
from vinestore.dynamics.dependence import Dependence, FixedDependence
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.numerics.distributions import EDGE

# Values in one task's block of rows.
BLOCK_VALUES = 500_000
DF_RANGE = (2.0, 500.0)


@dataclass(frozen=True, eq=False)
class Baseline:
    """A Gaussian copula, or a Student-t copula if `df` is given. It is a `Copula`."""

    method: str
    correlation: Correlation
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

    def dependence(self, train: np.ndarray, executor: Executor) -> Dependence:
        """This copula followed through its training rows (n, d), ready for later ones."""
        return FixedDependence(self)

    def dependence_from_arrays(self, arrays: Mapping[str, np.ndarray]) -> Dependence:
        """Rebuild a `dependence` of this copula from what its `to_arrays` gave."""
        return FixedDependence(self, arrays["logpdf"])

    def logpdf(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """The log-density of each row of shape (n, d); missing cells are integrated out."""
        logpdf = np.zeros(len(u))
        for rows, present in missing_patterns(u):
            part = self._marginal(present)
            logpdf[rows] = self.by_blocks(part._logpdf, u[np.ix_(rows, present)], executor)
        return logpdf

    def rosenblatt(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """Each variable's distribution function given those before it that are not missing."""
        w = np.full(u.shape, np.nan)
        for rows, present in missing_patterns(u):
            cells = np.ix_(rows, present)
            w[cells] = self.by_blocks(self._marginal(present)._rosenblatt, u[cells], executor)
        return w

    def inverse_rosenblatt(self, w: np.ndarray, executor: Executor) -> np.ndarray:
        """The rows of shape (n, d) whose `rosenblatt` is `w`."""
        return self.by_blocks(self._inverse_rosenblatt, w, executor)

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
        scores = self.scores(values)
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
            u = self.probabilities(x)
            u[:, known] = values
            return u.take(shown, axis=1)

        return self.by_blocks(condition, white, executor), float(n)

    def sample_blocks(
        self,
        sizes: Sequence[int],
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[np.ndarray, float]]:
        return (self.sample_given(size, given, rng, executor) for size in sizes)

    def _marginal(self, variables: np.ndarray) -> "Baseline":
        """The copula of some variables: the same family, with their part of the matrix."""
        if len(variables) == self.d:
            return self
        part = DenseCorrelation(self.correlation.columns(variables)[variables])
        return Baseline(self.method, part, self.df)

    def _logpdf(self, u: np.ndarray) -> np.ndarray:
        x = self.scores(u)
        if self.df is not None:
            return student_logpdf(self.correlation, self.df, x, np.log1p(x**2 / self.df).sum(1))
        excess = np.sum(x**2, axis=1) - self.correlation.distance(x)
        return (excess - self.correlation.log_determinant) / 2

    def _rosenblatt(self, u: np.ndarray) -> np.ndarray:
        white = self.correlation.whiten(self.scores(u))
        if self.df is None:
            return self.probabilities(white)
        # Given i variables at the squared distance q, the next is t with df + i degrees of freedom
        # and the squared scale (df + q) / (df + i); see Ding (2016).
        df = self.df + np.arange(self.d)
        spread = self.df + _shifted(np.cumsum(white**2, axis=1), 0.0)
        return np.clip(stdtr(df, white * np.sqrt(df / spread)), EDGE, 1 - EDGE)

    def _inverse_rosenblatt(self, w: np.ndarray) -> np.ndarray:
        if self.df is None:
            return self.probabilities(self.correlation.colour(self.scores(w)))
        df = self.df + np.arange(self.d)
        reduced = stdtrit(df, np.clip(w, EDGE, 1 - EDGE)) / np.sqrt(df)
        spread = self.df * _shifted(np.cumprod(1 + reduced**2, axis=1), 1.0)
        return self.probabilities(self.correlation.colour(reduced * np.sqrt(spread)))

    def scores(self, u: np.ndarray) -> np.ndarray:
        """From the copula scale to normal or Student-t quantiles."""
        u = np.clip(u, EDGE, 1 - EDGE)
        return ndtri(u) if self.df is None else stdtrit(self.df, u)

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `scores`."""
        return np.clip(ndtr(x) if self.df is None else stdtr(self.df, x), EDGE, 1 - EDGE)

    def by_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, executor: Executor
    ) -> np.ndarray:
        """Apply a function to blocks of rows in threads, and join the results."""
        size = max(BLOCK_VALUES // max(rows.shape[1], 1), 1)
        blocks = ((rows[start : start + size],) for start in range(0, max(len(rows), 1), size))
        return np.concatenate(list(executor.each(function, blocks)))


def student_logpdf(
    correlation: Correlation, df: float, x: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """The t copula's log-density at t scores x; `own` is the row sum of ln(1 + x^2 / df)."""
    distance = correlation.distance(x)
    return _joint_less_margins(df, correlation.d, own, distance, correlation.log_determinant)


def student_logpdf_at(
    df: float, x: np.ndarray, distance: np.ndarray, log_determinant: np.ndarray
) -> np.ndarray:
    """The same where each row has a matrix of its own, and may have missing scores."""
    own, d = np.nansum(np.log1p(x**2 / df), axis=1), np.sum(~np.isnan(x), axis=1)
    return _joint_less_margins(df, d, own, distance, log_determinant)


def _joint_less_margins(
    df: float,
    d: int | np.ndarray,
    own: np.ndarray,
    distance: np.ndarray,
    log_determinant: float | np.ndarray,
) -> np.ndarray:
    constant = gammaln((df + d) / 2) + (d - 1) * gammaln(df / 2) - d * gammaln((df + 1) / 2)
    return constant + ((df + 1) * own - (df + d) * np.log1p(distance / df) - log_determinant) / 2


def _shifted(columns: np.ndarray, first: float) -> np.ndarray:
    return np.hstack([np.full((len(columns), 1), first), columns[:, :-1]])
