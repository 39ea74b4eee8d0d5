"""A whole panel through its margins, in blocks of series."""

from collections.abc import Iterable, Iterator
from numbers import Integral, Real

import numpy as np

from vinestore.data import Note, Panel
from vinestore.errors import InputError
from vinestore.executor import Arrays, Executor
from vinestore.margins import selection
from vinestore.margins.dataset import Dataset
from vinestore.margins.margin import DISTRIBUTIONS, PARAMETERS, parameter_mask
from vinestore.margins.ranks import to_copula_scale

MIN_ROWS = 20
# Fixed, since a resumed run replays blocks by position. A block takes a fraction of a second.
SERIES_PER_BLOCK = 16
RETURN_KINDS = ("prices", "returns")


def training_rows(
    n_rows: int, holdout: float, *, kind: str = "prices", margins: str = "arma_garch"
) -> int:
    """The rows that `holdout`, a count or a share below 1, leaves; too few are refused."""
    is_number = isinstance(holdout, Real) and not isinstance(holdout, bool)
    if not is_number or not (0 <= holdout < 1 or (holdout >= 1 and float(holdout).is_integer())):
        raise InputError(f"holdout must be a count of rows or a share below 1; got {holdout!r}")
    if margins not in ("arma_garch", "ranks"):
        raise InputError(f"margins must be 'arma_garch' or 'ranks'; got {margins!r}")
    held = max(round(holdout * n_rows), 1) if 0 < holdout < 1 else int(holdout)
    n_train = n_rows - held
    garch = kind in RETURN_KINDS and margins == "arma_garch"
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
) -> Dataset:
    """Bring a panel to the copula scale, fitting on its training rows alone.

    Prices and returns are filtered by ARMA-GARCH models, unless `margins` is "ranks", and then
    ranked. Observations are only ranked, and copula data is used as it is.
    """
    values = np.ascontiguousarray(panel.values, dtype=np.float64)
    n_train = training_rows(len(values), holdout, kind=panel.kind, margins=margins)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, at least 0; got {seed!r}")
    choices: Iterable[selection.Choice | None] = [None] * len(panel.names)
    if panel.kind in RETURN_KINDS and margins == "arma_garch":
        choices = _fit_all(values[:n_train], margin_criterion, engine, executor or Executor())

    # A series is ranked here while the workers fit the later ones.
    u, fitted, notes = values.copy(), [], list(panel.notes)
    for j, (name, choice) in enumerate(zip(panel.names, choices, strict=True)):
        column = values[:, j].copy()
        fitted.append(None if choice is None else choice.margin)
        if choice is not None:
            column = choice.margin.standardise(column, n_train)
            if choice.status != selection.FITTED:
                notes.append(Note(name, "margin_fallback", "changed", selection.explain(choice)))
        if panel.kind != "copula":
            u[:, j] = to_copula_scale(column, n_train, name, int(seed))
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
    )


def _fit_all(
    training: np.ndarray, criterion: str, engine: str, executor: Executor
) -> Iterator[selection.Choice]:
    selection.check_criterion(criterion)
    models = selection.candidates(selection.default_orders(engine), DISTRIBUTIONS, engine)
    d = training.shape[1]
    tasks = (
        (training[:, start : start + SERIES_PER_BLOCK].T.copy(), models, criterion, engine)
        for start in range(0, d, SERIES_PER_BLOCK)
    )
    executor.progress("margins", 0, d)
    for count, block in enumerate(executor.map(fit_block, tasks), start=1):
        executor.progress("margins", min(count * SERIES_PER_BLOCK, d), d)
        for model, params, loglik, status in zip(*block, strict=True):
            yield selection.Choice(selection.build_margin(model, params, loglik), int(status))


def fit_block(series: np.ndarray, models: np.ndarray, criterion: str, engine: str) -> Arrays:
    """For `series` (k, rows): chosen models (k, 3), parameters (k, 8), likelihoods and statuses."""
    k = len(series)
    chosen, params = np.zeros((k, 3), dtype=np.int64), np.zeros((k, len(PARAMETERS)))
    logliks, statuses = np.zeros(k), np.zeros(k, dtype=np.int64)
    for j, returns in enumerate(series):
        margin, statuses[j] = selection.choose(returns, models, criterion, engine)
        orders = margin.ar_order, margin.ma_order
        chosen[j] = *orders, DISTRIBUTIONS.index(margin.distribution)
        params[j, parameter_mask(*orders, margin.distribution)] = margin.params
        logliks[j] = margin.loglik
    return chosen, params, logliks, statuses
