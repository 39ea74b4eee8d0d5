"""What each stage hands to its notebook. The tables have the columns of the SQL views."""

from concurrent.futures import Future
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from vinestore.diagnostics.checks import FitChecks
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline.compute import Partition
from vinestore.select import TreeCount
from vinestore.store.rows.arrow import Rows, in_order
from vinestore.store.rows.copula import edge_frame


@dataclass(frozen=True, eq=False, kw_only=True)
class StageResult:
    """The outcome of a stage.

    Attributes
    ----------
    reused : bool
        Whether the store had the result already.
    seconds : float
        The time that the work took when it was done.
    skipped : str or None
        Why the method has nothing to fit in this stage.
    data : Dataset
    """

    reused: bool
    seconds: float
    skipped: str | None = None
    data: Dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(StageResult):
    """The outcome of a stage that fits edges."""

    parts: Partition = field(repr=False)
    rows: Rows = field(repr=False)

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The factor edges, the components' edges or all edges, by the stage."""
        return edge_frame(self.rows)

    @property
    def counts(self) -> pd.DataFrame:
        """This stage's candidate pairs, by tree."""
        if not self.rows.get("tree_counts"):
            return pd.DataFrame(columns=TreeCount._fields, dtype=np.int64)
        return in_order(self.rows["tree_counts"], "tree").to_pandas()

    @property
    def variables(self) -> pd.DataFrame:
        components = self.parts.components()
        return pd.DataFrame(
            {
                "variable": self.data.names,
                "component": pd.NA if components is None else components,
                "label": self.data.labels,
            }
        ).astype({"component": "Int32", "label": "str"})

    @property
    def path(self) -> pd.DataFrame:
        graph = self.parts.graph
        if graph is None:
            return pd.DataFrame(columns=["j", "penalty", "components", "largest", "chosen"])
        path = pd.DataFrame(map(asdict, graph.path))
        return path.assign(chosen=path["j"] == graph.chosen)

    @property
    def graph_edges(self) -> pd.DataFrame:
        columns = ["var1", "var2", "partial_correlation", "component"]
        graph = self.parts.graph
        if graph is None:
            return pd.DataFrame(columns=columns)
        first, second = graph.edges.T
        names, diagonal = np.array(self.data.names, dtype=object), graph.precision_diagonal
        partial = -graph.precision / np.sqrt(diagonal[first] * diagonal[second])
        values = names[first], names[second], partial, graph.component[first]
        return pd.DataFrame(dict(zip(columns, values, strict=True)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluated(StageResult):
    """The outcome of the last stage: the model, rebuilt from the rows in the store.

    `checks` holds the checks of fit, if ``vinestore run`` has started them ahead of the notebook.
    """

    model: Model = field(repr=False)
    checks: Future[FitChecks] | None = field(default=None, repr=False)
