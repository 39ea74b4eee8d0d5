"""The 2131-stock job through the notebooks, beside the first release: ``python -m benchmarks.job``.

With ``--peer``, Dissmann's algorithm is timed beside pyvinecopulib instead.
"""

import argparse
import contextlib
import io
import itertools
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np
import psutil

from benchmarks.common import print_table, shared_file, timed

CHECKOUT = Path(__file__).resolve().parent.parent
RELEASE = "e91c288"
STAGES = ("preprocess", "partition", "fit_components", "fill", "evaluate")
HEADER = ("time", "CPU", "memory", *STAGES)
JOBS = {
    "released": ("paper", "graph_index=8", "workers=2"),
    "paper": ("paper", "graph_index=8", "workers=2"),
    "one-thread": ("paper", "graph_index=8", "workers=1"),
    "default": ("default", "workers=2"),
    "forecast": ("forecast", "workers=2"),
}


class Usage(NamedTuple):
    """Wall time, then the CPU time and peak resident bytes of all processes, then each stage."""

    seconds: float
    cpu_seconds: float
    peak: int
    stages: list[str]

    def cells(self) -> list[str]:
        times = (f"{seconds:.1f} s" for seconds in (self.seconds, self.cpu_seconds))
        return [*times, f"{self.peak / 1e9:.2f} GB", *self.stages]


def unpack_release(folder: Path) -> Path:
    """The first release's code, from this repository's history."""
    command = ["git", "-C", str(CHECKOUT), "archive", RELEASE]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder / "release", filter="data")
    return folder / "release"


def run(code: Path, folder: Path, preset: str, settings: list[str]) -> tuple[Usage, Path]:
    """Time ``vinestore run`` of the code in the folder `code`; also give the store that it wrote.

    Each run gets an empty folder, so no stage is reused. One that had to compile is repeated.
    """
    for _ in range(2):
        out = Path(tempfile.mkdtemp(dir=folder))
        command = [sys.executable, "-m", "vinestore", "run", preset, "--out", str(out)]
        command += [word for setting in settings for word in ("--set", setting)]
        seconds, cpu_seconds, peak, log = _watched(command, code)
        if "Compiling" not in log:
            break
    stages = re.findall(r"^\[\d/5\] \w+: (.*)$", log, re.MULTILINE)
    return Usage(seconds, cpu_seconds, peak, stages), out / "store.duckdb"


def warm_up(code: Path, folder: Path, preset: str) -> None:
    """Compile the kernels on a small market."""
    run(code, folder, preset, ["data=simulated", "holdout=100", "max_component=10"])


def _watched(command: list[str], code: Path) -> tuple[float, float, int, str]:
    environment = os.environ | {"PYTHONPATH": str(code)}
    cpu_seconds, peak = {}, 0
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=log, cwd=code, env=environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children()]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                cpu_seconds |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        log.seek(0)
        text = log.read()
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{text}")
    return seconds, sum(cpu_seconds.values()), peak, text


def same_edges(first: Path, second: Path) -> bool:
    """Whether two stores hold the same edges, with the same families and parameters."""
    query = (
        "select tree, var1, var2, hash(list_sort(conditioning)), family, rotation, params "
        "from edges order by all"
    )
    found = []
    for store in (first, second):
        with duckdb.connect(store, read_only=True) as connection:
            found.append(connection.execute(query).fetchall())
    return found[0] == found[1]


def print_gain(title: str, slow: tuple[Usage, Path], fast: tuple[Usage, Path]) -> None:
    (before, first), (after, second) = slow, fast
    print(
        f"{title}: {before.seconds / after.seconds:.2f} x as fast, in "
        f"{after.peak / before.peak:.2f} of the memory; same edges: {same_edges(first, second)}"
    )


def compare_jobs(jobs: list[str], repeat: int) -> None:
    data = [f"data={shared_file('data/us2131.parquet')}", "holdout=500"]
    best: dict[str, tuple[Usage, Path]] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        code = {job: unpack_release(folder) if job == "released" else CHECKOUT for job in jobs}
        for source, preset in {(code[job], JOBS[job][0]) for job in jobs}:
            warm_up(source, folder, preset)
        # In turns, and the fastest of each, since a shared machine's speed drifts.
        for _, job in itertools.product(range(repeat), jobs):
            preset, *settings = JOBS[job]
            result = run(code[job], folder, preset, data + settings)
            best[job] = min(result, best.get(job, result))
        print_table(("job", *HEADER), ([job, *usage.cells()] for job, (usage, _) in best.items()))
        if "paper" not in best:
            return
        print()
        for job, title in ("released", f"Against {RELEASE}"), ("one-thread", "Against one thread"):
            if job in best:
                print_gain(title, best[job], best["paper"])
        for job in best.keys() & {"default", "forecast"}:
            print(f"{job}: {best[job][0].seconds / best['paper'][0].seconds:.1f} x paper's time")


def compare_with_peer(methods: list[str]) -> None:
    """Seven trees on the 250 stocks of copula250_train, chosen by BIC, on two threads."""
    import pyvinecopulib as pv

    import vinestore as vs

    u = vs.read_table(shared_file("data/copula250_train.csv.gz"))
    settings = {"kind": "copula", "truncation": 7, "criterion": "bic", "workers": 2}
    ours, model = timed(lambda: vs.fit(u, preset="dissmann", **settings), repeat=3)
    values = np.asfortranarray(u)

    def peer(method: str) -> list[str]:
        # Inverting Kendall's tau is the peer's fastest way; it has no BB or Tawn families.
        controls = pv.FitControlsVinecop(
            family_set=pv.families.itau if method == "itau" else pv.families.parametric,
            parametric_method=method,
            selection_criterion="bic",
            trunc_lvl=7,
            num_threads=2,
        )
        seconds, vine = timed(lambda: pv.Vinecop.from_data(values, controls=controls))
        figures = f"{seconds:.1f} s", f"{seconds / ours:.0f}", f"{vine.bic(values):.0f}"
        return [f"pyvinecopulib, {method}", *figures]

    own = ["vinestore, mle", f"{ours:.2f} s", "1", f"{model.bic:.0f}"]
    print_table(("fit", "time", "ratio", "BIC"), itertools.chain([own], map(peer, methods)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS)[:3])
    parser.add_argument("--repeat", type=int, default=2)
    parser.add_argument("--peer", nargs="+", choices=("itau", "mle"), help="mle takes 5 minutes")
    arguments = parser.parse_args()
    if arguments.peer:
        compare_with_peer(arguments.peer)
    else:
        compare_jobs(arguments.jobs, arguments.repeat)


if __name__ == "__main__":
    main()
