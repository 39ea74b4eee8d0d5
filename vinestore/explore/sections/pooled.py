"""What the pooled margins found: the pools, their parameters, and their volatility over time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots.margins import plot_pool_volatility
from vinestore.explore.text import counted, listing, sentences
from vinestore.margins.pooled.margin import pools_of
from vinestore.margins.pooled.recursion import PARAMETERS

if TYPE_CHECKING:
    from vinestore.margins import Dataset

POOLS_DRAWN = 3
MEANINGS = {
    "fast_size": "quick response to the size of its own move",
    "fast_sign": "further response to a fall",
    "slow_size": "lasting response to its own move",
    "loading": "weight of the pool's common term",
    "df": "degrees of freedom: the fewer, the heavier the tails",
    "skew": "below zero if falls are larger than rises",
}


def pooled_models(data: Dataset) -> Section:
    """The pools of a data set with pooled margins, and how their series differ."""
    pools = list(pools_of(data.margins, data.names))
    numbers = [getattr(data.margins[pool.columns[0]], "pool", 0) for pool in pools]
    moving = {number: pool for number, pool in zip(numbers, pools, strict=True) if number}
    if not moving:
        return Section("No series moves in the training rows, so no volatility was fitted.")
    series = pd.concat(
        pd.DataFrame(pool.params.T, [data.names[j] for j in pool.columns], list(PARAMETERS)).assign(
            pool=number
        )
        for number, pool in moving.items()
    )
    by_pool = pd.DataFrame(
        {
            "pool": number,
            "series": len(members),
            "half-life of the common term, in rows": np.log(0.5)
            / np.log(members["common_decay"].iloc[0]),
            "members": listing(list(members.index), most=6),
        }
        for number, members in series.groupby("pool")
    )
    spread = series[list(MEANINGS)].quantile([0.1, 0.5, 0.9]).set_axis(["10%", "median", "90%"]).T
    paths = {}
    for number, pool in list(moving.items())[:POOLS_DRAWN]:
        volatility = np.exp(0.5 * pool.filter(data.values).log_variance[:-1])
        missing = np.isnan(data.values[:, pool.columns])
        paths[f"pool {number}"] = pd.DataFrame(volatility).mask(missing).median(axis=1).to_numpy()
    return Section(
        sentences(
            f"All {len(series):,} series move together enough to share one volatility model."
            if len(moving) == 1
            else f"The series fall into {counted(len(moving), 'pool')} that hardly move with each "
            "other, each with its own volatility model.",
            "A series' volatility responds to its own moves and to those of its whole pool.",
            f"The shocks have a median of {series['df'].median():.1f} degrees of freedom; "
            f"{series['df'].idxmin()} has the heaviest tails, with {series['df'].min():.1f}.",
        ),
        Picture(
            "Forecast volatility of each pool's median series",
            partial(plot_pool_volatility, paths, data.index, data.n_train, data.kind != "levels"),
        ),
        Table("The pools", by_pool, {by_pool.columns[2]: ".0f"}) if len(moving) > 1 else None,
        Table(
            "Parameters, over the series",
            spread.assign(meaning=MEANINGS).reset_index(names="parameter"),
            dict.fromkeys(spread.columns, ".3f"),
        ),
    )
