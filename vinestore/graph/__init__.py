"""The graph that cuts the variables into components and tells which pairs need no fit."""

from vinestore.graph.choice import partition
from vinestore.graph.result import Graph, PathStep
from vinestore.graph.sectors import sector_concentration

__all__ = ["Graph", "PathStep", "partition", "sector_concentration"]
