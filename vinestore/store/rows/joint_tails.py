"""A model's joint tails as rows. They belong to its evaluate result, and may be added later."""

import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection

from vinestore.diagnostics.joint_tails import joint_tails
from vinestore.executor import Executor
from vinestore.model import Model
from vinestore.store.rows.arrow import Rows, has_result, insert


def stored_with_the_model(model: Model) -> bool:
    """Whether the model is of the `forecast` kind, whose joint tails cost little beside its fit."""
    asked = model.settings.get("group_factors") or model.settings.get("skewed_links")
    return bool(asked) or getattr(model.copula, "n_latent", 0) > 2


def joint_tail_rows(model: Model, executor: Executor) -> Rows:
    partners, sectors = joint_tails(model.copula, model.variables, model.data, executor)
    frames = {"joint_tails": partners, "sector_tails": sectors}
    return {
        name: pa.Table.from_pandas(frame, preserve_index=False) for name, frame in frames.items()
    }


def has_joint_tails(connection: Connection, result: int | None) -> bool:
    query = "SELECT 1 FROM normalised.joint_tails WHERE result = ? LIMIT 1"
    return bool(connection.execute(query, [result]).fetchall())


def add_joint_tails(connection: Connection, result: int, rows: Rows) -> None:
    """Add `joint_tail_rows`, unless another process has done so, or has removed the model."""
    if has_result(connection, result) and not has_joint_tails(connection, result):
        for table, content in rows.items():
            insert(connection, table, content, result=result)
