"""The verdict of a model's backtests: the first chapter of its report, and a page of its own."""

import shlex
from collections.abc import Mapping
from functools import partial

import pandas as pd

from vinestore.data.options import SERIES_KINDS
from vinestore.data.panel import counted, listing
from vinestore.errors import InputError
from vinestore.explore.document import document
from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.risk import plot_backtest, verdict_section
from vinestore.model import Model
from vinestore.risk import backtest as backtesting
from vinestore.risk.backtest import Backtest
from vinestore.risk.portfolio import percent
from vinestore.risk.verdict import RIVAL_TITLES
from vinestore.store import Store

# A report runs its own backtest if there are enough days to judge, and if that is cheap: its cost
# grows with the variables times the hold-out days, and at this limit is about a tenth of a run's.
QUICK_SCENARIOS, QUICK_FEWEST_DAYS, QUICK_MOST_CELLS = 2048, 100, 40_000
# Up to this many books, each has its tests in the terminal, and its own plot on the page.
FEW_BOOKS = 6

Rows = tuple[pd.DataFrame, pd.DataFrame]


def rows_of(tested: Mapping[str, Backtest]) -> Rows:
    """Backtests of one run, as the rows of the views `backtests` and `backtest_days`."""
    (table, days), first = backtesting.stacked(tested), next(iter(tested.values()))
    return table.assign(n_scenarios=first.n_scenarios, refit=first.refit), days


def extent(table: pd.DataFrame, days: pd.DataFrame) -> str:
    """What was tested, and how."""
    books, refit = list(table["portfolio"].unique()), table["refit"].iloc[0]
    first, last = days.sort_values("position")["day"].iloc[[0, -1]]
    which = listing([repr(book) for book in books], last=" and ")
    which = f"{len(books)} books" if len(books) > FEW_BOOKS else which
    how = "The parameters stay as they were fitted."
    return (
        f"One-day VaR of {which} on {counted(days['position'].nunique(), 'day')}, {first} to "
        f"{last}, from {table['n_scenarios'].iloc[0]:,} scenarios. "
        + (how if pd.isna(refit) else backtesting.refit_note(int(refit)))
    )


def verdict_chapter(table: pd.DataFrame, days: pd.DataFrame) -> Section:
    """The headline, what it rests on, and then the reasons and plots."""
    headline, *rest = verdict_section(table, days).blocks
    return Section(headline, extent(table, days), *rest)


def report_verdict(store: Store, name: str, model: Model, workers: int | None) -> Section | None:
    """From a stored backtest, or else from a quick one. None for data that are no time series."""
    data = model.data
    if data is None or data.kind not in SERIES_KINDS:
        return None
    n_days, stored = len(data.holdout), _stored_rows(store, name)
    command = f"vinestore backtest {shlex.quote(name)}"
    if stored:
        return verdict_chapter(*stored)
    if n_days < backtesting.MIN_DAYS:
        return Section(
            "Whether this model's risk figures hold is not tested, as it has "
            f"{counted(n_days, 'hold-out day')}. Fit it with --set holdout=250 to find out."
        )
    untested = f"Whether this model's risk figures hold is not tested yet. To find out: {command}"
    if n_days < QUICK_FEWEST_DAYS or n_days * len(data.names) > QUICK_MOST_CELLS:
        return Section(untested)
    try:
        tested = model.backtests(n=QUICK_SCENARIOS, workers=workers)
    except InputError as error:
        return Section(f"The standard books could not be tested: {error}.")
    return Section(
        verdict_chapter(*rows_of(tested)),
        "This is a quick test of the standard books. For a full one, with refits or with your own "
        f"books: {command} [--refit 125] [--weights FILE]",
    )


def _stored_rows(store: Store, name: str) -> Rows | None:
    """Those stored backtests that were made alike. The most books win, then the latest day."""
    table, days = (
        store.sql(f"SELECT * FROM {view} WHERE model = ? ORDER BY portfolio, {order}", [name])
        for view, order in (("backtests", "level"), ("backtest_days", "level, position"))
    )
    # Format 1 kept no figures of the rivals.
    table = table[table["quantile_loss"].notna()]
    if table.empty:
        return None
    ends = table["portfolio"].map(days.groupby("portfolio")["position"].max())
    alike = table.groupby([ends, table["refit"].fillna(0), "n_scenarios"])
    _, table = max(alike, key=lambda group: (group[1]["portfolio"].nunique(), group[0]))
    return table, days[days["portfolio"].isin(table["portfolio"])]


def figures(tested: Mapping[str, Backtest], most_books: int = FEW_BOOKS) -> Section:
    """The model beside its rivals, the tests of up to `most_books` books, and any notes."""
    table = backtesting.stacked(tested)[0]
    level = percent(table["level"].max())
    board = backtesting.scoreboard(tested).rename(index={"model": "the model", **RIVAL_TITLES})
    columns = ["forecast", "quantile loss over GJR-GARCH's", f"beyond the {level} VaR", "red books"]
    formats = {columns[1]: ".3f", columns[2]: ".2%"}
    parts: list[Table | str] = [
        Table("Beside the rivals", board.reset_index().set_axis(columns, axis=1), formats)
    ]
    if len(tested) <= most_books:
        captions = "Exceedances and p-values", "Quantile loss, and the test of the shortfall"
        texts = backtesting.readable(table.drop(columns="portfolio"))
        for caption, text in zip(captions, texts, strict=True):
            rows = pd.concat([table["portfolio"], text], axis=1)
            folded = len(tested) > FEW_BOOKS
            parts.append(Table(caption, rows, max_rows=len(rows), folded=folded, right=list(text)))
    notes = [f"{book}: {' '.join(each.notes)}" for book, each in tested.items() if each.notes]
    if any(each.absent for each in tested.values()):
        notes.append("A holding counts as not held on a day on which it has no return.")
    return Section(*parts, *notes)


def backtest_page(name: str, found: Section, tested: Mapping[str, Backtest]) -> str:
    """One offline page: the verdict `found`, the figures, and the days of a few books.

    Of many books, those are shown whose number of exceedances is least likely.
    """
    chapters = {"Verdict": found, "Figures": figures(tested, len(tested))}
    shown, lead = list(tested), None
    if len(shown) > FEW_BOOKS:
        shown = sorted(shown, key=lambda book: tested[book].table["kupiec_p"].iloc[-1])[:3]
        lead = "The three books whose exceedances are furthest from their due number."
    days = [
        Section(
            f"The book {book!r}:",
            Picture("Daily losses and VaR", partial(plot_backtest, tested[book])),
        )
        for book in shown
    ]
    chapters["Day by day"] = Section(lead, *days)
    return document(f"Backtest of {name}", "Each book is reset to its weights daily.", chapters)
