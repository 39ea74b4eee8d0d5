"""A copula as a sequence of conditional distributions, each a chain of pair copulas.

Given the latent factors and the variables before it, a variable's distribution function is a chain
of h-functions. The chain gives the probability of an interval, and its inverse a draw from within
that interval. Vines have this form by construction, and so do Gaussian and Student-t copulas.

Values are passed in numbered slots, as in `vinestore.vine.program`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from vinestore.baselines import Baseline
from vinestore.baselines.correlations import FactorCorrelation
from vinestore.pairs import PairCopula, compiled, normal_cdf, normal_scores
from vinestore.vine import Copula, Vine
from vinestore.vine.factors import FIRST_GROUP
from vinestore.vine.latent.layers import loadings_from

# The slot of a weighted sum of normal scores, which stands for several Gaussian edges at once.
SUM = -1
# The h-functions are held within 1e-10 of 0 and 1, so a smaller probability has too few digits.
SMALLEST_PROBABILITY = 1e-7
LARGEST_CORRELATION = 0.999


class Link(NamedTuple):
    """A pair copula, the slots of its second argument and its h-functions, and the correlation of
    the Gaussian copula with the same Kendall's tau."""

    copula: PairCopula
    second: int
    first_given_second: int
    second_given_first: int | None
    correlation: float


class Conditional(NamedTuple):
    """One variable given those before it.

    Its slot `SUM` is made from the scores numbered `sources`, with `weights`. Those scores are the
    latent factors' and then the earlier variables', each read from its `score_slot`.
    """

    variable: int
    links: Sequence[Link]
    spent: Sequence[int]
    sources: np.ndarray = np.empty(0, dtype=np.int64)
    weights: np.ndarray = np.empty(0)
    score_slot: int | None = None


class Drawn(NamedTuple):
    """One variable in each of (rows, points) cases.

    `log_term` is its conditional log-density or, for an interval, the log of its conditional
    probability over its width. `level` is its conditional distribution function at its value.
    `ends`, (2, len(rows), points), holds that function at the ends of the intervals in `rows`.
    """

    log_term: np.ndarray
    level: np.ndarray
    rows: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True, eq=False)
class Conditionals:
    """The d variables in the order of sampling. The latent factors have the slots d, d + 1, ..."""

    variables: Sequence[Conditional]
    n_latent: int

    @classmethod
    def of(cls, copula: Copula) -> "Conditionals":
        if isinstance(copula, Vine):
            return _of_vine(copula)
        assert isinstance(copula, Baseline)
        return _of_elliptical(copula)

    def walk(
        self,
        factors: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        uniforms: Callable[[int, np.ndarray], np.ndarray],
    ) -> Iterator[Drawn]:
        """Draw each variable within its interval, given the earlier ones.

        Parameters
        ----------
        factors : (rows, points, n_latent) array
            On the normal scale.
        lower, upper : (d, rows) arrays
            In the order of `variables`; equal for a known value, and NaN for a missing one.
        uniforms : callable
            For a variable's place in that order and some rows: where in the interval's
            conditional probability each draw is to lie, (len(rows), points).
        """
        n, points, k = factors.shape
        d, keeps_scores = len(self.variables), self.variables[0].score_slot is not None
        scores = np.empty((k + d * keeps_scores, n * points))
        scores[:k] = factors.reshape(n * points, k).T
        values = dict(enumerate(normal_cdf(scores[:k]), start=d)) if k else {}
        for j, (variable, links, spent, sources, weights, score_slot) in enumerate(self.variables):
            if len(sources):
                values[SUM] = normal_cdf(weights @ scores[sources])
            u, rows = lower[j].repeat(points), np.flatnonzero(upper[j] > lower[j])
            log_term, ends = np.zeros(n * points), np.empty((2, 0))
            if len(rows):
                cases = (rows[:, None] * points + np.arange(points)).ravel()
                low, high = u[cases], upper[j, rows].repeat(points)
                seconds = [values[link.second][cases] for link in links]
                ends = _at_ends(links, seconds, low, high)
                u[cases], exact = _within(
                    links, seconds, low, high, ends, uniforms(j, rows).ravel()
                )
            level = values[variable] = u
            for link in links:
                logpdf, second, level = link.copula.logpdf_and_hfuncs(
                    level, values[link.second], hfunc1=link.second_given_first is not None
                )
                log_term += logpdf
                values[link.first_given_second] = level
                if link.second_given_first is not None:
                    values[link.second_given_first] = second
            if len(rows):
                log_term[cases[exact]] = np.log((ends[1] - ends[0])[exact] / (high - low)[exact])
            if score_slot is not None:
                scores[k + j] = normal_scores(values[score_slot])
            for slot in spent:
                values.pop(slot, None)
            shape = n, points
            yield Drawn(
                log_term.reshape(shape), level.reshape(shape), rows, ends.reshape(2, -1, points)
            )


def _at_ends(
    links: Sequence[Link], seconds: list[np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The conditional distribution function at both ends, (2, cases). At 0 and 1 it is known."""
    ends = np.stack([low, high])
    side, case = np.nonzero((ends > 0) & (ends < 1))
    if len(case):
        level = ends[side, case]
        for link, second in zip(links, seconds, strict=True):
            level = link.copula.logpdf_and_hfuncs(
                level, second[case], logpdf=False, hfunc1=False
            ).hfunc2
        ends[side, case] = level
    return ends


def _within(
    links: Sequence[Link],
    seconds: list[np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    ends: np.ndarray,
    place: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the intervals, and which of them follow the conditional distribution.

    The others are uniform on their interval, and so are to be weighted by their density.
    """
    probability = ends[1] - ends[0]
    u = np.clip(ends[0] + place * probability, 0.0, 1.0)
    for link, second in zip(reversed(links), reversed(seconds), strict=True):
        # This is `hinv2` without its checks.
        u = compiled.run(*link.copula.inversion, u, second, (True, False, False))[0]
    exact = probability > SMALLEST_PROBABILITY
    return np.where(exact, np.clip(u, low, high), low + place * (high - low)), exact


def _of_vine(vine: Vine) -> Conditionals:
    columns, d = vine.program.columns, vine.d
    limit = LARGEST_CORRELATION
    correlations = iter(np.sin(np.pi / 2 * columns.copulas.tau).clip(-limit, limit).tolist())
    groups, variables = range(d + FIRST_GROUP, d + vine.n_latent), []
    for column in list(columns)[vine.n_latent :]:
        links = [
            Link(*step[:3], step[3] if step.keeps_second else None, next(correlations))
            for step in column.steps
        ]
        conditional = Conditional(column.variable, links, column.spent)
        if grouped := [i for i, link in enumerate(links) if link.second in groups]:
            run = slice(grouped[0], grouped[-1] + 1)
            loadings = loadings_from(np.array([[link.copula.params[0] for link in links[run]]]))[0]
            sources = np.array([link.second - d for link in links[run]])
            rho = math.sqrt(loadings @ loadings)
            links[run] = [_sum_link(rho, links[run][-1].first_given_second)]
            conditional = conditional._replace(sources=sources, weights=loadings / rho)
        variables.append(conditional)
    return Conditionals(variables, vine.n_latent)


def _of_elliptical(baseline: Baseline) -> Conditionals:
    """Each variable's score is regressed on the factors, or else on the variables before it.

    A Student-t copula is a Gaussian one given its volatility, which is then the first factor.
    """
    d, correlation, scaled = baseline.d, baseline.correlation, int(baseline.df is not None)
    if isinstance(correlation, FactorCorrelation):
        slopes, k, unexplained = correlation.loadings, correlation.k, correlation.uniqueness
    else:
        root = np.linalg.cholesky(correlation.columns(np.arange(d)))
        slopes = (
            -np.tril(solve_triangular(root, np.eye(d), lower=True), -1) * np.diag(root)[:, None]
        )
        k, unexplained = 0, np.diag(root) ** 2
    given_volatility, given_all = d + k + scaled, d + k + scaled + 1
    leading = []
    if baseline.df is not None:
        leading = [Link(PairCopula("scale", 0, (baseline.df,)), d, given_volatility, None, 0.0)]
    variables = []
    for j, row in enumerate(slopes):
        score_slot = None if k else given_volatility if scaled else j
        conditional = Conditional(j, leading, [j], score_slot=score_slot)
        if (rho := math.sqrt(max(1 - unexplained[j], 0.0))) > 1e-7:
            sources, links = np.flatnonzero(row), [*leading, _sum_link(rho, given_all)]
            conditional = Conditional(
                j, links, [j], sources + scaled, row[sources] / rho, score_slot
            )
        variables.append(conditional)
    return Conditionals(variables, k + scaled)


def _sum_link(rho: float, slot: int) -> Link:
    return Link(PairCopula("gaussian", 0, (rho,)), SUM, slot, None, min(rho, LARGEST_CORRELATION))
