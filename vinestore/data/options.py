"""The settings that decide how a file is read and how its table is cleaned."""

import codecs
import datetime as dt
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Literal, get_args, get_origin

from vinestore.errors import InputError

Kind = Literal["prices", "returns", "levels", "observations", "copula"]
ReturnUnit = Literal["log", "simple", "percent"]
RETURN_KINDS = ("prices", "returns")  # modelled as log returns
DIFFERENCED_KINDS = ("prices", "levels")  # modelled as changes from the row before
SERIES_KINDS = ("prices", "returns", "levels")  # quoted by markets, which have holidays
# The words that the setting `data` takes instead of a path, and whether that market is turbulent.
SIMULATED_MARKETS = {"simulated": False, "simulated_turbulent": True}
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Each is worked out from the file unless it is set.

    Attributes
    ----------
    layout : {"auto", "wide", "long", "transposed"}
        One column per variable, one row per date and variable, or one row per variable.
    sheet : str, optional
        The worksheet to read, the file inside a zip archive, or the title or number of one of a
        text file's tables.
    price_field : str, optional
        The field to take where each variable has several, such as ``"Close"``.
    date_order : {"auto", "dmy", "mdy", "ymd"}
        The order of day, month and year in a date such as 01/02/03.
    decimal : {"auto", "point", "comma"}
        The decimal mark.
    separator : str, optional
        One character, or ``comma``, ``semicolon``, ``tab`` or ``space``.
    encoding : str, optional
        The text encoding, such as ``cp1252``.
    missing_values : tuple of str
        Marks of a missing value, beyond the usual ones.

    Examples
    --------
    >>> panel = load_panel("prices.csv", read_options=ReadOptions(layout="wide", decimal="point"))
    >>> len(panel.names)
    12
    """

    layout: Literal["auto", "wide", "long", "transposed"] = "auto"
    sheet: str | None = None
    price_field: str | None = None
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    decimal: str = "auto"
    separator: str | None = None
    encoding: str | None = None
    missing_values: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_choices(self)
        _set(self, "decimal", {".": "point", ",": "comma"}.get(str(self.decimal), self.decimal))
        _choice("decimal", self.decimal, ("auto", "point", "comma"))
        _set(self, "missing_values", _texts(self.missing_values))
        for name in ("sheet", "price_field"):
            if getattr(self, name) is not None:
                _set(self, name, str(getattr(self, name)))
        if self.separator is not None:
            _set(self, "separator", SEPARATOR_NAMES.get(str(self.separator), str(self.separator)))
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise InputError(
                    "separator must be one character, or comma, semicolon, tab or space; "
                    f"got {self.separator!r}"
                )
        if self.encoding is not None:
            _set(self, "encoding", str(self.encoding))
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"encoding must name a text encoding, such as cp1252; got {self.encoding!r}"
                ) from None


@dataclass(frozen=True, kw_only=True)
class ReadRequest(ReadOptions):
    """The options for reading, with the two of `CleanOptions` that decide which field is taken."""

    kind: Kind = "prices"
    return_unit: ReturnUnit = "log"

    @classmethod
    def of(cls, reading: ReadOptions, cleaning: "CleanOptions | None") -> "ReadRequest":
        cleaning = cleaning or CleanOptions()
        return cls(**asdict(reading), kind=cleaning.kind, return_unit=cleaning.return_unit)


@dataclass(frozen=True, kw_only=True)
class CleanOptions:
    """How to turn a table into a panel. ``docs/data.md`` states each rule.

    Attributes
    ----------
    kind : {"prices", "returns", "levels", "observations", "copula"}
        What the numbers are. Of ``levels``, such as yields, the differences are modelled.
    return_unit : {"log", "simple", "percent"}
        The unit of ``kind="returns"``.
    start, end : str, optional
        The first and the last date to use, as YYYY-MM-DD, YYYY-MM or YYYY.
    exclude : tuple of str
        Variables to leave out.
    holidays : {"drop", "fill", "ignore"}
        A day on which one market is closed is dropped, filled with the last prices, or treated
        like any other gap.
    max_gap : int or "auto"
        The longest run of missing rows that is filled with the last price. ``auto`` mends a few
        short gaps if they would otherwise cost over a twentieth of the variables.
        Observations are never filled: their short gaps cost rows.
    incomplete : {"drop_variables", "drop_rows", "keep"}
        What gives way where values are still missing. With ``keep`` they stay missing.
    max_stale : float
        A variable is left out if more than this share of its returns is zero. With
        ``incomplete="keep"`` it stays, and those returns are missing.
    jumps : {"flag", "zero", "drop"}
        A jump that looks like an unadjusted split is listed, replaced by a return of zero, or
        its variable is left out.
    twins : {"flag", "drop"}
        The second of two near-identical variables is listed or left out.

    Examples
    --------
    >>> options = CleanOptions(start="2024", exclude=("SIM001",))
    >>> panel = clean(prices, options)
    >>> panel.names[0], panel.index[0][:4]
    ('SIM002', '2024')
    """

    kind: Kind = "prices"
    return_unit: ReturnUnit = "log"
    start: str | None = None
    end: str | None = None
    exclude: tuple[str, ...] = ()
    holidays: Literal["drop", "fill", "ignore"] = "drop"
    max_gap: int | Literal["auto"] = "auto"
    incomplete: Literal["drop_variables", "drop_rows", "keep"] = "drop_variables"
    max_stale: float = 0.5
    jumps: Literal["flag", "zero", "drop"] = "flag"
    twins: Literal["flag", "drop"] = "flag"

    def __post_init__(self) -> None:
        _check_choices(self)
        if self.max_gap != "auto":
            if not _is_number(self.max_gap, numbers.Integral) or self.max_gap < 0:
                raise InputError(
                    f"max_gap must be auto or a whole number, 0 or more; got {self.max_gap!r}"
                )
            _set(self, "max_gap", int(self.max_gap))
        if self.incomplete == "keep" and (
            self.holidays == "fill" or self.max_gap not in ("auto", 0)
        ):
            name = "holidays" if self.holidays == "fill" else "max_gap"
            raise InputError(
                f"{name} must not fill values under `incomplete: keep`, which leaves them missing; "
                f"got {getattr(self, name)}. Set `incomplete: drop_variables` to fill them"
            )
        if not _is_number(self.max_stale, numbers.Real) or not 0 <= self.max_stale <= 1:
            raise InputError(f"max_stale must be a share from 0 to 1; got {self.max_stale!r}")
        _set(self, "max_stale", float(self.max_stale))
        _set(self, "exclude", _texts(self.exclude))
        _set(self, "start", _day("start", self.start, last=False))
        _set(self, "end", _day("end", self.end, last=True))
        if self.start and self.end and self.start > self.end:
            raise InputError(f"start must not lie after end ({self.end}); got {self.start}")


def held_rows(n_rows: int, holdout: float) -> int:
    """The number of rows that `holdout`, a count or a share below 1, takes from `n_rows`."""
    is_number = _is_number(holdout, numbers.Real)
    if not is_number or not (0 <= holdout < 1 or (holdout >= 1 and float(holdout).is_integer())):
        raise InputError(f"holdout must be a count of rows or a share below 1; got {holdout!r}")
    return max(round(holdout * n_rows), 1) if 0 < holdout < 1 else int(holdout)


def _set(options: object, name: str, value: object) -> None:
    object.__setattr__(options, name, value)


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _check_choices(options: ReadOptions | CleanOptions) -> None:
    for field in fields(options):
        if get_origin(field.type) is Literal:
            _choice(field.name, getattr(options, field.name), get_args(field.type))


def _choice(name: str, value: object, allowed: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")


def _texts(value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(str(item) for item in value)
    return (str(value),)


def _day(name: str, value: object, *, last: bool) -> str | None:
    """The ISO date of ``value``; a year or a month stands for its first or its last day."""
    if value is None:
        return None
    text = str(value).strip()
    try:
        if len(text) not in (4, 7):
            return dt.datetime.fromisoformat(text).date().isoformat()
        first = dt.date.fromisoformat(text + ("-01-01" if len(text) == 4 else "-01"))
        if not last:
            return first.isoformat()
        following = (first + dt.timedelta(days=366 if len(text) == 4 else 31)).replace(day=1)
        return (following - dt.timedelta(days=1)).isoformat()
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a date such as 2020-01-31; got {value!r}") from None
