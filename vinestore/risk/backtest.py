"""One-day VaR for each hold-out day, set against the loss that followed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.margins.outlook import Outlook
from vinestore.numerics.elementary import expm1
from vinestore.numerics.jit import kernel
from vinestore.risk import portfolio
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, Weights, percent
from vinestore.risk.scenarios import block_sizes, select
from vinestore.validation import whole_number
from vinestore.vine.copula import Copula

MIN_DAYS = 20
# The losses of all days in this many scenarios stay in the processor's cache.
SCENARIOS_PER_TASK = 256
TEST_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How a portfolio's one-day VaR fared on the hold-out days.

    Attributes
    ----------
    table : DataFrame
        One row a `level`: `days`, `exceedances` and how many were `expected`; the p-values of
        their number (`kupiec_p`), their independence (`independence_p`) and both together
        (`christoffersen_p`); the Basel `traffic_light` over all the days.
    days : DataFrame
        One row a `level` and `day`: its `position` from 1, the `loss`, the `value_at_risk` and
        `shortfall` forecast on its eve, and whether the loss `exceeded` the VaR.
    weights : Series
    n_scenarios, seed : int
    """

    table: pd.DataFrame
    days: pd.DataFrame
    weights: pd.Series
    n_scenarios: int
    seed: int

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
    copula: Copula,
    data: Dataset | None,
    weights: Weights,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 20_000,
    seed: int = 0,
    executor: Executor | None = None,
) -> Backtest:
    """Forecast each hold-out day on its eve, for a portfolio reset to `weights` every day.

    Nothing is refitted. The copula, the margins' parameters and the residuals' distributions
    come from the training rows; the conditional means and volatilities follow the days as they
    pass. So one set of `n` residual scenarios serves every day.
    """
    data = portfolio.with_returns(data)
    columns, held = portfolio.holdings(weights, data)
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    levels, n_days = portfolio.check_levels(levels, n), len(data.holdout)
    if n_days < MIN_DAYS:
        raise InputError(
            f"a backtest must have at least {MIN_DAYS} hold-out days; got {n_days}. "
            "Fit the model with a holdout, such as holdout: 250"
        )
    check_memory(16 * n * n_days, f"a backtest of {n_days:,} days with {n:,} scenarios")
    amounts = held.to_numpy(copy=True)
    outlook = Outlook.of(data, columns)
    simulated = _simulate(copula, outlook, columns, amounts, n, seed, executor or Executor())
    loss = -(np.expm1(data.values[data.n_train :, columns]) * amounts).sum(axis=1)

    days = []
    for level in levels:
        tail = simulated[:, n - portfolio.tail_size(n, level) :]
        forecasts = {
            "level": level,
            "position": np.arange(1, n_days + 1),
            "day": data.index[data.n_train :],
            "loss": loss,
            "value_at_risk": tail[:, 0],
            "shortfall": tail.mean(axis=1),
            "exceeded": loss > tail[:, 0],
        }
        days.append(pd.DataFrame(forecasts))
    table = pd.DataFrame([_tests(level, rows) for level, rows in zip(levels, days, strict=True)])
    return Backtest(table, pd.concat(days, ignore_index=True), held, n, seed)


def _simulate(
    copula: Copula,
    outlook: Outlook,
    columns: list[int],
    weights: np.ndarray,
    n: int,
    seed: int,
    executor: Executor,
) -> np.ndarray:
    """Each hold-out day's simulated losses in ascending order; (days, n)."""
    mean, volatility = outlook.mean[:, :-1].copy(), outlook.volatility[:, :-1].copy()
    limits, rng = outlook.limits(1), np.random.default_rng(seed)

    def revalue(u: np.ndarray) -> np.ndarray:
        losses = np.zeros((mean.shape[1], u.shape[1]))
        _add_losses(outlook.shocks.quantiles(u), mean, volatility, limits, weights, losses)
        return losses

    simulated, done = np.empty((mean.shape[1], n)), 0
    executor.progress("Backtest", 0, n)
    for size in block_sizes(n, copula.d):
        u = select(copula.sample(size, rng, executor), columns)
        tasks = [(u[:, j : j + SCENARIOS_PER_TASK],) for j in range(0, size, SCENARIOS_PER_TASK)]
        for losses in executor.each(revalue, tasks):
            simulated[:, done : done + losses.shape[1]] = losses
            done += losses.shape[1]
            executor.progress("Backtest", done, n)
    simulated.sort(axis=1)
    return simulated


@kernel
def _add_losses(
    z: np.ndarray,
    mean: np.ndarray,
    volatility: np.ndarray,
    limits: np.ndarray,
    weights: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Add to `losses` (days, scenarios) those of residuals `z` (holdings, scenarios)."""
    for i in range(z.shape[0]):
        limit, weight = limits[i], weights[i]
        for day in range(losses.shape[0]):
            m, sigma = mean[i, day], volatility[i, day]
            for j in range(z.shape[1]):
                losses[day, j] -= weight * expm1(min(max(m + sigma * z[i, j], -limit), limit))


def _tests(level: float, days: pd.DataFrame) -> dict[str, object]:
    from arch.univariate import backtest as tests

    series, p = (-days["loss"].to_numpy(), days["value_at_risk"].to_numpy()), 1 - level
    return {
        "level": level,
        "days": len(days),
        "exceedances": int(days["exceeded"].sum()),
        "expected": round(p * len(days), 9),
        "kupiec_p": tests.kupiec_pof(*series, p).pval,
        "independence_p": tests.christoffersen_independence(*series).pval,
        "christoffersen_p": tests.christoffersen_conditional_coverage(*series, p).pval,
        "traffic_light": tests.traffic_light(*series, p, window=len(days)).zone,
    }
