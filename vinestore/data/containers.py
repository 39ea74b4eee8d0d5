"""Tables of other libraries as DataFrames, so that their columns are matched by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vinestore.errors import InputError


def named_frame(table: Any) -> pd.DataFrame | None:
    """The table as a DataFrame if its columns have names; None for anything else.

    It takes pandas, Arrow and Polars tables, DuckDB relations, record arrays, mappings of
    columns and lists of records. None of those libraries is imported for it.
    """
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return None
    try:
        if isinstance(table, np.ndarray | np.void):
            return pd.DataFrame(np.atleast_1d(table)) if table.dtype.names else None
        if isinstance(table, Mapping):
            is_one_row = len(table) > 0 and all(map(np.isscalar, table.values()))
            return pd.DataFrame([dict(table)] if is_one_row else dict(table))
        if isinstance(table, list) and table and all(isinstance(r, Mapping) for r in table):
            return pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"data must have columns of one length; {error}") from None
    # Methods are looked up on the class: a relation answers to its columns' names as well.
    offered = type(table)
    if hasattr(offered, "collect_schema") and hasattr(offered, "collect"):  # a lazy Polars frame
        return named_frame(table.collect())
    if hasattr(offered, "to_pandas"):
        frame = table.to_pandas()
        return frame if isinstance(frame, pd.DataFrame) else None
    if hasattr(offered, "__arrow_c_stream__"):
        return pa.table(table).to_pandas()
    if hasattr(offered, "fetchdf"):  # the result of a DuckDB query
        return table.fetchdf()
    return None


def named_records(rows: Sequence[Any], names: Sequence[str]) -> list[dict[str, Any]] | None:
    """Named tuples or Series, or one named tuple, as dicts; None unless each has all `names`."""
    records = []
    for row in [rows] if hasattr(rows, "_asdict") else rows:
        if not (isinstance(row, pd.Series) or hasattr(row, "_asdict")):
            return None
        items = row.items() if isinstance(row, pd.Series) else row._asdict().items()
        records.append({str(name): value for name, value in items})
        if not records[-1].keys() >= set(names):
            return None
    return records
