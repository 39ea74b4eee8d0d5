"""Keeping a portfolio's risk figures beside the model that they come from."""

from collections.abc import Mapping

import pandas as pd

from vinestore.errors import StoreError
from vinestore.model import Model
from vinestore.store import catalogue, model_rows
from vinestore.store.store import Store
from vinestore.store.tables import insert

# New figures replace those of the same model that agree in these columns.
KEYS = {
    "risk": ["portfolio", "scenario", "horizon"],
    "risk_contributions": ["portfolio", "scenario", "horizon"],
    "backtests": ["portfolio"],
    "backtest_days": ["portfolio"],
}


def save_risk(store: Store, name: str, model: Model, tables: Mapping[str, pd.DataFrame]) -> None:
    """Store figures of `model`, loaded as `name`, in one transaction.

    Parameters
    ----------
    tables : mapping
        For some of the views in `KEYS`, their columns without ``model``.
    """
    digest = model_rows.digest(model)
    with store._database.writing(name) as connection:
        if catalogue.score(connection, catalogue.get(connection, name))["digest"] != digest:
            raise StoreError(
                f"the model {name!r} was replaced while its risk was computed; compute it again"
            )
        for table, rows in tables.items():
            matches = "".join(f" AND {column} = ?" for column in KEYS[table])
            for key in rows[KEYS[table]].drop_duplicates().itertuples(index=False):
                connection.execute(
                    f"DELETE FROM normalised.{table} WHERE model = ?{matches}", [name, *key]
                )
            insert(connection, table, rows, model=name)
