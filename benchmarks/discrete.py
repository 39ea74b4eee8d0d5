"""Counts, grades, binary columns and a mass at zero: vinestore beside pyvinecopulib's discrete fit.

    python -m benchmarks.discrete [--rows N] [--variables D] [--trees T] [--all-families]
                                  [--skewed]

vinestore runs its whole default preset, with the likelihood of every row. pyvinecopulib fits all
trees, but only its one-parameter families unless asked: with all, it needs seconds for each pair.
"""

import argparse
import time

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import stats

import vinestore as vs
from benchmarks.common import print_table
from vinestore.discrete.ties import boxes_of
from vinestore.pairs import PairCopula

HOLDOUT = 500
QUANTILES = {
    "count": lambda u: stats.poisson.ppf(u, 2.0),
    "grade": lambda u: 1.0 + np.searchsorted([0.1, 0.3, 0.6, 0.85], u),
    "binary": lambda u: 1.0 * (u > 0.7),
    "rain": lambda u: stats.gamma.ppf(np.maximum(u - 0.6, 0) / 0.4, 2.0, scale=5.0),
    "normal": stats.norm.ppf,
}


def in_units(u: np.ndarray) -> pd.DataFrame:
    """Copula data as columns of the five sorts in turn: count1, grade2, binary3, ..."""
    sorts = [list(QUANTILES)[j % len(QUANTILES)] for j in range(u.shape[1])]
    return pd.DataFrame(
        {f"{sort}{j + 1}": QUANTILES[sort](u[:, j]) for j, sort in enumerate(sorts)}
    )


def chain_of_skewed_pairs(n: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Copula data, with Clayton's and Gumbel's copulas in turn from each variable to the next."""
    pairs = PairCopula("gumbel", 0, (2.0,)), PairCopula("clayton", 0, (2.0,))
    u = rng.random((n, d))
    for j in range(1, d):
        u[:, j] = pairs[j % 2].hinv1(u[:, j - 1], u[:, j])
    return u


def pyvinecopulib_input(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The upper ends, then the discrete variables' lower ends; and the variables' types."""
    discrete = (upper > lower).any(axis=0)
    return np.hstack([upper, lower[:, discrete]]), ["d" if each else "c" for each in discrete]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--variables", type=int, default=50)
    parser.add_argument("--trees", type=int)
    parser.add_argument("--all-families", action="store_true")
    parser.add_argument("--skewed", action="store_true", help="a chain of Clayton and Gumbel pairs")
    options = parser.parse_args()
    n, d = options.rows, options.variables

    rng = np.random.default_rng(0)
    if options.skewed:
        table = in_units(chain_of_skewed_pairs(n + HOLDOUT, d, rng))
        truth = np.corrcoef(stats.norm.ppf(chain_of_skewed_pairs(200_000, d, rng)).T)
    else:
        # One common factor, and a chain from each variable to the next.
        truth = 0.3 + 0.7 * 0.7 ** np.abs(np.subtract.outer(range(d), range(d)))
        table = in_units(stats.norm.cdf(rng.multivariate_normal(np.zeros(d), truth, n + HOLDOUT)))
    vs.fit(table.iloc[:300, :5], kind="observations", workers=1)  # loads the compiled code

    start = time.process_time()
    model = vs.fit(table, kind="observations", holdout=HOLDOUT, workers=1)
    ours = time.process_time() - start
    assert model.data is not None and model.holdout_loglik is not None

    u, types = pyvinecopulib_input(*boxes_of(model.data))
    few = [pv.BicopFamily.indep, *pv.families.one_par]
    families = pv.families.parametric if options.all_families else few
    controls = pv.FitControlsVinecop(family_set=families, trunc_lvl=options.trees or d - 1)
    start = time.process_time()
    vine = pv.Vinecop.from_data(u[:n], controls, var_types=types)
    theirs = time.process_time() - start

    def row(name: str, seconds: float, loglik: float, draws: np.ndarray) -> list[str]:
        errors = np.abs(np.corrcoef(stats.norm.ppf(draws).T) - truth)[np.triu_indices(d, 1)]
        figures = loglik / HOLDOUT, errors.mean(), errors.max()
        return [name, f"{seconds:.1f}", f"{seconds / ours:.1f}", *(f"{x:.3f}" for x in figures)]

    loglik = vine.loglik(u[n:])
    vine.var_types = ["c"] * d
    uniforms = np.random.default_rng(0).random((40_000, d))
    print_table(
        [
            "fit",
            "CPU seconds",
            "ratio",
            "hold-out per row",
            "mean error of correlations",
            "largest",
        ],
        [
            row("vinestore", ours, model.holdout_loglik, model.sample(40_000, seed=0).to_numpy()),
            row("pyvinecopulib", theirs, loglik, vine.inverse_rosenblatt(uniforms)),
        ],
    )


if __name__ == "__main__":
    main()
