"""From a clean panel to the copula scale: pooled margins, ARMA-GARCH margins and ranks."""

from vinestore.margins.dataset import Dataset
from vinestore.margins.margin import Margin
from vinestore.margins.pooled.margin import PooledMargin
from vinestore.margins.preparation import prepare, training_rows
from vinestore.margins.single import MarginFit, fit_margin

__all__ = [
    "Dataset",
    "Margin",
    "MarginFit",
    "PooledMargin",
    "fit_margin",
    "prepare",
    "training_rows",
]
