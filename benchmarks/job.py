"""The 2131-stock job through the notebooks: ``python -m benchmarks.job``.

The peer is pyvinecopulib with seven trees on the 250 stocks of copula250_train.
"""

import argparse
import contextlib
import itertools
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyvinecopulib as pv

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed

STAGES = ("preprocess", "partition", "fit_components", "fill", "evaluate")
JOBS = {
    "paper": ("paper", "graph_index=8", "workers=2"),
    "paper-one-thread": ("paper", "graph_index=8", "workers=1"),
    "default": ("default", "workers=2"),
    "two-factors": ("default", "factors=2", "workers=2"),
}


class Usage(NamedTuple):
    """Wall time, the peak resident bytes of all processes together, and each stage's time."""

    seconds: float
    peak: int
    stages: list[str]

    def cells(self) -> list[str]:
        return [f"{self.seconds:.1f} s", f"{self.peak / 1e9:.2f} GB", *self.stages]


def run(out: Path, preset: str, settings: list[str]) -> Usage:
    """One ``vinestore run`` into an empty folder, so that no stage is reused."""
    command = [sys.executable, "-m", "vinestore", "run", preset, "--out", str(out)]
    command += [word for setting in settings for word in ("--set", setting)]
    with tempfile.TemporaryFile("w+") as log:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds = time.perf_counter() - start
        log.seek(0)
        text = log.read()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command, text)
    return Usage(seconds, peak, re.findall(r"^\[\d/5\] \w+: (.*)$", text, re.MULTILINE))


def side_by_side(out: Path, preset: str, settings: list[str]) -> float:
    """The seconds that two separate runs take when they start together."""
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda name: run(out / name, preset, settings), "ab")
        return max(usage.seconds for usage in runs)


def compare_threads(folder: Path, used: dict[str, Usage], together: float) -> None:
    """Two runs that share nothing show what the machine's second core can give at best."""
    one, two = (
        vs.Store(folder / job / "0" / "store.duckdb").load("paper").edges.map(str)
        for job in ("paper-one-thread", "paper")
    )
    alone = used["paper-one-thread"].seconds
    print(f"\nTwo threads against one: {alone / used['paper'].seconds:.2f} x")
    print(f"  two one-thread runs at once: {together:.1f} s, or {2 * alone / together:.2f} x")
    print(f"  identical edges: {one.equals(two)}")


def dissmann_beside_peer() -> float:
    """Compare the two fits of seven trees, and return the peer's seconds."""
    u = vs.read_table(shared_file("data/copula250_train.csv.gz"))
    settings = {"kind": "copula", "truncation": 7, "criterion": "bic", "workers": 2}
    ours, model = timed(lambda: vs.fit(u, preset="dissmann", **settings), repeat=3)
    controls = pv.FitControlsVinecop(
        family_set=pv.families.parametric, selection_criterion="bic", trunc_lvl=7, num_threads=2
    )
    values = np.asfortranarray(u)
    theirs, peer = timed(lambda: pv.Vinecop.from_data(values, controls=controls))
    bic = peer.bic(values)
    print(f"\nDissmann, 7 trees: {ours:.2f} s, pyvinecopulib {theirs:.0f} s: {theirs / ours:.0f} x")
    print(f"  BIC {model.bic:.0f} against {bic:.0f}: {(model.bic - bic) / abs(bic):+.2%}")
    return theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--no-peer", action="store_true", help="spare the peer's minutes")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    data = [
        f"data={shared_file('data/us2131.parquet')}",
        f"labels={shared_file('data/us2131_sectors.csv')}",
        "holdout=500",
    ]
    used: dict[str, Usage] = {}
    together: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder, "compile"), "demo", ["factors=2"])
        # In turns, and the fastest of each, since a shared machine's speed drifts.
        for turn, job in itertools.product(range(arguments.repeat), arguments.jobs):
            preset, *settings = JOBS[job]
            usage = run(Path(folder, job, str(turn)), preset, data + settings)
            used[job] = min(usage, used.get(job, usage))
            if job == "paper-one-thread":
                together.append(side_by_side(Path(folder, f"both {turn}"), preset, data + settings))
        print_table(("job", "time", "memory", *STAGES), ([j, *used[j].cells()] for j in used))
        if {"paper", "paper-one-thread"} <= set(used):
            compare_threads(Path(folder), used, min(together))
    if not arguments.no_peer:
        peer = dissmann_beside_peer()
        for job, usage in used.items():
            print(f"{job}: {usage.seconds / peer:.2f} of the peer's time")


if __name__ == "__main__":
    main()
