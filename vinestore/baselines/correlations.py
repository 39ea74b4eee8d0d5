"""Three forms of a correlation matrix R: in full, as a few factors, and as a sparse graph.

All offer the same operations on rows of shape (n, d). With C the lower Cholesky factor of R,
`whiten` gives the rows times the inverse of C', which makes them uncorrelated, and `colour` undoes
it. `columns` gives some columns of R. The last two forms never hold all of R.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from vinestore.graph.result import component_members

# Variables per step of the factors' Cholesky recursion: enough for fast matrix products.
STEP = 128


class DenseCorrelation:
    """Any positive definite R. `root` is its lower Cholesky factor."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.root, self.d = matrix, np.linalg.cholesky(matrix), len(matrix)
        self.n_parameters = self.d * (self.d - 1) // 2
        self.log_determinant = float(2 * np.log(self.root.diagonal()).sum())

    @staticmethod
    def of_covariance(covariance: np.ndarray) -> "DenseCorrelation":
        scale = np.sqrt(covariance.diagonal())
        return DenseCorrelation._of_triangle(np.tril(covariance / scale / scale[:, None], -1))

    @staticmethod
    def of_pairs(correlations: np.ndarray) -> "DenseCorrelation":
        """From the entries below the diagonal, row by row."""
        d = (1 + math.isqrt(1 + 8 * len(correlations))) // 2
        triangle = np.zeros((d, d))
        triangle[np.tri(d, k=-1, dtype=bool)] = correlations
        return DenseCorrelation._of_triangle(triangle)

    @staticmethod
    def _of_triangle(triangle: np.ndarray) -> "DenseCorrelation":
        matrix = triangle + triangle.T
        np.fill_diagonal(matrix, 1.0)
        return DenseCorrelation(matrix)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"correlations": self.matrix[np.tri(self.d, k=-1, dtype=bool)]}

    def marginal(self, variables: np.ndarray) -> "DenseCorrelation":
        """The correlations of some variables, given in ascending order."""
        if len(variables) == self.d:
            return self
        return DenseCorrelation(self.matrix[np.ix_(variables, variables)])

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis length of each row."""
        return np.sum(self.whiten(x) ** 2, axis=1)

    def columns(self, variables: np.ndarray) -> np.ndarray:
        return self.matrix[:, variables]

    def whiten(self, x: np.ndarray) -> np.ndarray:
        return solve_triangular(self.root, x.T, lower=True, check_finite=False).T

    def colour(self, white: np.ndarray) -> np.ndarray:
        return white @ self.root.T


class FactorCorrelation:
    """R = L L' + diag(1 - |L_i|^2), for loadings L of shape (d, k)."""

    def __init__(self, loadings: np.ndarray) -> None:
        self.loadings = loadings
        self.d, self.k = loadings.shape
        self.uniqueness = 1 - np.sum(loadings**2, axis=1)
        # A rotation of the factors leaves R as it is, so k (k - 1) / 2 loadings are not free.
        self.n_parameters = min(
            self.d * self.k - self.k * (self.k - 1) // 2, self.d * (self.d - 1) // 2
        )
        weighted = loadings / self.uniqueness[:, None]
        root = np.linalg.cholesky(np.eye(self.k) + loadings.T @ weighted)
        self._projection = solve_triangular(root, weighted.T, lower=True).T
        self.log_determinant = float(
            np.log(self.uniqueness).sum() + 2 * np.log(root.diagonal()).sum()
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"loadings": self.loadings}

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis length of each row, by Woodbury's identity."""
        return x**2 @ (1 / self.uniqueness) - np.sum((x @ self._projection) ** 2, axis=1)

    def columns(self, variables: np.ndarray) -> np.ndarray:
        columns = self.loadings @ self.loadings[variables].T
        columns[variables, np.arange(len(variables))] = 1.0
        return columns

    def whiten(self, x: np.ndarray) -> np.ndarray:
        white, factors = np.empty_like(x), np.zeros((len(x), self.k))
        for part, root, gain in self._steps:
            surprise = x[:, part] - factors @ self.loadings[part].T
            white[:, part] = solve_triangular(root, surprise.T, lower=True).T
            factors += white[:, part] @ gain
        return white

    def colour(self, white: np.ndarray) -> np.ndarray:
        x, factors = np.empty_like(white), np.zeros((len(white), self.k))
        for part, root, gain in self._steps:
            x[:, part] = factors @ self.loadings[part].T + white[:, part] @ root.T
            factors += white[:, part] @ gain
        return x

    @cached_property
    def _steps(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """The Cholesky factor in blocks, by a Kalman filter whose state is the factors.

        For each block of variables: its columns, the root of its covariance given the earlier
        blocks, and the gain that updates the factors' mean. `unknown` is the factors' covariance.
        """
        steps, unknown = [], np.eye(self.k)
        for start in range(0, self.d, STEP):
            part = slice(start, start + STEP)
            shared = self.loadings[part] @ unknown
            covariance = shared @ self.loadings[part].T + np.diag(self.uniqueness[part])
            root = np.linalg.cholesky(covariance)
            gain = solve_triangular(root, shared, lower=True)
            unknown = unknown - gain.T @ gain
            steps.append((part, root, gain))
        return steps


class GraphCorrelation:
    """The inverse of a sparse precision matrix, rescaled to a unit diagonal.

    The arguments are the fields of a `Graph` that have these names.
    """

    def __init__(
        self,
        component: np.ndarray,
        edges: np.ndarray,
        precision: np.ndarray,
        precision_diagonal: np.ndarray,
    ) -> None:
        self._arrays = {
            "component": np.asarray(component, dtype=np.int64),
            "edges": np.asarray(edges, dtype=np.int64).reshape(-1, 2),
            "precision": precision,
            "precision_diagonal": precision_diagonal,
        }
        self.d, self.n_parameters = len(component), len(precision)
        self.variances = 1 / precision_diagonal
        self._roots = []
        for members, pairs, chosen in component_edges(
            self._arrays["component"], self._arrays["edges"]
        ):
            block = np.diag(precision_diagonal[members])
            block[pairs[:, 0], pairs[:, 1]] = block[pairs[:, 1], pairs[:, 0]] = precision[chosen]
            covariance = np.linalg.inv(block)
            self.variances[members] = covariance.diagonal()
            root = np.linalg.cholesky(covariance) / np.sqrt(covariance.diagonal())[:, None]
            self._roots.append((members, root))
        self.log_determinant = float(sum(2 * np.log(r.diagonal()).sum() for _, r in self._roots))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return dict(self._arrays)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis length of each row."""
        return np.sum(self.whiten(x) ** 2, axis=1)

    def columns(self, variables: np.ndarray) -> np.ndarray:
        columns = (np.arange(self.d)[:, None] == variables).astype(np.float64)
        for members, root in self._roots:
            columns[members] = root @ (root.T @ columns[members])
        return columns

    def whiten(self, x: np.ndarray) -> np.ndarray:
        white = x.copy()
        for members, root in self._roots:
            white[:, members] = solve_triangular(root, x[:, members].T, lower=True).T
        return white

    def colour(self, white: np.ndarray) -> np.ndarray:
        x = white.copy()
        for members, root in self._roots:
            x[:, members] = white[:, members] @ root.T
        return x


Correlation = DenseCorrelation | FactorCorrelation | GraphCorrelation


def missing_patterns(x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows that have the same columns, and those columns. Rows of NaN alone are left out."""
    present = ~np.isnan(x)
    if present.all():
        yield np.arange(len(x)), np.arange(x.shape[1])
        return
    patterns, pattern_of_row = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern.any():
            yield np.flatnonzero(pattern_of_row.ravel() == number), np.flatnonzero(pattern)


def component_edges(
    component: np.ndarray, edges: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each component with an edge: members, edges as positions among them, rows of `edges`."""
    owner = component[edges[:, 0]]
    for number, members in enumerate(component_members(component), start=1):
        if len(members) > 1:
            chosen = np.flatnonzero(owner == number)
            yield members, np.searchsorted(members, edges[chosen]), chosen
