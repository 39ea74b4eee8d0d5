"""Real panels for choosing settings. None holds a row that is reported as hold-out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import vinestore as vs
from benchmarks.common import shared_file
from vinestore.data import CleanOptions, clean
from vinestore.executor import Executor
from vinestore.margins import prepare

VALIDATION_SHARE = 0.2
GENE_HOLDOUT = 54


def shuffled_genes() -> pd.DataFrame:
    """The cells in a seeded random order, since the file sorts them by the time of collection."""
    genes = vs.read_table(shared_file("data/genes1565.parquet"))
    return genes.sample(frac=1, random_state=0).reset_index(drop=True)


def copula_data(table: pd.DataFrame, kind: str, holdout: float) -> pd.DataFrame:
    """The margins fitted once, so that many models can share them."""
    data = prepare(
        clean(table, CleanOptions(kind=kind)),
        holdout=holdout,
        margins="arma_garch",
        margin_criterion="loglik",
        engine="native",
        seed=0,
        executor=Executor(),
    )
    return pd.DataFrame(data.u, columns=list(data.names))


def validation_panels() -> Iterator[tuple[str, pd.DataFrame]]:
    """Copula data whose last fifth is for validation."""
    stocks = vs.read_table(shared_file("data/stocks88.csv")).dropna(axis=1).iloc[:-250]
    large = copula_data(stocks, "prices", VALIDATION_SHARE)
    prices = vs.read_table(shared_file("data/us2131.parquet")).iloc[:-500]
    us = copula_data(prices, "prices", VALIDATION_SHARE)
    rng = np.random.default_rng(0)
    yield "large20", large.iloc[:, rng.permutation(81)[:20]]
    yield "large81", large
    for d in (20, 250, 750):
        yield f"us{d}", us.iloc[:, rng.permutation(us.shape[1])[:d]]
    yield "us2131", us
    genes = shuffled_genes().iloc[:-GENE_HOLDOUT]
    yield "genes", copula_data(genes, "observations", VALIDATION_SHARE)
