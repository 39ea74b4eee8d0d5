"""A whole model as results in the store, and back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from vinestore.baselines import Baseline, baseline_from_arrays
from vinestore.data.options import SERIES_KINDS
from vinestore.diagnostics.surprises import largest_surprises
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.model import Model
from vinestore.store import catalogue
from vinestore.store.catalogue import Entry
from vinestore.store.rows import copula as copula_rows
from vinestore.store.rows import dataset as data_rows
from vinestore.store.rows.arrow import STAGES, Rows, add_result, fetch, hash_of, in_order, positions
from vinestore.store.rows.dynamics import dynamics_arrays, dynamics_from, factor_value_rows
from vinestore.store.rows.joint_tails import joint_tail_rows, stored_with_the_model
from vinestore.store.rows.updates import with_updates
from vinestore.vine import Vine

_CRITERIA = ("loglik", "aic", "bic", "gic", "holdout_loglik", "holdout_score")
EVALUATION_TABLES = ("scores", "variables", "row_logliks", "arrays", "factor_values")


class Stored(NamedTuple):
    """All rows of one model, read in one go so that the connection can close."""

    entry: Entry
    data: Rows | None
    graph: Rows
    copula: Rows
    evaluation: Rows
    updated_cleaning: str | None = None


def digest(model: Model) -> int:
    """A hash of the model's copula, graph and data. It ignores the settings that led to them."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a vinestore.Model; got {type(model).__name__}")
    copula = model.copula
    if isinstance(copula, Vine):
        content = copula_rows.vine_hash(copula)
    else:
        assert isinstance(copula, Baseline)
        arrays = sorted(copula.to_arrays().items())
        content = hash_of(copula.method, *(part for item in arrays for part in item))
    if model.dynamics is not None:
        content = hash_of(content, "dynamics")
    data = None if model.data is None else data_rows.dataset_hash(model.data)
    graph = None if model.graph is None else data_rows.graph_hash(model.graph)
    return hash_of(model.variables, content, data, graph)


def score_row(model: Model, model_digest: int) -> pa.Table:
    copula, data, d = model.copula, model.data, len(model.variables)
    baseline = copula.method if isinstance(copula, Baseline) else None
    about = {
        "digest": model_digest,
        "method": baseline or model.settings.get("method", "import"),
        "baseline": baseline is not None,
        "data_id": model.data_id,
        "d": d,
        "n": data and data.n_train,
        "n_holdout": data and len(data.holdout),
        "n_edges": len(copula.edges) if isinstance(copula, Vine) else 0,
        "n_parameters": model.n_parameters,
    }
    scores = {column: [value] for column, value in about.items()}
    for name in _CRITERIA:
        scores[name] = pa.array([getattr(model, name)], pa.float64(), from_pandas=True)
    return pa.table(scores)


def surprise_rows(model: Model, start: int, workers: int | None = None) -> pa.Table:
    assert model.data is not None
    found = largest_surprises(model.copula, model.data, start, Executor(workers))
    return pa.Table.from_pandas(found, preserve_index=False)


def evaluation_rows(model: Model, model_digest: int, workers: int | None = None) -> Rows:
    """What a model adds to its data and its copula: variables, scores and proxies."""
    data, d = model.data, len(model.variables)
    components = pa.nulls(d, pa.int32()) if model.components is None else model.components
    rows = {
        "scores": score_row(model, model_digest),
        "variables": pa.table(
            {"position": positions(d), "variable": model.variables, "component": components}
        ),
    }
    if model.row_loglik is not None:
        rows["row_logliks"] = row_loglik_rows(model)
    if data is not None and data.kind in SERIES_KINDS and len(data.holdout):
        rows["surprises"] = surprise_rows(model, data.n_train, workers)
    if stored_with_the_model(model):
        rows |= joint_tail_rows(model, Executor(workers))
    arrays = dynamics_arrays(model.dynamics)
    if model.proxies is not None:
        arrays["proxies"] = model.proxies
    if arrays:
        rows |= copula_rows.array_rows(arrays)
    return rows | factor_value_rows(model.dynamics)


def row_loglik_rows(model: Model) -> pa.Table:
    assert model.row_loglik is not None
    n, days = len(model.row_loglik), model._holdout_scores
    error, score = np.full((2, n), np.nan)
    if model.row_error is not None:
        error[:] = model.row_error
    if days is not None:
        score[n - len(days) :] = days
    optional = {"loglik_error": error, "score": score}
    columns = {name: pa.array(values, from_pandas=True) for name, values in optional.items()}
    return pa.table({"row_index": positions(n), "loglik": model.row_loglik, **columns})


def result_rows(model: Model, model_digest: int) -> dict[str, tuple[int, Rows]]:
    """The key and rows of each result of a model that did not come through the stages."""
    results = {
        "evaluate": (hash_of("evaluate", model_digest), evaluation_rows(model, model_digest))
    }
    if model.data is not None:
        key = data_rows.dataset_hash(model.data)
        results["preprocess"] = key, data_rows.dataset_rows(model.data)
    if model.graph is not None:
        key = hash_of("graph", model_digest)
        results["partition"] = key, data_rows.graph_rows(model.graph, model.variables)
    key = hash_of("copula", model_digest)
    if isinstance(model.copula, Baseline):
        results["fit_components"] = key, copula_rows.array_rows(model.copula.to_arrays())
    else:
        assert isinstance(model.copula, Vine)
        results["fill"] = key, copula_rows.vine_rows(model.copula, model.variables)
    return results


def write(connection: Connection, results: Mapping[str, tuple[int, Rows]]) -> dict[str, int | None]:
    for stage, (key, rows) in results.items():
        add_result(connection, key, stage, None, rows)
    return {stage: results[stage][0] if stage in results else None for stage in STAGES}


def complete(connection: Connection, results: Mapping[str, int | None], model: Model) -> None:
    """Add what format 1 lacked to the stored `results` of the same model."""
    if model.data is not None:
        data_rows.add_last_prices(connection, results["preprocess"], model.data)


def read(connection: Connection, name: str) -> Stored:
    entry = catalogue.get(connection, name)
    results: Mapping[str, Any] = entry.results
    evaluation = with_updates(connection, entry, "evaluate", EVALUATION_TABLES)
    if evaluation["scores"]["baseline"][0].as_py():
        copula = fetch(connection, results["fit_components"], ["arrays"])
    else:
        copula = fetch(connection, results["fill"], copula_rows.VINE_TABLES)
    data, graph = None, {}
    if results["preprocess"] is not None:
        data = with_updates(connection, entry, "preprocess", data_rows.DATASET_TABLES)
    if results["partition"] is not None:
        graph = fetch(connection, results["partition"], data_rows.GRAPH_TABLES)
    query = "SELECT cleaning FROM normalised.models WHERE model = ?"
    ((cleaning,),) = connection.execute(query, [name]).fetchall()
    return Stored(entry, data, graph, copula, evaluation, cleaning)


def model_from(stored: Stored) -> Model:
    (score,) = stored.evaluation["scores"].to_pylist()
    variables = in_order(stored.evaluation["variables"])
    names = tuple(variables["variable"].to_pylist())
    data = (
        None
        if stored.data is None
        else data_rows.dataset_from(stored.data, stored.updated_cleaning)
    )
    # Data is stored in the file's order, and an observed market stands last in the model.
    if data is not None and data.names != names:
        data = data.with_last(names[-1])
    components = variables["component"]
    copula = (
        baseline_from_arrays(score["method"], copula_rows.arrays_from(stored.copula))
        if score["baseline"]
        else copula_rows.vine_from(stored.copula)
    )
    arrays = copula_rows.arrays_from(stored.evaluation)
    return Model(
        names,
        copula,
        row_error=row_loglik_from(stored.evaluation, "loglik_error"),
        row_scores=row_loglik_from(stored.evaluation, "score"),
        dynamics=dynamics_from(copula, arrays, stored.evaluation),
        data=data,
        row_loglik=row_loglik_from(stored.evaluation),
        components=None if components.null_count else np.array(components, dtype=np.int64),
        proxies=arrays.get("proxies"),
        graph=data_rows.graph_from(stored.graph),
        settings=stored.entry.settings,
        seconds=stored.entry.seconds,
    )


def row_loglik_from(rows: Rows, column: str = "loglik") -> np.ndarray | None:
    """A column of ``row_logliks``, on the rows that have it; None if none has."""
    values = in_order(rows["row_logliks"], "row_index")[column].drop_null()
    return np.array(values) if len(values) else None
