"""Which of several models of the same data is better, and whether the data can tell.

References
----------
.. [1] Vuong (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
       Econometrica 57(2).
.. [2] Clarke (2007). A simple distribution-free test for nonnested model selection. Political
       Analysis 15(3).
.. [3] Lazarus, Lewis, Stock and Watson (2018). HAR inference: recommendations for practice.
       Journal of Business & Economic Statistics 36(4).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtr, stdtr

from vinestore.errors import InputError
from vinestore.vine import information_criteria

LEVEL = 0.05
# Fewer hold-out rows than this give no usable standard error.
MIN_HOLDOUT = 10
# Smaller differences between two log-densities are rounding errors, and count as zero.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model; `row_loglik` has its n training rows and then its hold-out rows.

    `scores` are the predictive log-densities of the hold-out days' returns, and `returns_id` is
    equal for models whose hold-out returns are. A `dynamic` model's copula changes over time.
    `ranks_of` names the model on whose copula data `row_loglik` was taken, if that is another.
    """

    name: str
    data_id: str | None
    n: int
    n_parameters: int
    row_loglik: np.ndarray | None
    scores: np.ndarray | None = None
    returns_id: object = None
    dynamic: bool = False
    ranks_of: str | None = None


class Outcome(NamedTuple):
    """One test of `model` against another; `difference` is per row, after the correction."""

    model: str
    against: str
    test: str
    correction: str
    difference: float
    standard_error: float
    statistic: float
    p_value: float
    better: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Models of the same data side by side. It prints as a summary.

    Attributes
    ----------
    criteria : DataFrame
        One row per model, the best first: by hold-out log-likelihood, or without one by BIC.
        If the margins differ, or a model has dynamics, the order is that of `holdout_score`.
    tests : DataFrame
        The best model against each other one: the hold-out test, and Vuong's and Clarke's with
        each correction. `better` names the winner at the 5% level, and is missing for a draw.
        Models whose margins differ have the hold-out test alone.
    verdict : str
        The outcome in plain sentences.

    References
    ----------
    Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
    Econometrica 57(2).

    Clarke, K. A. (2007). A simple distribution-free test for nonnested model selection. Political
    Analysis 15(3).

    Examples
    --------
    >>> comparison = store.compare("mine", "paper")
    >>> sorted(comparison.criteria["model"])
    ['mine', 'paper']
    """

    criteria: pd.DataFrame
    tests: pd.DataFrame
    verdict: str

    def __repr__(self) -> str:
        criteria = self.criteria.dropna(axis=1, how="all").to_string(
            index=False,
            float_format="{:.1f}".format,
            formatters={"holdout_per_row": "{:.3f}".format},
        )
        tests = self.tests.assign(better=self.tests.better.fillna("neither")).to_string(
            index=False, na_rep="", float_format="{:.3f}".format
        )
        return "\n\n".join([criteria, *([tests] if len(self.tests) else []), self.verdict])


def compare_models(candidates: Sequence[Candidate]) -> Comparison:
    """Rank models fitted to the same data, and test the best against each of the others."""
    by_score = _by_score(candidates)
    rows, by_name = _rows_by_name(candidates, by_score), {each.name: each for each in candidates}
    same_ranks = len({each.data_id for each in candidates}) == 1
    criteria = pd.DataFrame([_criteria(each, rows[each.name]) for each in candidates])
    n_holdout = len(rows[candidates[0].name]) - candidates[0].n
    held_out = n_holdout >= MIN_HOLDOUT
    criteria = criteria.sort_values(
        "holdout_score" if by_score else "holdout_loglik" if held_out else "bic",
        ascending=not held_out,
        kind="stable",
        ignore_index=True,
    )
    best, *others = criteria.model
    outcomes, sentences = [], []
    for other in others:
        first, second = by_name[best], by_name[other]
        training = rows[best][: first.n] - rows[other][: second.n] if same_ranks else np.empty(0)
        later = [
            np.asarray(each.scores) if by_score else rows[each.name][each.n :]
            for each in (first, second)
        ]
        gap = np.concatenate([training, later[0] - later[1]])
        gap[np.abs(gap) < ROUNDING] = 0.0
        extra = first.n_parameters - second.n_parameters
        found = list(_outcomes(best, other, gap, len(training), extra))
        outcomes += found
        sentences.append(_sentence(found, n_holdout))
    if by_score:
        sentences.append(
            "This is judged by holdout_score, the density of each day's returns given the days "
            "before, which includes the margins and any dynamics."
            + " The other columns do not compare, because the margins differ."
            * (not same_ranks)
        )
    sentences += [
        f"{each.name} has other margins, so its copula was scored on the ranks of {each.ranks_of}, "
        "which favours that model."
        for each in candidates
        if each.ranks_of
    ]
    if not others:
        sentences.append(f"There is no other model to compare {best} with.")
    elif not held_out:
        sentences.append(
            f"This is judged on the training rows. Fit with a holdout of at least {MIN_HOLDOUT} "
            "rows to see which model predicts better."
        )
    return Comparison(
        criteria, pd.DataFrame(outcomes, columns=Outcome._fields), "\n".join(sentences)
    )


def mean_test(values: np.ndarray) -> tuple[float, float, float]:
    """The standard error of a serially dependent series' mean, its t statistic and the p-value.

    The variance is Newey and West's. Its window of 1.3 sqrt(n) rows is long, since good and bad
    spells last [3]_. A t distribution with 1.5 n / window degrees of freedom allows for its noise.
    """
    n = len(values)
    window = math.ceil(1.3 * math.sqrt(n))
    # The squares of moving sums give the autocovariances with Bartlett's weights. Subtracting the
    # mean makes the estimate too low by the share window / n, which the divisor corrects.
    sums = np.convolve(values - values.mean(), np.ones(window))
    error = math.sqrt(sums @ sums / window / n / (n - window))
    statistic = _ratio(values.mean(), error)
    return error, statistic, float(2 * stdtr(1.5 * n / window, -abs(statistic)))


def _by_score(candidates: Sequence[Candidate]) -> bool:
    """Whether the copulas' likelihoods cannot decide, and the scores of the returns can."""
    needed = len({each.data_id for each in candidates}) > 1 or any(c.dynamic for c in candidates)
    scored = all(c.scores is not None and len(c.scores) >= MIN_HOLDOUT for c in candidates)
    return needed and scored and len({each.returns_id for each in candidates}) == 1


def _rows_by_name(candidates: Sequence[Candidate], by_score: bool) -> dict[str, np.ndarray]:
    names = [each.name for each in candidates]
    if not names or len(set(names)) < len(names):
        raise InputError(f"models must be one or more, each named once; got {names}")
    first, rows = candidates[0], {}
    for each in candidates:
        if each.row_loglik is None or each.data_id is None:
            raise InputError(
                f"models must have been fitted to data; got {each.name!r}, which carries none"
            )
        rows[each.name] = np.asarray(each.row_loglik, dtype=np.float64)
        if each.data_id != first.data_id and not by_score:
            splits = [f"{c.n} + {len(rows[c.name]) - c.n}" for c in (first, each)]
            cause = (
                f"their training + hold-out rows are {splits[0]} and {splits[1]}"
                if splits[0] != splits[1]
                else "they differ in their variables, their values or their margins"
            )
            raise InputError(
                f"models must be fitted to the same copula data; got {first.name!r} and "
                f"{each.name!r}: {cause}. Fit both with the same data, holdout, margins and seed. "
                "Models of returns may differ in their margins if they hold out the same returns, "
                f"on at least {MIN_HOLDOUT} days; data_notes shows where their cleaning differs"
            )
    return rows


def _criteria(candidate: Candidate, rows: np.ndarray) -> dict[str, object]:
    n, n_parameters, scores = candidate.n, candidate.n_parameters, candidate.scores
    loglik, holdout = float(rows[:n].sum()), rows[n:]
    criteria = information_criteria(loglik, n_parameters, n)
    return {
        "model": candidate.name,
        "n_parameters": n_parameters,
        "loglik": loglik,
        "aic": criteria.aic,
        "bic": criteria.bic,
        "gic": criteria.gic,
        "holdout_loglik": holdout.sum() if len(holdout) else np.nan,
        "holdout_per_row": holdout.mean() if len(holdout) else np.nan,
        "holdout_score": scores.sum() if scores is not None and len(scores) else np.nan,
    }


def _outcomes(model: str, against: str, gap: np.ndarray, n: int, extra: int) -> Iterator[Outcome]:
    def outcome(test: str, correction: str, lead: float, *figures: float) -> Outcome:
        difference, error, statistic, p_value = map(float, figures)
        better = None if p_value >= LEVEL else model if lead > 0 else against
        return Outcome(
            model, against, test, correction, difference, error, statistic, p_value, better
        )

    if len(gap) - n >= MIN_HOLDOUT:
        yield outcome("holdout", "none", gap[n:].mean(), gap[n:].mean(), *mean_test(gap[n:]))
    if not n:
        return
    charges = {"none": 0.0, "aic": extra / n, "schwarz": extra * math.log(n) / (2 * n)}
    error = gap[:n].std(ddof=1) / math.sqrt(n)
    for correction, charge in charges.items():
        lead = gap[:n].mean() - charge
        statistic = _ratio(lead, error)
        yield outcome("vuong", correction, lead, lead, error, statistic, 2 * ndtr(-abs(statistic)))
    for correction, charge in charges.items():
        wins, losses = int(np.sum(gap[:n] > charge)), int(np.sum(gap[:n] < charge))
        p_value = min(2 * bdtr(min(wins, losses), wins + losses, 0.5), 1.0)
        median = np.median(gap[:n]) - charge
        yield outcome("clarke", correction, wins - losses, median, np.nan, wins, p_value)


def _ratio(lead: float, error: float) -> float:
    if error > 0:
        return float(lead / error)
    return math.copysign(math.inf, lead) if lead else 0.0


def _sentence(outcomes: list[Outcome], n_holdout: int) -> str:
    by_kind = {(each.test, each.correction): each for each in outcomes}
    deciding = by_kind.get(("holdout", "none")) or by_kind["vuong", "schwarz"]
    model, against = deciding.model, deciding.against
    if all(each.difference == 0 and each.p_value == 1 for each in outcomes):
        return f"{model} and {against} fit every row equally well."
    p_value = "p < 0.001" if deciding.p_value < 0.001 else f"p = {deciding.p_value:.3f}"
    if deciding.test == "holdout":
        evidence = (
            f"by {deciding.difference:.3g} in log-likelihood per row over {n_holdout} hold-out "
            f"rows (standard error {deciding.standard_error:.2g}, {p_value})"
        )
    else:
        evidence = (
            f"by {deciding.difference:.3g} in log-likelihood per row, after Schwarz's charge "
            f"for parameters (Vuong's test, {p_value})"
        )
    if deciding.better:
        return f"{model} is better than {against}, {evidence}."
    return f"The data cannot tell {model} from {against}: {model} leads {evidence}."
