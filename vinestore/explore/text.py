"""Numbers and lists as they stand in a sentence."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from vinestore.data import panel
from vinestore.data.panel import counted
from vinestore.durations import duration

__all__ = ["NO_LABEL", "counted", "duration", "listing", "number", "sentences", "share"]

NO_LABEL = "no label"


def number(value: Any) -> str:
    """A count in full, or a measure to about three digits."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not math.isfinite(value):
        return f"{value:,}"
    size = abs(value)
    if size >= 1000 or size == 0:
        return f"{value:,.0f}"
    return f"{value:.1f}" if size >= 10 else f"{value:.2f}" if size >= 0.1 else f"{value:.2g}"


def share(part: float, whole: float) -> str:
    """A percentage that rounds neither a few to none nor nearly all to all."""
    percent = 100 * part / whole if whole else 0.0
    if 0 < percent < 1:
        return "under 1%"
    return "over 99%" if 99 < percent < 100 else f"{percent:.0f}%"


def listing(items: Sequence[object], *, most: int = 5, last: str = " and ") -> str:
    """``a, b and c``, or ``a, b and 7 more``."""
    return panel.listing(items, most, last)


def sentences(*parts: str | None) -> str:
    """The parts that are not None or empty, as one paragraph."""
    return " ".join(part for part in parts if part)
