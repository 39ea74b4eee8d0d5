"""A copula with its names and margins."""

from vinestore.model.edge_tables import Matrices, edge_table
from vinestore.model.model import Model

__all__ = ["Matrices", "Model", "edge_table"]
