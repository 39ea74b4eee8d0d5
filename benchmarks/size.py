"""10,000 stocks beside the first release: ``python -m benchmarks.size``; or ``--rows``."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed
from benchmarks.job import CHECKOUT, HEADER, RELEASE, print_gain, run, unpack_release, warm_up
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


def more_variables(d: int, presets: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = folder / "prices.parquet"
        vs.simulate_market(d, 1000)[0].to_parquet(data)
        sides = {RELEASE: unpack_release(folder), "now": CHECKOUT}
        for preset in presets:
            results = {}
            for side, code in sides.items():
                warm_up(code, folder, preset)
                results[side] = run(code, folder, preset, [f"data={data}", "workers=2"])
            rows = ([f"`{preset}`, {side}", *usage.cells()] for side, (usage, _) in results.items())
            print_table((f"{d:,} simulated stocks", *HEADER), rows)
            print_gain(f"\nAgainst {RELEASE}", *results.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=10_000)
    parser.add_argument("--presets", nargs="+", choices=("paper", "default"), default=["paper"])
    parser.add_argument("--rows", action="store_true", help="time 10,000 rows against 1000 instead")
    arguments = parser.parse_args()
    if arguments.rows:
        more_rows()
    else:
        more_variables(arguments.stocks, arguments.presets)


if __name__ == "__main__":
    main()
