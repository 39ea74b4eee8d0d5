"""The five stages as the notebooks run them, with their results in the store."""

from vinestore.pipeline.compute import read_panel
from vinestore.pipeline.stages.context import open_run, open_stage
from vinestore.pipeline.stages.functions import (
    FUNCTIONS,
    evaluate,
    fill,
    fit_components,
    partition,
    preprocess,
    run_stages,
)
from vinestore.pipeline.stages.reservation import check_run, reserve

__all__ = [
    "FUNCTIONS",
    "check_run",
    "evaluate",
    "fill",
    "fit_components",
    "open_run",
    "open_stage",
    "partition",
    "preprocess",
    "read_panel",
    "reserve",
    "run_stages",
]
