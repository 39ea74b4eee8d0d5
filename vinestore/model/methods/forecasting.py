"""A model of a time series as a forecast: scenarios, risk figures and backtests."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from vinestore.data.input_types import Weights
from vinestore.model.methods.fitted import Fitted, threads

if TYPE_CHECKING:
    from vinestore.risk.backtest import Backtest
    from vinestore.risk.measures import Risk


class ForecastingMethods(Fitted):
    def forecast(
        self,
        n: int = 10_000,
        *,
        horizon: int = 1,
        given: Mapping[str, float] | str | None = None,
        seed: int = 0,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Simulate the variables' simple returns over the days after the data's last row.

        Parameters
        ----------
        n : int
            The number of scenarios.
        horizon : int
            The number of days, that is, of rows of the data.
        given : str or dict, optional
            A stress on the first day, as for `risk`.
        seed : int
            With the same `n`, `horizon` and `seed`, `risk` uses these very scenarios.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Returns
        -------
        DataFrame of shape (n, d)
            A model of levels gives their changes.

        Examples
        --------
        >>> model.forecast(1000, horizon=5).shape
        (1000, 12)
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
            executor=threads(workers),
        )

    def risk(
        self,
        weights: Weights,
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
            The levels of the VaR, such as 0.99.
        n : int
            Scenarios. Four times as many halve the Monte Carlo error.
        horizon : int
            Rows of the data ahead, with no trading in between.
        given : str or dict, optional
            A stress on the first day: "JPM falls 8%" or ``{"JPM": -0.08}``, "the market falls
            10%", "Energy rises 5%", "the market has its worst day in a year", "replay 2008-10-15".
        seed : int
            The same seed gives the same result.
        unit : "money" or "shares", optional
            Shares are valued at the last prices. By default the heading decides, or else money.
        skip_unknown : bool
            Whether to go on without the names that the model lacks.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        References
        ----------
        Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking
        & Finance 26, 1487-1503.

        Examples
        --------
        >>> risk = model.risk({"SIM001": 60_000, "SIM012": -40_000}, levels=[0.99], n=2000)
        >>> bool(0 < risk.table.value_at_risk[0] < risk.table.shortfall[0])
        True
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
            executor=threads(workers),
        )

    def backtest(
        self,
        weights: Weights,
        *,
        levels: Sequence[float] = (0.95, 0.99),
        n: int = 20_000,
        seed: int = 0,
        refit: int | None = None,
        unit: Literal["money", "shares"] | None = None,
        skip_unknown: bool = False,
        workers: int | None = None,
    ) -> "Backtest":
        """Test each hold-out day's one-day Value-at-Risk against the loss that followed.

        Parameters
        ----------
        weights : dict, Series, DataFrame, path or "equal"
            Holdings by name, as for `risk`. The portfolio is reset to them every day.
        levels : sequence of float
            The levels of the VaR, such as 0.99.
        n : int
            The number of scenarios for each day.
        seed : int
            The same seed gives the same result.
        refit : int, optional
            Estimate the parameters again after every so many days, on all the rows up to then.
        unit : "money" or "shares", optional
            As for `risk`.
        skip_unknown : bool
            Whether to go on without the names that the model lacks.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        References
        ----------
        Kupiec (1995), Journal of Derivatives 3, 73-84: the number of exceedances.

        Christoffersen (1998), International Economic Review 39, 841-862: their independence.

        Diebold and Mariano (1995), Journal of Business & Economic Statistics 13, 253-263: the
        comparison with the rivals.

        Du and Escanciano (2017), Management Science 63, 940-958: the shortfall.

        Examples
        --------
        >>> backtest = model.backtest({"SIM001": 0.6, "SIM002": 0.4}, levels=[0.95], n=2000)
        >>> len(backtest.days), "95% VaR" in backtest.verdict
        (100, True)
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
        books: Mapping[str, Weights] | None = None,
        *,
        levels: Sequence[float] = (0.95, 0.99),
        n: int = 20_000,
        seed: int = 0,
        refit: int | None = None,
        workers: int | None = None,
    ) -> "dict[str, Backtest]":
        """A `backtest` of each of several portfolios, all on one set of scenarios.

        Parameters
        ----------
        books : mapping, optional
            Each portfolio's holdings, by its name. By default the standard books: the market,
            sectors, spreads, styles and small random portfolios.
        levels : sequence of float
            The levels of the VaR, such as 0.99.
        n : int
            The number of scenarios for each day.
        seed : int
            The same seed gives the same result.
        refit : int, optional
            Estimate the parameters again after every so many days, on all the rows up to then.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Examples
        --------
        >>> books = {"market": "equal", "hedge": {"SIM001": 1, "SIM002": -1}}
        >>> list(model.backtests(books, n=2000))
        ['market', 'hedge']
        """
        from vinestore.model.walking import model_backtests

        return model_backtests(self, books, refit, threads(workers), levels=levels, n=n, seed=seed)
