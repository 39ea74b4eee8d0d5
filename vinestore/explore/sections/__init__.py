"""What the pipeline's notebooks show: each finding is a `Section` of text, tables and plots."""

from vinestore.explore.sections.data import (
    data_extent,
    data_notes,
    data_warnings,
    margin_models,
    residual_checks,
)
from vinestore.explore.sections.partition import components, factors, graph, path
from vinestore.explore.sections.trees import fill_gain, first_trees, fits, outcome

__all__ = [
    "components",
    "data_extent",
    "data_notes",
    "data_warnings",
    "factors",
    "fill_gain",
    "first_trees",
    "fits",
    "graph",
    "margin_models",
    "outcome",
    "path",
    "residual_checks",
]
