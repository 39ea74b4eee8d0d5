"""Checks that the model's methods share."""

import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from vinestore.errors import InputError, VinestoreWarning

# A conditional sample worth less than this share of its rows draws a warning.
LOW_EFFECTIVE_SHARE = 0.2


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int; 1e5 passes too."""
    whole = is_number(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def with_nearest(name: str, known: Sequence[str]) -> str:
    """An unknown name in quotes, and the known one that it may stand for."""
    folded = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), folded, n=1, cutoff=0.7)
    return f"{name!r} (did you mean {folded[near[0]]!r}?)" if near else repr(name)


def warn_if_worth_little(n: int, effective: float, stacklevel: int) -> None:
    """Warn of `n` conditional draws with a low effective sample size."""
    if effective < LOW_EFFECTIVE_SHARE * n:
        warnings.warn(
            f"these {n:,} draws have an effective sample size of only {effective:,.0f}, because "
            "the given values are unlikely together; ask for more draws, or fix fewer variables "
            "or less extreme values",
            VinestoreWarning,
            stacklevel=stacklevel + 1,
        )
