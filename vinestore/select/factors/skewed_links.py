"""Market links that share one skew.

One stock has too few extreme days to show that it follows the market's crashes more closely than
its rallies. All stocks together do. So each link is a Student-t copula of its own, mixed with a
Clayton copula at a weight that is common to all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vinestore.pairs import PairCopula, normal_cdf
from vinestore.pairs.arrays import PairCopulas
from vinestore.vine import Edge

# The shared parameters are fitted on at most this many values, from evenly spaced links.
VALUES_USED = 100_000
LARGEST_WEIGHT, LARGEST_RHO = 0.6, 0.999
# Below this weight the mixture is not worth its cost, and the links stay Student-t.
SMALLEST_WEIGHT = 0.02
# Joint crashes are counted on each variable's worst 5% of days, and modelled with so many links
# and days.
TAIL, LINKS_USED, DAYS_USED = 0.05, 100, 1000
DF_BOUNDS = (2.5, 50.0)


def shrink_links(links: Sequence[Edge], days: np.ndarray) -> list[Edge]:
    """Student-t links, each pulled towards its peers as far as its own `days` leave it uncertain.

    This is the empirical Bayes estimate for Fisher's z of the correlation, whose variance is about
    1 / days, and for 1 / df, whose variance is about 1.2 / days.
    """
    rho, df = np.array([link.copula.params for link in links]).T
    days = np.maximum(days[[link.var1 for link in links]], 1)
    rho = np.tanh(_shrunk(np.arctanh(rho.clip(-LARGEST_RHO, LARGEST_RHO)), 1 / days))
    df = (1 / _shrunk(1 / df, 1.2 / days)).clip(*DF_BOUNDS)
    return [
        replace(link, copula=PairCopula("student", 0, (own_rho, own_df)))
        for link, own_rho, own_df in zip(links, rho, df, strict=True)
    ]


def _shrunk(estimates: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Posterior means under a normal prior whose mean and variance the estimates give."""
    centre = np.average(estimates, weights=1 / variances)
    excess = np.average((estimates - centre) ** 2 - variances, weights=1 / variances)
    spread = max(excess, 0.25 * variances.min())
    return centre + (estimates - centre) * spread / (spread + variances)


def skew_links(
    links: Sequence[Edge],
    columns: np.ndarray,
    market: np.ndarray,
    weights: np.ndarray | None = None,
    earlier: float | None = None,
) -> list[Edge]:
    """The Student-t `links` as mixtures, with the common weight that fits them best.

    `columns`, (d, n), and `market`, (n,), are on the copula scale. A negative weight stands for
    closer ties on the market's best days. A mixture at the same tau is a little more spread out,
    and has heavier tails, so common factors on the correlations and on 1 / df are fitted too.
    Given an `earlier` weight, the links stay mixtures, and the skew stays on that side.
    """
    from scipy.optimize import minimize

    # `shared` holds the weight and these two factors, as `_mixture` takes them.
    used = links[:: -(-len(links) * len(market) // VALUES_USED)]

    def loglik(link: Edge, shared: np.ndarray) -> float:
        copula = _mixture(link.copula, *shared)
        values = copula.logpdf_and_hfuncs(columns[link.var1], market, hfunc1=False, hfunc2=False)
        return len(market) * np.average(values.logpdf, weights=weights)

    def loss(shared: np.ndarray) -> float:
        return -sum(loglik(link, shared) for link in used) / (len(used) * len(market))

    sides = (1, -1) if earlier is None else (np.sign(earlier),)
    start = min(([0.15 * side, 1.0, 1.0] for side in sides), key=lambda x: loss(np.array(x)))
    bounds = [sorted((0, np.sign(start[0]) * LARGEST_WEIGHT)), (0.9, 1.2), (0.3, 1.5)]
    # The likelihood is far more sensitive to the correlations than to the other two.
    steps = np.array([0.1, 0.02, 0.2])
    simplex = start + np.vstack([np.zeros(3), np.diag(steps * [np.sign(start[0]), 1, -1])])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 2e-5, "maxfev": 60}
    shared = minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x
    # The likelihood is ruled by ordinary days, and leaves too few joint crashes. Counting those is
    # closer, but noisy. So the weight is the mean of both estimates.
    counted = _weight_from_tails(links, columns, market, weights, shared)
    shared[0] = (shared[0] + counted) / 2 if np.isfinite(counted) else shared[0]
    if earlier is not None:
        shared[0] = sides[0] * max(sides[0] * shared[0], SMALLEST_WEIGHT)
    elif abs(shared[0]) < SMALLEST_WEIGHT:
        return list(links)
    return [replace(link, copula=_mixture(link.copula, *shared)) for link in links]


def without_skew(copulas: PairCopulas) -> tuple[PairCopulas, float | None]:
    """Links as Student-t copulas, and their common weight; other links as they are, and None."""
    if not copulas.in_family("student_clayton").any():
        return copulas, None
    students = [
        PairCopula("student", 0, (-rho if rotation % 180 else rho, df))
        for rotation, (rho, df, _) in zip(copulas.rotation, copulas.params, strict=True)
    ]
    return PairCopulas.of(students), copulas.params[0, 2] * (1 if copulas.rotation[0] < 180 else -1)


def _weight_from_tails(
    links: Sequence[Edge],
    columns: np.ndarray,
    market: np.ndarray,
    weights: np.ndarray | None,
    shared: np.ndarray,
) -> float:
    """The weight at which joint crashes outnumber joint rallies as they do in `columns`."""
    u = np.array([columns[link.var1] for link in links])
    against = np.array([link.copula.params[0] < 0 for link in links])
    u[against] = 1 - u[against]
    counts = np.array([(u < TAIL).sum(axis=0), (u > 1 - TAIL).sum(axis=0)])
    # On a day with c extreme variables, c (c - 1) ordered pairs are extreme together.
    crashes, rallies = np.average(counts * (counts - 1), axis=1, weights=weights)
    if crashes + rallies == 0:
        return np.nan

    # The same count under a trial weight. Each value of the market meets each day's residuals, so
    # that what the other factors add to both tails is counted too.
    scores, trial, step = np.linspace(-5, 5, 41), 0.3, -(-len(links) // LINKS_USED)
    days = slice(None, None, -(-len(market) // DAYS_USED))
    counts = np.zeros((2, len(scores), len(market[days])))
    for link, column in zip(links[::step], u[::step], strict=True):
        rho, df = link.copula.params
        copula = _mixture(PairCopula("student", 0, (abs(rho), df)), trial, *shared[1:])
        below = copula.hfunc2([[TAIL], [1 - TAIL]], normal_cdf(scores))
        residuals = copula.hfunc2(column[days], market[days])
        counts += [residuals < below[0, :, None], 1 - residuals > below[1, :, None]]
    lower, upper = (counts * (counts - 1)).sum(axis=2) @ np.exp(-(scores**2) / 2) + 1e-300
    # The imbalance between the two is nearly proportional to the weight.
    slope = max((lower - upper) / (lower + upper) / trial, 1e-9)
    imbalance = (crashes - rallies) / (crashes + rallies)
    return float(np.clip(imbalance / slope, -LARGEST_WEIGHT, LARGEST_WEIGHT))


def _mixture(student: PairCopula, weight: float, on_rho: float, on_tails: float) -> PairCopula:
    """The skewed link, with Fisher's z of rho times `on_rho`, and 1 / df times `on_tails`."""
    rho, df = student.params
    # A variable that moves against the market is reflected, so the skew follows the market's side.
    rotation = (0 if rho >= 0 else 90) + 180 * int(weight < 0)
    rho = min(np.tanh(on_rho * np.arctanh(abs(rho))), LARGEST_RHO)
    params = rho, np.clip(df / on_tails, *DF_BOUNDS), abs(weight)
    return PairCopula("student_clayton", rotation, params)
