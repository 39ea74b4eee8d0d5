"""The types that the public functions take."""

import os
from collections.abc import Mapping
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike


class ArrowStream(Protocol):
    """A table of another library, such as Arrow, Polars or DuckDB."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


StrPath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = pd.DataFrame | ArrayLike | Mapping[str, ArrayLike] | ArrowStream
Labels: TypeAlias = Mapping[str, str] | pd.Series | pd.DataFrame | StrPath
Weights: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame | StrPath | Literal["equal"]
