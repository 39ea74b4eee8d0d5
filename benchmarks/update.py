"""One day's update as a share of a fit, and the store's size after many updates.

``python -m benchmarks.update time [STOCKS] [PRESET]`` (2131, forecast)
``python -m benchmarks.update size [STOCKS] [PRESET]`` (100, forecast)
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed
from vinestore.data import read_table
from vinestore.pipeline.update import run_update

ROWS, UPDATES, OVERLAP = 1000, 250, 5


def command(folder: Path, *arguments: str) -> float:
    line = [sys.executable, "-m", "vinestore", *arguments]
    return timed(partial(subprocess.run, line, cwd=folder, check=True, capture_output=True))[0]


def time_one_day(prices: pd.DataFrame, preset: str, folder: Path) -> None:
    """Each update is given the whole history again. The first of two may have to compile."""
    for days in range(3):
        prices[: ROWS + days].to_parquet(folder / f"{days}.parquet")
    fit, model = timed(lambda: vs.fit(prices[:ROWS], preset=preset))
    update = timed(lambda: model.update(prices[: ROWS + 1]), repeat=2)[0]
    run = command(folder, "run", preset, "--data", "0.parquet", "--name", "m")
    daily = min(command(folder, "update", "m", "--data", f"{days}.parquet") for days in (1, 2))
    print_table(
        [f"{preset}, {prices.shape[1]} stocks", "fit (s)", "one day's update (s)", "share"],
        [
            [way, f"{whole:.1f}", f"{part:.2f}", f"1/{whole / part:.0f}"]
            for way, whole, part in (("in Python", fit, update), ("by the command", run, daily))
        ],
    )


def measure_size(prices: pd.DataFrame, preset: str, folder: Path) -> None:
    """The store has a second model, so that no table is ever emptied and thereby compacted."""
    once, daily = (vs.Store(folder / way / "store.duckdb") for way in ("once", "daily"))
    model = vs.fit(prices[:ROWS], preset=preset)
    for name in ("m", "other"):
        once.save(name, model)
    shutil.copytree(once.path.parent, daily.path.parent)
    run_update("m", prices[: ROWS + UPDATES], out=once.path.parent)
    for stop in range(ROWS + 1, ROWS + UPDATES + 1):
        run_update("m", prices[stop - OVERLAP : stop], out=daily.path.parent)
    assert once.load("m").data_id == daily.load("m").data_id
    one, many = (store.path.stat().st_size / 1e6 for store in (once, daily))
    print_table(
        ["stocks", "one update (MB)", f"{UPDATES} daily updates (MB)", "ratio"],
        [[prices.shape[1], f"{one:.1f}", f"{many:.1f}", f"{many / one:.2f}"]],
    )


def main(what: str = "time", stocks: str | None = None, preset: str = "forecast") -> None:
    measure, usual = {"time": (time_one_day, 2131), "size": (measure_size, 100)}[what]
    prices, count = read_table(shared_file("data/us2131.parquet")), int(stocks or usual)
    warnings.filterwarnings("ignore", "the table was cleaned")
    with tempfile.TemporaryDirectory() as folder:
        measure(
            prices.iloc[:, :: max(prices.shape[1] // count, 1)].iloc[:, :count],
            preset,
            Path(folder),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
