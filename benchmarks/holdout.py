"""The presets and the baselines on days that no fit has seen: ``python -m benchmarks.holdout``."""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, ndtri

import vinestore as vs
from benchmarks.common import print_table, shared_file
from benchmarks.panels import GENE_HOLDOUT, copula_data, shuffled_genes
from vinestore.diagnostics.comparison import mean_test
from vinestore.executor import Executor

VINES = {
    "`forecast`": {"preset": "forecast"},
    "`default`": {},
    "`factors: 2`": {"factors": 2},
    "`paper`": {"preset": "paper"},
    "`dissmann`, BIC, 7 trees": {"preset": "dissmann", "criterion": "bic", "truncation": 7},
    "`gaussian_graph`": {"preset": "paper", "method": "gaussian_graph"},
    "`gaussian_graph_refit`": {"preset": "paper", "method": "gaussian_graph_refit"},
}
DRAWS, DRAWS_AT_ONCE = 40_000, 10_000
WILD_DAYS = 5


def panel(name: str) -> tuple[pd.DataFrame, int, tuple[int, ...]]:
    """The copula data, its hold-out rows, and the numbers of factors that the baselines try."""
    few = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30)
    if name == "copula250":
        parts = [vs.read_table(shared_file(f"data/{name}_{p}.csv.gz")) for p in ("train", "test")]
        return pd.concat(parts, ignore_index=True), len(parts[1]), few
    if name == "stocks88":
        prices = vs.read_table(shared_file("data/stocks88.csv"))
        return copula_data(prices, "prices", 250), 250, few
    if name == "genes":
        return copula_data(shuffled_genes(), "observations", GENE_HOLDOUT), GENE_HOLDOUT, few
    prices = vs.read_table(shared_file("data/us2131.parquet"))
    return copula_data(prices, "prices", 500), 500, (20, 30, 40, 60)


def models(u: pd.DataFrame, holdout: int, counts: tuple[int, ...]) -> dict[str, vs.Model]:
    """The baselines choose their number of factors on the hold-out rows, which favours them."""
    common = {"kind": "copula", "holdout": holdout}
    fitted = {label: vs.fit(u, **settings, **common) for label, settings in VINES.items()}
    for method in ("gaussian_factor", "student_factor"):
        tried = {k: vs.fit(u, method=method, n_factors=k, **common) for k in counts}
        print(method, {k: round(m.holdout_loglik / holdout, 2) for k, m in tried.items()})
        best = max(tried, key=lambda k: tried[k].holdout_loglik)
        fitted[f"`{method}`, {best} factors"] = tried[best]
    return fitted


def scores(fitted: dict[str, vs.Model]) -> Iterator[tuple[object, ...]]:
    student = list(fitted.values())[-1]
    n = student.n
    observed = ndtri(student.data.train).mean(axis=1)
    for label, model in fitted.items():
        held = model.row_loglik[n:]
        lead = held - student.row_loglik[n:]
        seeds = range(DRAWS // DRAWS_AT_ONCE)
        draws = (model.sample(DRAWS_AT_ONCE, seed=seed).to_numpy() for seed in seeds)
        simulated = np.concatenate([ndtri(part).mean(axis=1) for part in draws])
        yield (
            label,
            model.n_parameters,
            f"{model.loglik / n:.2f}",
            f"{held.mean():.2f}",
            "" if model is student else f"{lead.mean():+.2f} ± {mean_test(lead)[0]:.2f}",
            f"{simulated.std() / observed.std():.3f}",
            f"{np.quantile(simulated, 0.01) / np.quantile(observed, 0.01):.3f}",
        )


def quadrature_error(model: vs.Model) -> float:
    """The largest gap to a brute-force grid, on the wildest days and on some ordinary ones."""
    vine, u = model.copula, model.data.u
    z = ndtri(u)
    wildness = (z.mean(axis=1), -z.mean(axis=1), -z.std(axis=1), z.std(axis=1), model.row_loglik)
    days = np.unique([*(np.argsort(w)[:WILD_DAYS] for w in wildness), np.arange(WILD_DAYS)])
    step = {1: 0.005, 2: 0.05}[vine.n_latent]
    axes = np.meshgrid(*[np.arange(-6.3, 6.3, step)] * vine.n_latent)
    nodes = np.column_stack([axis.ravel() for axis in axes])
    prior = (np.log(step / np.sqrt(2 * np.pi)) - nodes**2 / 2).sum(axis=1)
    joint = (np.column_stack([np.tile(u[day], (len(nodes), 1)), ndtr(nodes)]) for day in days)
    exact = [logsumexp(vine.joint_logpdf(rows, Executor()) + prior) for rows in joint]
    return float(np.abs(model.row_loglik[days] - exact).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["stocks88", "copula250", "us2131", "genes"]
    parser.add_argument("--panels", nargs="+", choices=names, default=names)
    for name in parser.parse_args().panels:
        print(f"\n{name}")
        fitted = models(*panel(name))
        header = "model|parameters|training|hold-out|lead over Student-t|volatility|1% quantile"
        print_table(header.split("|"), scores(fitted))
        if name == "copula250":
            for label in list(VINES)[1:3]:
                print(f"{label}: quadrature within {quadrature_error(fitted[label]):.4f} a row")


if __name__ == "__main__":
    main()
