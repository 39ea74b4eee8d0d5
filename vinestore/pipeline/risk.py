"""The work behind ``vinestore risk`` and the risk notebook: load, simulate, store."""

import math
import os
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from vinestore.data.options import SERIES_KINDS
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import resolve
from vinestore.risk import backtest as backtesting
from vinestore.risk.backtest import Backtest
from vinestore.risk.holdings import Weights, is_equal, read_table_of_holdings
from vinestore.risk.measures import Risk, portfolio_risk
from vinestore.risk.portfolio import (
    DEFAULT_LEVELS,
    Levels,
    check_levels,
    preset_advice,
    with_returns,
)
from vinestore.risk.stress import Given
from vinestore.store import Store
from vinestore.store.rows.risk_figures import load_backtest, load_with_key, save_risk

SCENARIOS = 100_000
# A backtest revalues each scenario on every day, so it takes no more than this many.
BACKTEST_SCENARIOS = 20_000
# Stratified scenarios can be as precise with fewer. From this many variables on, the time saved is
# worth a trial. The least numbers keep a tail long enough for the holdings' contributions.
MANY_VARIABLES = 500
FEWEST_SCENARIOS, FEWEST_BACKTEST_SCENARIOS = 30_000, 4096


@dataclass(frozen=True, repr=False)
class RiskReport:
    """A stored model's figures for one portfolio, with `remarks` on what was stored."""

    name: str
    portfolio: str
    risk: Risk
    backtest: Backtest | None
    remarks: tuple[str, ...]

    @property
    def heading(self) -> str:
        return f"Model {self.name!r}, portfolio {self.portfolio!r}"

    def __repr__(self) -> str:
        parts = [f"{self.heading}\n{self.risk}", self.backtest, "\n".join(self.remarks)]
        return "\n\n".join(str(part) for part in parts if part)


def run_risk(
    name: str | None,
    weights: Weights,
    *,
    out: str | os.PathLike[str] = "outputs",
    levels: Levels = DEFAULT_LEVELS,
    horizon: int = 1,
    scenarios: int | None = SCENARIOS,
    stress: Given = None,
    portfolio: str | None = None,
    backtest: bool = True,
    seed: int = 0,
    unit: str | None = None,
    skip_unknown: bool = False,
    executor: Executor | None = None,
) -> RiskReport:
    """Compute a portfolio's risk under a stored model, and keep the figures in the store.

    The arguments not listed here are those of `Model.risk`.

    Parameters
    ----------
    name : str or None
        None takes the newest model of prices or returns, and a vine before a baseline.
    scenarios : int or None
        None takes as many as give the VaR and shortfall the precision of 100,000 independent ones.
    portfolio : str, optional
        The name in the store; by default the file's, without its ending.
    backtest : bool
        Whether to test one-day VaR on the hold-out days too, if the model has enough.
    """
    store, label = Store(Path(out) / "store.duckdb"), portfolio_name(weights, portfolio)
    name = _newest(store) if name is None else str(name)
    model, key = load_with_key(store, name)
    data, remarks, tested = with_returns(model.data), [], None
    if not is_equal(weights):
        weights = read_table_of_holdings(weights, data, unit)

    with ExitStack() as stack:
        executor = executor or stack.enter_context(open_executor(resolve("default", {})))
        simulate = partial(
            portfolio_risk,
            model.dependence,
            data,
            weights,
            levels=levels,
            horizon=horizon,
            given=stress,
            market=model._market,
            seed=seed,
            unit=unit,
            skip_unknown=skip_unknown,
            advice=preset_advice(model.settings),
            executor=executor,
        )
        spare = scenarios is None and _may_spare(model, levels)
        n = SCENARIOS if scenarios is None else scenarios
        # Stratifying helps most for one ordinary day.
        on_trial = spare and horizon == 1 and not stress
        risk = simulate(n=FEWEST_SCENARIOS if on_trial else n)
        if on_trial and FEWEST_SCENARIOS * risk.variance_reduction < n:
            risk = simulate(n=math.ceil(n / risk.variance_reduction))
        tables = _risk_tables(risk)
        if backtest and len(data.holdout) < backtesting.MIN_DAYS:
            remarks.append(
                f"No backtest: it needs {backtesting.MIN_DAYS} hold-out days, and this model has "
                f"{len(data.holdout)}. Fit it with --set holdout=250."
            )
        elif backtest:
            levels = tuple(risk.table["level"])
            n = min(n, max(BACKTEST_SCENARIOS, round(100 / (1 - levels[-1]))))
            accepted = range(FEWEST_BACKTEST_SCENARIOS if spare else n, n + 1)
            if spare:
                n = max(math.ceil(n / risk.variance_reduction), FEWEST_BACKTEST_SCENARIOS)
            stored = load_backtest(store, name, label, risk.holdings)
            tested = _same_backtest(*stored, risk, data, accepted) if stored else None
            if tested:
                remarks.append("The backtest was in the store, and was not repeated.")
            else:
                weights = risk.weights
                tested = backtesting.backtest(
                    model.dependence,
                    data,
                    weights,
                    levels=levels,
                    n=n,
                    seed=seed,
                    executor=executor,
                )
                if stored and _walks_up_to(*stored, risk.as_of):
                    remarks.append("This backtest has no refits; the store keeps the one that has.")
                else:
                    tables |= backtest_tables(tested)

    try:
        outdated = save_risk(store, name, key, label, risk.holdings, tables)
        remarks.append(f"Stored in {store.path}: {', '.join(tables)}.")
        if outdated:
            remarks.append(
                f"The name {label!r} stood for other holdings, whose figures were removed from "
                f"{', '.join(outdated)}. To keep two books, name each with --portfolio."
            )
    except StoreError as error:
        remarks.append(f"Not stored: {error}")
        warnings.warn(remarks[-1], VinestoreWarning, stacklevel=2)
    return RiskReport(name, label, risk, tested, tuple(remarks))


def _may_spare(model: Model, levels: Levels) -> bool:
    """Whether fewer scenarios may be as precise, and would save much time."""
    large = len(model.variables) >= MANY_VARIABLES and max(check_levels(levels, SCENARIOS)) <= 0.99
    return large and getattr(model.dependence, "stratified", False)


def portfolio_name(weights: Weights, portfolio: str | None = None) -> str:
    """The name in the store: the one given, or else the file's without its ending."""
    if portfolio is None:
        portfolio = Path(weights).stem if isinstance(weights, str | os.PathLike) else "portfolio"
    label = str(portfolio)
    if not (label.strip() and label.isprintable()):
        raise InputError(f"portfolio must be one line of printable text; got {label!r}")
    return label


def _newest(store: Store) -> str:
    names = store.sql(
        "SELECT model FROM models WHERE list_contains(?, coalesce(settings ->> 'kind', 'prices')) "
        "ORDER BY coalesce(n_edges, 0) > 0 DESC, created DESC LIMIT 1",
        [list(SERIES_KINDS)],
    )
    if names.empty:
        raise InputError(f"the store must hold a model of prices or returns; {store.path} has none")
    return str(names["model"].iloc[0])


def _risk_tables(risk: Risk) -> dict[str, pd.DataFrame]:
    question = {"scenario": risk.scenario, "horizon": risk.horizon}
    about = {
        "n_scenarios": risk.losses.size,
        "seed": risk.seed,
        "as_of": risk.as_of,
        "value": risk.value,
        "unit": risk.holdings.unit,
        "skipped_share": risk.skipped_share,
        "stress_loss": risk.stress_loss,
        "notes": " ".join(risk.holdings.notes),
    }
    return {
        "risk": risk.table.assign(**question, **about),
        "risk_contributions": risk.contributions.assign(**question),
    }


def backtest_tables(tested: Backtest) -> dict[str, pd.DataFrame]:
    """A backtest as `save_risk` takes it."""
    table = tested.table.assign(n_scenarios=tested.n_scenarios, seed=tested.seed)
    table["refit"] = pd.array([tested.refit] * len(table), dtype="Int64")
    return {"backtests": table, "backtest_days": tested.days}


def _walks_up_to(table: pd.DataFrame, days: pd.DataFrame, as_of: str) -> bool:
    """Whether the stored rows are of a walk forward that is up to date. Those are costly."""
    return bool(table["refit"].notna().all() and days["day"].iloc[-1] == as_of)


def _same_backtest(
    table: pd.DataFrame, days: pd.DataFrame, risk: Risk, data: Dataset, scenarios: range
) -> Backtest | None:
    """The backtest of the stored rows, if it is the one asked for and has so many `scenarios`."""
    n, seed = table[["n_scenarios", "seed"]].iloc[0].tolist()
    same = (
        table["level"].tolist() == risk.table["level"].tolist()
        and n in scenarios
        and seed == risk.seed
        and days["day"].iloc[-1] == risk.as_of
        and table["quantile_loss"].notna().all()
        and table["refit"].isna().all()
    )
    if not same:
        return None
    absent = int(np.isnan(data.values[data.n_train :, risk.holdings.columns]).sum())
    table = table.loc[:, :"shortfall_p"].drop(columns=["n_scenarios", "seed"])
    table = table.astype(dict.fromkeys(["days", "exceedances"], np.int64))
    days = days.loc[:, :"ewma_var"].astype({"position": np.int64})
    notes = backtesting.unseen_in_holdout(risk.weights, data)
    return Backtest(table, days, risk.weights, n, risk.seed, absent, notes)
