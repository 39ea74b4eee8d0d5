"""Risk figures of stored models.

python -m benchmarks.risk scenarios STORE NAME      time and memory, beside pyvinecopulib's sampling
python -m benchmarks.risk books STORE NAME...       the standard books: scores, and time over one's
python -m benchmarks.risk command STORE NAME --earlier FOLDER OTHER_STORE
    `vinestore risk` on equal weights, beside an earlier checkout in FOLDER with its own store
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb

import vinestore as vs
from benchmarks.common import print_table, timed
from vinestore.errors import VinestoreError
from vinestore.executor import available_cores
from vinestore.risk.backtest import scoreboard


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


def books(model: vs.Model, n: int) -> None:
    model.backtest({model.variables[0]: 1}, n=1000)  # loads the kernels
    one, _ = timed(lambda: model.backtest("equal", n=n))
    many, tested = timed(lambda: model.backtests(n=n))
    print(scoreboard(tested).round(4))
    print(f"{len(tested)} books: {many:.1f} s; one book: {one:.1f} s; ratio {many / one:.2f}\n")


def command(name: str, checkouts: dict[str, tuple[Path, Path]]) -> None:
    """Time each checkout's command on a copy of its store, and show the errors that it reports."""
    rows, seconds = [], []
    for title, (code, store) in checkouts.items():
        with tempfile.TemporaryDirectory() as folder:
            copy = shutil.copy(store, Path(folder, "store.duckdb"))

            def run(*flags: str, code: Path = code, folder: str = folder) -> None:
                line = [sys.executable, "-m", "vinestore", "risk", name, "--weights", "equal"]
                environment = os.environ | {"PYTHONPATH": str(code.resolve())}
                line += ["--out", folder, *flags]
                subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)

            # This compiles the kernels. Its seed keeps its backtest from being used again.
            run("--scenarios", "1000", "--seed", "1")
            seconds.append(timed(run)[0])
            with duckdb.connect(copy, read_only=True) as connection:
                figures = connection.execute(
                    "SELECT level, risk.n_scenarios, backtests.n_scenarios, "
                    "printf('%.2f%%', 100 * value_at_risk_error / value_at_risk), "
                    "printf('%.2f%%', 100 * shortfall_error / shortfall) "
                    "FROM risk JOIN backtests USING (model, portfolio, level) WHERE model = ? "
                    "AND portfolio = 'equal' AND horizon = 1 AND scenario = '' ORDER BY level",
                    [name],
                ).fetchall()
        rows += [(title, f"{seconds[-1]:.1f}", *row) for row in figures]
    header = "code, seconds, level, scenarios, in the backtest, VaR's error, shortfall's error"
    print_table(header.split(", "), rows)
    print(f"\nratio of the times: {seconds[0] / seconds[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=["scenarios", "books", "command"])
    parser.add_argument("store", type=Path, help="the file store.duckdb")
    parser.add_argument("names", nargs="+", metavar="name")
    parser.add_argument("--scenarios", type=int, help="default: 100000, and 5000 for books")
    parser.add_argument("--peer-rows", type=int, default=1000, help="0 leaves the peer out")
    parser.add_argument("--earlier", type=Path, nargs=2, metavar=("FOLDER", "OTHER_STORE"))
    arguments = parser.parse_args()
    store, name = vs.Store(arguments.store), arguments.names[0]
    if arguments.command == "books":
        for name in arguments.names:
            print(name)
            books(store.load(name), arguments.scenarios or 5000)
    elif len(arguments.names) > 1:
        parser.error("give one model at a time")
    elif arguments.command == "scenarios":
        scenarios(store.load(name), arguments.scenarios or 100_000, arguments.peer_rows)
    elif arguments.earlier:
        here = Path(vs.__file__).parent.parent, arguments.store
        command(name, {"this": here, "earlier": tuple(arguments.earlier)})
    else:
        parser.error("command needs --earlier")


if __name__ == "__main__":
    main()
