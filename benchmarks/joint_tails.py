"""The joint tails' share of a `forecast` fit: ``python -m benchmarks.joint_tails [--every K]``.

It fits every K-th of the 2131 stocks, and compares CPU times. A run also writes the store, the
notebooks and the report, so its share of a run is smaller. Then it sets two seeds against each
other, and the model against the data. `--store FILE` keeps the model for `benchmarks.explorer`.
"""

import argparse
import time
import warnings

import pandas as pd

import vinestore as vs
from benchmarks.common import print_table, shared_file

FIGURES = ["lower", "observed_lower", "upper", "observed_upper"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument(
        "--stocks88", action="store_true", help="fit all rows of that panel instead"
    )
    parser.add_argument("--preset", default="forecast")
    parser.add_argument("--store", type=vs.Store)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vs.VinestoreWarning)
    if arguments.stocks88:
        prices, holdout = vs.read_table(shared_file("data/stocks88.csv")), 0
        labels = shared_file("data/stocks88_sectors.csv")
    else:
        prices, holdout = pd.read_parquet(shared_file("data/us2131.parquet")), 500
        labels = shared_file("data/us2131_sectors.csv")
    # The first call of each kind loads the compiled code.
    vs.fit(vs.simulate_market(12, 300)[0], preset=arguments.preset)

    start = time.process_time()
    table = prices.iloc[:, :: arguments.every]
    model = vs.fit(table, preset=arguments.preset, labels=labels, holdout=holdout)
    fit = time.process_time() - start
    again = model.joint_tails(seed=1)
    start = time.process_time()
    tails = model.joint_tails()
    added = time.process_time() - start
    print(f"{len(model.variables)} stocks: the fit takes {fit:.1f} s of CPU, and the joint tails")
    print(f"{added:.2f} s, which is {added / fit:.1%} of it.")

    both = tails.merge(again, on=["variable", "partner", "level"], suffixes=("", "_again"))
    rows = []
    for level, first in tails.groupby("level"):
        same = both[both["level"] == level]
        error = (same["lower"] - same["lower_again"]).std() / 2**0.5
        means = (f"{first[column].mean():.3f}" for column in FIGURES)
        rows.append([level, *means, f"{error:.4f}", f"{len(same) / len(first):.1%}"])
    print_table(["level", *FIGURES, "Monte Carlo error", "same partners under two seeds"], rows)
    if arguments.store:
        arguments.store.save(arguments.preset, model, replace=True)


if __name__ == "__main__":
    main()
