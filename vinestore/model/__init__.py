"""A copula with its names and margins."""

from vinestore.model.model import Model
from vinestore.model.tables import Matrices, edge_table

__all__ = ["Matrices", "Model", "edge_table"]
