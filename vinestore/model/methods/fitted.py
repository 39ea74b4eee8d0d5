"""What a model holds, and the figures of its fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vinestore.data.options import SERIES_KINDS
from vinestore.dynamics import Dependence, FixedDependence
from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.margins import Dataset
from vinestore.model import scores
from vinestore.validation import whole_number
from vinestore.vine import Copula, Criteria, Vine, information_criteria

if TYPE_CHECKING:
    pass

_scored: Callable[[], Any] = scores.ScoreField


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The fields of `Model`, which explains them."""

    variables: Sequence[str]
    copula: Copula
    _: KW_ONLY
    data: Dataset | None = None
    row_loglik: np.ndarray | None = _scored()
    components: np.ndarray | None = None
    proxies: np.ndarray | None = None
    graph: Graph | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    row_error: np.ndarray | None = _scored()
    dynamics: Dependence | None = _scored()
    row_scores: np.ndarray | None = _scored()

    def __post_init__(self) -> None:
        # A list, because ``frame[model.variables]`` would take a tuple for one key.
        object.__setattr__(self, "variables", list(self.variables))

    @property
    def dependence(self) -> Dependence:
        """What forecasts, risk figures and backtests draw from. It is internal."""
        return self.dynamics or FixedDependence(self.copula)

    @property
    def labels(self) -> tuple[str | None, ...]:
        """Each variable's sector or other group."""
        return (None,) * len(self.variables) if self.data is None else self.data.labels

    @property
    def n(self) -> int | None:
        """The number of training rows."""
        return None if self.data is None else self.data.n_train

    @property
    def as_of(self) -> str | None:
        """The label of the data's last row, from which forecasts start."""
        return None if self.data is None else self.data.index[-1]

    @property
    def data_id(self) -> str | None:
        """A hash of the copula data and the split. Models compare if theirs are equal."""
        return None if self.data is None else self.data.data_id

    @property
    def n_parameters(self) -> int:
        """The number of the copula's parameters."""
        return self.copula.n_parameters

    @property
    def loglik(self) -> float | None:
        """The copula log-density, summed over the training rows.

        A row with discrete values has its probability over the product of its values' own.
        """
        return None if self.row_loglik is None else float(self.row_loglik[: self.n].sum())

    @property
    def holdout_loglik(self) -> float | None:
        """The copula log-density, summed over the hold-out rows; None without any."""
        if self.row_loglik is None or self.n in (None, len(self.row_loglik)):
            return None
        return float(self.row_loglik[self.n :].sum())

    @property
    def holdout_score(self) -> float | None:
        """The log-density of each hold-out day's log returns given the days before, summed.

        Unlike `holdout_loglik` it includes the margins and the dynamics, so it compares any two
        models of the same returns; higher is better. It is None without a hold-out, and for data
        that are no time series.
        """
        days = self._holdout_scores
        return None if days is None or not len(days) else float(days.sum())

    @cached_property
    def _holdout_scores(self) -> np.ndarray | None:
        """The score of each hold-out day. A model from a store of format 1 has none stored."""
        if self.row_scores is not None or self.data is None or self.data.kind not in SERIES_KINDS:
            return self.row_scores
        return scores.predictive_scores(self.dependence, self.data, self.data.n_train, Executor())[
            1
        ]

    @property
    def aic(self) -> float | None:
        """-2 loglik + 2 p, for p parameters."""
        return None if self._criteria is None else self._criteria.aic

    @property
    def bic(self) -> float | None:
        """-2 loglik + log(n) p."""
        return None if self._criteria is None else self._criteria.bic

    @property
    def gic(self) -> float | None:
        """-2 loglik + log(log n) log(p) p."""
        return None if self._criteria is None else self._criteria.gic

    @property
    def _names(self) -> tuple[str, ...]:
        latent = self.copula.latent_names if isinstance(self.copula, Vine) else ()
        return (*self.variables, *latent)

    @property
    def _market(self) -> str | None:
        """The observed column that serves as the market, if one does."""
        factors = self.settings.get("factors")
        return factors if isinstance(factors, str) and factors in self.variables else None

    @property
    def _criteria(self) -> Criteria | None:
        if self.loglik is None or self.n is None:
            return None
        return information_criteria(self.loglik, self.n_parameters, self.n)


def threads(workers: int | None) -> Executor:
    return Executor(workers if workers is None else whole_number("workers", workers, 1))
