"""Scenarios in which the average return of a group of variables is a stated number.

No copula conditions on an average, so ordinary scenarios are moved there by regression. For
normal and for Student-t returns this gives the exact conditional distribution: its mean is linear
in the groups' averages, and its variance is linear in their squared distance from the centre.

References
----------
Kupiec (1998), Stress testing in a value at risk framework, Journal of Derivatives 6, 7-24.
Ding (2016), On the conditional distribution of the multivariate t distribution, The American
Statistician 70, 293-295.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vinestore.errors import InputError

# The regression needs about this many scenarios, however few are asked for.
FEWEST_SCENARIOS = 2000
NEWTON_STEPS, TOLERANCE = 20, 1e-10


class GroupMove(NamedTuple):
    """The `columns` gain `size` on average: a simple return, or a change of level."""

    columns: tuple[int, ...]
    size: float


def impose(
    values: np.ndarray, moves: Sequence[GroupMove], limits: np.ndarray, compound: bool
) -> np.ndarray:
    """Move the scenarios `values` (d, n), in place, so that all the `moves` hold in each.

    Parameters
    ----------
    limits : ndarray of shape (d,)
        How far a variable may lie from its expected move.
    compound : bool
        Whether the `values` are log returns, and not changes of levels.

    Returns
    -------
    ndarray of shape (2,)
        The variances of two errors that all the scenarios share: that of their mean, over the
        variance of one scenario, and that of the log of their standard deviation.
    """
    averaging = np.zeros((len(moves), len(values)))
    for row, move in zip(averaging, moves, strict=True):
        row[list(move.columns)] = 1 / len(move.columns)
    sizes = np.array([move.size for move in moves])
    target, averages = np.log1p(sizes) if compound else sizes, averaging @ values
    centre, covariance = averages.mean(axis=1), np.atleast_2d(np.cov(averages))
    if np.linalg.eigvalsh(covariance)[0] <= 1e-10 * values.var(axis=1).mean():
        raise InputError(
            "the parts of a stress must not determine each other, as the market and all its "
            "sectors do, or a sector and all its members; leave one out"
        )
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    design = np.vstack([np.ones(values.shape[1]), whitening @ (averages - centre[:, None])])
    wanted = np.r_[1.0, whitening @ (target - centre)]

    distance = (design[1:] ** 2).sum(axis=0)
    residuals = values - _regress(values, design, 1.0) @ design
    relative, scale_variance = _relative_variances(residuals, distance, wanted[1:] @ wanted[1:])
    coefficients = _regress(values, design, 1 / relative)
    values -= coefficients @ design
    values /= np.sqrt(relative)
    values -= values.mean(axis=1, keepdims=True)
    np.clip(values, -limits[:, None], limits[:, None], out=values)
    values += (coefficients @ wanted)[:, None]
    if compound:
        _match_simple_returns(values, coefficients[:, 1:] @ whitening, averaging, target)
    mean_variance = wanted @ np.linalg.solve((design / relative) @ design.T, wanted)
    return np.array([mean_variance, scale_variance])


def _regress(values: np.ndarray, design: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Weighted least squares of each row of `values` on the rows of `design`."""
    weighted = design * weights
    return np.linalg.solve(weighted @ design.T, weighted @ values.T).T


def _relative_variances(
    residuals: np.ndarray, distance: np.ndarray, wanted: float
) -> tuple[np.ndarray, float]:
    """Each scenario's variance over that at the `wanted` distance, from a line fitted to them.

    The second result is the variance of the log of the standard deviation at that distance.
    """
    squares = np.square(residuals, out=residuals)
    variances = squares.mean(axis=1)
    varying = variances > 1e-12 * variances.max()
    if not varying.any():
        return np.ones(distance.size), 0.0
    spread = np.divide(1, variances, where=varying, out=np.zeros(len(varying))) @ squares
    spread /= varying.sum()
    design, line = np.vstack([np.ones(distance.size), distance]), np.array([0.75, 0.25])
    # A variance is measured with an error in proportion to itself, hence the weights.
    for _ in range(3):
        fitted = _regress(spread[None], design, (line @ design) ** -2.0)[0]
        line = np.maximum(fitted, [0.05, 0.0])
    at_each, point = line @ design, np.array([1.0, wanted])
    scaled = design / at_each
    influence = np.linalg.solve(scaled @ scaled.T, point / (line @ point)) @ scaled
    return at_each / (line @ point), float(((influence * (spread / at_each - 1)) ** 2).sum() / 4)


def _match_simple_returns(
    values: np.ndarray, slopes: np.ndarray, averaging: np.ndarray, target: np.ndarray
) -> None:
    """Slide each scenario along the `slopes` (d, groups) by Newton's method.

    The regression fixes the average of the log returns, which lies below the log of the average
    that the stress states.
    """
    for _ in range(NEWTON_STEPS):
        growth = np.exp(values)
        averages = averaging @ growth
        misses = target[:, None] - np.log(averages)
        if np.abs(misses).max() < TOLERANCE:
            return
        jacobian = (averaging[:, None] * slopes.T) @ growth / averages[:, None]
        steps = np.linalg.solve(jacobian.transpose(2, 0, 1), misses.T[:, :, None])[:, :, 0]
        values += slopes @ steps.clip(-1, 1).T
    raise InputError("the model has no scenarios in which this stress holds; state a smaller move")
