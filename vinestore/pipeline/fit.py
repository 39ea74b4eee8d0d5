"""From a table to a model, in memory."""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinestore.data import clean, load_panel
from vinestore.data.input_types import Labels, Table
from vinestore.data.panel import cleaning_warnings
from vinestore.errors import InputError, VinestoreWarning
from vinestore.model import Model
from vinestore.pipeline import chain, compute
from vinestore.pipeline.given_structure import GivenStructure
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import resolve

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pyvinecopulib import RVineStructure, Vinecop

    from vinestore.model.edge_tables import Matrices


def fit(
    table: Table | str | Path,
    *,
    preset: str | Path = "default",
    labels: Labels | None = None,
    structure: "Matrices | RVineStructure | Vinecop | ArrayLike | None" = None,
    **settings: Any,
) -> Model:
    """Fit a model to a table. It is the model that ``vinestore run`` stores for the same settings.

    Parameters
    ----------
    table : DataFrame, array of shape (rows, d), or path
        One column per variable. It is cleaned by the same rules as a file, and
        ``model.data.notes`` lists what was dropped, filled or flagged. An array's columns are
        named V1, V2, ...
    preset : str or Path
        "forecast", "default", "paper", "dissmann", or a YAML file of settings.
    labels : mapping, Series, DataFrame or path, optional
        Each variable's sector or other group.
    structure : pyvinecopulib structure or vine, matrix, or the result of `Model.matrices`, optional
        Keep these trees, and select only the families and parameters. Variable k is the table's
        column k, or ``names[k - 1]`` of `Model.matrices`. The model has the latent factors that the
        structure has, whatever the preset says. To put factors below a structure that has none,
        pass ``factors``.
    **settings
        Settings that override the preset, such as ``kind="returns"`` or ``factors="SPY"``.
        ``docs/settings.md`` lists them.

    Returns
    -------
    Model

    References
    ----------
    Müller, D. and Czado, C. (2019). Dependence modelling in ultra high dimensions with vine copulas
    and the graphical lasso. Computational Statistics & Data Analysis 137, 211-232.

    Examples
    --------
    >>> fitted = vs.fit(prices, preset="forecast", holdout=50, truncation=2)
    >>> len(fitted.variables), fitted.holdout_loglik > 0
    (12, True)
    """
    if "data" in settings:
        raise InputError("data must be passed to fit as its first argument; got the setting data")
    files = {"data": str(table) if isinstance(table, str | Path) else None}
    if labels is not None:
        files["labels"] = str(labels) if isinstance(labels, str | Path) else None
    chosen = resolve(preset, settings | files)
    given = None
    if structure is not None:
        given = GivenStructure(structure, chosen, settings.keys())
        chosen = chosen.changed(method="cluster")
    labels = chosen.labels if labels is None else labels
    reading, cleaning = chosen.read_options(), chosen.clean_options()

    with open_executor(chosen) as executor:
        started = time.perf_counter()
        if isinstance(table, str | Path):
            panel = load_panel(table, labels, reading, cleaning, holdout=chosen.holdout)
        else:
            panel = clean(
                table, cleaning, labels=labels, read_options=reading, holdout=chosen.holdout
            )
        data = compute.preprocess(panel, chosen, executor)
        for message in cleaning_warnings(data.notes):
            warnings.warn(message, VinestoreWarning, stacklevel=2)
        model = given.fit(data, executor) if given else chain.fit_dataset(data, chosen, executor)
    return replace(model, seconds=time.perf_counter() - started)
