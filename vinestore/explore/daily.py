"""The daily page: each book's risk, what changed and why, and the day's surprises."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtri

from vinestore.data import Note
from vinestore.explore.document import document, write_document
from vinestore.explore.page import Alert, Picture, Section, Table
from vinestore.explore.plots import style
from vinestore.explore.plots.style import axes, side_legend, styled
from vinestore.explore.text import counted, listing, sentences
from vinestore.margins import Dataset
from vinestore.risk.changes import CAUSES
from vinestore.risk.measures import Risk
from vinestore.risk.portfolio import amount, compounds, gains, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN = 5
# A finding is called out if a right model gives it with no more than this chance.
RARE = 0.05
FEWEST_DAYS_TO_PLOT = 3
_MEANINGS = {
    "positions": "trades, and the holdings' changed values",
    "volatility": "how much each holding is expected to move",
    "dependence": "how far the holdings are expected to move together",
}


@dataclass(frozen=True, eq=False)
class BookDay:
    """One book's present `risk`, and its past.

    Attributes
    ----------
    record : DataFrame
        One row for each earlier `as_of`, oldest first: its `value_at_risk` and `weights`, and the
        `loss` on the next `day`, which is the data's `row`.
    change : Series or None
        A row of `explain_changes`, against the last of those days.
    """

    name: str
    risk: Risk
    record: pd.DataFrame
    change: pd.Series | None

    @property
    def last(self) -> dict[Any, Any] | None:
        return self.record.to_dict("records")[-1] if len(self.record) else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Morning:
    """All that one day's page shows. `moving` says whether the dependence changes by the day."""

    name: str
    data: Dataset
    level: float
    books: tuple[BookDay, ...]
    surprises: pd.DataFrame
    notes: tuple[Note, ...]
    moving: bool
    default_path: Path

    @cached_property
    def chapters(self) -> dict[str, Section]:
        return {
            "In brief": self._brief(),
            **{f"Book: {book.name}": self._book(book) for book in self.books},
            "Surprises": self._surprises(),
            "The data": self._data(),
        }

    def section(self) -> Section:
        """The whole page, for a notebook."""
        return Section(*(part for item in self.chapters.items() for part in item))

    def html(self) -> str:
        about = (
            f"What each book could lose on the next trading day, by the model “{self.name}”. "
            f"The Value-at-Risk (VaR) is the loss that should be exceeded on {self._odds}. "
            "The shortfall is the mean loss on such days."
        )
        return document(f"Risk after the close of {self.data.index[-1]}", about, self.chapters)

    def write(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Save the page, which needs no network and runs no script, and return its path."""
        return write_document(self.default_path if path is None else path, self.html())

    @property
    def _odds(self) -> str:
        return f"one day in {1 / (1 - self.level):,.0f}"

    def _figures(self, book: BookDay) -> pd.Series:
        return book.risk.table.set_index("level").loc[self.level]

    def _money(self, book: BookDay, value: float, sign: str = "") -> str:
        """With the decimals that give the book's VaR four digits, so that its figures add up."""
        size = abs(self._figures(book)["value_at_risk"]) or 1.0
        decimals = max(3 - math.floor(math.log10(size)), 0)
        rounded = round(value, decimals) + 0.0
        return "" if math.isnan(value) else f"{rounded:{sign if rounded else ''},.{decimals}f}"

    def _brief(self) -> Section:
        rows, alerts = [], []
        for book in self.books:
            now, last, money = self._figures(book), book.last, partial(self._money, book)
            row = {
                "book": book.name,
                "gross value": money(book.risk.weights.abs().sum()),
                f"{percent(self.level)} VaR": money(now["value_at_risk"]),
                "shortfall": money(now["shortfall"]),
            }
            if last:
                row["previous VaR"] = money(last["value_at_risk"])
                row["VaR change"] = f"{now['value_at_risk'] / last['value_at_risk'] - 1:+.1%}"
                row["mainly from"] = self._main_cause(book)
                row["day's result"] = money(-last["loss"], "+")
            rows.append(row)
            alerts += self._alerts(book)
        table = pd.DataFrame(rows).fillna("")
        table = table.loc[:, (table != "").any()]
        tested = [b for b in self.books if b.last and not math.isnan(b.last["loss"])]
        calm = "No book lost more than its previous VaR." if tested and not alerts else None
        words = ("book", "mainly from")
        right = [column for column in table if column not in words]
        shown = Table("In the unit of each book", table, max_rows=len(table), right=right)
        held = {name for book in self.books for name in book.risk.weights.index}
        doubtful = sorted(held & {note.variable for note in self.notes})
        check = doubtful and f"The data has a finding on {listing(doubtful)}; see the page's end."
        return Section(
            *alerts,
            sentences(self._market(), calm),
            shown,
            sentences(self._unusual(), check or None),
        )

    def _market(self) -> str | None:
        if not compounds(self.data):
            return None
        moves = gains(self.data, slice(-1, None))[0]
        moves = moves[~np.isnan(moves)]
        if not len(moves):
            return None
        return (
            f"On {self.data.index[-1]} the model's {counted(len(moves), 'asset')} "
            f"{'fell' if moves.mean() < 0 else 'rose'} by {abs(moves.mean()):.1%} on average."
        )

    def _alerts(self, book: BookDay) -> list[Alert]:
        found, last, money = [], book.last, partial(self._money, book)
        if last and last["loss"] > last["value_at_risk"]:
            found.append(
                f"The book “{book.name}” lost {money(last['loss'])} on {last['day']}, more than "
                f"its VaR of {money(last['value_at_risk'])}."
            )
        hits, days = _exceedances(book.record)
        if hits > 1 and bdtrc(hits - 1, days, 1 - self.level) < RARE:
            found.append(
                f"The VaR of “{book.name}” was exceeded on {hits} of the last {days} days. That "
                f"is too often for {self._odds}, so it may be too low."
            )
        if skipped := book.risk.holdings.skipped:
            share = book.risk.holdings.skipped_share
            part = "" if math.isnan(share) else f": {amount(100 * share, 3)}% of its gross value"
            found.append(f"The figures of “{book.name}” leave out {listing(skipped)}{part}.")
        return list(map(Alert, found))

    def _main_cause(self, book: BookDay) -> str:
        assert book.change is not None
        parts = book.change[list(CAUSES)]
        return str((parts * np.sign(parts.sum())).idxmax())

    def _book(self, book: BookDay) -> Section:
        now, money, weights = self._figures(book), partial(self._money, book), book.risk.weights
        long, short = weights.clip(lower=0).sum(), -weights.clip(upper=0).sum()
        held = f"{money(long)} long and {money(short)} short" if short else f"worth {money(long)}"
        opening = (
            f"{counted(len(weights), 'holding')}, {held}. The VaR is "
            f"{money(now['value_at_risk'])}, with a simulation error of "
            f"{money(now['value_at_risk_error'])}."
        )
        rows = book.risk.contributions.query("level == @self.level").head(SHOWN)
        largest = {
            "holding": rows["variable"],
            "position": rows["weight"].map(money),
            "share of the shortfall": (rows["shortfall"] / now["shortfall"]).map("{:.0%}".format),
        }
        plotted = _exceedances(book.record)[1] >= FEWEST_DAYS_TO_PLOT
        return Section(
            sentences(opening, *book.risk.notes),
            self._change(book),
            self._outcome(book),
            Picture("Each day's gain or loss, and its VaR", partial(plot_record, book, self.level))
            if plotted
            else None,
            Table("The largest risks", pd.DataFrame(largest), right=list(largest)[1:]),
        )

    def _change(self, book: BookDay) -> Section:
        last, money = book.last, partial(self._money, book)
        if last is None or book.change is None:
            return Section("This is the book's first page, so there is no earlier day to compare.")
        total = self._figures(book)["value_at_risk"] - last["value_at_risk"]
        meanings = _MEANINGS | ({} if self.moving else {"dependence": "fixed in this model"})
        rows = [(cause, book.change[cause], meanings[cause]) for cause in CAUSES]
        rest = total - book.change[list(CAUSES)].sum()
        if money(rest) != money(0.0):
            rows.append(("simulation", rest, "the earlier figure came from other scenarios"))
        table = pd.DataFrame([*rows, ("in all", total, "")], columns=["cause", "change", "meaning"])
        table["change"] = [money(value, "+") for value in table["change"]]
        caption = f"Why the VaR has {'risen' if total > 0 else 'fallen'} since {last['as_of']}"
        return Section(Table(caption, table, right=["change"]))

    def _outcome(self, book: BookDay) -> str | None:
        last, money = book.last, partial(self._money, book)
        if last is None:
            return None
        held, loss = last["weights"], last["loss"]
        columns = pd.Index(self.data.names).get_indexer(held.index).tolist()
        parts = held * gains(self.data, slice(last["row"], last["row"] + 1), columns)[0]
        if math.isnan(loss):
            return f"None of the holdings has a return on {last['day']}."
        side = "beyond" if loss > last["value_at_risk"] else "within"
        result = f"gained {money(-loss)}"
        if loss > 0:
            result = f"lost {money(loss)}, {side} its VaR of {money(last['value_at_risk'])}"
        largest = (parts * -np.sign(loss)).nlargest(3).index
        named = [
            f"{name} ({money(parts[name], '+')})" for name in largest if parts[name] * loss < 0
        ]
        noun = "losses were" if loss > 0 else "gains were"
        absent = sorted(parts.index[parts.isna()])
        hits, days = _exceedances(book.record)
        return sentences(
            f"On {last['day']} the book, as held the evening before, {result}.",
            f"Its largest {noun} in {listing(named)}." if named else None,
            f"That leaves out {listing(absent)}, with no return on that day." if absent else None,
            f"The VaR was exceeded on {hits or 'none'} of the last {days} days."
            if days > 1
            else None,
        )

    @property
    def _limit(self) -> float:
        """The score that the largest of so many passes with the chance `RARE`."""
        count = len(self.data.names) * max(self.surprises["row_label"].nunique(), 1)
        return float(-ndtri(RARE / (2 * count)))

    def _unusual(self) -> str | None:
        rare = self.surprises["variable"][self.surprises["score"].abs() > self._limit].unique()
        if not len(rare):
            return None
        return (
            f"{listing(list(rare))} departed from the other assets more than chance explains: "
            "look for news, or for a wrong price."
        )

    def _surprises(self) -> Section:
        found = self.surprises.head(SHOWN)
        if found.empty:
            return Section("There are none yet: they begin with the first day after the fit.")
        n_days = self.surprises["row_label"].nunique()
        form = "{:+.1%}".format if compounds(self.data) else "{:+.3g}".format
        books = [
            ", ".join(book.name for book in self.books if name in book.risk.weights)
            for name in found["variable"]
        ]
        table = pd.DataFrame(
            {
                "asset": found["variable"],
                "group": found["label"].fillna(""),
                "day": found["row_label"] if n_days > 1 else "",
                "move": found["move"].map(form),
                "usual move": found["volatility"].map(form).str.replace("+", "±", regex=False),
                "score": found["score"].map("{:+.1f}".format),
                "held in": books,
            }
        )
        return Section(
            self._unusual() or "No move was more unusual than chance explains.",
            Table(
                "The moves that the other assets explain least",
                table.loc[:, (table != "").any()],
                right=["move", "usual move", "score"],
            ),
            "The score says by how many standard deviations an asset did better or worse than the "
            "model expected, given all the others. A stock that stays flat while its peers fall "
            f"has a positive score. Scores within ±{self._limit:.1f} are ordinary.",
        )

    def _data(self) -> Section:
        fitted = self.data.index[self.data.n_train - 1]
        later = len(self.data.index) - self.data.n_train
        rows = [(note.variable or "", note.detail) for note in self.notes]
        return Section(
            f"The model's parameters were fitted to the data up to {fitted}, and it has followed "
            f"{counted(later, 'trading day')} since."
            + " Nothing was amiss in the new data."
            * (not rows and later > 0),
            Table("Found in the new data", pd.DataFrame(rows, columns=["asset", "finding"])),
        )


def _exceedances(record: pd.DataFrame) -> tuple[int, int]:
    """How many days were beyond their VaR, and how many were tested."""
    return int((record["loss"] > record["value_at_risk"]).sum()), int(record["loss"].notna().sum())


@styled
def plot_record(book: BookDay, level: float, *, ax: Axes | None = None) -> Axes:
    """Each day's gain or loss, above the VaR that was reported on its eve; last, the next VaR."""
    from matplotlib import ticker

    ax, days = axes(ax, size=(style.SIZE[0], 2.4)), book.record
    places, beyond = np.arange(len(days) + 1), (days["loss"] > days["value_at_risk"]).to_numpy()
    limits = [*days["value_at_risk"], book.risk.table.set_index("level")["value_at_risk"][level]]
    bars = (~beyond, style.GREY, "gain or loss"), (beyond, style.RED, "beyond the VaR")
    for chosen, colour, label in bars:
        if chosen.any():
            ax.bar(places[:-1][chosen], -days["loss"][chosen], 0.6, color=colour, label=label)
    ax.plot(places, -np.array(limits), ".-", color=style.BLUE, label=f"{percent(level)} VaR")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    labels, step = [*days["day"].str[:10], "next day"], math.ceil(len(places) / 6)
    ax.set_xticks(places[::-step], labels[::-step])
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: amount(round(x, 9))))
    ax.set_title("Gains and losses against the VaR")
    side_legend(ax)
    return ax
