"""The time of an incomplete panel over a complete one's: ``python -m benchmarks.incomplete``."""

import time
import warnings

import numpy as np
import pandas as pd

import vinestore as vs
from benchmarks.common import print_table, shared_file


def panels(prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The prices as they are, and with cells hidden so that no column is complete."""
    rng = np.random.default_rng(0)
    n, d = prices.shape
    day, listed = np.arange(n)[:, None], rng.integers(0, int(0.3 * n), d)
    return {
        "complete": prices,
        "each listed for 70% of the days": prices.where((day >= listed) & (day < listed + 0.7 * n)),
        "1% of the cells missing": prices.mask(rng.random((n, d)) < 0.01),
    }


def cpu_seconds(prices: pd.DataFrame, preset: str) -> float:
    start = time.process_time()
    vs.fit(prices, preset=preset, incomplete="keep", workers=1)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore")
    tables = panels(vs.read_table(shared_file("data/us_crisis.parquet")).iloc[:1000])
    rows = []
    for preset in ("default", "forecast"):
        for prices in tables.values():
            cpu_seconds(prices.iloc[:, :12], preset)  # loads the kernels
        seconds = {name: cpu_seconds(prices, preset) for name, prices in tables.items()}
        for name, taken in seconds.items():
            rows.append((preset, name, f"{taken:.1f}", f"{taken / seconds['complete']:.2f}"))
    print_table(("preset", "panel", "CPU seconds", "over the complete panel's"), rows)


if __name__ == "__main__":
    main()
