"""What a comparison needs to know of stored models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from duckdb import DuckDBPyConnection as Connection

from vinestore.diagnostics.comparison import MIN_HOLDOUT, Candidate
from vinestore.discrete.boxes import box_logpdf
from vinestore.discrete.ties import boxes_of
from vinestore.executor import Executor
from vinestore.margins import Dataset, PooledMargin
from vinestore.store import catalogue
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.updates import with_updates

_RETURNS_ID = (
    "SELECT count(*), bit_xor(hash(variable, row_label, round(value, 12) + 0)) "
    "FROM observations WHERE model = ? AND holdout"
)
_DYNAMIC = "SELECT 1 FROM normalised.arrays WHERE result = ? AND starts_with(name, 'dynamics_')"


def candidates(connection: Connection, names: Sequence[str]) -> list[Candidate]:
    """The models of these names, read without their edges."""
    found = [_candidate(connection, name) for name in names]
    if all(each.scores is None for each in found) and len({each.data_id for each in found}) == 1:
        return found
    if all(each.scores is None for each in found) and _has_discrete(connection, names):
        return _on_the_same_intervals(connection, found)
    # A store of format 1 holds no scores, so they are computed.
    found = [_with_scores(connection, each) if each.scores is None else each for each in found]
    lack_scores = any(each.scores is None or len(each.scores) < MIN_HOLDOUT for each in found)
    if lack_scores and len({each.data_id for each in found}) > 1:
        return _on_the_same_ranks(connection, found)
    return found


def _candidate(connection: Connection, name: str) -> Candidate:
    entry = catalogue.get(connection, name)
    score = catalogue.score(connection, entry)
    tables = ["row_logliks", "arrays"] if entry.updates else ["row_logliks"]
    rows = with_updates(connection, entry, "evaluate", tables)
    return Candidate(
        name,
        score["data_id"],
        score["n"],
        score["n_parameters"],
        model_rows.row_loglik_from(rows),
        model_rows.row_loglik_from(rows, "score"),
        connection.execute(_RETURNS_ID, [name]).fetchall()[0],
        bool(connection.execute(_DYNAMIC, [entry.results["evaluate"]]).fetchall()),
    )


def _has_discrete(connection: Connection, names: Sequence[str]) -> bool:
    results = [catalogue.get(connection, name).results["preprocess"] for name in names]
    query = "SELECT 1 FROM normalised.data_columns WHERE discrete AND list_contains(?, result)"
    return bool(connection.execute(query, [results]).fetchall())


def _on_the_same_intervals(connection: Connection, found: list[Candidate]) -> list[Candidate]:
    """Score models of one table anew, with every variable discrete that is so in any of them.

    A density at ties that were broken at random does not compare with a probability.
    """
    models = [model_rows.model_from(model_rows.read(connection, each.name)) for each in found]
    tables = [model.data for model in models if model.data is not None]
    if len(tables) < len(models) or any(set(t.names) != set(tables[0].names) for t in tables):
        return found
    first = max(tables, key=lambda table: len(table.discrete))
    common = replace(first, discrete=frozenset().union(*(table.discrete for table in tables)))
    lower, upper = boxes_of(common)
    scored = []
    for candidate, model, table in zip(found, models, tables, strict=True):
        order = [common.names.index(name) for name in table.names]
        same = np.array_equal(table.values, common.values[:, order], equal_nan=True)
        if same and table.n_train == common.n_train and candidate.data_id != common.data_id:
            rows = box_logpdf(model.copula, lower[:, order], upper[:, order], Executor())[0]
            candidate = replace(candidate, data_id=common.data_id, row_loglik=rows)
        scored.append(candidate)
    return scored


def _on_the_same_ranks(connection: Connection, found: list[Candidate]) -> list[Candidate]:
    """Score the copulas of models with pooled margins on another model's ranks of the same returns.

    Without a hold-out, nothing else compares `default` with `paper`.
    """
    models = [model_rows.model_from(model_rows.read(connection, each.name)) for each in found]
    tables = [model.data for model in models if model.data is not None]
    owners = [k for k, table in enumerate(tables) if not _is_pooled(table)]
    if len(tables) < len(models) or not owners:
        return found
    owner, common = found[owners[0]], tables[owners[0]]
    scored = []
    for candidate, model, table in zip(found, models, tables, strict=True):
        if _is_pooled(table) and set(table.names) == set(common.names):
            order = [common.names.index(name) for name in table.names]
            same = np.array_equal(table.values, common.values[:, order], equal_nan=True)
            if same and table.n_train == common.n_train:
                rows = model.copula.logpdf(common.u[:, order], Executor())
                candidate = replace(
                    candidate, data_id=owner.data_id, row_loglik=rows, ranks_of=owner.name
                )
        scored.append(candidate)
    return scored


def _is_pooled(table: Dataset) -> bool:
    return any(isinstance(margin, PooledMargin) for margin in table.margins)


def _with_scores(connection: Connection, candidate: Candidate) -> Candidate:
    if candidate.row_loglik is None or len(candidate.row_loglik) == candidate.n:
        return candidate
    model = model_rows.model_from(model_rows.read(connection, candidate.name))
    return replace(candidate, scores=model._holdout_scores)
