"""Risk figures of stored models.

python -m benchmarks.risk scenarios STORE NAME      time and memory, beside pyvinecopulib's sampling
python -m benchmarks.risk backtest STORE NAME...    the hold-out backtest, as a Markdown table
python -m benchmarks.risk spreads STORE NAME...     the same portfolios' volatility, model and data
"""

import argparse
import resource
import sys

import numpy as np
import pandas as pd
from scipy.special import ndtri

import vinestore as vs
from benchmarks.common import timed
from vinestore.errors import VinestoreError
from vinestore.executor import available_cores
from vinestore.risk.portfolio import percent


def scenarios(model: vs.Model, n: int, peer_rows: int) -> None:
    model.risk("equal", n=1000)  # loads the kernels
    seconds, risk = timed(lambda: model.risk("equal", n=n))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(risk, end="\n\n")
    print(f"{n:,} scenarios of {len(model.variables):,} variables on {available_cores()} cores")
    print(f"  vinestore, to VaR and shortfall: {seconds:.1f} s, peak memory {peak / 1e9:.2f} GB")
    if not peer_rows:
        return
    try:
        peer = model.to_pyvinecopulib()
    except VinestoreError as error:
        print(f"  no peer: {error}")
        return
    peer_seconds, _ = timed(
        lambda: peer.sample(peer_rows, num_threads=available_cores(), seeds=[0])
    )
    print(f"  pyvinecopulib, {peer_rows:,} draws of the copula alone: {peer_seconds:.1f} s")
    print(f"  ratio per scenario: {peer_seconds / peer_rows / (seconds / n):.0f}")


def portfolios(model: vs.Model) -> dict[str, pd.Series]:
    """Equal weights, and long-short books of gross 2. None is chosen by looking at returns."""
    names = pd.Index(sorted(model.variables))

    def long_short(long: pd.Index, short: pd.Index) -> pd.Series:
        return pd.concat([pd.Series(1 / len(long), long), pd.Series(-1 / len(short), short)])

    shuffled, half = names[np.random.default_rng(0).permutation(len(names))], len(names) // 2
    books = {
        "equal weights": pd.Series(1 / len(names), names),
        "long-short, random halves": long_short(shuffled[:half], shuffled[half:]),
    }
    labels = pd.Series(model.data.labels, model.data.names)[names]
    if labels.nunique() > 1:
        first, second = labels.value_counts().index[:2]
        sides = names[labels == first], names[labels == second]
        books[f"long {first}, short {second}"] = long_short(*sides)
    return books


def backtests(store: vs.Store, names: list[str], n: int) -> None:
    header = "portfolio | model | level | exceeded | expected | Kupiec p | Christoffersen p | zone"
    rows = []
    for name in names:
        model = store.load(name)
        for place, (book, weights) in enumerate(portfolios(model).items()):
            seconds, result = timed(lambda m=model, w=weights: m.backtest(w, n=n))
            print(f"{name}, {book}: {seconds:.0f} s", file=sys.stderr)
            for row in result.table.itertuples():
                line = (
                    f"| {book} | `{name}` | {percent(row.level)} | {row.exceedances} | "
                    f"{row.expected:g} | {row.kupiec_p:.3f} | {row.christoffersen_p:.3f} | "
                    f"{row.traffic_light} |"
                )
                rows.append(((place, row.level), line))
    print(f"| {header} |\n{'|---' * 8}|")
    print(*(line for _, line in sorted(rows, key=lambda row: row[0])), sep="\n")


def spreads(store: vs.Store, names: list[str], n: int) -> None:
    """Standard deviations of the weighted normal scores, over those of the training rows."""
    for name in names:
        model = store.load(name)
        samples = model.data.train, model.sample(n, seed=0).to_numpy(), model.data.holdout
        for book, weights in portfolios(model).items():
            held = weights.reindex(model.variables, fill_value=0.0).to_numpy()
            training, simulated, later = ((ndtri(u) @ held).std() for u in samples)
            print(
                f"{name}, {book}: model {simulated / training:.2f}, hold-out {later / training:.2f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=["scenarios", "backtest", "spreads"])
    parser.add_argument("store", help="the file store.duckdb")
    parser.add_argument("names", nargs="+", metavar="name")
    parser.add_argument("--scenarios", type=int, help="default: 100000, 20000 or 4000, by command")
    parser.add_argument("--peer-rows", type=int, default=1000, help="0 leaves the peer out")
    arguments = parser.parse_args()
    store = vs.Store(arguments.store)
    if arguments.command == "backtest":
        backtests(store, arguments.names, arguments.scenarios or 20_000)
    elif arguments.command == "spreads":
        spreads(store, arguments.names, arguments.scenarios or 4000)
    elif len(arguments.names) > 1:
        parser.error("peak memory is that of the process, so give one model at a time")
    else:
        model = store.load(arguments.names[0])
        scenarios(model, arguments.scenarios or 100_000, arguments.peer_rows)


if __name__ == "__main__":
    main()
