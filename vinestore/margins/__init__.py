"""From a clean panel to the copula scale: ARMA-GARCH margins and ranks."""

from vinestore.margins.dataset import Dataset
from vinestore.margins.margin import Margin

__all__ = ["Dataset", "Margin"]
