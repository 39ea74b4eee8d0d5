"""Fitting a panel's margins, and ranking what they leave."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from vinestore.data import Note, Panel
from vinestore.data.options import RETURN_KINDS, SERIES_KINDS, held_rows
from vinestore.errors import InputError
from vinestore.executor import Arrays, Executor
from vinestore.margins import selection
from vinestore.margins.dataset import Dataset, with_one_nan
from vinestore.margins.filtering import standardise
from vinestore.margins.margin import DISTRIBUTIONS, PARAMETERS, Margin, parameter_mask
from vinestore.margins.pooled.fit import PRIORS, SYMMETRIC_PRIORS
from vinestore.margins.pooled.margin import PooledMargin
from vinestore.margins.pooled.panel import fit_pooled
from vinestore.margins.ranks import to_copula_scale

MIN_ROWS = 20
# Fixed, since a resumed run replays blocks by position. A block takes a fraction of a second.
SERIES_PER_BLOCK = 16
MARGINS = ("pooled", "arma_garch", "ranks")


class _Series(NamedTuple):
    """A column's margin, what is to be ranked, and a sentence if the margin is a fall-back."""

    margin: Margin | PooledMargin | None
    residuals: np.ndarray
    fallback: str | None


def training_rows(
    n_rows: int, holdout: float, *, kind: str = "prices", margins: str = "arma_garch"
) -> int:
    """The rows that `holdout`, a count or a share below 1, leaves; too few are refused."""
    held = held_rows(n_rows, holdout)
    if margins not in MARGINS:
        raise InputError(f"margins must be 'pooled', 'arma_garch' or 'ranks'; got {margins!r}")
    n_train = n_rows - held
    garch = kind in SERIES_KINDS and margins == "arma_garch"
    needed = selection.MIN_GARCH_ROWS if garch else MIN_ROWS
    if n_train < needed:
        purpose = " for ARMA-GARCH margins" if garch else ""
        split = f" ({n_rows} rows less a holdout of {held})" if held else ""
        hint = f". With margins: ranks, {MIN_ROWS} are enough" if n_train >= MIN_ROWS else ""
        raise InputError(
            f"the training rows must number at least {needed}{purpose}; "
            f"got {max(n_train, 0)}{split}{hint}"
        )
    return n_train


def prepare(
    panel: Panel,
    *,
    holdout: float = 0,
    margins: str = "arma_garch",
    margin_criterion: str = "loglik",
    engine: str = "native",
    seed: int = 0,
    executor: Executor | None = None,
    like: Sequence[Margin] | None = None,
) -> Dataset:
    """Bring a panel to the copula scale, fitting on its training rows alone.

    Prices, returns and levels are filtered by the time series models that `margins` names, if any,
    and then ranked. Observations are only ranked, and copula data is used as it is. Missing cells
    (NaN) stay missing. ARMA-GARCH margins take the orders and distributions of any in `like`.
    """
    values = np.ascontiguousarray(panel.values, dtype=np.float64)
    values = with_one_nan(values)
    n_train = training_rows(len(values), holdout, kind=panel.kind, margins=margins)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, at least 0; got {seed!r}")
    model = margins if panel.kind in SERIES_KINDS else "ranks"
    _check_histories(values[:n_train], panel.names, model)
    executor = executor or Executor()

    u, notes = values.copy(), list(panel.notes)
    fitted: list[Margin | PooledMargin | None] = []
    if model == "arma_garch":
        series = _arma_garch(values, n_train, margin_criterion, engine, executor, like)
    elif model == "pooled":
        series = _pooled(values, n_train, panel, executor)
    else:
        series = (_Series(None, column, None) for column in values.T)
    # A series is ranked here while the workers fit the later ones.
    for j, (name, (margin, residuals, fallback)) in enumerate(
        zip(panel.names, series, strict=True)
    ):
        fitted.append(margin)
        if fallback:
            notes.append(Note(name, "margin_fallback", "changed", fallback))
        if panel.kind != "copula":
            u[:, j] = to_copula_scale(np.ascontiguousarray(residuals), n_train, name, int(seed))
    return Dataset(
        panel.names,
        panel.index,
        panel.kind,
        values,
        u,
        n_train,
        panel.labels,
        tuple(fitted),
        tuple(notes),
        panel.last_prices,
        cleaning=panel.state if panel.kind in SERIES_KINDS else None,
    )


def _check_histories(training: np.ndarray, names: Sequence[str], model: str) -> None:
    needed = selection.MIN_GARCH_ROWS if model == "arma_garch" else MIN_ROWS
    counts = (~np.isnan(training)).sum(axis=0)
    if counts.min() < needed:
        raise InputError(
            f"each variable must have at least {needed} values in the training rows for margins: "
            f"{model}; {names[counts.argmin()]} has {counts.min()}"
        )


def _pooled(
    values: np.ndarray, n_train: int, panel: Panel, executor: Executor
) -> Iterator[_Series]:
    priors = PRIORS if panel.kind in RETURN_KINDS else SYMMETRIC_PRIORS
    margins = fit_pooled(values[:n_train], panel.names, priors, executor)
    residuals = standardise(values, margins, panel.names, n_train)
    constant = f"fell back to a constant: {selection.REASONS[selection.CONSTANT]}"
    for margin, column in zip(margins, residuals.T, strict=True):
        yield _Series(margin, column, None if margin.pool else constant)


def _arma_garch(
    values: np.ndarray,
    n_train: int,
    criterion: str,
    engine: str,
    executor: Executor,
    like: Sequence[Margin] | None,
) -> Iterator[_Series]:
    choices = _fit_all(values[:n_train], criterion, engine, executor, like)
    for column, choice in zip(values.T, choices, strict=True):
        fallback = None if choice.status == selection.FITTED else selection.explain(choice)
        yield _Series(choice.margin, choice.margin.standardise(column.copy(), n_train), fallback)


def _fit_all(
    training: np.ndarray,
    criterion: str,
    engine: str,
    executor: Executor,
    like: Sequence[Margin] | None = None,
) -> Iterator[selection.Choice]:
    selection.check_criterion(criterion)
    models = selection.candidates(selection.default_orders(engine), DISTRIBUTIONS, engine)
    d = training.shape[1]
    own = [[(m.ar_order, m.ma_order, DISTRIBUTIONS.index(m.distribution))] for m in like or ()]
    blocks = (slice(start, start + SERIES_PER_BLOCK) for start in range(0, d, SERIES_PER_BLOCK))
    tasks = (
        (training[:, block].T.copy(), np.array(own[block]) if own else models, criterion, engine)
        for block in blocks
    )
    executor.progress("margins", 0, d)
    for count, block in enumerate(executor.map(fit_block, tasks), start=1):
        executor.progress("margins", min(count * SERIES_PER_BLOCK, d), d)
        for model, params, loglik, status in zip(*block, strict=True):
            yield selection.Choice(selection.build_margin(model, params, loglik), int(status))


def fit_block(series: np.ndarray, models: np.ndarray, criterion: str, engine: str) -> Arrays:
    """For `series` (k, rows): chosen models (k, 3), parameters (k, 8), likelihoods and statuses.

    The candidates `models` are the same for all series, (m, 3), or each has its own, (k, m, 3).
    """
    k = len(series)
    chosen, params = np.zeros((k, 3), dtype=np.int64), np.zeros((k, len(PARAMETERS)))
    logliks, statuses = np.zeros(k), np.zeros(k, dtype=np.int64)
    for j, returns in enumerate(series):
        margin, statuses[j] = selection.choose(
            returns[~np.isnan(returns)],
            models[j] if models.ndim == 3 else models,
            criterion,
            engine,
        )
        orders = margin.ar_order, margin.ma_order
        chosen[j] = *orders, DISTRIBUTIONS.index(margin.distribution)
        params[j, parameter_mask(*orders, margin.distribution)] = margin.params
        logliks[j] = margin.loglik
    return chosen, params, logliks, statuses
