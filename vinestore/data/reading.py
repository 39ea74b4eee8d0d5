"""Reading a table of data or labels from a file."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.data.panel import Note, Panel
from vinestore.errors import InputError


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read a CSV or Parquet file with one column per variable."""
    ReadOptions(**options)
    if not Path(path).is_file():
        raise InputError(f"data must be an existing file; got {path}")
    table = pd.read_parquet(path) if str(path).endswith(".parquet") else pd.read_csv(path)
    if not pd.api.types.is_numeric_dtype(table.iloc[:, 0]):
        table = table.set_index(table.columns[0])
        table.index = pd.to_datetime(table.index).rename("date")
    return table.astype(float)


def read_labels(source: Any) -> pd.DataFrame:
    """Read the groups of the variables."""
    if isinstance(source, Mapping | pd.Series):
        return pd.Series(source).to_frame("label")
    if isinstance(source, pd.DataFrame):
        return source
    return pd.read_csv(source, dtype=str, keep_default_na=False, index_col=0)


def clean(table: Any, options: CleanOptions, *, labels: Any = None) -> Panel:
    """Leave out incomplete columns and turn prices into log returns."""
    table = pd.DataFrame(table).rename(columns=str)
    gaps = table.isna().any()
    notes = tuple(Note(name, "gap", "dropped", "has missing values") for name in gaps.index[gaps])
    table = table.loc[:, ~gaps].astype(float)
    if options.kind == "prices":
        table = np.log(table).diff().iloc[1:]
    elif options.kind == "returns" and options.return_unit != "log":
        table = np.log1p(table / (100 if options.return_unit == "percent" else 1))
    known = {} if labels is None else read_labels(labels).iloc[:, 0].to_dict()
    names = tuple(table.columns)
    values = np.ascontiguousarray(table.to_numpy())
    index = tuple(table.index.astype(str))
    return Panel(names, index, values, options.kind, tuple(map(known.get, names)), notes)


def load_panel(data: Any, labels: Any, read: ReadOptions, options: CleanOptions) -> Panel:
    """Read and clean a file."""
    return clean(read_table(data, **vars(read)), options, labels=labels)


def fingerprint(path: str | Path) -> str:
    """A hash of a file's content."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
