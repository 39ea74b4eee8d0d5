"""The fitted model that users hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.data.options import SERIES_KINDS
from vinestore.dynamics import Dependence, FixedDependence
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.margins import Dataset
from vinestore.model import distribution, edge_tables, inputs, scores, summary, updating
from vinestore.model.export import export
from vinestore.model.uncertainty import edge_standard_errors
from vinestore.model.units import Units, units_of
from vinestore.validation import warn_if_worth_little, whole_number
from vinestore.vine import Copula, Criteria, Vine, convert, information_criteria

if TYPE_CHECKING:
    from vinestore.risk.backtest import Backtest
    from vinestore.risk.measures import Risk

SCALES = ("copula", "data")
_scored: Callable[[], Any] = scores.ScoreField


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A copula with its variables' names, its margins and the data that it was fitted to.

    Get one from `fit`, `Store.load` or `Model.from_pyvinecopulib`. The constructor, and the
    fields not listed here, are internal. An imported model has no data, so its likelihoods and
    criteria are None. `workers` is a number of threads, all cores by default; it changes no result.

    Attributes
    ----------
    variables : list of str
        The observed variables.
    settings : mapping
        The settings of the fit.
    seconds : float or None
        The time that the fit took.
    """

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

    @classmethod
    def from_pyvinecopulib(cls, vine: Any, names: Sequence[str] | None = None) -> "Model":
        """Import a parametric ``pyvinecopulib.Vinecop``, whose variable i is ``names[i - 1]``.

        The names are V1, V2, ... by default.
        """
        copula = convert.from_pyvinecopulib(vine)
        names = [f"V{i + 1}" for i in range(copula.d)] if names is None else names
        return cls(inputs.variable_names(names, copula.d), copula)

    @property
    def dependence(self) -> Dependence:
        """What forecasts, risk figures and backtests draw from. It is internal."""
        return self.dynamics or FixedDependence(self.copula)

    @property
    def labels(self) -> tuple[str | None, ...]:
        """Each variable's sector or other group."""
        return (None,) * len(self.variables) if self.data is None else self.data.labels

    @property
    def edges(self) -> pd.DataFrame:
        """The dependent edges, with the columns of the SQL view `edges` other than `model`."""
        edges = self.copula.edges if isinstance(self.copula, Vine) else ()
        return edge_tables.edge_table(edges, self._names)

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

    def transform(
        self, table: Any, *, ties: Literal["middle", "lower", "upper"] = "middle"
    ) -> pd.DataFrame:
        """Bring a table from its own units to the copula scale, by the fitted margins.

        Parameters
        ----------
        table : DataFrame, other table with named columns, path, or array of shape (rows, d)
            Of the kind that the model was fitted to. Columns are matched by name, an array's by
            position, and NaN stays NaN. Prices, returns and levels are consecutive rows, each
            judged by those before it. They follow the model's last row, unless they start with
            one of its own. Prices and levels lose their first row.
        ties : {"middle", "lower", "upper"}
            A discrete value x covers the interval from P(X < x) to P(X <= x). This picks the point.

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, _ = vs.simulate_market(n_stocks=2, n_days=300)
        >>> rises = (prices.diff() > 0).iloc[1:201].astype(int)
        >>> model = vs.fit(rises, kind="observations")
        >>> u = model.transform({"SIM001": 0, "SIM002": 1}, ties="upper")
        >>> bool(abs(u.SIM001[0] - (rises.SIM001 == 0).mean()) < 0.001)
        True
        """
        return distribution.transformed(self._units.cells(table), self.variables, ties)

    def logpdf(
        self, u: Any, *, scale: Literal["copula", "data"] = "copula", workers: int | None = None
    ) -> np.ndarray:
        """The log-density of each row, with latent factors integrated out.

        Parameters
        ----------
        u : DataFrame, or array of shape (rows, d)
            A DataFrame is matched by column name, an array by position. NaN is a missing value,
            and gives the density of the rest of its row.
        scale : {"copula", "data"}
            With "data", `u` is a table as for `transform`, and the density includes the margins,
            in the units of `sample`. A discrete value then counts by its probability, and one
            that cannot occur, such as half a count, gives -inf.
        workers : int, optional

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, _ = vs.simulate_market(n_stocks=2, n_days=300)
        >>> model = vs.fit((prices.diff() > 0).astype(int), kind="observations")
        >>> outcomes = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> print(np.exp(model.logpdf(outcomes, scale="data")).sum().round(2))
        1.0
        """
        inputs.check_choice("scale", scale, SCALES)
        if scale == "data":
            return distribution.logpdf(self.copula, self._units.cells(u), _threads(workers))
        values, _ = inputs.copula_rows(u, self.variables, missing=True)
        return self.copula.logpdf(values, _threads(workers))

    def cdf(
        self,
        u: Any,
        *,
        n: int = 4096,
        seed: int = 0,
        return_error: bool = False,
        workers: int | None = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The probability that no variable exceeds its value in a row, by Monte Carlo.

        Every draw lies below the row, so small probabilities are estimated as well as large ones.

        Parameters
        ----------
        u : DataFrame, or array of shape (rows, d)
            On the copula scale; 1 leaves a variable free. ``transform(table, ties="upper")``
            gives it for values in their own units.
        n : int
            The draws for each row, rounded up to a power of two.
        seed : int
        return_error : bool
            Whether to return the standard errors too. They are those of independent draws, and so
            on the large side.
        workers : int, optional

        Returns
        -------
        ndarray of shape (rows,), or a pair of them

        Examples
        --------
        >>> import vinestore as vs
        >>> model = vs.fit(vs.simulate_market(n_stocks=3, n_days=300)[0], factors=0)
        >>> all_fall, error = model.cdf([0.05, 0.05, 0.05], return_error=True)
        >>> bool(0.05**3 < all_fall[0] < 0.05 and error[0] < all_fall[0] / 20)
        True
        """
        rows, _ = inputs.copula_rows(u, self.variables)
        n, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)
        value, error = distribution.cdf(self.copula, rows, n, seed, _threads(workers))
        return (value, error) if return_error else value

    def rosenblatt(self, u: Any, *, workers: int | None = None) -> pd.DataFrame:
        """Transform rows, given as for `logpdf`, into independent uniforms if the model is right.

        A vine conditions each variable on the observed ones to its right on the matrix's diagonal.
        """
        return self._transformed(self.copula.rosenblatt, u, workers)

    def inverse_rosenblatt(self, w: Any, *, workers: int | None = None) -> pd.DataFrame:
        """Transform independent uniforms into draws from the model; the inverse of `rosenblatt`."""
        return self._transformed(self.copula.inverse_rosenblatt, w, workers)

    def sample(
        self,
        n: int,
        *,
        seed: int | None = None,
        given: Mapping[str, float | tuple[float, float]] | None = None,
        variables: Sequence[str] | None = None,
        scale: Literal["copula", "data"] = "copula",
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Draw rows on the copula scale, or in the data's own units.

        Parameters
        ----------
        n : int
        seed : int, optional
            The same call with the same seed gives the same rows.
        given : mapping, optional
            Values to hold fixed, on the `scale`, of any variables or of factors such as "@market".
            In the data's units a variable may also have a range (least, most), and a discrete value
            stands for its whole interval. Factors are always on the copula scale.
        variables : list of str, optional
            The columns to draw; the observed variables by default. May name latent factors.
        scale : {"copula", "data"}
            With "data", observations stay within the range of their training values, and counts
            and grades take only values that occurred. A time series gives its next period: simple
            returns for prices, returns in their `return_unit`, and changes for levels.
        workers : int, optional

        Returns
        -------
        DataFrame
            ``attrs["effective_sample_size"]`` says how many independent rows it is worth. Below
            a fifth of `n`, that is also a warning.

        Examples
        --------
        >>> import vinestore as vs
        >>> model = vs.fit(vs.simulate_market(n_stocks=3, n_days=300)[0], factors=0)
        >>> returns = model.sample(1000, seed=0, given={"SIM001": -0.05}, scale="data")
        >>> bool(returns.SIM002.mean() < 0)
        True
        """
        inputs.check_choice("scale", scale, SCALES)
        n = whole_number("n", n, 1)
        rng = np.random.default_rng(seed if seed is None else whole_number("seed", seed, 0))
        given, executor = {} if given is None else given, _threads(workers)
        wanted: Sequence[int] = range(self.copula.d)
        if variables is not None:
            wanted = inputs.chosen_variables(variables, self._names, self._market)
        check_memory(8 * n * len(wanted), f"a sample of {n:,} rows")
        if scale == "data":
            units, copula = self._units, self.copula
            ranges = distribution.conditions(given, units, self._names, copula.d, self._market)
            draws, effective = distribution.sample(copula, units, n, ranges, wanted, rng, executor)
        else:
            fixed = inputs.given_values(given, self._names, self._market)
            chosen = None if variables is None else wanted
            draws, effective = self.copula.sample_given(n, fixed, rng, executor, chosen)
        warn_if_worth_little(n, effective, stacklevel=2)
        frame = pd.DataFrame(draws, columns=[self._names[i] for i in wanted], copy=False)
        frame.attrs["effective_sample_size"] = effective
        return frame

    def joint_tails(
        self,
        *,
        partners: int = 20,
        levels: Sequence[float] = (0.05, 0.01),
        seed: int = 0,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """What crashes with each variable: its partners, in the model and in the training rows.

        Unlike those of `edges`, these figures are not conditional on factors or other variables.
        They hold for the long run, and a day counts as bad against the variable's own volatility.

        Parameters
        ----------
        partners : int
            How many to list for each variable and level.
        levels : sequence of float
            The share of days that count as the worst, or the best.
        seed : int
            For the part of a vine's figures that is simulated.
        workers : int, optional

        Returns
        -------
        DataFrame
            The columns of the SQL view ``joint_tails`` other than `model`. `lower` is the model's
            chance that `partner` is in its worst `level` of days, given that `variable` is, and
            `rank` orders by it. `upper` is the same for the best days. `observed_lower` and
            `observed_upper` are the shares in the training rows that have both variables.

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, sectors = vs.simulate_market(n_stocks=12, n_days=500)
        >>> tails = vs.fit(prices).joint_tails(partners=1, levels=[0.05])
        >>> first = tails.iloc[0]
        >>> first.variable, sectors[first.partner] == sectors[first.variable]
        ('SIM001', True)
        """
        from vinestore.diagnostics.joint_tails import joint_tails

        copula, names, executor = self.copula, self.variables, _threads(workers)
        return joint_tails(copula, names, self.data, executor, partners, levels, seed).partners

    def standard_errors(self, var1: str, var2: str) -> np.ndarray:
        """Standard errors of the `params` of the edge between two variables, in either order.

        They take the margins, the lower trees and the factors' proxies as known, so they are on the
        small side. A parameter that is fixed or at its bound has NaN.
        """
        vine = self._vine("edges")
        pair = {inputs.index_of(name, self._names, self._market) for name in (var1, var2)}
        edge = next((edge for edge in vine.edges if {edge.var1, edge.var2} == pair), None)
        if edge is None:
            raise InputError(f"the model has no dependent edge between {var1!r} and {var2!r}")
        if self.data is None:
            raise InputError("standard errors need the training data, and an import has none")
        half_life = self.settings.get("half_life")
        return edge_standard_errors(vine, edge, self.data.train, self.proxies, half_life)

    def update(self, table: Any, *, workers: int | None = None) -> "Model":
        """A new model with the same parameters, followed through the rows of `table` after `as_of`.

        The rows count as further hold-out rows. ``data.notes`` lists what was found in them.

        Parameters
        ----------
        table : DataFrame, array or path
            The whole history again, or the last rows. They should include the row `as_of`, so that
            prices which were adjusted anew do no harm.

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, _ = vs.simulate_market(n_stocks=4, n_days=300)
        >>> model = vs.fit(prices[:290], preset="paper", margins="ranks")
        >>> model.update(prices[-20:]).as_of == str(prices.index[-1].date())
        True
        """
        return updating.update(self, table, _threads(workers))

    def refit(
        self, table: Any, *, holdout: float | None = None, workers: int | None = None
    ) -> "Model":
        """A new model with the same structure and families, and all parameters fitted to `table`.

        The margins keep their form, and the group factors their members. The rows are scored, and
        the dynamics estimated, when the new model first needs them.

        Parameters
        ----------
        table : DataFrame, array or path
            The whole history to fit. It is read and cleaned with the model's settings, except
            for ``end``. Columns are matched by name. Others are left out with a warning, and a
            table that lacks one of the model's is refused. An imported model ranks the columns.
        holdout : int or float, optional
            The last rows of `table` to hold out; by default the model's setting.
        workers : int, optional

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, _ = vs.simulate_market(n_stocks=4, n_days=300)
        >>> model = vs.fit(prices[:200], preset="paper", margins="ranks")
        >>> newer = model.refit(prices)
        >>> newer.n > model.n, newer.edges.family.equals(model.edges.family)
        (True, True)
        """
        from vinestore.model.refitting import refit

        return refit(self, table, holdout, _threads(workers))

    def forecast(
        self,
        n: int = 10_000,
        *,
        horizon: int = 1,
        given: Mapping[str, float] | str | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Simulate `n` scenarios of simple returns over the `horizon` days after the data end.

        `given` stresses the first day, as for `risk`. A model of levels gives their changes.
        """
        from vinestore.risk.scenarios import forecast

        return forecast(
            self.dependence,
            self.data,
            n,
            horizon=horizon,
            given=given,
            market=self._market,
            seed=seed,
            executor=_threads(workers),
        )

    def risk(
        self,
        weights: Any,
        *,
        levels: Sequence[float] = (0.95, 0.99),
        n: int = 100_000,
        horizon: int = 1,
        given: Mapping[str, float] | str | None = None,
        seed: int = 0,
        unit: Literal["money", "shares"] | None = None,
        skip_unknown: bool = False,
        workers: int | None = None,
    ) -> "Risk":
        """Value-at-Risk, expected shortfall and each holding's part in them; see `Risk`.

        Parameters
        ----------
        weights : dict, Series, DataFrame, path or "equal"
            Holdings by name, negative if short. Cash has no risk.
        levels : sequence of float
        n : int
            Scenarios. Four times as many halve the Monte Carlo error.
        horizon : int
            Rows of the data ahead, with no trading in between.
        given : str or dict, optional
            A stress on the first day: "JPM falls 8%" or ``{"JPM": -0.08}``, "the market falls
            10%", "Energy rises 5%", "the market has its worst day in a year", "replay 2008-10-15".
        unit : {"money", "shares"}, optional
            Shares are valued at the last prices. By default the heading decides, or else money.
        skip_unknown : bool
            Whether to go on without the names that the model lacks.
        """
        from vinestore.risk.measures import portfolio_risk
        from vinestore.risk.portfolio import preset_advice

        return portfolio_risk(
            self.dependence,
            self.data,
            weights,
            levels=levels,
            n=n,
            horizon=horizon,
            given=given,
            market=self._market,
            seed=seed,
            unit=unit,
            skip_unknown=skip_unknown,
            advice=preset_advice(self.settings),
            executor=_threads(workers),
        )

    def backtest(
        self,
        weights: Any,
        *,
        levels: Sequence[float] = (0.95, 0.99),
        n: int = 20_000,
        seed: int = 0,
        refit: int | None = None,
        unit: Literal["money", "shares"] | None = None,
        skip_unknown: bool = False,
        workers: int | None = None,
    ) -> "Backtest":
        """Each hold-out day's Value-at-Risk against the loss that followed; see `Backtest`.

        The arguments are those of `risk`, and `refit` is that of `backtests`.
        """
        from vinestore.risk.holdings import resolve
        from vinestore.risk.portfolio import with_returns

        data = with_returns(self.data)
        book = resolve(weights, data, unit=unit, skip_unknown=skip_unknown, in_the_past=True)
        return self.backtests(
            {"portfolio": book}, levels=levels, n=n, seed=seed, refit=refit, workers=workers
        )["portfolio"]

    def backtests(
        self,
        books: Mapping[str, Any] | None = None,
        *,
        levels: Sequence[float] = (0.95, 0.99),
        n: int = 20_000,
        seed: int = 0,
        refit: int | None = None,
        workers: int | None = None,
    ) -> "dict[str, Backtest]":
        """A `backtest` of each of several books, all on one set of scenarios.

        `books` maps names to weights. Without it, the standard books are tested: the market,
        sectors, spreads, styles and small random books. With `refit`, the test walks forward: after
        every so many days, the parameters are estimated again on all the rows up to then.
        """
        from vinestore.model.walking import model_backtests

        return model_backtests(self, books, refit, _threads(workers), levels=levels, n=n, seed=seed)

    def matrices(self) -> edge_tables.Matrices:
        """The structure, families, rotations and parameters as lower-triangular matrices."""
        return edge_tables.matrices(self._vine("matrices"), self._names)

    def to_pyvinecopulib(self) -> Any:
        """A ``Vinecop`` whose variable i is ``variables[i - 1]``; a latent market is d + 1."""
        return convert.to_pyvinecopulib(self._vine("export"))

    def export(self, path: str | PathLike[str]) -> None:
        """Write pyvinecopulib's JSON (``.json``), or the matrices for R's VineCopula (``.csv``)."""
        export(self._vine("export"), self._names, Path(path))

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    @property
    def _names(self) -> tuple[str, ...]:
        latent = self.copula.latent_names if isinstance(self.copula, Vine) else ()
        return (*self.variables, *latent)

    @cached_property
    def _units(self) -> Units:
        return units_of(self.data, self.settings)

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

    def _vine(self, wanted: str) -> Vine:
        if not isinstance(self.copula, Vine):
            raise InputError(f"this model is a baseline, not a vine, so it has no {wanted}")
        return self.copula

    def _transformed(
        self, transform: Callable[[np.ndarray, Executor], np.ndarray], u: Any, workers: int | None
    ) -> pd.DataFrame:
        values, index = inputs.copula_rows(u, self.variables)
        return pd.DataFrame(transform(values, _threads(workers)), index, list(self.variables))


def _threads(workers: int | None) -> Executor:
    return Executor(workers if workers is None else whole_number("workers", workers, 1))
