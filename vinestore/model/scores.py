"""Scoring a copula on its data: row by row in the long run, and as a forecast of each later day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vinestore.baselines.dcc import DccBaseline
from vinestore.data.options import SERIES_KINDS
from vinestore.discrete.boxes import box_logpdf
from vinestore.discrete.ties import boxes_of
from vinestore.dynamics import Dependence, FixedDependence
from vinestore.dynamics.factor_dynamics import FactorDynamics
from vinestore.dynamics.priors import Parameters
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.vine import Copula, Vine
from vinestore.vine.factors import FIRST_GROUP


class Scores(NamedTuple):
    """The fields of a `Model` of the same names.

    Attributes
    ----------
    row_loglik : (rows,) array
        The long-run copula's log-density at the ranks. With discrete values, the log of its mean
        density over their intervals.
    row_error : (rows,) array or None
        Its Monte Carlo standard error, where it is estimated from draws.
    dynamics : Dependence or None
        None where the copula is the same on every day.
    row_scores : (hold-out rows,) array or None
        The log-density of each day's returns, given the days before; None for other data.
    """

    row_loglik: np.ndarray
    row_error: np.ndarray | None
    dynamics: Dependence | None
    row_scores: np.ndarray | None


@dataclass(frozen=True, eq=False)
class PendingScores:
    """The arguments of `score`, for a model that calls it when it first needs the result."""

    arguments: tuple[Copula, Dataset, bool, Executor, Parameters | None]

    @cached_property
    def scores(self) -> Scores:
        return score(*self.arguments)


class ScoreField:
    """A field of `Model` that takes its value, or `PendingScores`. The default is None."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, model: object, value: Any) -> None:
        vars(model)[self._name] = value

    def __get__(self, model: object, owner: type | None = None) -> Any:
        value = None if model is None else vars(model)[self._name]
        return getattr(value.scores, self._name) if isinstance(value, PendingScores) else value


def score(
    copula: Copula,
    data: Dataset,
    dynamic: bool,
    executor: Executor,
    start: Parameters | None = None,
) -> Scores:
    """Score all rows. If `dynamic`, a vine's latent factors get a time series model first.

    The search for that model's parameters begins at `start`, if it is given.
    """
    if data.discrete:
        return Scores(*box_logpdf(copula, *boxes_of(data), executor), None, None)
    dynamics: Dependence | None = None
    if isinstance(copula, Vine) and copula.n_latent and dynamic:
        training = copula.posterior(data.train, executor)
        later, error = row_logliks(copula, data.holdout, executor)
        loglik = np.concatenate([training.logpdf, later])
        error = None if error is None else np.concatenate([training.error, error])
        dynamics = FactorDynamics.fit(copula, training, start)
    else:
        loglik, error = row_logliks(copula, data.u, executor)
    if data.kind not in SERIES_KINDS:
        return Scores(loglik, error, None, None)
    if isinstance(copula, DccBaseline):
        dynamics = copula.dependence(data.train, executor)
    followed, scores = predictive_scores(
        dynamics or FixedDependence(copula), data, data.n_train, executor
    )
    return Scores(loglik, error, followed if dynamics else None, scores)


def row_logliks(
    copula: Copula, u: np.ndarray, executor: Executor
) -> tuple[np.ndarray, np.ndarray | None]:
    """The log-density of each row of `u`, and its Monte Carlo error if it has one."""
    if not isinstance(copula, Vine) or copula.n_latent <= FIRST_GROUP:
        return copula.logpdf(u, executor), None
    if not len(u):
        return np.empty(0), np.empty(0)
    posterior = copula.posterior(u, executor)
    return posterior.logpdf, posterior.error


def predictive_scores(
    dependence: Dependence, data: Dataset, start: int, executor: Executor
) -> tuple[Dependence, np.ndarray]:
    """Follow the rows from `start` on, and give the log-density of each given those before it.

    By Sklar's theorem that is the copula's density times the margins'. The copula is evaluated at
    the margins' own distribution functions, not at ranks, so that the product integrates to one.
    """
    if start == len(data.values):
        return dependence, np.empty(0)
    u, logpdf = data.predictive(start)
    followed = dependence.extended(u, executor)
    return followed, followed.logpdf[-len(u) :] + np.nansum(logpdf, axis=1)
