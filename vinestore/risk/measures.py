"""Value-at-Risk, expected shortfall and each holding's part in them, with Monte Carlo errors.

References
----------
Acerbi and Tasche (2002), On the coherence of expected shortfall, Journal of Banking & Finance 26,
1487-1503. Tasche (2008), Capital allocation to business units and sub-portfolios: the Euler
principle. Glasserman (2004), Monte Carlo Methods in Financial Engineering, section 4.3.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.data.panel import listing
from vinestore.dynamics import Dependence
from vinestore.errors import VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.risk import portfolio
from vinestore.risk.holdings import Holdings, Weights, resolve
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, amount, money, percent
from vinestore.risk.scenarios import scenario_blocks
from vinestore.risk.stress import Given, read_stress
from vinestore.validation import whole_number

FIGURES = ["value_at_risk", "value_at_risk_error", "shortfall", "shortfall_error"]
CONTRIBUTIONS_SHOWN = 5
# For about so many rows, a crash raises the forecast volatility.
RECENT_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """A portfolio's simulated losses. A loss is positive, and in the unit of the `weights`.

    Attributes
    ----------
    table : DataFrame
        One row a `level`: `value_at_risk` and `shortfall`, each with its Monte Carlo standard
        error (`value_at_risk_error`, `shortfall_error`).
    contributions : DataFrame
        The same for each `level` and `variable`, with its `weight`, largest shortfall first.
        They sum to the figures in `table`.
    losses : ndarray of shape (n,)
        The loss in each scenario.
    weights : Series
        Money by name. Shares are valued at the last prices.
    horizon : int
        The number of days ahead.
    scenario : str
        The stress; empty without one.
    extrapolated : bool
        Whether the stress is rarer than any training row.
    as_of : str
        The data's last row.
    effective_sample_size : float
        Below n if the scenarios of a stress had to be resampled.
    limited : int
        How many of the holdings' simulated returns met their limit.
    seed : int
        The seed of the simulation.
    value : float
        The book's net value, with its cash.
    skipped_share : float
        The share of the gross value that `skip_unknown` left out.
    stress_loss : float or None
        The mean loss under the stress. `table` then tells how much worse it could turn out.
    variance_reduction : float
        Each figure of `table` is at least as precise as from this many times n independent
        scenarios. Models with dynamics spread the market evenly over their scenarios.
    notes : tuple of str
        What was assumed or left out.

    Examples
    --------
    >>> risk = model.risk("equal", n=2000, given="the market falls 10%")
    >>> round(risk.value, 6), round(risk.stress_loss, 6)
    (1.0, 0.1)
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    losses: np.ndarray
    weights: pd.Series
    horizon: int
    scenario: str
    extrapolated: bool
    as_of: str
    effective_sample_size: float
    limited: int
    seed: int
    holdings: Holdings
    variance_reduction: float
    notes: tuple[str, ...]

    @property
    def value(self) -> float:
        return self.holdings.value

    @property
    def skipped_share(self) -> float:
        return self.holdings.skipped_share

    @property
    def stress_loss(self) -> float | None:
        return float(self.losses.mean()) if self.scenario else None

    def __repr__(self) -> str:
        level = self.table["level"].iloc[-1]
        largest = self.contributions[self.contributions["level"] == level].head(CONTRIBUTIONS_SHOWN)
        holdings = readable(largest).drop(columns="level")
        holdings.insert(0, "weight", largest["weight"].map(amount))
        holdings.insert(0, "variable", largest["variable"].map(_printable))
        if is_certain(self):
            holdings = holdings.drop(columns="VaR").rename(columns={"shortfall": "loss"})
            figures = [f"Largest losses\n{_as_text(holdings)}"]
        else:
            caption = "How much worse it could turn out, given the stress\n" * bool(self.scenario)
            figures = [
                caption + _as_text(readable(self.table)),
                f"Largest contributions at {percent(level)}\n{_as_text(holdings)}",
            ]
        parts = ["\n".join(preamble(self)), *figures, "\n".join(footnotes(self))]
        return "\n\n".join(filter(None, parts))


def is_certain(risk: Risk) -> bool:
    """Whether the stress fixes the loss, so that all scenarios agree."""
    return bool(risk.scenario) and bool(np.ptp(risk.losses) <= 1e-8 * abs(risk.losses[0]))


def preamble(risk: Risk) -> list[str]:
    """Sentences on what was asked."""
    days = "the day" if risk.horizon == 1 else f"the {risk.horizon} days"
    lines = [f"Loss on {risk.holdings} in {days} after {risk.as_of}.", risk.holdings.describe()]
    if risk.scenario:
        when = " on the first day" * (risk.horizon > 1)
        loss = "loss" if is_certain(risk) else "mean loss"
        lines.append(f"Stress{when}: {risk.scenario}.")
        lines.append(f"The {loss} under this stress is {money(risk.losses.mean())}.")
    if risk.extrapolated:
        lines.append("The stress is rarer than any training day, so the figures extrapolate.")
    return lines


def footnotes(risk: Risk) -> list[str]:
    """Sentences on how far the figures can be trusted."""
    if is_certain(risk):
        return list(risk.notes)
    n, effective = risk.losses.size, risk.effective_sample_size
    worth = f", worth {effective:,.0f} independent ones" * (effective < n - 1)
    if risk.variance_reduction >= 1.5:
        worth = f", as precise as {round(n * risk.variance_reduction, -3):,.0f} independent ones"
    lines = [f"{n:,} scenarios{worth}; ± is one Monte Carlo standard error."]
    if risk.limited:
        returns = n * len(risk.weights)
        lines.append(f"Of {returns:,} simulated returns, {risk.limited:,} met their limit.")
    return [*lines, *risk.notes]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The levels, and each figure with its error, as text."""
    text = table[["level"]].map(percent)
    for title, key in (("VaR", "value_at_risk"), ("shortfall", "shortfall")):
        text[title] = list(map(_with_error, table[key], table[f"{key}_error"]))
    return text


def _as_text(table: pd.DataFrame) -> str:
    widths = {name: table[name].str.len().max() + 2 for name in table.columns[1:]}
    return table.to_string(index=False, col_space=widths)


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _with_error(value: float, error: float) -> str:
    """Both to the error's second digit."""
    if error <= 1e-9 * abs(value):
        return amount(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def portfolio_risk(
    dependence: Dependence,
    data: Dataset | None,
    weights: Weights,
    *,
    levels: Levels = DEFAULT_LEVELS,
    n: int = 100_000,
    horizon: int = 1,
    given: Given = None,
    market: str | None = None,
    seed: int = 0,
    unit: str | None = None,
    skip_unknown: bool = False,
    advice: Sequence[str] = (),
    executor: Executor | None = None,
) -> Risk:
    """The risk of holding `weights` through the `horizon` days after the data's last row.

    The arguments are those of `Model.risk`, and `advice` joins the result's notes.
    The scenarios are those of `forecast` with the same arguments. They pass in blocks, and only
    the worst are kept by holding.
    """
    data = portfolio.with_returns(data)
    book = resolve(weights, data, unit=unit, skip_unknown=skip_unknown)
    columns, held = book.columns, book.weights
    n, horizon = whole_number("n", n, 1), whole_number("horizon", horizon, 1)
    seed, levels = whole_number("seed", seed, 0), portfolio.check_levels(levels, n)
    stress = read_stress(given, dependence, data, market)
    replayed = () if stress.replayed is None else (data.index[stress.replayed],)
    relevant = (*data.index[-RECENT_ROWS:], *replayed)
    for doubt in (unseen := portfolio.unseen_moves(held, data, relevant, "these figures")):
        warnings.warn(doubt, VinestoreWarning, stacklevel=3)
    worst = _Worst(min(n, _window(portfolio.tail_size(n, levels[0])).stop))
    check_memory(8 * (3 * worst.size * len(held) + 2 * n), f"the worst of {n:,} scenarios")

    losses, effective, limited = [], 0.0, 0
    shared = _SharedErrors(len(held), n)
    executor = executor or Executor()
    for block in scenario_blocks(dependence, data, columns, n, horizon, stress, seed, executor):
        parts = np.multiply(block.returns, -held.to_numpy()[:, None], out=block.returns)
        losses.append(parts.sum(axis=0))
        if block.shared_errors is not None:
            shared.add(block.shared_errors, losses[-1], parts)
        worst.add(losses[-1], parts)
        effective, limited = effective + block.effective, limited + block.limited

    totals, parts = worst.descending()
    all_losses = np.concatenate(losses)
    all_losses.flags.writeable = False
    stratified = getattr(dependence, "stratified", False) and not stress.description
    rows, tables, reductions = [], [], []
    for level in levels:
        tail = portfolio.tail_size(n, level)
        total = shared.widen(_figures(totals, totals[None], tail, n, effective), slice(1))
        reductions.append(
            _variance_reduction(all_losses, totals[tail - 1]) if stratified else (1, 1)
        )
        total[["value_at_risk_error", "shortfall_error"]] /= np.sqrt(reductions[-1])
        rows.append(total.assign(level=level))
        table = _figures(totals, parts, tail, n, effective)
        table = shared.widen(table, slice(1, None))
        table = table.assign(level=level, variable=held.index, weight=held.to_numpy())
        tables.append(table.sort_values("shortfall", ascending=False, kind="stable"))
    return Risk(
        table=pd.concat(rows, ignore_index=True)[["level", *FIGURES]],
        contributions=pd.concat(tables, ignore_index=True)[
            ["level", "variable", "weight", *FIGURES]
        ],
        losses=all_losses,
        weights=held,
        horizon=horizon,
        scenario=stress.description,
        extrapolated=stress.extrapolated,
        as_of=data.index[-1],
        effective_sample_size=effective,
        limited=limited,
        seed=seed,
        holdings=book,
        variance_reduction=float(np.min(reductions)),
        notes=(*book.notes, *unseen, *_replay_notes(stress.replayed, book, data), *advice),
    )


def _replay_notes(row: int | None, book: Holdings, data: Dataset) -> list[str]:
    absent = [] if row is None else book.weights.index[np.isnan(data.values[row, book.columns])]
    if not len(absent):
        return []
    return [
        f"With no return on that day, these follow the others' average: {listing(list(absent))}."
    ]


class _Worst:
    """The `size` scenarios with the largest losses so far, by holding."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._threshold = -math.inf
        self._totals: list[np.ndarray] = []
        self._parts: list[np.ndarray] = []

    def add(self, totals: np.ndarray, parts: np.ndarray) -> None:
        chosen = np.argsort(-totals, kind="stable")[: self.size]
        chosen = chosen[totals[chosen] > self._threshold]
        self._totals.append(totals[chosen])
        self._parts.append(parts[:, chosen])
        if sum(map(len, self._totals)) > 1.5 * self.size:
            self._threshold = self.descending()[0][-1]

    def descending(self) -> tuple[np.ndarray, np.ndarray]:
        """Their losses (size,) and the holdings' (holdings, size); the rest is forgotten."""
        totals = np.concatenate(self._totals)
        order = np.argsort(-totals, kind="stable")[: self.size]
        self._parts = [np.concatenate(self._parts, axis=1)]
        self._totals, self._parts = [totals[order]], [self._parts[0][:, order]]
        return self._totals[0], self._parts[0]


class _SharedErrors:
    """The errors of the regression behind a group's move: in the total, then in each holding."""

    def __init__(self, holdings: int, n: int) -> None:
        self._n, self._scale_variance = n, 0.0
        self._mean, self._mean_variance = np.zeros((2, holdings + 1))

    def add(self, variances: np.ndarray, totals: np.ndarray, parts: np.ndarray) -> None:
        share = totals.size / self._n
        self._mean += share * np.r_[totals.mean(), parts.mean(axis=1)]
        self._mean_variance += share**2 * variances[0] * np.r_[totals.var(), parts.var(axis=1)]
        self._scale_variance += share**2 * variances[1]

    def widen(self, figures: pd.DataFrame, rows: slice) -> pd.DataFrame:
        for key in ("value_at_risk", "shortfall"):
            by_scale = self._scale_variance * (figures[key] - self._mean[rows]) ** 2
            extra = np.sqrt(self._mean_variance[rows] + by_scale)
            figures[f"{key}_error"] = np.hypot(figures[f"{key}_error"], extra)
        return figures


def _variance_reduction(losses: np.ndarray, value_at_risk: float) -> tuple[float, float]:
    """By what factor two draws in each stratum cut the variance of the VaR, and of the shortfall.

    The errors of these figures are those of the mean of an exceedance's indicator, and of its size.
    Half the squared difference within a pair estimates the variance within its stratum.
    """
    pairs = losses[: losses.size // 2 * 2].reshape(2, -1)
    factors = []
    for y in ((pairs >= value_at_risk).astype(np.float64), np.maximum(pairs - value_at_risk, 0.0)):
        # The pairs of a short tail may all agree by chance, so one that differs is added.
        typical = (y**2).sum() / max(np.count_nonzero(y), 1)
        within = (((y[0] - y[1]) ** 2).sum() + typical) / y.size
        factors.append(max(y.var() / within, 1.0) if within else 1.0)
    return factors[0], factors[1]


def _window(tail: int) -> slice:
    """The ranks around the VaR, the `tail`-th largest loss, that tell what happens at it."""
    half = min(tail // 3 + 3, tail - 1)
    return slice(tail - 1 - half, tail + half)


def _figures(
    totals: np.ndarray, parts: np.ndarray, tail: int, n: int, effective: float
) -> pd.DataFrame:
    """The `FIGURES` of each row of `parts`, whose columns are in descending order of `totals`.

    A holding's VaR is its expected loss when the portfolio loses exactly the VaR. It is read off
    a regression on the portfolio's loss in the window; such lines sum to the identity.
    """
    share, window = tail / n, _window(tail)
    offsets = totals[window] - totals[tail - 1]
    centred = offsets - offsets.mean()
    means = parts[:, window].mean(axis=1)
    deviations = parts[:, window] - means[:, None]
    slopes = (deviations * centred).sum(axis=1) / ((centred**2).sum() or 1.0)
    value_at_risk = means - slopes * offsets.mean()
    scatter = (deviations - slopes[:, None] * centred).var(axis=1) / offsets.size

    # The rank of the true quantile is binomial; the window's spacing turns ranks into losses.
    quantile_error = math.sqrt(tail * (1 - share)) * np.ptp(offsets) / (offsets.size - 1)
    # Shortfall is VaR + E[excess; tail] / share, and an error in VaR cancels to first order.
    excess = parts[:, :tail] - value_at_risk[:, None]
    mean_excess = excess.mean(axis=1)
    excess_variance = excess.var(axis=1) + (1 - share) * mean_excess**2
    inflation = n / effective
    figures = (
        value_at_risk,
        np.sqrt(inflation * (scatter + (slopes * quantile_error) ** 2)),
        value_at_risk + mean_excess,
        np.sqrt(inflation * excess_variance / tail),
    )
    return pd.DataFrame(dict(zip(FIGURES, figures, strict=True)))
