"""The models of each study, in the order in which they are fitted."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from vinestore.baselines import lasso_variances, z_scale_loglik
from vinestore.data import Panel
from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pipeline import compute
from vinestore.pipeline.settings import GRAPH_BASELINES
from vinestore.pipeline.studies.study import Study, first_variables
from vinestore.vine import information_criteria


def simulation(study: Study) -> None:
    """Draw replications from truncated vines of the data, and fit each by every method."""
    grid = study.grid
    arms: dict[str, dict] = {"Dissmann": {"method": "dissmann"}}
    for size in grid["max_components"]:
        arms[f"d_T={size}"] = {"method": "cluster", "max_component": size}
    data = _prepared_on_demand(compute.read_panel(study.settings), study)

    @cache
    def source(truncation: int) -> Model:
        label = f"trees={truncation}/source"
        if study.lacks(label):
            model = study.fit(data(), method="dissmann", truncation=truncation)
            study.save(label, model, arm="source", scenario=truncation)
        return study.store.load(study.model_name(label))

    # Replication by replication, so that an interrupted study has all its scenarios.
    for number, truncation in itertools.product(range(grid["replications"]), grid["truncations"]):
        labels = {arm: f"trees={truncation}/{number + 1}/{arm}" for arm in ("true", *arms)}
        if missing := [arm for arm, label in labels.items() if study.lacks(label)]:
            rng = np.random.default_rng([study.settings.seed, truncation, number])
            truth = _replicate(source(truncation), study, rng)
            assert truth.data is not None
            for arm in missing:
                model = truth if arm == "true" else study.fit(truth.data, **arms[arm])
                study.save(labels[arm], model, arm=arm, scenario=truncation, replication=number + 1)


def runtime(study: Study) -> None:
    """Fit ever more of the variables, on each graph and fill level, and by Dissmann."""
    grid, panel = study.grid, compute.read_panel(study.settings)
    rows, (available, width) = grid["rows"], panel.values.shape
    if rows > available:
        raise InputError(f"rows must be at most the data's {available}; got {rows}")
    dimensions = [d for d in grid["dimensions"] if d <= width]
    if not dimensions:
        raise InputError(
            f"dimensions must include one of at most the data's {width} variables; "
            f"got {list(grid['dimensions'])}"
        )
    if len(dimensions) < len(grid["dimensions"]):
        message = f"the data has {width} variables, so the dimensions end at {dimensions[-1]}"
        warnings.warn(message, VinestoreWarning, stacklevel=2)
    # The state of the cleaning, with the last prices, belongs to the file's last row.
    panel = replace(panel, index=panel.index[:rows], values=panel.values[:rows], state=None)
    data = _prepared_on_demand(panel, study)

    dissmann_in_time = grid["dissmann_seconds"] > 0
    for d in dimensions:
        subset = cache(lambda d=d: first_variables(data(), d))
        for j, level in itertools.product(grid["graphs"], grid["fill_levels"]):
            if study.lacks(label := f"d={d}/G{j}/k_F={level}"):
                model = study.fit(subset(), method="cluster", graph_index=j, fill_level=level)
                study.save(label, model, arm=f"k_F={level}")
        if dissmann_in_time:
            if study.lacks(label := f"d={d}/Dissmann"):
                study.save(label, study.fit(subset(), method="dissmann"), arm="Dissmann")
            dissmann_in_time = study.cpu_seconds(label) <= grid["dissmann_seconds"]


def application(study: Study) -> None:
    """Fit the vines and the Gaussian models of each graph, and score them on the z-scale too."""
    arms: dict[str, dict] = {method: {"method": method} for method in GRAPH_BASELINES}
    for level in study.grid["fill_levels"]:
        arms[f"k_F={level}"] = {"method": "cluster", "fill_level": level}
    data = _prepared_on_demand(compute.read_panel(study.settings), study)

    @cache
    def variances(j: int) -> dict[str, float]:
        settings = study.settings.changed(method="gaussian_graph", graph_index=j)
        graph = compute.partition(data(), settings, study.executor).graph
        assert graph is not None
        return dict(zip(data().names, lasso_variances(graph), strict=True))

    for j, arm in itertools.product(study.grid["graphs"], arms):
        if study.lacks(label := f"G{j}/{arm}"):
            model = study.fit(data(), graph_index=j, **arms[arm])
            study.save(label, model, arm=arm, **_on_z_scale(model, variances(j), study))


def _prepared_on_demand(panel: Panel, study: Study) -> Callable[[], Dataset]:
    """Fits the margins on first use, so that repeating a finished study fits none."""
    return cache(lambda: compute.preprocess(panel, study.settings, study.executor))


def _replicate(source: Model, study: Study, rng: np.random.Generator) -> Model:
    """The source's copula with data drawn from it: the training rows, then the fresh ones."""
    n, names = study.grid["rows"], tuple(source.variables)
    u = source.copula.sample(n + study.grid["fresh_rows"], rng, study.executor)
    index = tuple(str(row + 1) for row in range(len(u)))
    data = Dataset(names, index, "copula", u, u, n, source.labels, (None,) * len(names), ())
    settings = {key: value for key, value in source.settings.items() if key != "study"}
    row_loglik = source.copula.logpdf(u, study.executor)
    return Model(names, source.copula, data=data, row_loglik=row_loglik, settings=settings)


def _on_z_scale(model: Model, variances: dict[str, float], study: Study) -> dict[str, float]:
    assert model.data is not None
    u, ordered = model.data.train, np.array([variances[name] for name in model.variables])
    loglik = float(z_scale_loglik(model.copula, u, ordered, study.executor).sum())
    size = model.n_parameters + len(ordered)
    gic = information_criteria(loglik, size, len(u)).gic
    return {"z_parameters": size, "z_loglik": loglik, "z_gic": gic}
