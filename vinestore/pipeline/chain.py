"""The chain of stages: which earlier results each one takes.

`fit`, the notebooks and the studies all follow this chain. They differ only in where they keep
the results: in memory, in the store, or with a record of their cost.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline import compute
from vinestore.pipeline.settings import Settings

# Each stage is the function of its name in `compute`, which takes these results in this order.
# "panel" is the cleaned table, and "preprocess" gives the `Dataset`.
INPUTS = {
    "preprocess": ("panel",),
    "partition": ("preprocess",),
    "fit_components": ("preprocess", "partition"),
    "fill": ("preprocess", "partition", "fit_components"),
    "evaluate": ("preprocess", "partition", "fill"),
}


def compute_stage(
    stage: str, result_of: Callable[[str], Any], settings: Settings, executor: Executor
) -> Any:
    """Compute one stage from the earlier results, which `result_of` gives by name."""
    inputs = [result_of(earlier) for earlier in INPUTS[stage]]
    return getattr(compute, stage)(*inputs, settings, executor)


def fit_dataset(
    data: Dataset,
    settings: Settings,
    executor: Executor,
    around: Callable[[str, Callable[[], Any]], Any] = lambda stage, work: work(),
) -> Model:
    """Take a `Dataset` through the remaining stages, in memory.

    `around(stage, work)` gives a stage's result: it may time ``work()``, or reuse a result.
    """
    results: dict[str, Any] = {"preprocess": compute.in_model_order(data, settings)}
    for stage in list(INPUTS)[1:]:
        work = partial(compute_stage, stage, results.__getitem__, settings, executor)
        results[stage] = around(stage, work)
    return results["evaluate"]
