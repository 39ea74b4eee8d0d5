"""Following a model through new rows, with every parameter as it is."""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from vinestore.data import CleanOptions, Panel, ReadOptions
from vinestore.data.cleaning.joining import inferred_state, join
from vinestore.data.options import SERIES_KINDS
from vinestore.data.panel import cleaning_warnings
from vinestore.errors import InputError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import scores

# The class cannot be imported here, as its own module imports this one.
Model = Any
Options = TypeVar("Options", ReadOptions, CleanOptions)


def update(model: Model, table: Any, executor: Executor) -> Model:
    """The work of `Model.update`."""
    new = new_rows(model, table)
    for message in cleaning_warnings(new.notes):
        warnings.warn(message, VinestoreWarning, stacklevel=3)
    return extended(model, new, executor)


def new_rows(
    model: Model, table: Any, reading: Mapping[str, Any] | None = None, end: str | None = None
) -> Panel:
    """The cleaned rows of `table` after the model's last, up to the date `end`; possibly none.

    The table is read with the model's own settings, except for those in `reading`.
    """
    data: Dataset | None = model.data
    if data is None or data.kind not in SERIES_KINDS:
        got = "a model without data" if data is None else f"kind: {data.kind}"
        raise InputError(
            f"an update needs a model fitted to prices, returns or levels; got {got}, which has no "
            "next day. model.logpdf scores new rows"
        )
    state = data.cleaning
    names = data.names if state is None else state.names
    order = _order(data.names, names)
    values = data.values if names == data.names else data.values[:, order]
    known = Panel(names, data.index, values, data.kind, (None,) * len(names), data.notes)
    if state is None:
        cleaning = options_from(CleanOptions, {**model.settings, "kind": data.kind})
        state = inferred_state(known, cleaning, data.last_prices)
    options = options_from(ReadOptions, {**model.settings, **(reading or {})})
    return join(replace(known, state=state), table, options, end)


def extended(model: Model, new: Panel, executor: Executor) -> Model:
    """The model with the rows of `new` as further hold-out rows."""
    if not new.index:
        return model
    before: Dataset = model.data
    start, order = len(before.index), _order(new.names, before.names)
    data = replace(
        before.extended(new.index, new.values[:, order], seed=model.settings.get("seed", 0)),
        notes=(*before.notes, *new.notes),
        last_prices=None if new.last_prices is None else new.last_prices[order],
        cleaning=new.state,
    )
    loglik, error = scores.row_logliks(model.copula, data.u[start:], executor)
    followed, days = scores.predictive_scores(model.dependence, data, start, executor)
    return replace(
        model,
        data=data,
        row_loglik=_longer(model.row_loglik, loglik),
        row_error=None if error is None else _longer(model.row_error, error),
        row_scores=_longer(model._holdout_scores, days),
        dynamics=None if model.dynamics is None else followed,
    )


def _longer(earlier: np.ndarray | None, later: np.ndarray) -> np.ndarray | None:
    return None if earlier is None else np.concatenate([earlier, later])


def _order(names: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """Where each of `wanted` stands in `names`. An observed market is last only in the model."""
    place = {name: j for j, name in enumerate(names)}
    return [place[name] for name in wanted]


def options_from(kind: type[Options], settings: Mapping[str, Any]) -> Options:
    return kind(**{f.name: settings[f.name] for f in fields(kind) if f.name in settings})
