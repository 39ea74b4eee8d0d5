"""Checking what users pass to a model, and turning names into indices."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data.containers import named_frame
from vinestore.errors import InputError
from vinestore.validation import is_number, with_nearest
from vinestore.vine import LATENT_NAMES


def variable_names(names: Iterable[Any], d: int) -> tuple[str, ...]:
    text = tuple(map(str, names)) if _is_list(names) else ()
    if len(text) != d:
        raise InputError(f"names must be a list of {d} names, one per variable; got {names!r:.80}")
    for name, count in Counter(text).items():
        if count > 1 or name in LATENT_NAMES:
            raise InputError(f"names must be distinct, and not a latent factor's; got {name!r}")
    return text


def index_of(name: Any, names: Sequence[str], market: str | None = None) -> int:
    """The position of `name`. If the column `market` serves as the market, "@market" means it."""
    text = market if market is not None and name == LATENT_NAMES[0] else str(name)
    if text not in names:
        raise InputError(f"a variable must be one of the model's; got {with_nearest(text, names)}")
    return names.index(text)


def chosen_variables(variables: Any, names: Sequence[str], market: str | None) -> list[int]:
    listed = [variables] if isinstance(variables, str) else variables
    chosen = [index_of(name, names, market) for name in listed] if _is_list(listed) else []
    if not chosen:
        raise InputError(f"variables must be a list of one or more names; got {variables!r:.80}")
    return list(dict.fromkeys(chosen))


def given_values(given: Any, names: Sequence[str], market: str | None) -> dict[int, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"given must map names to values; got {given!r:.80}")
    values = {}
    for name, value in given.items():
        if not is_number(value) or not 0 < value < 1:
            raise InputError(
                f"given[{name!r}] must be on the copula scale, above 0 and below 1; got {value!r}"
            )
        index = index_of(name, names, market)
        if index in values:
            raise InputError(f"given must name each variable once; got {names[index]!r} twice")
        values[index] = float(value)
    return values


def copula_rows(u: Any, names: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
    """The (rows, d) values of `u` in the order of `names`, and the rows' index."""
    if isinstance(u, pd.Series):
        u = u.to_frame().T
    index = None
    if (frame := named_frame(u)) is not None:
        u, index = _matched(frame, names), frame.index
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


def _is_list(names: Any) -> bool:
    """A set does not count: its order changes from one run to the next."""
    return isinstance(names, Iterable) and not isinstance(names, str | set | frozenset)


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
