"""The work behind ``vinestore backtest``: walk through the hold-out, store, write the pages."""

import contextlib
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from vinestore.data.panel import counted
from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.executor import Executor
from vinestore.explore import backtests as pages
from vinestore.explore.document import write_document
from vinestore.explore.report import Report
from vinestore.margins import Dataset
from vinestore.model.walking import model_backtests
from vinestore.pipeline.folders import folder_name
from vinestore.pipeline.messages import say
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.risk import BACKTEST_SCENARIOS, backtest_tables, portfolio_name
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages.reservation import scratch_file
from vinestore.risk.backtest import Backtest, checked_books, stacked
from vinestore.risk.holdings import Holdings, Weights
from vinestore.risk.portfolio import DEFAULT_LEVELS, Levels, is_quoted, with_returns
from vinestore.risk.verdict import verdict
from vinestore.store import Store
from vinestore.store.rows.arrow import hash_of
from vinestore.store.rows.risk_figures import load_with_key, save_portfolios


@dataclass(frozen=True, repr=False)
class BacktestReport:
    """A stored model's backtests by portfolio, with `remarks` on what was stored and written."""

    name: str
    tested: Mapping[str, Backtest]
    remarks: tuple[str, ...]

    def __repr__(self) -> str:
        heading = f"Model {self.name!r}. {pages.extent(*pages.rows_of(self.tested))}"
        parts = [verdict(*stacked(self.tested)), heading, pages.figures(self.tested)]
        return "\n\n".join([*map(str, parts), "\n".join(self.remarks)])


def run_backtest(
    name: str,
    weights: Sequence[Weights] = (),
    *,
    out: str | os.PathLike[str] = "outputs",
    refit: int | None = None,
    levels: Levels = DEFAULT_LEVELS,
    scenarios: int = BACKTEST_SCENARIOS,
    seed: int = 0,
    unit: str | None = None,
    skip_unknown: bool = False,
    workers: int | str | None = None,
    scheduler: str | None = None,
) -> BacktestReport:
    """Test a stored model on its hold-out days, keep the results, and write its pages again.

    The arguments not listed here are those of `Model.backtests`. With `refit`, each finished period
    has a checkpoint, from which the same call goes on after an interruption.

    Parameters
    ----------
    weights : sequence of path or "equal"
        One book each, named after its file. Without any, the standard books are tested.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers take a refit and its period each.
    """
    name, out = str(name), Path(out)
    store = Store(out / "store.duckdb")
    settings = resolve("default", {"workers": workers, "scheduler": scheduler})
    model, key = load_with_key(store, name)
    data = with_returns(model.data)
    own = _books(weights, data, unit, skip_unknown)
    books = _own_books(store, name, own, data) if own else _standard_books(store, name, data)
    question = version("vinestore"), key, data.data_id, refit, levels, scenarios, seed
    held = [(label, book.weights.to_dict()) for label, book in books.items()]
    checkpoints = scratch_file(out, name, f"backtest-{hash_of(question, held):016x}")
    resumed = ", from the last checkpoint" if checkpoints.exists() else ""
    say(f"Testing {counted(len(books), 'book')} on {counted(len(data.holdout), 'day')}{resumed}")

    with open_executor(settings.changed(scheduler=None)) as threads:
        # The periods run in turn, each on all threads, or else side by side on one thread each.
        in_turn = settings.changed(workers=1)
        with open_executor(in_turn, checkpoints, keep_checkpoints=True) as periods_on:
            within = threads if refit is None else Executor(1 if scheduler else threads.workers)
            tested = model_backtests(
                model, books, refit, within, periods_on, levels=levels, n=scenarios, seed=seed
            )

    remarks = []
    try:
        figures = {label: (books[label], backtest_tables(each)) for label, each in tested.items()}
        outdated = save_portfolios(store, name, key, figures)
        remarks.append(f"Stored in {store.path}: backtests, backtest_days.")
        remarks += [
            f"The name {label!r} stood for other holdings, whose figures were removed from "
            f"{', '.join(views)}."
            for label, views in outdated.items()
            if views
        ]
        # Only now, so that a failed write loses no work.
        with contextlib.suppress(OSError):
            checkpoints.unlink()
    except StoreError as error:
        warnings.warn(f"Not stored: {error}", VinestoreWarning, stacklevel=2)
        return BacktestReport(name, tested, (f"Not stored: {error}",))

    folder, found = out / folder_name(name), pages.verdict_chapter(*pages.rows_of(tested))
    page = write_document(folder / "backtest.html", pages.backtest_page(name, found, tested))
    report = Report(store, name, model=model, workers=settings.workers, backtest=found)
    remarks += [f"Page:   {page}", f"Report: {report.write(folder / 'report.html')}"]
    return BacktestReport(name, tested, tuple(remarks))


def _books(
    weights: Sequence[Weights], data: Dataset, unit: str | None, skip_unknown: bool
) -> dict[str, Holdings]:
    named: dict[str, Weights] = {}
    for source in weights:
        label = portfolio_name(source)
        if label in named:
            raise InputError(
                f"each book is named after its file, so the files' names must differ; got "
                f"{named[label]} and {source}"
            )
        named[label] = source
    return checked_books(named, data, unit, skip_unknown) if named else {}


def _own_books(
    store: Store, name: str, books: dict[str, Holdings], data: Dataset
) -> dict[str, Holdings]:
    """Risk figures leave out unquoted holdings, so a book with some must not displace them."""
    taken, quoted = _with_risk(store, name), is_quoted(data)
    return {
        label + " (with unquoted)" * (label in taken and not quoted[book.columns].all()): book
        for label, book in books.items()
    }


def _with_risk(store: Store, name: str) -> set[str]:
    return set(store.sql("SELECT portfolio FROM risk WHERE model = ?", [name])["portfolio"])


def _standard_books(store: Store, name: str, data: Dataset) -> dict[str, Holdings]:
    """A standard book leaves its name to a portfolio of the user's that has risk figures."""
    taken = _with_risk(store, name)
    return {
        f"{label} (standard)" if label in taken else label: book
        for label, book in checked_books(None, data).items()
    }
