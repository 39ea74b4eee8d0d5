"""Density and sampling of 2131 stocks beside pyvinecopulib: ``python -m benchmarks.density``."""

import numpy as np

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed

ROWS, TREES, THREADS = 1000, 8, 2


def main() -> None:
    model = vs.fit(
        shared_file("data/us2131.parquet"),
        preset="paper",
        holdout=500,
        graph_index=8,
        truncation=TREES,
    )
    peer = model.to_pyvinecopulib()
    print(f"{len(model.edges)} dependent edges; pyvinecopulib holds {peer.trunc_lvl} trees")

    sampling, u = timed(lambda: model.sample(ROWS, seed=0, workers=THREADS), repeat=5)
    peer_sampling, _ = timed(lambda: peer.sample(ROWS, num_threads=THREADS, seeds=[0]))
    density, _ = timed(lambda: model.logpdf(u, workers=THREADS), repeat=5)
    values = np.asfortranarray(u)
    peer_density, _ = timed(lambda: peer.pdf(values, num_threads=THREADS))
    times = {"density": (density, peer_density), "sampling": (sampling, peer_sampling)}
    print_table(
        (f"{ROWS} rows", "vinestore", "pyvinecopulib", "ratio"),
        ((work, f"{a:.2f} s", f"{b:.1f} s", f"{b / a:.0f} x") for work, (a, b) in times.items()),
    )


if __name__ == "__main__":
    main()
