"""The input of the functions that work on many pairs: columns, pairs of them, and row weights.

NaN in a column is a missing value. Each pair uses the rows on which both of its columns have a
value and the weight is positive.

Weighted rows carry less information than as many equal ones. Each pair's weights are therefore
scaled to add up to its effective number of rows, (sum w)^2 / sum w^2 (Kish, 1965, Survey
Sampling). Tests and criteria can then treat the weighted log-likelihood like an ordinary one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from vinestore.errors import InputError
from vinestore.numerics.jit import inline
from vinestore.numerics.routines import read_only

FEWEST_ROWS = 10
# A weight below this share of the largest cannot change a sum in double precision. It is set to 0,
# because it could underflow in single precision, which makes arithmetic very slow.
_NEGLIGIBLE = 1e-17


class Batch(NamedTuple):
    """Checked, contiguous arrays, which the kernels take as their first three arguments."""

    columns: np.ndarray  # (m, n)
    pairs: np.ndarray  # (k, 2)
    weights: np.ndarray  # (n,), or empty if all rows count equally

    def least_rows(self, fewest_rows: int) -> float:
        """The effective rows that a pair needs: `fewest_rows`, or all n if the data is shorter."""
        return float(max(min(fewest_rows, self.columns.shape[1]), 1))

    def rows_of(self, pair: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One pair's u, v and scaled weights on the rows that it uses, for code outside kernels."""
        u, v = self.columns[self.pairs[pair]]
        weights = self.weights if self.weights.size else np.ones(u.size)
        used = ~np.isnan(u + v) & (weights > 0)
        weights = weights[used]
        if weights.size:
            weights /= weights.max()
            weights *= weights.sum() / (weights @ weights)
        return u[used], v[used], weights


BATCH_TYPES = (read_only(types.float64, 2), read_only(types.int64, 2), read_only(types.float64))


def as_batch(columns: Any, pairs: Any, weights: Any = None) -> Batch:
    """Check the shapes, the indices and the weights; the columns' values are not checked."""
    columns = np.ascontiguousarray(columns, dtype=np.float64)
    if columns.ndim != 2:
        raise InputError(f"columns must have shape (m, n); got {columns.shape}")
    pairs = np.ascontiguousarray(pairs, dtype=np.int64).reshape(-1, 2)
    # Seen as unsigned, a negative index is too large as well.
    if pairs.size and pairs.view(np.uint64).max() >= len(columns):
        raise InputError(
            f"pairs must be indices of the {len(columns)} columns; "
            f"got {pairs.min()} to {pairs.max()}"
        )
    if weights is None:
        return Batch(columns, pairs, np.empty(0))
    return Batch(columns, pairs, _checked_weights(weights, columns.shape[1]))


def _checked_weights(values: Any, n: int) -> np.ndarray:
    try:
        weights = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be numbers; got {error}") from None
    if weights.shape != (n,):
        raise InputError(
            f"weights must have one value for each of {n} rows; got shape {weights.shape}"
        )
    wrong = ~(np.isfinite(weights) & (weights >= 0))
    if wrong.any():
        position = int(wrong.argmax())
        raise InputError(
            f"weights must be finite and not negative; "
            f"got {weights[position]} at position {position}"
        )
    if not weights.any():
        raise InputError("weights must be positive in some row; got 0 in every row")
    return weights


@inline
def scale_weights(weights: np.ndarray) -> float:
    """Scale positive weights, in place, to add up to their effective number, and return that."""
    largest, total, squares = 0.0, 0.0, 0.0
    for i in range(weights.size):
        largest = max(largest, weights[i])
    for i in range(weights.size):
        share = weights[i] / largest
        weights[i] = share if share > _NEGLIGIBLE else 0.0
        total += weights[i]
        squares += weights[i] * weights[i]
    for i in range(weights.size):
        weights[i] *= total / squares
    return total * total / squares if weights.size else 0.0
