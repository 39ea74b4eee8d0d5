"""Choosing a family, a rotation and parameters for many pairs at once.

A pair is first tested for independence (Müller and Czado, section 2.3). If the test rejects, the
families are fitted by maximum likelihood and compared by a criterion (their sections 2.1 and 2.2).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.pairs import search
from vinestore.pairs.batch import FEWEST_ROWS, as_batch
from vinestore.pairs.candidates import candidate_table
from vinestore.pairs.copula import pack
from vinestore.pairs.families import N_PARAMETERS, resolve_families
from vinestore.pairs.kendall import critical_score, tau_deviation, taus_and_rows
from vinestore.pairs.reference import fit_with_pyvinecopulib

ROTATIONS = (0, 90, 180, 270)
# Within this many standard deviations of 0, tau does not settle the sign of the dependence.
_UNSURE_DEVIATIONS = 1.9


def resolve_rotations(rotations: str | int | Iterable[int]) -> tuple[int, ...]:
    """The rotations that "all", a number of degrees or a list of them stand for, in order."""
    if isinstance(rotations, str) and rotations == "all":
        return ROTATIONS
    is_list = isinstance(rotations, Iterable) and not isinstance(rotations, str)
    given: list[Any] = list(rotations) if is_list else [rotations]  # type: ignore[arg-type]
    known = [
        isinstance(each, Real) and not isinstance(each, bool) and each in ROTATIONS
        for each in given
    ]
    if not (given and all(known)):
        raise InputError(
            f"rotations must be all or a list from 0, 90, 180 and 270; got {rotations!r}"
        )
    return tuple(rotation for rotation in ROTATIONS if rotation in given)


@dataclass(frozen=True)
class FitOptions:
    """How to choose: the least -2 loglik + `per_parameter` k + `per_edge`, for k parameters.

    Attributes
    ----------
    families
        Independence, whose criterion is 0, is compared with the others only if it is listed.
    per_parameter, per_edge
        As `edge_penalties` gives them, for a pair that has all n rows.
    independence_level
        A pair is independent, without a fit, unless the test of Kendall's tau rejects at this
        level. 1 turns the test off.
    engine
        "native", or "reference" to let pyvinecopulib fit.
    margin, favoured
        If a `favoured` family is listed, any other must be better by `margin` in log-likelihood.
    rotations
        Those allowed for the families that rotate. The Gaussian, Student-t and Frank copulas do
        not rotate, and can always take either sign.
    fewest_rows
        A pair that missing values or weights leave with fewer effective rows is independent.
    penalty_follows_rows
        For BIC and mBICV, whose `per_parameter` is ln n: a pair with m effective rows pays
        `per_parameter` + `copies` ln(m / n).
    copies
        How many times the data holds each row; the other penalties must allow for that already.
    """

    families: tuple[str, ...]
    per_parameter: float
    per_edge: float = 0.0
    independence_level: float = 1.0
    engine: str = "native"
    margin: float = 0.0
    favoured: tuple[str, ...] = ("gaussian", "student", "frank")
    rotations: tuple[int, ...] = ROTATIONS
    fewest_rows: int = FEWEST_ROWS
    penalty_follows_rows: bool = False
    copies: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "families", resolve_families(self.families))
        object.__setattr__(self, "rotations", resolve_rotations(self.rotations))
        level = self.independence_level
        if not (isinstance(level, Real) and 0 <= level <= 1):
            raise InputError(f"independence_level must be between 0 and 1; got {level!r}")
        if self.engine not in ("native", "reference"):
            raise InputError(f"engine must be native or reference; got {self.engine!r}")

    @property
    def family_margins(self) -> tuple[tuple[str, float], ...]:
        """Each family, with what is taken off its log-likelihood when families are compared."""
        margin = self.margin if set(self.favoured) & set(self.families) else 0.0
        return tuple((name, margin * (name not in self.favoured)) for name in self.families)

    def parameter_penalties(self, rows: np.ndarray, n: int) -> np.ndarray:
        """What a parameter adds to the criterion, for pairs with these effective `rows` of n."""
        if not self.penalty_follows_rows:
            return np.full(rows.shape, float(self.per_parameter))
        return self.per_parameter + self.copies * np.log(np.maximum(rows, 1) / max(n, 1))


class PairFits(NamedTuple):
    """The result of `fit_pairs`: arrays with one entry for each pair."""

    family: np.ndarray  # the place in FAMILY_NAMES; 0 is independence
    rotation: np.ndarray
    params: np.ndarray  # (k, 3), padded with zeros; `unpack` makes a `PairCopula` of a row
    loglik: np.ndarray  # weighted, if the rows are
    fitted: np.ndarray  # False where the test did not reject, or the rows were too few
    gain: np.ndarray  # by how much the criterion is better than that of independence
    rows: np.ndarray  # the effective number of rows


def fit_pairs(
    columns: np.ndarray, pairs: np.ndarray, options: FitOptions, weights: np.ndarray | None = None
) -> PairFits:
    """The best copula for each pair of columns. A pair's result does not depend on the others.

    Parameters
    ----------
    columns : (m, n) array
        One variable on the copula scale in each row, with NaN for a missing value. The values
        are not checked.
    pairs : (k, 2) integer array
        The variables that are each copula's first and second argument.
    options : FitOptions
    weights : (n,) array, optional
        A weight for each observation. Only their ratios matter; see `vinestore.pairs.batch`.
    """
    batch = as_batch(columns, pairs, weights)
    taus, rows = taus_and_rows(batch)
    strength, deviation = np.abs(taus), tau_deviation(rows)
    fitted = rows >= batch.least_rows(options.fewest_rows)
    fitted &= strength > critical_score(options.independence_level) * deviation
    penalties = options.parameter_penalties(rows, batch.columns.shape[1])

    # The search maximises a score, loglik - cost k - margin: the criterion divided by -2.
    costs = penalties / 2
    score_to_beat = options.per_edge / 2 if "independence" in options.families else -math.inf
    family, rotation = np.zeros((2, len(taus)), np.int64)
    params, loglik = np.zeros((len(taus), 3)), np.zeros(len(taus))
    if options.engine == "reference":
        for k in np.flatnonzero(fitted).tolist():
            copula, loglik[k] = fit_with_pyvinecopulib(
                *batch.rows_of(k),
                options.family_margins,
                options.rotations,
                costs[k],
                score_to_beat,
            )
            family[k : k + 1], rotation[k : k + 1], params[k : k + 1] = pack([copula])
    elif fitted.any():
        table = candidate_table(options.family_margins, options.rotations, weights is not None)
        unsure = strength <= _UNSURE_DEVIATIONS * deviation
        each_pair = (fitted, taus, unsure, costs)
        search.select(batch, table, each_pair, score_to_beat, (family, rotation, params, loglik))
    gain = 2 * loglik - (penalties * N_PARAMETERS[family] + options.per_edge * (family > 0))
    return PairFits(family, rotation, params, loglik, fitted, gain, rows)
