"""The work behind ``vinestore risk`` and the risk notebook: load, simulate, store."""

import os
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vinestore.data import read_weights
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins.preparation import RETURN_KINDS
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import resolve
from vinestore.risk import backtest as backtesting
from vinestore.risk.measures import Risk, portfolio_risk
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, Weights, with_returns
from vinestore.risk.stress import Given
from vinestore.store import Store
from vinestore.store.rows.risk_figures import load_with_key, save_risk

# A backtest revalues each scenario on every day, so it takes no more than this many.
BACKTEST_SCENARIOS = 20_000


@dataclass(frozen=True, repr=False)
class RiskReport:
    """A stored model's figures for one portfolio, with `remarks` on what was stored."""

    name: str
    portfolio: str
    risk: Risk
    backtest: backtesting.Backtest | None
    remarks: tuple[str, ...]

    @property
    def heading(self) -> str:
        return f"Model {self.name!r}, portfolio {self.portfolio!r}"

    def __repr__(self) -> str:
        parts = [f"{self.heading}\n{self.risk}", self.backtest, "\n".join(self.remarks)]
        return "\n\n".join(str(part) for part in parts if part)


def run_risk(
    name: str | None,
    weights: Weights | os.PathLike[str],
    *,
    out: str | os.PathLike[str] = "outputs",
    levels: Levels = DEFAULT_LEVELS,
    horizon: int = 1,
    scenarios: int = 100_000,
    stress: Given = None,
    portfolio: str | None = None,
    backtest: bool = True,
    seed: int = 0,
    executor: Executor | None = None,
) -> RiskReport:
    """Compute a portfolio's risk under a stored model, and keep the figures in the store.

    Parameters
    ----------
    name : str or None
        None takes the newest model of prices or returns, and a vine before a baseline.
    weights : path, mapping, Series or "equal"
    portfolio : str, optional
        The name in the store; by default the file's, without its ending.
    backtest : bool
        Whether to test one-day VaR on the hold-out days too, if the model has enough.
    """
    store = Store(Path(out) / "store.duckdb")
    label = "equal" if isinstance(weights, str) and weights == "equal" else "portfolio"
    if label != "equal":
        if isinstance(weights, str | os.PathLike):
            label = Path(weights).stem
        weights = read_weights(weights)
    label = label if portfolio is None else str(portfolio)
    if not (label.strip() and label.isprintable()):
        raise InputError(f"portfolio must be one line of printable text; got {label!r}")
    name = _newest(store) if name is None else str(name)
    model, key = load_with_key(store, name)
    data, remarks, tested = with_returns(model.data), [], None

    with ExitStack() as stack:
        executor = executor or stack.enter_context(open_executor(resolve("default", {})))
        risk = portfolio_risk(
            model.dependence,
            data,
            weights,
            levels=levels,
            n=scenarios,
            horizon=horizon,
            given=stress,
            market=model.settings.get("factors"),
            seed=seed,
            executor=executor,
        )
        if backtest and len(data.holdout) < backtesting.MIN_DAYS:
            remarks.append(
                f"No backtest: it needs {backtesting.MIN_DAYS} hold-out days, and this model has "
                f"{len(data.holdout)}. Fit it with --set holdout=250."
            )
        elif backtest:
            levels = tuple(risk.table["level"])
            n = min(scenarios, max(BACKTEST_SCENARIOS, round(100 / (1 - levels[-1]))))
            tested = backtesting.backtest(
                model.dependence, data, risk.weights, levels=levels, n=n, seed=seed, executor=executor
            )

    tables = {view: rows.assign(portfolio=label) for view, rows in _tables(risk, tested).items()}
    try:
        save_risk(store, name, key, tables)
        remarks.append(f"Stored in {store.path}: {', '.join(tables)}.")
    except StoreError as error:
        remarks.append(f"Not stored: {error}")
        warnings.warn(remarks[-1], VinestoreWarning, stacklevel=2)
    return RiskReport(name, label, risk, tested, tuple(remarks))


def _newest(store: Store) -> str:
    names = store.sql(
        "SELECT model FROM models WHERE list_contains(?, coalesce(settings ->> 'kind', 'prices')) "
        "ORDER BY coalesce(n_edges, 0) > 0 DESC, created DESC LIMIT 1",
        [list(RETURN_KINDS)],
    )
    if names.empty:
        raise InputError(f"the store must hold a model of prices or returns; {store.path} has none")
    return str(names["model"].iloc[0])


def _tables(risk: Risk, tested: backtesting.Backtest | None) -> dict[str, pd.DataFrame]:
    question = {"scenario": risk.scenario, "horizon": risk.horizon}
    origin = {"n_scenarios": risk.losses.size, "seed": risk.seed, "as_of": risk.as_of}
    tables = {
        "risk": risk.table.assign(**question, **origin),
        "risk_contributions": risk.contributions.assign(**question),
    }
    if tested is not None:
        tables["backtests"] = tested.table.assign(n_scenarios=tested.n_scenarios, seed=tested.seed)
        tables["backtest_days"] = tested.days
    return tables
