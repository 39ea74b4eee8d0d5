"""Keeping a portfolio's holdings and risk figures beside the model that they come from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import StoreError
from vinestore.model import Model
from vinestore.risk.holdings import Holdings
from vinestore.store import catalogue
from vinestore.store.rows import model as model_rows
from vinestore.store.rows.arrow import insert
from vinestore.store.store import Store

# New figures replace those of the same model and portfolio that agree in these columns.
KEYS = {
    "risk": ["scenario", "horizon"],
    "risk_contributions": ["scenario", "horizon"],
    "backtests": [],
    "backtest_days": [],
}
_OF_PORTFOLIO = "model = $model AND portfolio = $portfolio"


def load_with_key(store: Store, name: str) -> tuple[Model, int | None]:
    """A model, and the key by which `save_risk` tells that the name still stands for it."""
    with store._database.reading() as connection:
        stored = model_rows.read(connection, name)
    return model_rows.model_from(stored), stored.entry.results["evaluate"]


def load_backtest(
    store: Store, name: str, portfolio: str, book: Holdings
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The stored rows of `backtests` and `backtest_days`, if they are of these holdings."""
    whose = {"model": name, "portfolio": portfolio}
    with store._database.reading() as connection:
        if not _holds_the_same(connection, whose, book):
            return None
        table, days = (
            connection.execute(
                f"SELECT * EXCLUDE (model, portfolio) FROM normalised.{view} "
                f"WHERE {_OF_PORTFOLIO} ORDER BY {order}",
                whose,
            ).df()
            for view, order in (("backtests", "level"), ("backtest_days", "level, position"))
        )
    return (table, days) if len(table) else None


def save_risk(
    store: Store,
    name: str,
    key: int | None,
    portfolio: str,
    book: Holdings,
    tables: Mapping[str, pd.DataFrame],
) -> list[str]:
    """Store figures of the model that was loaded with `key`, in one transaction.

    A portfolio's name stands for one book. If it stood for another, that book's figures go, except
    that `risk_history` keeps those of earlier days.

    Parameters
    ----------
    tables : mapping
        For some of the views in `KEYS`, their columns without ``model`` and ``portfolio``.

    Returns
    -------
    list of str
        The views from which another book's figures were removed, and not just replaced.
    """
    return save_portfolios(store, name, key, {portfolio: (book, tables)})[portfolio]


def save_portfolios(
    store: Store,
    name: str,
    key: int | None,
    portfolios: Mapping[str, tuple[Holdings, Mapping[str, pd.DataFrame]]],
) -> dict[str, list[str]]:
    """`save_risk` for several portfolios, each with its book and tables, in one transaction."""
    with store._database.writing(name) as connection:
        if catalogue.get(connection, name).results["evaluate"] != key:
            raise StoreError(
                f"the model {name!r} was replaced while its risk was computed; compute it again"
            )
        return {
            portfolio: _save(connection, {"model": name, "portfolio": portfolio}, *figures)
            for portfolio, figures in portfolios.items()
        }


def _save(
    connection: Connection,
    whose: dict[str, str],
    book: Holdings,
    tables: Mapping[str, pd.DataFrame],
) -> list[str]:
    same = _holds_the_same(connection, whose, book)
    for table, rows in tables.items():
        questions = rows[KEYS[table]].drop_duplicates().to_dict("records") or [{}]
        for question in questions:
            _remove(connection, table, whose | question, book.as_of)
    outdated = [] if same else [t for t in KEYS if _remove(connection, t, whose, book.as_of)]
    for table, rows in tables.items():
        insert(connection, table, rows, **whose)
    _save_holdings(connection, whose, book)
    return outdated


def _remove(connection: Connection, table: str, matching: Mapping, as_of: str) -> bool:
    """Delete the rows that match, and say if there were any. Other days' risk becomes history."""
    matches = " AND ".join(f"{column} = ${column}" for column in matching)
    if table == "risk":
        dated = {**matching, "as_of": as_of}
        connection.execute(
            f"DELETE FROM normalised.earlier_risk WHERE {matches} AND as_of = $as_of", dated
        )
        connection.execute(
            "INSERT INTO normalised.earlier_risk BY NAME "
            f"SELECT * FROM normalised.risk WHERE {matches} AND as_of <> $as_of",
            dated,
        )
    deleted = connection.execute(f"DELETE FROM normalised.{table} WHERE {matches}", matching)
    return deleted.fetchall()[0][0] > 0


def _holds_the_same(connection: Connection, whose: Mapping[str, str], book: Holdings) -> bool:
    """Whether the name last stood for these holdings. Shares stay the same as prices move."""
    stored = connection.execute(
        "SELECT variable, coalesce(shares, weight), shares IS NOT NULL FROM normalised.holdings "
        f"WHERE {_OF_PORTFOLIO} AND latest",
        whose,
    ).fetchall()
    # Format 1 has the weights only among the contributions.
    stored = stored or connection.execute(
        "SELECT DISTINCT variable, weight, false FROM normalised.risk_contributions "
        f"WHERE {_OF_PORTFOLIO}",
        whose,
    ).fetchall()  # fmt: skip
    amounts = book.weights if book.shares is None else book.shares
    return set(stored) == {(*item, book.shares is not None) for item in amounts.items()}


def _save_holdings(connection: Connection, whose: Mapping[str, str], book: Holdings) -> None:
    connection.execute(
        f"DELETE FROM normalised.holdings WHERE {_OF_PORTFOLIO} AND as_of = $as_of",
        {**whose, "as_of": book.as_of},
    )
    connection.execute(
        f"UPDATE normalised.holdings SET latest = false WHERE {_OF_PORTFOLIO} AND latest", whose
    )
    rows = book.weights.reset_index().assign(
        shares=np.nan if book.shares is None else book.shares.to_numpy()
    )
    insert(connection, "holdings", rows, **whose, as_of=book.as_of, latest=True)
