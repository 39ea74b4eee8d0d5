"""Pooled margins for a whole panel: scale the series, sort them into pools, and fit each."""

from collections.abc import Mapping, Sequence

import numpy as np

from vinestore.executor import Executor
from vinestore.margins.pooled.fit import MAX_DF, Prior, centre_and_scale, fit_pool
from vinestore.margins.pooled.grouping import find_pools
from vinestore.margins.pooled.margin import PooledMargin, without_stale
from vinestore.margins.pooled.recursion import DF, LEVEL, MU, PARAMETERS, WIDTH

# The volatility of a series that never moves. A density needs one above zero.
CONSTANT_VOLATILITY = 1e-10


def fit_pooled(
    training: np.ndarray, names: Sequence[str], priors: Mapping[str, Prior], executor: Executor
) -> list[PooledMargin]:
    """A margin for each column of `training` (rows, d), in which NaN marks a missing return."""
    d = len(names)
    lowest = np.nanmin(training, axis=0)
    moves = np.nanmax(training, axis=0) > lowest
    margins = {j: _constant(lowest[j]) for j in np.flatnonzero(~moves).tolist()}
    executor.progress("margins", 0, d)
    if moves.any():
        columns = np.array(sorted(np.flatnonzero(moves).tolist(), key=lambda j: names[j]))
        y = without_stale(training.take(columns, axis=1))
        centre, scale = centre_and_scale(y)
        y -= centre
        y /= scale
        counts, pools = (~np.isnan(y)).sum(axis=0), find_pools(y)
        fits = executor.map(fit_pool, ((y.take(members, axis=1), priors) for members in pools))
        for number, (members, fit) in enumerate(zip(pools, fits, strict=True), start=1):
            params, log_scale = fit[0].copy(), np.log(scale[members])
            params[MU] = centre[members] + scale[members] * params[MU]
            params[LEVEL] += 2 * log_scale
            logliks = fit[1] - counts[members] * log_scale
            for j, own, loglik in zip(columns[members], params.T, logliks, strict=True):
                margins[j] = PooledMargin((number, *own), float(loglik))
            executor.progress("margins", len(margins), d)
    return [margins[j] for j in range(d)]


def _constant(value: float) -> PooledMargin:
    params = np.zeros(len(PARAMETERS))
    params[[MU, LEVEL, WIDTH, DF]] = value, 2 * np.log(CONSTANT_VOLATILITY), 1.0, MAX_DF
    return PooledMargin((0, *params), 0.0)
