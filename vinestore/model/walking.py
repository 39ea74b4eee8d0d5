"""A backtest that walks forward: every so many days, the parameters are estimated again.

Each refit takes all rows before its first day, so the window expands. A rolling one would forget
a crisis in the calm years after it; the dynamics follow the recent past, and `half_life` lets old
rows fade. Every refit starts from the model itself, so the periods can be computed in any order.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from vinestore.baselines import Baseline, check_complete
from vinestore.data import Panel
from vinestore.executor import Arrays, Executor
from vinestore.margins import Dataset
from vinestore.model.refitting import Template
from vinestore.model.updating import Model
from vinestore.risk.backtest import Backtest, backtests
from vinestore.risk.daily import DAILY_ARRAYS, DailyForecasts, forecast_days
from vinestore.validation import whole_number

Books = Mapping[str, pd.Series]


def model_backtests(
    model: Model,
    books: Mapping[str, Any] | None,
    refit: int | None,
    executor: Executor,
    periods_on: Executor | None = None,
    **options: Any,
) -> dict[str, Backtest]:
    """The `backtests` of a model, with new parameters every `refit` days if that is given.

    `periods_on` runs each period as one task, which may have a checkpoint or go to a cluster; by
    default they run in turn. `executor` does the work within a period.
    """
    if refit is None:
        return backtests(model.dependence, model.data, books, executor=executor, **options)
    refit = whole_number("refit", refit, 1)
    walk = partial(_walk, model, refit, periods_on or Executor(1))
    tested = backtests(
        model.dependence, model.data, books, executor=executor, forecaster=walk, **options
    )
    if refit >= len(model.data.holdout):
        return tested
    return {name: replace(each, refit=refit) for name, each in tested.items()}


def _walk(
    model: Model,
    every: int,
    periods_on: Executor,
    books: Books,
    *,
    levels: tuple[float, ...],
    n: int,
    seed: int,
    executor: Executor,
) -> DailyForecasts:
    data: Dataset = model.data
    n_rows, template, workers = len(data.index), Template.of(model), executor.workers
    starts = range(data.n_train, n_rows, every)
    if isinstance(model.copula, Baseline):
        check_complete(model.copula.method, data.values[: starts[-1]])

    def rows_of(number: int) -> slice:
        return slice(starts[number], min(starts[number] + every, n_rows))

    def first_period() -> Arrays:
        days = range(min(every, len(data.holdout)))
        options: dict[str, Any] = {"levels": levels, "n": n, "seed": seed, "executor": executor}
        return _arrays(forecast_days(model.dependence, data, books, days, **options))

    def later_tasks() -> Iterator[tuple]:
        for number in range(1, len(starts)):
            # A period gets no row after its last, and scenarios of its own.
            stop = rows_of(number).stop
            panel = Panel(data.names, data.index[:stop], data.values[:stop], data.kind, data.labels)
            yield template, panel, stop - starts[number], books, levels, n, seed + number, workers

    periods: list[DailyForecasts] = []
    periods_on.progress("Walking forward", 0, len(starts))
    for results in (
        periods_on.map(first_period, [()], local=True),
        periods_on.map(refitted_period, later_tasks()),
    ):
        for arrays in results:
            days = data.index[rows_of(len(periods))]
            figures: dict[str, Any] = dict(zip(DAILY_ARRAYS, arrays, strict=True))
            periods.append(DailyForecasts(books, levels, days, **figures, n_scenarios=n, seed=seed))
            periods_on.progress("Walking forward", len(periods), len(starts))
    return DailyForecasts.join(periods)


def refitted_period(
    template: Template,
    panel: Panel,
    n_days: int,
    books: Books,
    levels: tuple[float, ...],
    n: int,
    seed: int,
    workers: int,
) -> Arrays:
    """Refit on all but the last `n_days` rows of `panel`, and forecast those."""
    executor = Executor(workers)
    data = template.dataset(panel, n_days, executor)
    copula = template.fitted(data.train, executor)[0]
    dependence = template.dependence(copula, data, executor)
    options: dict[str, Any] = {"levels": levels, "n": n, "seed": seed, "executor": executor}
    return _arrays(forecast_days(dependence, data, books, range(n_days), **options))


def _arrays(forecasts: DailyForecasts) -> Arrays:
    return tuple(getattr(forecasts, name) for name in DAILY_ARRAYS)
