"""The report's chapter on which variables crash together."""

import shlex
from functools import partial

import pandas as pd

from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots.crashes import plot_sector_crashes
from vinestore.explore.stored import has_joint_tails
from vinestore.explore.widgets import queries
from vinestore.store import Store

LEVEL, PAIRS_SHOWN = 0.05, 10
HEADINGS = {
    "lower": "crash, model",
    "observed_lower": "crash, data",
    "upper": "rally, model",
    "observed_upper": "rally, data",
}


def model_beside_data(rows: pd.DataFrame, tail: str = "lower") -> str:
    """The mean figures of some rows of `joint_tails`, as the end of a sentence."""
    seen = rows.dropna(subset=f"observed_{tail}")
    if seen.empty:
        return f"{rows[tail].mean():.0%} in the model"
    model, data = seen[[tail, f"observed_{tail}"]].mean()
    return f"{model:.0%} in the model and {data:.0%} in the data"


def joint_crashes(store: Store, name: str) -> Section:
    """The tightest pairs and the sectors, or how to add these figures to the store."""
    if not has_joint_tails(store, name):
        return Section(
            "How often two variables crash together has not been worked out for this model. "
            f"`vinestore tails {shlex.quote(name)}` adds it to the store, and lists the pairs."
        )
    everyone = store.sql("from joint_tails where model = ? and level = ?", [name, LEVEL])
    pairs = store.sql(queries.tightest_pairs(name, LEVEL, PAIRS_SHOWN)).drop(columns="level")
    sectors = store.sql(queries.sector_crashes(name, LEVEL))
    return Section(
        f"A crash is one of a variable's worst {LEVEL:.0%} of days, and a rally one of its best. "
        f"When a variable crashes, an independent one does so too on {LEVEL:.0%} of those days. "
        f"For each variable's {everyone['rank'].max()} closest partners, that share averages "
        f"{model_beside_data(everyone)}. For rallies it is {model_beside_data(everyone, 'upper')}. "
        "Unlike those of edges, these figures are unconditional.",
        Table(
            "The pairs that crash together most often",
            pairs.dropna(axis="columns", how="all").rename(columns=HEADINGS),
            dict.fromkeys(HEADINGS.values(), ".0%"),
        ),
        *(
            Picture(
                f"Joint crashes by sector, in the {source}",
                partial(plot_sector_crashes, sectors, observed=source == "data"),
            )
            for source in ("model", "data")
            if len(sectors) > 1
        ),
    )
