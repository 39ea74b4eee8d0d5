"""The History explorer."""

import shlex
from typing import Any

import ipywidgets as widgets
import pandas as pd

from vinestore.explore.plots.history import plot_factor, plot_reported_risk, plot_tested_days
from vinestore.explore.sections.partition import group_table
from vinestore.explore.text import counted
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.base import Explorer, View, offer
from vinestore.risk.portfolio import amount, percent
from vinestore.vine.factors import MARKET, VOLATILITY

MEANINGS = {
    MARKET.name: "is the move that all variables share.",
    VOLATILITY.name: "is high on days when all variables make large moves of their own.",
}
GROUP_MEANING = "is what its members share beyond the market; the table names them."
FIGURES = """(select model, portfolio, level, true as reported from risk_history
  where horizon = 1 and scenario = ''
  union select model, portfolio, level, false from backtests)"""


class HistoryExplorer(Explorer):
    """The latent factors through time, and each portfolio's Value-at-Risk with its backtest.

    Parameters
    ----------
    store : Store or path
        The store to read.
    model : str, optional
        The model shown first; by default the newest that has edges.

    Examples
    --------
    >>> "factors" in explore.HistoryExplorer(store, "mine").queries[0]
    True
    """

    _views = {"Factors": ("model", "factor"), "Value-at-Risk": ("model", "portfolio", "level")}

    def _make_controls(self) -> dict[str, Any]:
        return {caption: widgets.Dropdown() for caption in ("factor", "portfolio", "level")}

    def _adapt(self, model: str) -> None:
        links = self._store.sql(
            "select tree, var1, var2, tau, origin from edges where model = ? and origin = 'factor'",
            [model],
        )
        self._groups = group_table(
            links, self._store.sql("from variables where model = ?", [model])
        )
        names = {
            group["factor"]: f"{group['factor']}: {group['main_label'] or group['largest']}"
            for group in self._groups.to_dict("records")
        }
        factors = self._store.sql(
            "select factor from factors where model = ? and row_index = 1", [model]
        )["factor"]
        ordered = sorted(factors, key=lambda name: (name not in MEANINGS, len(name), name))
        offer(self.controls["factor"], [(names.get(name, name), name) for name in ordered])

        # The user's own portfolios come before the standard books.
        portfolios = self._store.sql(
            f"select portfolio from {FIGURES} where model = ? group by portfolio"
            " order by bool_or(reported) desc, portfolio <> 'market', portfolio",
            [model],
        )["portfolio"]
        offer(self.controls["portfolio"], [(name, name) for name in portfolios])
        levels = reversed(self._column(FIGURES, "level", model))
        offer(self.controls["level"], [(percent(level), level) for level in levels])

    def _draw(self, view: View, title: str, model: str) -> None:
        (self._factors if title == "Factors" else self._risk)(view, model)

    def _factors(self, view: View, model: str) -> None:
        if (factor := self._value("factor")) is None:
            return view.say(
                f"{model} does not follow latent factors through time. The presets forecast and "
                "default do, for prices and returns."
            )
        rows = view.sql(queries.factor_values(model, factor))
        if rows.empty:
            return view.say(self._why_no_edges(model))
        n_train = self._store.sql("select max(n) from models where model = ?", [model]).iloc[0, 0]
        view.say(
            f"{factor} {MEANINGS.get(factor, GROUP_MEANING)} It is measured after each variable's "
            "own volatility is taken out."
        )
        view.plot(plot_factor, rows, factor, n_train=n_train)
        if len(self._groups):
            view.say("The group factors. The fit does not see the labels:")
            view.table(self._groups.rename(columns=lambda name: name.replace("_", " ")))

    def _risk(self, view: View, model: str) -> None:
        portfolio, level, name = self._value("portfolio"), self._value("level"), shlex.quote(model)
        if portfolio is None:
            return view.say(
                f"{model} has no one-day risk figures yet. Add some with `vinestore risk {name} "
                f"--weights FILE` or `vinestore backtest {name}`, and run this cell again."
            )
        history = view.sql(queries.risk_history(model, portfolio, level))
        days = view.sql(queries.backtest_days(model, portfolio, level))
        if history.empty and days.empty:
            return view.say(f"{portfolio} has no figures at the level {percent(level)}.")
        if len(history):
            last = history.iloc[-1]
            view.say(
                f"After {last['as_of']}, the one-day {percent(level)} VaR of {portfolio} is "
                f"{amount(last['value_at_risk'])}, and its shortfall {amount(last['shortfall'])}. "
                + f"Each `vinestore update {name}` adds a day to this history."
                * (len(history) == 1)
            )
        if len(history) > 1:
            view.plot(plot_reported_risk, history)
        if days.empty:
            return view.say(
                "It has no backtest at this level. With hold-out days, "
                f"`vinestore backtest {name} --weights FILE` makes one."
            )
        view.say(self._outcome(model, portfolio, level))
        view.plot(plot_tested_days, days)

    def _outcome(self, model: str, portfolio: str, level: float) -> str:
        query = "from backtests where model = ? and portfolio = ? and level = ?"
        test = self._store.sql(query, [model, portfolio, level]).iloc[0]
        text = (
            f"In the backtest the loss exceeded the VaR on {test['exceedances']} of "
            f"{counted(test['days'], 'day')}, where {test['expected']:.1f} were due: Basel's "
            f"{test['traffic_light']} zone."
        )
        if pd.isna(test["garch_loss"]) or not min(test["garch_loss"], test["ewma_loss"]) > 0:
            return text
        garch, ewma = (test["quantile_loss"] / test[f"{key}_loss"] for key in ("garch", "ewma"))
        return (
            f"{text} The model's quantile loss is {garch:.2f} times that of the GARCH rival, and "
            f"{ewma:.2f} times that of the EWMA rival; below 1, the model is better."
        )
