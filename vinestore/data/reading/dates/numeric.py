"""Recognising dates by their values where they are written as numbers under any heading.

Numbers count as dates only if they also run like a calendar: in order, and mostly by one usual
step. Prices and measurements that happen to be valid dates do not.
"""

import contextlib
import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vinestore.data.reading.dates.text import (
    ORDER_NAMES,
    are_working_days,
    dates_from_numbers,
    parse_dates,
    with_slashes,
)
from vinestore.errors import InputError

FEWEST_DATES = 10
USUAL_STEPS = ((1, 1), (7, 7), (28, 33), (89, 94), (365, 366))  # in days
PART_ORDERS = {2: ("yq", "ym", "my"), 3: ("ymd", "dmy", "mdy"), 4: ("ymdh", "dmyh", "mdyh")}
FIRST_YEAR, LAST_YEAR = 1800, 2200
SERIALS = (18_000, 60_000)  # spreadsheet serials from 1949 to 2064


def runs_like_calendar(stamps: np.ndarray) -> bool:
    """Whether the stamps are in order, if only name by name, and mostly one usual step apart."""
    distinct = np.unique(stamps)
    if len(distinct) < FEWEST_DATES or np.isnat(distinct).any():
        return False
    steps = np.diff(stamps).astype(np.int64)
    if max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.9:
        return False
    days = np.diff(distinct) / np.timedelta64(1, "D")
    minutes, counts = np.unique(np.round(days[days < 1] * 1440, 3), return_counts=True)
    shares = [np.mean((days >= low) & (days <= high)) for low, high in USUAL_STEPS]
    return bool(max([*shares, *(counts[(minutes % 1 == 0) & (minutes > 0)] / len(days))]) > 0.6)


def dates_in_one_column(values: np.ndarray, *, may_count_rows: bool) -> np.ndarray | None:
    """The dates that the numbers stand for, or None.

    Years and serials also look like row numbers, so they do not count if ``may_count_rows``.
    """
    return next(filter(runs_like_calendar, _readings(values, may_count_rows)), None)


def dates_in_parts(parts: list[np.ndarray]) -> np.ndarray | None:
    """The dates that adjacent columns spell, or None.

    Two columns are a year and a quarter or a month. Three are a year, a month and a day in any
    usual order, and a fourth is the hour.
    """
    for order in PART_ORDERS[len(parts)]:
        given = dict(zip(order, parts, strict=True))
        year, day = given["y"], given.get("d", 1)
        month = given["m"] if "m" in given else 3 * given["q"] - 2
        if is_short := "d" in given and year.min() >= 0 and year.max() < 100:
            year = year + np.where(2000 + year <= dt.date.today().year + 10, 2000, 1900)
        stamps = _stamps(year, month, day)
        hours = given.get("h", np.zeros(1))
        if stamps is None or not np.isin(hours, range(25)).all():
            continue
        if not runs_like_calendar(stamps := stamps + hours.astype(int).astype("timedelta64[h]")):
            continue
        # The small numbers of an experiment's design count up too, but leave most days out.
        if not is_short or len(np.unique(stamps)) > 0.6 * np.ptp(stamps) / np.timedelta64(1, "D"):
            return stamps
    return None


def repeats_dates(values: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether the numbers are the year, quarter, month, week, day or weekday of the dates."""
    dates = pd.DatetimeIndex(stamps)
    parts = (
        dates.year, dates.year % 100, dates.quarter, dates.month, dates.isocalendar().week,
        dates.day, dates.day_of_year, dates.day_of_week, dates.day_of_week + 1,
    )  # fmt: skip
    return len(dates) >= FEWEST_DATES and any(np.array_equal(values, part) for part in parts)


def _stamps(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray | None:
    """None unless every date is valid."""
    ranges = ((year, FIRST_YEAR, LAST_YEAR), (month, 1, 12), (day, 1, 31))
    if not all(
        np.all((part >= low) & (part <= high) & (part % 1 == 0)) for part, low, high in ranges
    ):
        return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1).astype("timedelta64[D]")
    return days.astype("datetime64[us]") if (days.astype("datetime64[M]") == months).all() else None


def _readings(values: np.ndarray, may_count_rows: bool) -> Iterator[np.ndarray]:
    """The dates that the numbers could stand for."""
    low, high, is_whole = values.min(), values.max(), (values % 1 == 0).all()
    if low >= FIRST_YEAR and high < LAST_YEAR and not (is_whole and may_count_rows):
        year, fraction = np.floor(values), values % 1
        # 1871.02 is February, and so is 1871.083; whole numbers are years.
        for month in (np.round(100 * fraction, 6), np.round(12 * fraction, 1) + 1):
            if (stamps := _stamps(year, month, 1)) is not None:
                yield stamps
    if not is_whole:
        return
    is_serial = SERIALS[0] <= low and high <= SERIALS[1] and not may_count_rows
    if is_serial:
        # An index in whole points can take every value of its range, but not once each in order.
        steps = np.diff(values)
        is_serial = np.mean(steps < 0) < 0.02 or np.mean(steps > 0) < 0.02
    could_be_dates = is_serial or low >= 100 * FIRST_YEAR
    could_be_days = high <= SERIALS[1]
    stamps = dates_from_numbers(values, named=True) if could_be_dates or could_be_days else None
    # No count of rows skips the weekends.
    if stamps is not None and (could_be_dates or are_working_days(stamps)):
        yield stamps
    if (slashed := with_slashes(np.unique(values))) is not None:
        position = np.unique(values, return_inverse=True)[1]
        for order in ORDER_NAMES:
            with contextlib.suppress(InputError):
                yield parse_dates(slashed, order, str)[position]
