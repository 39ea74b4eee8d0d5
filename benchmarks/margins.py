"""ARMA-GARCH margins beside arch, and pooled ones beside them: ``python -m benchmarks.margins``."""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
from arch import arch_model
from threadpoolctl import threadpool_limits

from benchmarks.common import shared_file
from vinestore.data import CleanOptions, Panel, clean, read_table
from vinestore.executor import Executor
from vinestore.margins import fit_margin, prepare
from vinestore.margins.margin import presample

TRAINING_ROWS = 999


def beside_arch(panel: Panel, count: int) -> None:
    """Both fit the same rows from the same start of the recursions, so likelihoods compare."""
    columns = np.linspace(0, len(panel.names) - 1, count).astype(int)
    series = 100 * panel.values[:TRAINING_ROWS, columns].T.copy()

    def ours(returns: np.ndarray) -> float:
        return fit_margin(returns, orders=[(1, 0)], distributions=["skewt"]).loglik

    def theirs(returns: np.ndarray) -> float:
        before, backcast = presample(returns)
        model = arch_model(np.r_[before, returns], mean="AR", lags=1, dist="skewt", rescale=False)
        return model.fit(disp="off", show_warning=False, backcast=backcast).loglikelihood

    seconds, logliks = np.zeros(2), np.zeros((2, count))
    ours(series[0]), theirs(series[0])
    for j, returns in enumerate(series):
        for k, fit in enumerate((ours, theirs)):
            start = time.process_time()
            logliks[k, j] = fit(returns)
            seconds[k] += time.process_time() - start
    gain = logliks[0] - logliks[1]
    print(f"AR(1)-GARCH(1,1) skew-t, {count} stocks of {TRAINING_ROWS} days, CPU time a series")
    print(
        f"  vinestore {1000 * seconds[0] / count:.2f} ms, arch {1000 * seconds[1] / count:.1f} ms"
    )
    print(f"  ratio {seconds[1] / seconds[0]:.1f}")
    print(
        f"  log-likelihood less arch's: above 0.01 for {(gain > 0.01).sum()}, below -0.01 for "
        f"{(gain < -0.01).sum()}; from {gain.min():.2g} to {gain.max():.2g}"
    )


def whole_panel(panel: Panel) -> None:
    start = time.process_time()
    data = prepare(panel, holdout=len(panel.values) - TRAINING_ROWS, executor=Executor(1))
    seconds = time.process_time() - start
    fallbacks = len(data.notes) - len(panel.notes)
    print(f"Twelve models and ranks, {len(data.names)} stocks of {TRAINING_ROWS} days")
    print(f"  {seconds:.1f} s of CPU time, {fallbacks} fall-backs")


def pooled_beside_garch(title: str, panel: Panel, held_out: int) -> None:
    """Both are fitted to the training rows, and scored on the `held_out` rows that follow."""
    rows = TRAINING_ROWS + held_out
    panel = replace(panel, index=panel.index[:rows], values=panel.values[:rows])
    print(f"{title}: {len(panel.names)} stocks, {held_out} days from {panel.index[TRAINING_ROWS]}")
    scores = {}
    for margins in ("arma_garch", "pooled"):
        start = time.process_time()
        data = prepare(panel, holdout=held_out, margins=margins, executor=Executor(1))
        seconds = time.process_time() - start
        u, logpdf = data.predictive(TRAINING_ROWS)
        scores[margins] = logpdf.mean(axis=0)
        print(f"  {margins}: {seconds:.1f} s, {np.mean(u < 0.01):.2%} below the 1% forecast")
    gain = 100 * (scores["pooled"] - scores["arma_garch"])
    print(
        f"  pooled less arma_garch, log-likelihood per 100 days: mean {gain.mean():.1f}, "
        f"median {np.median(gain):.1f}, ahead for {np.mean(gain > 0):.0%} of the stocks"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="how many to fit beside arch")
    arguments = parser.parse_args()
    panel = clean(read_table(shared_file("data/us2131.parquet")), CleanOptions())
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        beside_arch(panel, arguments.series)
        whole_panel(panel)
        crisis = clean(read_table(shared_file("data/us_crisis.parquet")), CleanOptions())
        pooled_beside_garch("Crisis", crisis, 750)
        pooled_beside_garch("Calm", panel, 500)


if __name__ == "__main__":
    main()
