"""Checking what users pass to a model, and turning names into indices."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data.containers import named_frame, named_records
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


def given_items(given: Any, names: Sequence[str], market: str | None) -> dict[int, tuple[Any, Any]]:
    """Each name in `given` and its value, by the variable's position."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"given must map names to values; got {given!r:.80}")
    items = {}
    for name, value in given.items():
        index = index_of(name, names, market)
        if index in items:
            raise InputError(f"given must name each variable once; got {names[index]!r} twice")
        items[index] = name, value
    return items


def given_values(given: Any, names: Sequence[str], market: str | None) -> dict[int, float]:
    items = given_items(given, names, market)
    for name, value in items.values():
        if not is_number(value) or not 0 < value < 1:
            raise InputError(
                f"given[{name!r}] must be on the copula scale, above 0 and below 1; got {value!r}"
            )
    return {index: float(value) for index, (_, value) in items.items()}


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r:.80}")


def table_rows(table: Any, names: Sequence[str], called: str) -> tuple[np.ndarray, pd.Index]:
    """The (rows, d) values of the argument `called` in the order of `names`, and their index."""
    if isinstance(table, pd.Series):
        table = table.to_frame().T
    elif isinstance(table, list | tuple):
        table = named_records(table, names) or table
    index = None
    if (frame := named_frame(table)) is not None:
        table, index = _matched(frame, names, called), frame.index
        if not all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in table.dtypes):
            table = np.where(table.isna(), np.nan, table.to_numpy(object))
    try:
        values = np.atleast_2d(np.asarray(table, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"{called} must hold numbers only; {error}") from None
    if values.shape[1:] != (len(names),):
        raise InputError(f"{called} must have {len(names)} columns; got shape {values.shape}")
    return values, pd.RangeIndex(len(values)) if index is None else index


def copula_rows(u: Any, names: Sequence[str], missing: bool = False) -> tuple[np.ndarray, pd.Index]:
    """`table_rows` on the copula scale; `missing` allows NaN as well."""
    values, index = table_rows(u, names, "u")
    outside = (values < 0) | (values > 1) if missing else ~((values >= 0) & (values <= 1))
    refuse(outside, "u must be on the copula scale, from 0 to 1", values, names, index)
    return values, index


def refuse(
    cells: np.ndarray, rule: str, values: np.ndarray, names: Sequence[str], index: pd.Index
) -> None:
    """Name the first of the marked `cells`, which break the `rule`."""
    if cells.any():
        row, column = np.argwhere(cells)[0]
        raise InputError(
            f"{rule}; got {values[row, column]} for {names[column]!r} in row {index[row]}"
        )


def _is_list(names: Any) -> bool:
    """A set does not count: its order changes from one run to the next."""
    return isinstance(names, Iterable) and not isinstance(names, str | set | frozenset)


def _matched(frame: pd.DataFrame, names: Sequence[str], called: str) -> pd.DataFrame:
    frame = frame.rename(columns=str)
    counts = Counter(frame.columns)
    missing = [name for name in names if name not in counts]
    if missing:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        listed = ", ".join(map(repr, missing[:5]))
        raise InputError(f"{called} must have a column for each variable; it lacks {listed}{more}")
    for name in names:
        if counts[name] > 1:
            raise InputError(f"{called} must have one column for each variable; got {name!r} twice")
    return frame[list(names)]
