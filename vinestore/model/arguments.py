"""Checking what users pass to a model, and turning names into indices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from vinestore.errors import InputError
from vinestore.vine import LATENT_NAMES


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def variable_names(names: Sequence[Any], d: int) -> tuple[str, ...]:
    text = tuple(str(name) for name in names)
    if isinstance(names, str) or len(text) != d:
        raise InputError(f"names must be a list of {d} names, one per variable; got {names!r:.80}")
    for name, count in Counter(text).items():
        if count > 1 or name in LATENT_NAMES:
            raise InputError(f"names must be distinct, and not a latent factor's; got {name!r}")
    return text


def index_of(name: Any, names: Sequence[str]) -> int:
    if str(name) in names:
        return names.index(str(name))
    by_case = {known.casefold(): known for known in names}
    close = get_close_matches(str(name).casefold(), by_case, n=1)
    hint = f" (did you mean {by_case[close[0]]!r}?)" if close else ""
    raise InputError(f"a variable must be one of the model's; got {name!r}{hint}")


def given_values(given: Mapping[Any, Any] | pd.Series, names: Sequence[str]) -> dict[int, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"given must map names to values; got {given!r:.80}")
    for name, value in given.items():
        if not isinstance(value, Real) or not 0 < float(value) < 1:
            raise InputError(
                f"given[{name!r}] must be on the copula scale, above 0 and below 1; got {value!r}"
            )
    return {index_of(name, names): float(value) for name, value in given.items()}


def copula_rows(u: Any, names: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
    """The (rows, d) values of `u` in the order of `names`, and the rows' index."""
    if isinstance(u, pd.Series):
        u = u.to_frame().T
    index = None
    if isinstance(u, pd.DataFrame):
        u, index = _matched(u, names), u.index
    try:
        values = np.atleast_2d(np.asarray(u, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"u must hold numbers only; {error}") from None
    if values.shape[1:] != (len(names),):
        raise InputError(f"u must have {len(names)} columns; got shape {values.shape}")
    index = pd.RangeIndex(len(values)) if index is None else index
    outside = ~((values >= 0) & (values <= 1))
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"u must be on the copula scale, from 0 to 1; got {values[row, column]} "
            f"for {names[column]!r} in row {index[row]}"
        )
    return values, index


def _matched(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    frame = frame.rename(columns=str)
    counts = Counter(frame.columns)
    missing = [name for name in names if name not in counts]
    if missing:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        listed = ", ".join(map(repr, missing[:5]))
        raise InputError(f"u must have a column for each variable; it lacks {listed}{more}")
    for name in names:
        if counts[name] > 1:
            raise InputError(f"u must have one column for each variable; got {name!r} twice")
    return frame[list(names)]
