"""The work behind the daily notebook: update, each book's risk, and what has changed."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data import CleanOptions, Note
from vinestore.data.panel import listing
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.explore.daily import BookDay, Morning
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.model import Model
from vinestore.pipeline.folders import folder_name
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.risk import SCENARIOS, portfolio_name, run_risk
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.update import Update, run_update
from vinestore.risk.changes import explain_changes
from vinestore.risk.daily import realised_losses
from vinestore.risk.holdings import is_equal
from vinestore.risk.measures import Risk
from vinestore.risk.portfolio import DEFAULT_LEVELS, check_levels, gains
from vinestore.store import Store

DAYS_OF_RECORD = 60
# The rule and action of the note on a last row that looks like a holiday.
_NOT_TAKEN = ("holiday", "flagged")

_EARLIER_DAYS = """
SELECT as_of, value_at_risk, list(variable) AS variables, list(weight) AS weights
FROM risk_history JOIN holdings USING (model, portfolio, as_of)
WHERE model = ? AND portfolio = ? AND level = ? AND scenario = '' AND horizon = 1
GROUP BY ALL
"""
_NOTES_OF_LAST_UPDATE = """
SELECT variable, rule, action, detail FROM normalised.data_notes
JOIN normalised.models ON result = update_result WHERE model = ? ORDER BY position
"""


def run_daily(
    name: str | None,
    data: Any,
    books: Any = "equal",
    *,
    out: str | os.PathLike[str] = "outputs",
    as_of: str | dt.date | None = None,
    reading: Mapping[str, Any] | None = None,
    level: float = 0.99,
    scenarios: int = SCENARIOS,
    unit: str | None = None,
    skip_unknown: bool = False,
    seed: int = 0,
) -> Morning:
    """Update a stored model, store each book's risk, and gather what the day's page shows.

    Parameters
    ----------
    data : path, or any table that `Model.update` takes
    books : path, list of paths, mapping or "equal"
        Files of holdings, a folder of such files, or holdings by the book's name.
    as_of : date, optional
        The day on which the data must end; later rows are left for later. By default all rows are
        taken, and they must reach the last weekday before today.
    reading : mapping, optional
        As for `run_update`.
    """
    if name is None or data is None:
        raise InputError("name must be a stored model, and data the file with its new rows")
    name, named, day = str(name), _named_books(books), CleanOptions(end=as_of).end  # type: ignore[arg-type]
    levels = check_levels([*DEFAULT_LEVELS, level], scenarios)
    store = Store(Path(out) / "store.duckdb")
    with open_executor(resolve("default", {})) as executor:
        update = run_update(name, data, out=out, end=day, reading=reading, executor=executor)
        _check_fresh(update, day)
        model = update.model
        assert model.data is not None
        risks = {}
        for label, weights in named.items():
            try:
                risks[label] = run_risk(
                    name,
                    weights,
                    out=out,
                    levels=levels,
                    scenarios=scenarios,
                    portfolio=label,
                    backtest=False,
                    seed=seed,
                    unit=unit,
                    skip_unknown=skip_unknown,
                    executor=executor,
                ).risk
            except InputError as error:
                raise InputError(f"the book {label!r}: {error}") from error
        records = {label: _record(store, name, label, level, model.data) for label in risks}
        changes = _changes(model, risks, records, level, executor)
    days = [BookDay(label, risks[label], records[label], changes.get(label)) for label in risks]
    first = min((r["row"].iloc[-1] for r in records.values() if len(r)), default=None)
    stored = store.sql(_NOTES_OF_LAST_UPDATE, [name]).astype(object)
    notes = [Note(*row) for row in stored.where(stored.notna(), None).itertuples(index=False)]
    return Morning(
        name=name,
        data=model.data,
        level=level,
        books=tuple(days),
        surprises=_surprises(store, name, model.data, first),
        notes=tuple(dict.fromkeys([*notes, *update.notes])),
        moving=model.dynamics is not None,
        default_path=Path(out) / folder_name(name) / f"daily-{model.data.index[-1][:10]}.html",
    )


def _named_books(books: Any) -> dict[str, Any]:
    if isinstance(books, Mapping):
        named = {portfolio_name(weights, label): weights for label, weights in books.items()}
    else:
        files = (
            list(books) if isinstance(books, Sequence) and not isinstance(books, str) else [books]
        )
        if not all(isinstance(file, str | os.PathLike) for file in files):
            raise InputError(f"books must be files, a folder, or a dict by name; got {books!r}")
        if len(files) == 1 and not is_equal(files[0]) and (folder := Path(files[0])).is_dir():
            # Excel leaves a lock file, ~$book.xlsx, beside a workbook that is open.
            files = [f for f in sorted(folder.iterdir()) if f.is_file() and f.name[0] not in ".~"]
        named = {portfolio_name(file): file for file in files}
        if len(named) < len(files):
            raise InputError(f"books must have different file names; got {listing(files)}")
    if not named:
        raise InputError(f"books must hold at least one book; got none in {books!r}")
    return named


def _check_fresh(update: Update, wanted: str | None) -> None:
    data = update.model.data
    assert data is not None
    try:
        last = dt.datetime.fromisoformat(data.index[-1]).date().isoformat()
    except ValueError:
        raise InputError("a daily page needs data with dates; this model's has none") from None
    due = wanted or str(np.busday_offset(dt.date.today(), -1, roll="forward"))
    if last < due:
        why = "".join(f" {n.detail}." for n in update.notes if (n.rule, n.action) == _NOT_TAKEN)
        raise InputError(
            f"the data is stale: it ends on {last}, and must reach {due}.{why} No page was made. "
            f"If the market was closed since, set as_of to {last}"
        )
    if wanted and last > wanted:
        raise InputError(f"as_of must not lie before the model's last row, {last}; got {wanted}")


def _record(store: Store, name: str, book: str, level: float, data: Dataset) -> pd.DataFrame:
    """The book's earlier figures, each with the `loss` of its holdings on the next `day`."""
    days = store.sql(_EARLIER_DAYS, [name, book, level])
    days["row"] = pd.Index(data.index).get_indexer(days["as_of"]) + 1
    days = days[days["row"].between(data.n_train, len(data.index) - 1)]
    days = days.sort_values("row").tail(DAYS_OF_RECORD)
    held = [pd.Series(w, v) for v, w in zip(days["variables"], days["weights"], strict=True)]
    losses = [
        realised_losses({book: weights}, data, slice(row, row + 1))[0, 0]
        for weights, row in zip(held, days["row"], strict=True)
    ]
    labels = [data.index[row] for row in days["row"]]
    return days.drop(columns="variables").assign(weights=held, loss=losses, day=labels)


def _changes(
    model: Model,
    risks: Mapping[str, Risk],
    records: Mapping[str, pd.DataFrame],
    level: float,
    executor: Executor,
) -> dict[str, pd.Series]:
    """The causes of each book's change. Books with the same earlier day share the scenarios."""
    assert model.data is not None
    by_day: dict[int, dict[str, tuple[pd.Series, pd.Series]]] = {}
    for label, record in records.items():
        for earlier in record.tail(1).to_dict("records"):
            books = by_day.setdefault(len(model.data.index) - earlier["row"], {})
            books[label] = earlier["weights"], risks[label].weights
    risk = next(iter(risks.values()))
    changes: dict[str, Any] = {}
    for back, books in by_day.items():
        table = explain_changes(
            model.dependence,
            model.data,
            books,
            back,
            level=level,
            n=risk.losses.size,
            seed=risk.seed,
            executor=executor,
        )
        changes |= {label: table.loc[label] for label in books}
    return changes


def _surprises(store: Store, name: str, data: Dataset, first: int | None) -> pd.DataFrame:
    """Those from the row `first` on, or of the last row, with each `move` and its `volatility`."""
    found = store.sql(
        "SELECT variable, row_label, row_index - 1 AS row, score FROM surprises "
        "WHERE model = ? AND row_index > ? ORDER BY abs(score) DESC",
        [name, int(len(data.index) - 1 if first is None else first)],
    )
    columns, rows = pd.Index(data.names).get_indexer(found["variable"]), found["row"].to_numpy()
    each, place = np.unique(columns, return_inverse=True)
    forecast = MarginForecast.of(data, each.tolist()).volatility if len(each) else np.empty((0, 0))
    return found.assign(
        move=gains(data, slice(None), each.tolist())[rows, place],
        volatility=forecast[place, rows - data.n_train],
        label=[data.labels[j] for j in columns],
    )
