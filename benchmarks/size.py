"""More rows, and more variables: ``python -m benchmarks.size``."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed
from benchmarks.job import STAGES, run
from vinestore.pairs import FitOptions, fit_pairs, resolve_families

ROWS = (1000, 10_000)


def more_rows() -> None:
    """Draws from a vine of copula250_train. A whole fit finds more edges in more rows."""
    source = vs.fit(shared_file("data/copula250_train.csv.gz"), preset="paper", kind="copula")
    u = source.sample(ROWS[-1], seed=0)
    arguments = [source.copula.arguments(edge, u.to_numpy()) for edge in source.copula.edges]
    options = FitOptions(resolve_families("all"), per_parameter=2.0)

    def same_fits(n: int) -> float:
        columns = [np.array(pair)[:, :n].copy() for pair in arguments]
        pair = np.array([[0, 1]])
        return timed(lambda: [fit_pairs(two, pair, options) for two in columns], repeat=2)[0]

    def whole(preset: str) -> list[float]:
        return [
            timed(lambda n=n: vs.fit(u.iloc[:n], preset=preset, kind="copula"), repeat=2)[0]
            for n in ROWS
        ]

    times = {f"the same {len(arguments)} fits, one thread": [same_fits(n) for n in ROWS]}
    times |= {f"all of `{preset}`": whole(preset) for preset in ("paper", "default")}
    print_table(
        ("250 variables", *(f"{n:,} rows" for n in ROWS), "ratio"),
        ((work, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}") for work, (a, b) in times.items()),
    )


def more_variables(d: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "prices.parquet")
        vs.simulate_market(d, 1000)[0].to_parquet(data)
        print_table(
            (f"{d:,} simulated stocks", "time", "memory", *STAGES),
            (
                [f"`{preset}`", *run(Path(folder, preset), preset, [f"data={data}"]).cells()]
                for preset in ("paper", "default")
            ),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=10_000, help="0 leaves the market out")
    stocks = parser.parse_args().stocks
    more_rows()
    if stocks:
        more_variables(stocks)


if __name__ == "__main__":
    main()
