"""Keeping a portfolio's risk figures beside the model that they come from."""

from collections.abc import Mapping

import pandas as pd

from vinestore.errors import StoreError
from vinestore.model import Model
from vinestore.store import catalogue
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.arrow import insert
from vinestore.store.store import Store

# New figures replace those of the same model that agree in these columns.
KEYS = {
    "risk": ["portfolio", "scenario", "horizon"],
    "risk_contributions": ["portfolio", "scenario", "horizon"],
    "backtests": ["portfolio"],
    "backtest_days": ["portfolio"],
}


def load_with_key(store: Store, name: str) -> tuple[Model, int | None]:
    """A model, and the key by which `save_risk` tells that the name still stands for it."""
    with store._database.reading() as connection:
        stored = model_rows.read(connection, name)
    return model_rows.model_from(stored), stored.entry.results["evaluate"]


def save_risk(store: Store, name: str, key: int | None, tables: Mapping[str, pd.DataFrame]) -> None:
    """Store figures of the model that was loaded with `key`, in one transaction.

    Parameters
    ----------
    tables : mapping
        For some of the views in `KEYS`, their columns without ``model``.
    """
    with store._database.writing(name) as connection:
        if catalogue.get(connection, name).results["evaluate"] != key:
            raise StoreError(
                f"the model {name!r} was replaced while its risk was computed; compute it again"
            )
        for table, rows in tables.items():
            matches = "".join(f" AND {column} = ?" for column in KEYS[table])
            for values in rows[KEYS[table]].drop_duplicates().itertuples(index=False):
                connection.execute(
                    f"DELETE FROM normalised.{table} WHERE model = ?{matches}", [name, *values]
                )
            insert(connection, table, rows, model=name)
