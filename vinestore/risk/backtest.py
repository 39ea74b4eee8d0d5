"""One-day VaR for each hold-out day, set against the loss that followed and two simple rivals."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from vinestore.data.panel import counted
from vinestore.dynamics import Dependence
from vinestore.errors import InputError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.risk import portfolio, scoring
from vinestore.risk.books import standard_books
from vinestore.risk.daily import DailyForecasts, forecast_days, realised_losses
from vinestore.risk.holdings import Holdings, Weights, resolve
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, percent
from vinestore.risk.rivals import RIVALS, rival_forecasts
from vinestore.risk.verdict import verdict
from vinestore.validation import whole_number

MIN_DAYS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How a portfolio's one-day VaR fared on the hold-out days.

    Attributes
    ----------
    table : DataFrame
        One row a `level`: `days`, `exceedances` and how many were `expected`; the p-values of
        their number (`kupiec_p`), their independence (`independence_p`) and both together
        (`christoffersen_p`); the Basel `traffic_light` over all the days. Then the mean
        `quantile_loss`, lower being better, and the rivals' (`garch_loss`, `ewma_loss`), with the
        p-values of the differences (`garch_p`, `ewma_p`). Last, the losses beyond the VaR over
        their forecast shortfalls (`shortfall_ratio`), and the p-value of a test against a
        shortfall that is too low (`shortfall_p`).
    days : DataFrame
        One row a `level` and `day`: its `position` from 1, the `loss`, the `value_at_risk` and
        `shortfall` forecast on its eve, whether the loss `exceeded` the VaR, and the rivals' VaR
        (`garch_var`, `ewma_var`).
    weights : Series
        The holdings that were tested.
    n_scenarios, seed : int
        The size and the seed of the simulation.
    absent : int
        How often a holding had no return on a day. It then counts as not held on that day.
    notes : tuple of str
        What was assumed or left out of the portfolio.
    refit : int or None
        The days after which the model's parameters were estimated again, if they were.
    verdict : str
        In plain words: whether the model holds, where it fails, and whether it beats the rivals.

    Examples
    --------
    >>> model.backtest("equal", n=2000).table[["level", "days", "expected"]]
       level  days  expected
    0   0.95   100       5.0
    1   0.99   100       1.0
    """

    table: pd.DataFrame
    days: pd.DataFrame
    weights: pd.Series
    n_scenarios: int
    seed: int
    absent: int = 0
    notes: tuple[str, ...] = ()
    refit: int | None = None

    @property
    def verdict(self) -> str:
        return str(verdict(*stacked({"portfolio": self})))

    def __repr__(self) -> str:
        first, last = self.days["day"].iloc[[0, -1]]
        title = (
            f"Backtest of one-day VaR for {portfolio.describe_holdings(self.weights)} "
            f"on {self.table['days'].iloc[0]} days, {first} to {last}"
        )
        tables = [table.to_string(index=False) for table in readable(self.table)]
        return "\n\n".join([f"{title}\n{self.verdict}", *tables, "\n".join(footnotes(self))])


def readable(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A backtest's table as text, in two parts: the exceedances, and the rivals and shortfall."""
    text = table.astype(object)
    for key in table.select_dtypes(float):
        fixed = "{:.1f}".format if key == "expected" else "{:.3f}".format
        form = portfolio.amount if key.endswith("_loss") else fixed
        text[key] = table[key].map(form, na_action="ignore").fillna("-")
    text["level"] = table["level"].map(percent)
    first = text.loc[:, :"traffic_light"].drop(columns="days")
    return first, text[["level", *text.loc[:, "quantile_loss":"shortfall_p"]]]


def footnotes(tested: Backtest) -> list[str]:
    lines = ["The book is reset to its weights each day, and losses are in their unit."]
    if tested.refit:
        lines.append(refit_note(tested.refit))
    if tested.absent:
        lines.append(
            f"A holding lacked a day's return {tested.absent:,} times, and then counts as not held."
        )
    return [*lines, *tested.notes]


def refit_note(refit: int) -> str:
    return (
        f"The parameters were estimated again every {counted(refit, 'day')}, on all earlier rows. "
        "The GJR-GARCH rival is fitted once, and the EWMA rival has a rolling window."
    )


def stacked(tested: Mapping[str, Backtest]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `table` and of `days` of all books, each with its name in `portfolio`."""
    table, days = (
        pd.concat(
            [getattr(each, part).assign(portfolio=name) for name, each in tested.items()],
            ignore_index=True,
        )
        for part in ("table", "days")
    )
    return table, days


def backtest(
    dependence: Dependence,
    data: Dataset | None,
    weights: Weights,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 20_000,
    seed: int = 0,
    unit: str | None = None,
    skip_unknown: bool = False,
    executor: Executor | None = None,
) -> Backtest:
    """`backtests` for a single book."""
    data = portfolio.with_returns(data)
    books = {
        "portfolio": resolve(weights, data, unit=unit, skip_unknown=skip_unknown, in_the_past=True)
    }
    tested = backtests(dependence, data, books, levels=levels, n=n, seed=seed, executor=executor)
    return tested["portfolio"]


def backtests(
    dependence: Dependence,
    data: Dataset | None,
    books: Mapping[str, Weights | Holdings] | None = None,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 20_000,
    seed: int = 0,
    unit: str | None = None,
    skip_unknown: bool = False,
    executor: Executor | None = None,
    forecaster: Callable[..., DailyForecasts] | None = None,
) -> dict[str, Backtest]:
    """Forecast each hold-out day on its eve, for books that are reset to their weights every day.

    Nothing is refitted. The parameters and the residuals' distributions come from the training
    rows; volatilities, and the dependence if it is dynamic, follow the days as they pass.
    A `forecaster` may do otherwise: it takes the books and the keywords of `forecast_days`.
    """
    data = portfolio.with_returns(data)
    checked = checked_books(books, data, unit, skip_unknown)
    held = {name: book.weights for name, book in checked.items()}
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    levels, n_days = portfolio.check_levels(levels, n), len(data.holdout)
    if n_days < MIN_DAYS:
        raise InputError(
            f"a backtest must have at least {MIN_DAYS} hold-out days; got {n_days}. "
            "Fit the model with a holdout, such as holdout: 250"
        )
    executor = executor or Executor()
    forecaster = forecaster or partial(forecast_days, dependence, data, days=range(n_days))
    forecasts = forecaster(held, levels=levels, n=n, seed=seed, executor=executor)
    tested = assess(forecasts, realised_losses(held, data, slice(data.n_train)))
    for name, book in checked.items():
        unseen = unseen_in_holdout(book.weights, data)
        if unseen and books is not None:
            warnings.warn(unseen[0], VinestoreWarning, stacklevel=2)
        valued = () if book.unit == "money" else (book.describe(),)
        tested[name] = replace(tested[name], notes=(*valued, *book.notes, *unseen))
    return tested


def unseen_in_holdout(weights: pd.Series, data: Dataset) -> tuple[str, ...]:
    """A sentence on the holdings' large moves that are not among a backtest's losses, if any."""
    return tuple(portfolio.unseen_moves(weights, data, data.index[data.n_train :], "the backtest"))


def checked_books(
    books: Mapping[str, Weights | Holdings] | None,
    data: Dataset,
    unit: str | None = None,
    skip_unknown: bool = False,
) -> dict[str, Holdings]:
    """Each book's holdings; those of the standard books if none is given."""
    if books is None:
        books, unit = standard_books(data), None
    if not isinstance(books, Mapping) or not books:
        got = "an empty one" if isinstance(books, Mapping) else f"a {type(books).__name__}"
        raise InputError(f"books must be a dict of portfolios, like {{'mine': weights}}; got {got}")
    held = {}
    for name, weights in books.items():
        try:
            held[name] = (
                weights
                if isinstance(weights, Holdings)
                else resolve(weights, data, unit=unit, skip_unknown=skip_unknown, in_the_past=True)
            )
        except InputError as error:
            raise InputError(f"in the book {name!r}, {error}") from None
    return held


def assess(forecasts: DailyForecasts, past_losses: np.ndarray) -> dict[str, Backtest]:
    """Test each book's forecasts. The rivals learn from `past_losses`, (earlier rows, books)."""
    return {
        name: _assess_book(forecasts, name, column, past_losses[:, column])
        for column, name in enumerate(forecasts.books)
    }


def _assess_book(forecasts: DailyForecasts, name: str, column: int, past: np.ndarray) -> Backtest:
    held = np.flatnonzero(~np.isnan(forecasts.loss[:, column]))
    if held.size < MIN_DAYS:
        raise InputError(
            f"a backtest must have at least {MIN_DAYS} hold-out days; the holdings of {name!r} "
            f"have returns on {held.size}"
        )
    levels, loss = forecasts.levels, forecasts.loss[held, column]
    value_at_risk, shortfall, depth = (
        figure[held, :, column]
        for figure in (forecasts.value_at_risk, forecasts.shortfall, forecasts.depth)
    )
    rivals = rival_forecasts(-past[~np.isnan(past)], -loss, levels)
    exceeded = loss[:, None] > value_at_risk

    rows = []
    for k, level in enumerate(levels):
        ours, beyond = scoring.quantile_loss(loss, value_at_risk[:, k], level), exceeded[:, k]
        theirs = {key: scoring.quantile_loss(loss, var[:, k], level) for key, var in rivals.items()}
        ratio = loss[beyond].sum() / shortfall[beyond, k].sum() if beyond.any() else np.nan
        rows.append(
            scoring.coverage_tests(loss, value_at_risk[:, k], level)
            | {"quantile_loss": ours.mean()}
            | {f"{key}_loss": scores.mean() for key, scores in theirs.items()}
            | {f"{key}_p": scoring.difference_p(ours - scores) for key, scores in theirs.items()}
            | {"shortfall_ratio": ratio, "shortfall_p": scoring.shortfall_p(depth[:, k], level)}
        )
    days = {
        "level": np.repeat(levels, held.size),
        "position": np.tile(held + 1, len(levels)),
        "day": [forecasts.days[i] for i in held] * len(levels),
        "loss": np.tile(loss, len(levels)),
        "value_at_risk": value_at_risk.T.ravel(),
        "shortfall": shortfall.T.ravel(),
        "exceeded": exceeded.T.ravel(),
        **{f"{key}_var": var.T.ravel() for key, var in rivals.items()},
    }
    return Backtest(
        pd.DataFrame(rows),
        pd.DataFrame(days),
        forecasts.books[name],
        forecasts.n_scenarios,
        forecasts.seed,
        int(forecasts.absent[:, column].sum()),
    )


def scoreboard(tested: Mapping[str, Backtest]) -> pd.DataFrame:
    """The model and its rivals over many books, in the rows `model`, `garch` and `ewma`.

    `loss` is the quantile loss over the GARCH rival's, averaged over levels and books.
    `exceeded` is the share of days beyond the VaR of the highest level, and `red` the number of
    books that this puts in Basel's red zone.
    """
    table = pd.concat([each.table for each in tested.values()])
    level = table["level"].max()
    books = [each.days[each.days["level"] == level] for each in tested.values()]
    columns = {"model": ("quantile_loss", "value_at_risk")}
    columns |= {key: (f"{key}_loss", f"{key}_var") for key in RIVALS}
    rows = {}
    for name, (score, var) in columns.items():
        counts = [(int((days["loss"] > days[var]).sum()), days[var].count()) for days in books]
        exceedances, n_days = np.sum(counts, axis=0)
        rows[name] = {
            "loss": (table[score] / table["garch_loss"]).mean(),
            "exceeded": exceedances / n_days if n_days else np.nan,
            "red": sum(scoring.traffic_light(k, n, level) == "red" for k, n in counts if n),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
