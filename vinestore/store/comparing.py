"""What a comparison needs to know of stored models."""

from collections.abc import Sequence
from dataclasses import replace

from duckdb import DuckDBPyConnection as Connection

from vinestore.diagnostics.comparison import Candidate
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
    # A store of format 1 holds no scores, so they are computed.
    return [_with_scores(connection, each) if each.scores is None else each for each in found]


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


def _with_scores(connection: Connection, candidate: Candidate) -> Candidate:
    if candidate.row_loglik is None or len(candidate.row_loglik) == candidate.n:
        return candidate
    model = model_rows.model_from(model_rows.read(connection, candidate.name))
    return replace(candidate, scores=model._holdout_scores)
