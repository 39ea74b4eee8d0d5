"""One-day VaR for each hold-out day, set against the loss that followed and two simple rivals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vinestore.dynamics import Dependence
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.risk import portfolio, scoring
from vinestore.risk.books import standard_books
from vinestore.risk.daily import DailyForecasts, forecast_days, realised_losses
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, Weights, percent
from vinestore.risk.rivals import RIVALS, rival_forecasts
from vinestore.validation import whole_number

MIN_DAYS = 20
TEST_LEVEL = 0.05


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
    n_scenarios, seed : int
    absent : int
        How often a holding had no return on a day. It then counts as not held on that day.
    """

    table: pd.DataFrame
    days: pd.DataFrame
    weights: pd.Series
    n_scenarios: int
    seed: int
    absent: int = 0

    def __repr__(self) -> str:
        first, last = self.days["day"].iloc[[0, -1]]
        title = (
            f"Backtest of one-day VaR for {portfolio.describe_holdings(self.weights)} "
            f"on {self.table['days'].iloc[0]} days, {first} to {last}"
        )
        formats = {"level": percent, "expected": "{:.1f}".format}
        table = self.table.drop(columns="days").to_string(
            index=False, formatters=formats, float_format="{:.3f}".format
        )
        verdicts = [verdict(row) for _, row in self.table.iterrows()]
        return "\n".join([title, "", table, "", *verdicts])


def verdict(row: pd.Series) -> str:
    """What a row of `Backtest.table` says, in words."""
    if row["kupiec_p"] >= TEST_LEVEL:
        count = "no more or less often than chance allows"
    elif row["exceedances"] > row["expected"]:
        count = "too often: the model understates the risk"
    else:
        count = "too seldom: the model overstates the risk"
    clusters = " The exceedances depend on the day before." * (row["independence_p"] < TEST_LEVEL)
    return f"The {percent(row['level'])} VaR was exceeded {count}.{clusters}"


def backtest(
    dependence: Dependence,
    data: Dataset | None,
    weights: Weights,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 20_000,
    seed: int = 0,
    executor: Executor | None = None,
) -> Backtest:
    """`backtests` for a single book."""
    data = portfolio.with_returns(data)
    books = {"portfolio": portfolio.holdings(weights, data)[1]}
    tested = backtests(dependence, data, books, levels=levels, n=n, seed=seed, executor=executor)
    return tested["portfolio"]


def backtests(
    dependence: Dependence,
    data: Dataset | None,
    books: Mapping[str, Weights] | None = None,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 20_000,
    seed: int = 0,
    executor: Executor | None = None,
) -> dict[str, Backtest]:
    """Forecast each hold-out day on its eve, for books that are reset to their weights every day.

    Nothing is refitted. The parameters and the residuals' distributions come from the training
    rows; volatilities, and the dependence if it is dynamic, follow the days as they pass.
    """
    data = portfolio.with_returns(data)
    held = checked_books(books, data)
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    levels, n_days = portfolio.check_levels(levels, n), len(data.holdout)
    if n_days < MIN_DAYS:
        raise InputError(
            f"a backtest must have at least {MIN_DAYS} hold-out days; got {n_days}. "
            "Fit the model with a holdout, such as holdout: 250"
        )
    executor = executor or Executor()
    forecasts = forecast_days(
        dependence, data, held, range(n_days), levels=levels, n=n, seed=seed, executor=executor
    )
    return assess(forecasts, realised_losses(held, data, slice(data.n_train)))


def checked_books(books: Mapping[str, Weights] | None, data: Dataset) -> dict[str, pd.Series]:
    """Each book's holdings; those of the standard books if none is given."""
    books = standard_books(data) if books is None else books
    if not isinstance(books, Mapping) or not books:
        got = "an empty one" if isinstance(books, Mapping) else f"a {type(books).__name__}"
        raise InputError(f"books must be a dict of portfolios, like {{'mine': weights}}; got {got}")
    held = {}
    for name, weights in books.items():
        try:
            held[name] = portfolio.holdings(weights, data)[1]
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
            "red": sum(scoring.in_red_zone(k, n, level) for k, n in counts if n),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
