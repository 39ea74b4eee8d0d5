"""The loadings of the group factors: how many there are, where they start, and their regression.

All functions take the normal scores x, (n, d), that the market and volatility trees leave. A
missing score is NaN.
"""

import numpy as np

from vinestore.vine.factors import MOST_GROUPS

# An eigenvalue counts if it exceeds this multiple of the largest that pure noise would give.
ABOVE_NOISE = 1.15
VARIABLES_PER_GROUP, MOST_AUTOMATIC = 8, 16
# A loading within this many standard errors of zero is set to zero, and larger ones shrink by less
# the larger they are: Breiman's (1995) non-negative garrote.
SIGNIFICANT = 1.2
# A loading that must not become zero keeps at least this share of its estimate.
SMALLEST_SHARE = 0.1
# The groups may not explain more than this share of a variable's variance.
MOST_EXPLAINED = 0.95


def starting_loadings(x: np.ndarray, count: int | None) -> np.ndarray:
    """Principal components, (d, groups), less the share of noise in them.

    Without a `count`, those are kept whose eigenvalues clear the upper edge of the Marchenko-Pastur
    distribution, (1 + sqrt(d / n))^2. For d / n, each variable adds 1 over its own rows.

    A missing score counts as 0. That weakens the correlations between long and short histories, so
    a weak group may be missed, and a strong one may be counted twice.
    """
    from sklearn.utils.extmath import randomized_svd

    d, ratio = x.shape[1], (1 / np.maximum((~np.isnan(x)).sum(axis=0), 1)).sum()
    x = np.nan_to_num(x - np.nanmean(x, axis=0))
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-12)
    most = min(MOST_AUTOMATIC, d // VARIABLES_PER_GROUP) if count is None else count
    if not min(most, MOST_GROUPS):
        return np.empty((d, 0))
    _, singular, directions = randomized_svd(x, most, n_iter=6, random_state=0)
    variances = singular**2
    if count is None:
        variances = variances[variances > ABOVE_NOISE * (1 + np.sqrt(ratio)) ** 2]
    # An eigenvalue is the factor's own variance plus that of the noise, which sampling inflates.
    noise = (d - variances.sum()) / (d - len(variances)) * (1 + ratio)
    strength = np.sqrt(np.maximum(variances - noise, 0.1 * variances))
    return _bounded(directions[: len(variances)].T * strength)


def regress(
    x: np.ndarray,
    f: np.ndarray,
    copies: int,
    *,
    sparse: bool,
    weights: np.ndarray | None = None,
    pattern: np.ndarray | None = None,
) -> np.ndarray:
    """The loadings, (d, groups), of `x` on uncorrelated standard factors `f`, (n, groups).

    The rows hold `copies` draws for each day, which count as one day in the standard errors.
    If `sparse`, the loadings are shrunk, and small ones become zero. A mask `pattern` may say
    instead which of them are not zero.
    """
    present, x = ~np.isnan(x), np.nan_to_num(x)
    if weights is not None:
        # Each variable's weights are scaled to add up to its effective number of rows.
        present = present * weights[:, None]
        present *= present.sum(axis=0) / np.maximum((present**2).sum(axis=0), 1e-300)
        x *= present
    k, days = f.shape[1], present.sum(axis=0)[:, None] / copies
    gram = (present.T @ (f[:, :, None] * f[:, None]).reshape(len(f), -1)).reshape(-1, k, k)
    # The ridge is worth k days, which matters only to a variable with a short history.
    loadings = np.linalg.solve(gram + copies * k * np.eye(k), (x.T @ f)[:, :, None])[:, :, 0]
    loadings = _bounded(loadings)
    if sparse:
        error = np.sqrt((1 - (loadings**2).sum(axis=1, keepdims=True)) / days)
        least = (SIGNIFICANT * error) ** 2
        share = 1 - least / np.maximum(loadings**2, least)
        loadings *= share if pattern is None else pattern * np.maximum(share, SMALLEST_SHARE)
    return loadings


def uncorrelated(f: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The nearest factors to `f`, (n, groups), whose sample covariance is the identity."""
    f = f - np.average(f, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(f.T, aweights=weights, bias=True)))
    return f @ (axes / np.sqrt(np.maximum(variances, 1e-12))) @ axes.T


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation, (groups, groups), that gives each factor few large loadings (Kaiser 1958).

    The rotated factors come in descending order of what they explain, and point towards their
    largest members.
    """
    rotation, reached = np.eye(loadings.shape[1]), 0.0
    for _ in range(200):
        rotated = loadings @ rotation
        gradient = loadings.T @ (rotated**3 - rotated * (rotated**2).mean(axis=0))
        left, singular, right = np.linalg.svd(gradient)
        rotation, before, reached = left @ right, reached, singular.sum()
        if reached <= before * (1 + 1e-7):
            break
    rotated = loadings @ rotation
    signs = np.where((rotated**3).sum(axis=0) < 0, -1.0, 1.0)
    return (rotation * signs)[:, np.argsort(-(rotated**2).sum(axis=0), kind="stable")]


def _bounded(loadings: np.ndarray) -> np.ndarray:
    """The loadings, scaled down for any variable of which they explain over `MOST_EXPLAINED`."""
    explained = (loadings**2).sum(axis=1, keepdims=True)
    return loadings * np.sqrt(MOST_EXPLAINED / np.maximum(explained, MOST_EXPLAINED))
