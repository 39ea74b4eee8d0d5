"""Reading a column of dates. One order of day, month and year holds for the whole column."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.errors import InputError

# How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|déc|dez|dic",
)  # fmt: skip
MONTH = rf"(?:{'|'.join(MONTHS)})[a-zäçéû]*\.?"
WEEKDAY = r"(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lun|mar(?:di|tes)|mer|jeu|ven)[a-z]*\.?,? "
TIME = (
    r"(?:t|:|,? +)(\d{1,2})[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?([a-z]{1,4}|[a-z]+/[a-z_/]+)? ?(?:([-+])(\d\d):?(\d\d)?)?"
)
DAY = r"\d{1,2}(?:st|nd|rd|th)?"
CTIME = rf"({MONTH} +\d\d?)( \d\d:\d\d:\d\d(?: [a-z]{{1,4}})?)( \d{{4}})"
DATE_PATTERN = (  # valid both in Python and in RE2
    rf"^x?'?(?:{WEEKDAY})?(?:\d{{1,4}}[-/._年년] ?\d{{1,2}}[-/._月월] ?\d{{1,4}}[.日일]?"
    rf"|{DAY}[-/. ]*(?:de )?{MONTH}[-/, ]*(?:de )?\d{{2,4}}|\d{{4}}[-/ ]{MONTH}[-/ ]\d{{1,2}}"
    rf"|{MONTH}[-/ ]+{DAY}[-/, ]+\d{{2,4}}|{MONTH}[-/ ](?:\d\d|\d{{4}})|{CTIME}"
    r"|\d{8}(?:t\d{6}z?| +\d\d:\d\d(?::\d\d)?)|\d\d? \d\d? \d{4}"
    r"|(?:19|20)\d\d(?:[-/m年]\d\d?月?|[- ]?q[1-4])|\d\d?/\d{4})"
    rf"(?: ?\(.\)| ?г\.)?(?:{TIME})?$"
)
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
# Stata and SAS count days from the first, and R from the second.
OTHER_EPOCHS = (np.datetime64("1960-01-01", "us"), np.datetime64("1970-01-01", "us"))
FEWEST_WORKING_DAYS = 20
ONE_DAY = np.timedelta64(1, "D")
_DATE, _TIME, _MONTH = re.compile(DATE_PATTERN), re.compile(TIME + "$"), re.compile(MONTH)
_CTIME = re.compile(CTIME)


class _Spelled(NamedTuple):
    numbers: tuple[str, ...]
    order: str | None  # None where the spelling leaves it open
    seconds: float
    offset: float | None  # seconds ahead of UTC, where the stamp tells


def is_date(text: str) -> bool:
    """Whether the text is spelled like a date."""
    return _DATE.match(_folded(text)) is not None


def resembles_date(text: str) -> bool:
    """Whether the text has a year, a day and a month in it, in whatever spelling."""
    year, small = r"(?<!\d)(19|20)\d\d(?!\d)", r"(?<!\d)[0-3]?\d(?!\d)"
    month_and_day = rf"{small}\W+({small}|[^\W\d]{{3,}})|[^\W\d]{{3,}}\W+{small}\W"
    return bool(re.search(year, text) and re.search(month_and_day, text))


def parse_dates(texts: list[str], order: str, place: Callable[[int], str]) -> np.ndarray:
    """Dates of shape (len(texts),) as ``datetime64[us]``.

    Daily stamps keep their local date; stamps within days are put on UTC if they have an offset.
    """
    codes, distinct = pd.factorize(np.array(texts, dtype=object))

    def refusal(k: int, reading: str = "") -> InputError:
        where = place(int(np.argmax(codes == k)))
        return InputError(f"{where} must have a valid date{reading}; got {distinct[k]!r:.60}")

    spelled = []
    for k, text in enumerate(distinct):
        if (parts := _split(text, order)) is None:
            raise refusal(k)
        spelled.append(parts)
    is_open = [parts.order is None for parts in spelled]
    orders = [order] if order != "auto" else list(ORDER_NAMES) if any(is_open) else ["ymd"]
    readings = {
        name: np.array([_day(parts, name) for parts in spelled], dtype="datetime64[D]")
        for name in orders
    }
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        best = min(readings, key=lambda name: np.isnat(readings[name]).sum())
        k = int(np.isnat(readings[best]).argmax())
        raise refusal(k, f", {ORDER_NAMES[best]} (`date_order`)" if is_open[k] else "")
    days = _choose(valid, distinct[is_open.index(True)] if any(is_open) else "")
    stamps = days + _durations([parts.seconds for parts in spelled])
    if is_intraday(stamps):
        stamps -= _durations([parts.offset or 0 for parts in spelled])
    elif all(parts.offset == 0 for parts in spelled):
        stamps = from_utc(stamps)
    return stamps[codes]


def is_intraday(stamps: np.ndarray) -> bool:
    """Whether the stamps are bars or ticks, rather than one a day for each of some exchanges."""
    distinct = np.unique(stamps[~np.isnat(stamps)])
    steps, counts = np.unique(np.diff(distinct), return_counts=True)
    if len(distinct) > 24 * len(np.unique(distinct.astype("datetime64[D]"))):
        return True
    return bool((counts[steps < ONE_DAY] > 0.6 * counts.sum()).any())


def from_utc(stamps: np.ndarray) -> np.ndarray:
    """Daily stamps in UTC, with those of eastern exchanges moved to their own date.

    Monday's midnight in Tokyo is 15:00 on Sunday in UTC, so a time of the afternoon that occurs
    on Sundays and never on Fridays belongs to the next day.
    """
    if is_intraday(stamps):
        return stamps
    days = stamps.astype("datetime64[D]")
    times, moved = stamps - days, stamps.copy()
    fridays, sundays = (np.is_busday(days, weekmask=name) for name in ("Fri", "Sun"))
    for time in np.unique(times[sundays & (times >= np.timedelta64(13, "h"))]):
        group = times == time
        if time % np.timedelta64(30, "m") == np.timedelta64(0) and not fridays[group].any():
            moved[group] = days[group] + ONE_DAY
    return moved


def _durations(seconds: list[float]) -> np.ndarray:
    return np.rint(np.array(seconds) * 1e6).astype("timedelta64[us]")


def dates_from_numbers(values: np.ndarray, *, named: bool) -> np.ndarray | None:
    """Dates written as 20240131, 202401, spreadsheet serials or Unix times; else None.

    Unless the column is ``named`` as dates, only the first form counts: the others could be data.
    """
    if not len(values) or not np.isfinite(values).all():
        return None
    low, high, whole = values.min(), values.max(), (values % 1 == 0).all()
    layouts = ((18000101, "%Y%m%d"), (180001, "%Y%m"), (18000101e6, "%Y%m%d%H%M%S"))
    for least, layout in layouts if named else layouts[:1]:
        if whole and least <= low and high < least * 1.22:
            codes, distinct = pd.factorize(values.astype(np.int64))
            dates = pd.to_datetime(distinct.astype(str), format=layout, errors="coerce")
            return None if dates.hasnans else dates.to_numpy("datetime64[us]")[codes]
    if named and low >= 10_000 and high < 80_000:
        elapsed = np.rint(values * 86_400).astype("timedelta64[s]")
        readings = (epoch + elapsed for epoch in (SPREADSHEET_EPOCH, *OTHER_EPOCHS))
        return next(filter(are_working_days, readings), SPREADSHEET_EPOCH + elapsed)
    for per_second in (1, 1e3, 1e6, 1e9) if named else ():
        if low / per_second >= 1e8 and high / per_second < 5e9:
            micro = np.rint(values * (1e6 / per_second)).astype(np.int64)
            return from_utc(micro.astype("datetime64[us]"))
    return None


def are_working_days(stamps: np.ndarray) -> bool:
    """Whether the stamps lie in the past, and on each weekday but never on a weekend."""
    days = np.unique(stamps.astype("datetime64[D]"))
    if len(days) < FEWEST_WORKING_DAYS or days[-1] > np.datetime64("today") + 1:
        return False
    return set(pd.DatetimeIndex(days).day_of_week) == set(range(5))


def with_slashes(values: np.ndarray) -> list[str] | None:
    """Numbers such as 31012024 or 240131 as ``31/01/2024`` or ``24/01/31``, if all are such."""
    if not len(values) or not (np.isfinite(values) & (values > 0) & (values < 1e8)).all():
        return None
    if (np.diff(values) == 1).all():  # row numbers
        return None
    month, day = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
    for digits, pattern in (
        (8, rf"({day}{month}|{month}{day})(19|20)\d\d"),
        (6, rf"\d\d{month}{day}|({day}{month}|{month}{day})\d\d"),
    ):
        texts = [f"{value:0{digits}.12g}" for value in values]
        if all(map(re.compile(pattern).fullmatch, texts)):
            return [f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in texts]
    return None


def first_non_date(values: np.ndarray) -> int | None:
    """In a column that is mostly like 20240131 or 202401, the position of the first exception."""
    texts = pd.Index(np.char.mod("%.0f", values))
    for digits, layout in ((8, "%Y%m%d"), (6, "%Y%m")):
        years = pd.to_datetime(texts, format=layout, errors="coerce").year
        valid = np.asarray((texts.str.len() == digits) & (years >= 1800) & (years < 2200))
        if 0.5 < valid.mean() < 1:
            return int(valid.argmin())
    return None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def _split(text: str, order: str) -> _Spelled | None:
    text = _folded(text)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:[t ]+(\d\d):?(\d\d):?(\d\d)?z?)?", text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    if not _DATE.match(text):
        return None
    text = re.sub(f"^{WEEKDAY}", "", _CTIME.sub(r"\1\3\2", text))
    seconds, offset = 0.0, None
    # The end of "31. 01.24" looks like a time, too.
    if (time := _TIME.search(text)) and _DATE.match(text[: time.start()]):
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = time.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
        if sign != "0" or zone in ("z", "utc", "gmt"):
            offset = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
        text = text[: time.start()]
    numbers = re.findall(r"\d+", text)
    if name := _MONTH.search(text):
        month = str(next(m for m, starts in enumerate(MONTHS, 1) if re.match(starts, name[0])))
        numbers = ["1", *numbers][-2:]
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) == 2)
        return _Spelled(
            (numbers[0], month, numbers[1]), "ymd" if year_first else "dmy", seconds, offset
        )
    if len(numbers) == 2:
        year, period = sorted(numbers, key=len, reverse=True)
        numbers = [year, str(3 * int(period) - 2) if "q" in text else period, "1"]
    return _Spelled(tuple(numbers), "ymd" if len(numbers[0]) == 4 else None, seconds, offset)


def _day(parts: _Spelled, order: str) -> dt.date | None:
    fields = dict(zip(parts.order or order, parts.numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if 2000 + year <= dt.date.today().year + 10 else 1900
    elif len(fields["y"]) != 4:
        return None
    try:
        return dt.date(year, int(fields["m"]), int(fields["d"]))
    except ValueError:
        return None


def _choose(valid: dict[str, np.ndarray], example: str) -> np.ndarray:
    """The one reading that the column allows."""
    if "." in example[:3] and "dmy" in valid:
        valid.pop("mdy", None)  # nobody writes the month first with dots
    if "ymd" in valid and len(valid) > 1:
        # Taking days for two-digit years scatters a column over three decades.
        span = {name: np.ptp(days).astype(int) for name, days in valid.items()}
        order_kept = {name: _is_sorted(days) for name, days in valid.items()}
        if any(order_kept.values()):
            valid = {name: days for name, days in valid.items() if order_kept[name]}
        if "ymd" in valid and span["ymd"] > 20 * min(span[name] for name in valid):
            del valid["ymd"]
    first, *others = valid.values()
    if any((days != first).any() for days in others):
        raise InputError(
            f"dates such as {example!r} can be read "
            f"{' or '.join(ORDER_NAMES[name] for name in valid)}, and none of them settles it. "
            f"Set `date_order` to {' or '.join(valid)}"
        )
    return first


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())
