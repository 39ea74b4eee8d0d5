"""Vine copulas for thousands of variables, with every edge a row in DuckDB."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vinestore.errors import InputError, StoreError, VinestoreError, VinestoreWarning

if TYPE_CHECKING:
    from vinestore.data import read_table, simulate_market
    from vinestore.diagnostics.comparison import Comparison
    from vinestore.estimator import VineEstimator
    from vinestore.margins import fit_margin
    from vinestore.model import Model
    from vinestore.pairs import PairFit, fit_pair
    from vinestore.pipeline.fit import fit
    from vinestore.risk.backtest import Backtest
    from vinestore.risk.measures import Risk
    from vinestore.store import Store

__all__ = [
    "Backtest",
    "Comparison",
    "InputError",
    "Model",
    "PairFit",
    "Risk",
    "Store",
    "StoreError",
    "VineEstimator",
    "VinestoreError",
    "VinestoreWarning",
    "fit",
    "fit_margin",
    "fit_pair",
    "read_table",
    "simulate_market",
]

# Loaded on first use, so that the command line starts without Numba and pandas.
_HOMES = {
    "Backtest": "risk.backtest",
    "Comparison": "diagnostics.comparison",
    "Model": "model",
    "PairFit": "pairs",
    "Risk": "risk.measures",
    "Store": "store",
    "VineEstimator": "estimator",
    "fit": "pipeline.fit",
    "fit_margin": "margins",
    "fit_pair": "pairs",
    "read_table": "data",
    "simulate_market": "data",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("vinestore")
    if name not in _HOMES:
        raise AttributeError(f"module 'vinestore' has no attribute {name!r}")
    return getattr(import_module(f"vinestore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
