"""What cleaning must remember of a table in order to clean the rows that follow it."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from vinestore.data.options import CleanOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class CleaningState:
    """All that `clean_later` knows of the earlier rows. Each array has shape (d,).

    Attributes
    ----------
    names : tuple of str
    options : CleanOptions
    dated : bool
        Whether the rows have dates.
    has_holidays : bool
        Whether the rules for holidays apply, which they do not to weekly or monthly rows.
    last_row, last_kept_row : str
        The labels of the last row that was seen, and of the last one that was not a holiday.
    level : ndarray
        For prices and levels, the value on `last_kept_row`, or NaN. For returns, the sum of the
        log returns on the holidays since then.
    quote : ndarray or None
        For prices, the last one that was known, however long ago. None means `level`.
    absent, unchanged : ndarray of int
        For how many rows, up to now, a variable has had no value, or a return of zero.
    deviation : ndarray
        The robust standard deviation of the returns, by which a jump is measured.
    seldom_traded : ndarray of bool
        Whether over `max_stale` of the training returns were zero.
    market : ndarray of int
        The same number for the variables that share their holidays; -1 for the others.
    """

    names: tuple[str, ...]
    options: CleanOptions
    dated: bool
    has_holidays: bool
    last_row: str
    last_kept_row: str
    level: np.ndarray
    absent: np.ndarray
    unchanged: np.ndarray
    deviation: np.ndarray
    seldom_traded: np.ndarray
    market: np.ndarray
    quote: np.ndarray | None = None

    def to_json(self) -> str:
        """The state as text, from which `from_json` restores it exactly."""
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str) -> "CleaningState":
        fields = json.loads(text)
        names, options = tuple(fields.pop("names")), CleanOptions(**fields.pop("options"))
        arrays = {key: np.array(value) for key, value in fields.items() if isinstance(value, list)}
        return cls(names=names, options=options, **fields | arrays)
