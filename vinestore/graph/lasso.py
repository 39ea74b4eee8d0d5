"""The graphical lasso: maximise log det P - tr(SP) - penalty * sum |P_ij|, diagonal included.

This is equation 3.5 of Müller and Czado, and the graph joins i and j where P_ij is not zero (3.6).
Their preprint shows the last two terms with a plus sign, which would leave no maximum.

It is solved by block coordinate descent on the covariance W, the inverse of P (Friedman, Hastie and
Tibshirani 2008): each variable in turn gets a lasso regression on the others. That regression
iterates only on its active set, the few variables with a slope other than zero, and so is fast.
"""

import warnings

import numpy as np

from vinestore.errors import VinestoreWarning
from vinestore.executor import Executor
from vinestore.graph.result import component_members
from vinestore.numerics.jit import kernel

# The sweeps end when no covariance changes by more. Sampling error is about 1e5 times as large.
TOLERANCE = 1e-7
MAX_SWEEPS = 1000
MAX_DESCENT_ROUNDS = 10_000


def graphical_lasso(correlation: np.ndarray, penalty: float) -> np.ndarray:
    """The precision matrix of shape (p, p) for a correlation matrix and a positive penalty."""
    precision, converged = _solve(np.ascontiguousarray(correlation), float(penalty))
    if not converged:
        warnings.warn(
            f"The graphical lasso on {len(correlation)} variables did not converge at penalty "
            f"{penalty:.4g}. The components are exact; a few of their edges may not be.",
            VinestoreWarning,
            stacklevel=2,
        )
    return (precision + precision.T) / 2


def lasso_by_component(
    rows: np.ndarray, component: np.ndarray, penalty: np.ndarray, executor: Executor
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve each component alone.

    Parameters
    ----------
    rows : ndarray of shape (d, n)
        Rows whose dot products are the correlations.
    component, penalty : ndarray of shape (d,)
        Each variable's component, and that component's penalty.

    Returns
    -------
    edges, precision, precision_diagonal : ndarray of shapes (k, 2), (k,) and (d,)
    """
    groups = [members for members in component_members(component) if len(members) > 1]
    tasks = ((rows[members], penalty[members[0]]) for members in groups)
    edges, values = [np.empty((0, 2), np.int64)], [np.empty(0)]
    diagonal = 1 / (1 + penalty)
    for members, precision in zip(groups, executor.each(_solve_rows, tasks), strict=True):
        pairs = np.argwhere(np.triu(precision != 0, 1))
        edges.append(members[pairs])
        values.append(precision[pairs[:, 0], pairs[:, 1]])
        diagonal[members] = precision.diagonal()
    joined = np.concatenate(edges)
    order = np.lexsort(joined.T[::-1])
    return joined[order], np.concatenate(values)[order], diagonal


def _solve_rows(rows: np.ndarray, penalty: float) -> np.ndarray:
    correlation = rows @ rows.T
    # The row of a variable with missing values is shorter than 1; see `correlation_rows`.
    short = np.flatnonzero(correlation.diagonal() < 1 - 1e-9)
    correlation[short, short] = 1.0
    return graphical_lasso(correlation, penalty)


@kernel
def _solve(correlation: np.ndarray, penalty: float) -> tuple[np.ndarray, bool]:
    p = len(correlation)
    covariance = correlation.copy()
    for j in range(p):
        covariance[j, j] += penalty
    slopes = np.zeros((p, p))
    fitted = np.empty(p)
    active = np.empty(p, np.int64)
    change = 1.0
    for _ in range(MAX_SWEEPS):
        # While W still changes a lot, a regression need only be accurate relative to the penalty.
        tolerance = min(1e-3 * penalty, 1e-2 * change)
        change = 0.0
        for j in range(p):
            _regress(covariance, correlation[j], j, penalty, tolerance, slopes[j], fitted, active)
            for i in range(p):
                if i != j:
                    change = max(change, abs(fitted[i] - covariance[j, i]))
                    covariance[j, i] = covariance[i, j] = fitted[i]
        if change < TOLERANCE:
            break
    for j in range(p):
        variance = covariance[j, j]
        for i in range(p):
            variance -= covariance[j, i] * slopes[j, i]
        for i in range(p):
            slopes[j, i] /= -variance
        slopes[j, j] = 1 / variance
    return slopes, change < TOLERANCE


@kernel
def _regress(
    covariance: np.ndarray,
    target: np.ndarray,
    j: int,
    penalty: float,
    tolerance: float,
    slope: np.ndarray,
    fitted: np.ndarray,
    active: np.ndarray,
) -> None:
    """Update `slope`, the lasso of variable j on the others; `fitted` gets covariance @ slope."""
    p = len(target)
    count = 0
    for i in range(p):
        if slope[i] != 0:
            active[count] = i
            count += 1
    is_active = slope != 0
    is_active[j] = True
    while True:
        _descend(covariance, target, active[:count], penalty, tolerance, slope)
        fitted[:] = 0.0
        for k in active[:count]:
            weight = slope[k]
            if weight != 0:
                for i in range(p):
                    fitted[i] += weight * covariance[k, i]
        # A variable belongs in the active set if its residual covariance exceeds the penalty. Add
        # only the largest cases, since most of the others fall back below it once these are in.
        worst = 0.0
        for i in range(p):
            if not is_active[i]:
                worst = max(worst, abs(target[i] - fitted[i]) - penalty)
        if worst == 0:
            return
        for i in range(p):
            if not is_active[i] and abs(target[i] - fitted[i]) - penalty >= worst / 2:
                is_active[i] = True
                active[count] = i
                count += 1


@kernel
def _descend(
    covariance: np.ndarray,
    target: np.ndarray,
    active: np.ndarray,
    penalty: float,
    tolerance: float,
    slope: np.ndarray,
) -> None:
    """Coordinate descent on the `active` entries of `slope`."""
    count = len(active)
    block = np.empty((count, count))
    residual = np.empty(count)
    for a in range(count):
        residual[a] = target[active[a]]
        for b in range(count):
            block[a, b] = covariance[active[a], active[b]]
            residual[a] -= block[a, b] * slope[active[b]]
    for _ in range(MAX_DESCENT_ROUNDS):
        largest = 0.0
        for a in range(count):
            old = slope[active[a]]
            pull = residual[a] + block[a, a] * old
            new = (max(pull - penalty, 0.0) + min(pull + penalty, 0.0)) / block[a, a]
            if new != old:
                slope[active[a]] = new
                largest = max(largest, abs(new - old))
                for b in range(count):
                    residual[b] -= (new - old) * block[a, b]
        if largest < tolerance:
            return
