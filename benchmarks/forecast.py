"""Risk figures and scores on days that no fit has seen: ``python -m benchmarks.forecast``.

Each table is named on the command line. ``--data`` takes a price file of another market.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import vinestore as vs
from benchmarks.common import print_table, shared_file
from vinestore.data import read_labels
from vinestore.diagnostics.comparison import mean_test
from vinestore.risk.backtest import scoreboard

SCENARIOS, TRAINING = 5000, 999
FORECAST = {"preset": "forecast"}
MODELS = {
    "`forecast`": FORECAST,
    "`default`": {},
    "`student_shrunk`": FORECAST | {"method": "student_shrunk"},
    "`student_dcc`": FORECAST | {"method": "student_dcc"},
}
PARTS = {
    "`forecast`": FORECAST,
    "ARMA-GARCH margins": FORECAST | {"margins": "arma_garch"},
    "no dynamics": FORECAST | {"dynamics": False},
    "no group factors": FORECAST | {"group_factors": 0},
    "no group or volatility factor": FORECAST | {"factors": 1},
    "symmetric links": FORECAST | {"skewed_links": False},
    "AIC for the edge penalty": FORECAST | {"criterion": "aic"},
}
TAIL = 0.05


class Panel(NamedTuple):
    prices: pd.DataFrame
    labels: Any
    holdout: int

    def fit(self, settings: dict[str, Any]) -> vs.Model:
        return vs.fit(self.prices, labels=self.labels, holdout=self.holdout, **settings)


@cache
def panel(name: str) -> Panel:
    if name in ("stocks88", "stocks20"):
        prices = vs.read_table(shared_file("data/stocks88.csv")).dropna(axis=1)
        return Panel(prices.iloc[:, ::4].iloc[:, :20] if name == "stocks20" else prices, None, 250)
    file, step, holdout = {"crisis": ("us_crisis", 1, 750), "calm": ("us2131", 8, 500)}[name]
    prices = vs.read_table(shared_file(f"data/{file}.parquet"))
    labels = read_labels(shared_file(f"data/{file}_sectors.csv"))
    return Panel(prices.iloc[: TRAINING + holdout + 1, ::step], labels, holdout)


def crashes_over_rallies(u: np.ndarray) -> float:
    """How often two variables are among their worst days together, over the same for the best."""
    pairs = [(k * (k - 1)).mean() for k in ((u < TAIL).sum(axis=1), (u > 1 - TAIL).sum(axis=1))]
    return pairs[0] / pairs[1]


def verdict(row: pd.Series) -> tuple[str, str, int]:
    return f"{row['loss']:.3f}", f"{row['exceeded']:.2%}", int(row["red"])


def compared(
    data: Panel, models: dict[str, dict[str, Any]], refit: int | None = None
) -> Iterator[tuple[object, ...]]:
    """Each model's scoreboard, and its score per day against the first model's."""
    first = None
    for label, settings in models.items():
        model = data.fit(settings)
        first = model.row_scores if first is None else first
        lead = model.row_scores - first
        board = scoreboard(model.backtests(n=SCENARIOS, refit=refit))
        score = (
            f"{lead.mean():+.2f} ± {mean_test(lead)[0]:.2f}"
            if lead.any()
            else f"{first.mean():.2f}"
        )
        ratio = crashes_over_rallies(model.sample(20_000, seed=0).to_numpy())
        yield label, *verdict(board.loc["model"]), score, f"{ratio:.2f}"
    for rival in ("garch", "ewma"):
        yield rival, *verdict(board.loc[rival]), "", ""
    yield "training rows", "", "", "", "", f"{crashes_over_rallies(model.data.train):.2f}"


def refit_costs() -> Iterator[tuple[object, ...]]:
    """Processor time on one thread for the crisis' training rows, moved on by 125 days."""
    prices, labels = panel("crisis")[:2]
    earlier, later = prices.iloc[: TRAINING + 1], prices.iloc[125 : TRAINING + 126]
    for preset in ("forecast", "default", "paper"):
        model = vs.fit(earlier, labels=labels, preset=preset)
        clock = [time.process_time()]
        vs.fit(later, labels=labels, preset=preset, workers=1)
        clock.append(time.process_time())
        refitted = model.refit(later, workers=1)
        clock.append(time.process_time())
        assert refitted.loglik is not None
        fresh, alone, scoring = np.diff([*clock, time.process_time()])
        shares = alone / fresh, (alone + scoring) / fresh
        yield f"`{preset}`", f"{fresh:.1f} s", *(f"{share:.2f}" for share in shares)


def hidden_history() -> Iterator[tuple[object, ...]]:
    """The crisis, with the first 70% of the training rows hidden for a third of the stocks."""
    data = panel("crisis")
    complete = data.fit(FORECAST).backtests(n=SCENARIOS)
    yield "complete", *verdict(scoreboard(complete).loc["model"])
    prices = data.prices.copy()
    prices.iloc[: round(0.7 * TRAINING), ::3] = np.nan
    books = {name: tested.weights for name, tested in complete.items()}
    tested = data._replace(prices=prices).fit(FORECAST).backtests(books, n=SCENARIOS)
    # The rivals keep the whole history, so that both rows are measured against the same figures.
    ratios = [
        tested[name].table["quantile_loss"] / complete[name].table["garch_loss"] for name in books
    ]
    yield "hidden", f"{np.mean(ratios):.3f}", *verdict(scoreboard(tested).loc["model"])[1:]


def late_listings() -> vs.Backtest:
    """Equal weights in those stocks of a ragged panel that list late and are still quoted."""
    model = vs.fit(shared_file("data/ragged.csv.gz"), holdout=250, **FORECAST)
    values = model.data.values
    late = np.isnan(values[:20]).all(axis=0) & ~np.isnan(values[-1])
    print(f"{len(model.variables)} stocks are kept, and {late.sum()} of them list late.")
    return model.backtest(dict.fromkeys(np.array(model.variables)[late], 1 / late.sum()))


def twin_shares() -> Iterator[tuple[object, ...]]:
    """Long BHP, short BBL: two listings of one company."""
    for label, settings in MODELS.items():
        tested = (
            panel("stocks88").fit(settings).backtest({"BHP": 1, "BBL": -1}, levels=[0.95, 0.99])
        )
        for (level, days), (_, row) in zip(
            tested.days.groupby("level"), tested.table.iterrows(), strict=True
        ):
            figures = days["value_at_risk"].mean(), days["loss"].quantile(level)
            ratio = row["quantile_loss"] / row["garch_loss"]
            yield label, level, *(f"{x:.2%}" for x in figures), row["exceedances"], f"{ratio:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    panels = ["crisis", "calm", "stocks88", "stocks20"]
    parser.add_argument(
        "tables", nargs="*", metavar="|".join([*panels, "hidden", "ragged", "twins", "refit"])
    )
    parser.add_argument("--parts", action="store_true", help="leave out one part at a time")
    parser.add_argument("--only", type=int, help="fit only the first so many models")
    parser.add_argument("--refit", type=int, help="refit every so many days (not for the score)")
    parser.add_argument("--data", help="a price file")
    parser.add_argument("--train", type=int, default=TRAINING, help="its training returns")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vs.VinestoreWarning)
    models = dict(list((PARTS if arguments.parts else MODELS).items())[: arguments.only])
    board = ["loss", "beyond the 99% VaR", "red books"]
    header = ["model", *board, "score a day", "crashes over rallies"]
    if arguments.data:
        prices = vs.read_table(arguments.data)
        data = Panel(prices, None, len(prices) - arguments.train - 1)
        print_table(header, compared(data, models, arguments.refit))
    for name in arguments.tables or ([] if arguments.data else panels):
        print(f"\n{name}")
        if name == "hidden":
            print_table(["history", *board], hidden_history())
        elif name == "ragged":
            print(late_listings())
        elif name == "refit":
            print_table(["preset", "fresh fit", "refit", "with its scores"], refit_costs())
        elif name == "twins":
            columns = ["model", "level", "mean VaR", "realised quantile", "exceedances", "loss"]
            print_table(columns, twin_shares())
        else:
            print_table(header, compared(panel(name), models, arguments.refit))


if __name__ == "__main__":
    main()
