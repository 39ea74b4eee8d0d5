"""Plots, widgets and the report.

Every ``plot_`` function draws on the matplotlib axes given as ``ax``, or on new ones, and returns
them. Names are imported on first use, so that the package loads without matplotlib or ipywidgets.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# For editors and the API reference, which cannot see `_NAMES`.
# ruff: noqa: F401
if TYPE_CHECKING:
    from vinestore.explore.cookbook import Cookbook
    from vinestore.explore.plots.checks import plot_holdout_gaps
    from vinestore.explore.plots.crashes import plot_crash_partners, plot_sector_crashes
    from vinestore.explore.plots.edges import (
        plot_degrees_of_freedom,
        plot_family_shares,
        plot_fit_counts,
        plot_gain_by_tree,
        plot_matrix,
    )
    from vinestore.explore.plots.graph import (
        plot_component_sizes,
        plot_components_by_label,
        plot_graph,
        plot_path,
    )
    from vinestore.explore.plots.history import plot_factor
    from vinestore.explore.plots.pair import (
        joint_crash,
        plot_normal_scores,
        plot_tail_concentration,
    )
    from vinestore.explore.plots.structure import plot_edge_differences, plot_neighbourhood
    from vinestore.explore.plots.tails import (
        plot_sector_tails,
        plot_strongest_pairs,
        plot_tail_dependence,
    )
    from vinestore.explore.plots.trees import plot_first_trees
    from vinestore.explore.report import write_report
    from vinestore.explore.risk import plot_backtest, plot_contributions, plot_losses
    from vinestore.explore.widgets.compare import CompareExplorer
    from vinestore.explore.widgets.history import HistoryExplorer
    from vinestore.explore.widgets.pair import PairExplorer
    from vinestore.explore.widgets.structure import StructureExplorer
    from vinestore.explore.widgets.tails import TailsExplorer

_NAMES = {
    "plots.checks": ["plot_holdout_gaps"],
    "widgets.compare": ["CompareExplorer"],
    "cookbook": ["Cookbook"],
    "plots.crashes": ["plot_crash_partners", "plot_sector_crashes"],
    "plots.edges": [
        "plot_degrees_of_freedom",
        "plot_family_shares",
        "plot_fit_counts",
        "plot_gain_by_tree",
        "plot_matrix",
    ],
    "plots.graph": [
        "plot_component_sizes",
        "plot_components_by_label",
        "plot_graph",
        "plot_path",
    ],
    "plots.history": ["plot_factor"],
    "widgets.history": ["HistoryExplorer"],
    "plots.pair": ["joint_crash", "plot_normal_scores", "plot_tail_concentration"],
    "widgets.pair": ["PairExplorer"],
    "report": ["write_report"],
    "risk": ["plot_backtest", "plot_contributions", "plot_losses"],
    "widgets.structure": ["StructureExplorer"],
    "plots.structure": ["plot_edge_differences", "plot_neighbourhood"],
    "plots.tails": ["plot_sector_tails", "plot_strongest_pairs", "plot_tail_dependence"],
    "widgets.tails": ["TailsExplorer"],
    "plots.trees": ["plot_first_trees"],
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
