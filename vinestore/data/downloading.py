"""Getting adjusted closing prices from Yahoo Finance, through the optional yfinance package."""

import datetime as dt
import logging
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vinestore.data import limits
from vinestore.data.input_types import StrPath
from vinestore.data.options import CleanOptions
from vinestore.data.panel import counted, listing
from vinestore.data.writing import write_csv
from vinestore.errors import InputError, VinestoreError

DEFAULT_YEARS = 5
RETRY_SECONDS = (5, 20, 60)
# Closing auctions and Yahoo's delayed quotes can change a price after the session has ended.
SETTLING_TIME = pd.Timedelta(hours=1)
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=&_-]{0,31}")
RATE_LIMITED = "Yahoo is limiting requests; try again in a few minutes"


@dataclass(frozen=True, eq=False)
class Download:
    """What a download saved, and why each other ticker failed.

    Attributes
    ----------
    path : Path
    prices : DataFrame of shape (days, tickers)
    failed : mapping of ticker to reason
    still_trading : mapping of ticker to day
        A day up to `end` that was left out, because its price was not yet a close.
    """

    path: Path
    prices: pd.DataFrame
    failed: Mapping[str, str]
    still_trading: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        days = self.prices.index
        lines = [
            f"Saved {counted(self.prices.shape[1], 'ticker')} and {counted(len(days), 'day')}, "
            f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, to {self.path}"
        ]
        if incomplete := list(self.prices.columns[self.prices.isna().any()]):
            lines.append(f"Without a price on some days: {listing(incomplete, 20)}")
        lines += [f"Left out, as not yet a close: {text}" for text in _grouped(self.still_trading)]
        return "\n".join([*lines, *(f"Not saved: {text}" for text in _grouped(self.failed))])


def download(
    tickers: str | Iterable[str],
    to: StrPath,
    *,
    start: str | None = None,
    end: str | None = None,
    replace: bool = False,
) -> Download:
    """Save daily closes, adjusted for splits and dividends, as a CSV file.

    Parameters
    ----------
    tickers : str or iterable of str
        Yahoo's symbols, such as ``BRK-B`` or ``7203.T``.
    to : path
        Ends in ``.csv`` or ``.csv.gz``.
    start, end : str, optional
        The first and the last day. By default, the five years up to yesterday on each exchange's
        own clock. Today is saved only if `end` asks for it, from an hour after the session's end.
    replace : bool
        Whether a file that exists may be overwritten.

    Returns
    -------
    Download
        Tickers that fail are listed there. If all fail, nothing is written and an error is raised.

    Examples
    --------
    >>> print(download("AAPL 7203.T", "prices.csv", start="2024"))  # doctest: +SKIP
    """
    symbols, path = _symbols(tickers), _target(to, replace)
    window = CleanOptions(start=start, end=end)
    last = dt.date.fromisoformat(window.end) if window.end else _now().date() - dt.timedelta(1)
    first = window.start or str(last - dt.timedelta(round(365.25 * DEFAULT_YEARS) - 1))
    # Yahoo's end is exclusive. In the Far East, yesterday can be a day later than in UTC.
    stop = str(last + dt.timedelta(1 if window.end else 2))
    try:
        import yfinance
    except ImportError:
        raise VinestoreError("downloading needs yfinance: pip install yfinance") from None

    closes: dict[str, pd.Series] = {}
    failed: dict[str, str] = {}
    still_trading: dict[str, str] = {}
    logger = logging.getLogger("yfinance")
    hidden, disabled = yfinance.config.debug.hide_exceptions, logger.disabled
    # By default yfinance logs a failure and returns an empty table, which hides the cause.
    yfinance.config.debug.hide_exceptions, logger.disabled = False, True
    try:
        for position, symbol in enumerate(symbols):
            try:
                ticker, asked = yfinance.Ticker(symbol), _now()
                quotes = _quotes(yfinance, ticker, first, stop)
                is_close = _is_close(ticker, quotes.index, asked, with_today=bool(window.end))
                if window.end and not is_close.all():
                    still_trading[symbol] = f"{quotes.index[~is_close][0]:%Y-%m-%d}"
                if is_close.any():
                    # Each exchange's own calendar day, so that different time zones line up.
                    days = quotes.index.tz_localize(None).normalize()
                    closes[symbol] = quotes.set_axis(days)[is_close]
                else:
                    failed[symbol] = "its only price in these dates is not yet a close"
            except yfinance.exceptions.YFRateLimitError:
                failed |= dict.fromkeys(symbols[position:], RATE_LIMITED)
                break
            except (yfinance.exceptions.YFTickerMissingError, LookupError):
                failed[symbol] = "Yahoo has no prices under this symbol for these dates"
            except Exception as error:  # each HTTP library under yfinance has errors of its own
                failed[symbol] = f"the request failed ({type(error).__name__}: {error!s:.100})"
    finally:
        yfinance.config.debug.hide_exceptions, logger.disabled = hidden, disabled
    if not closes:
        raise VinestoreError(f"nothing was downloaded. {'; '.join(_grouped(failed))}")
    prices = pd.concat(closes, axis=1, sort=True).rename_axis("date")
    write_csv(prices, path, index=True)
    return Download(path, prices, failed, still_trading)


def _symbols(tickers: str | Iterable[str]) -> list[str]:
    text = tickers if isinstance(tickers, str) else " ".join(map(str, tickers))
    symbols = list(dict.fromkeys(text.upper().replace(",", " ").split()))
    for symbol in symbols or [""]:
        if not TICKER.fullmatch(symbol):
            raise InputError(f"a ticker must be a Yahoo symbol, such as BRK-B; got {symbol!r}")
    limits.check_shape(0, len(symbols))
    return symbols


def _target(to: StrPath, replace: bool) -> Path:
    path = Path(to).expanduser()
    if not path.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"the file to save must end in .csv or .csv.gz; got {to}")
    if not path.parent.is_dir():
        raise InputError(f"the file to save must be in an existing folder; got {to}")
    if path.exists() and not replace:
        raise InputError(f"{to} exists already; choose another name, or ask to replace it")
    return path


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def _quotes(yfinance: Any, ticker: Any, start: str, stop: str) -> pd.Series:
    """Each day's last price, with its date in the exchange's time zone."""
    for pause in (*RETRY_SECONDS, None):
        try:
            history = ticker.history(
                start=start, end=stop, interval="1d", auto_adjust=True, actions=False
            )
            break
        except yfinance.exceptions.YFRateLimitError:
            if pause is None:
                raise
            time.sleep(pause)
    quotes = history["Close"].dropna()
    if quotes.empty:
        raise LookupError
    return quotes[~pd.Index(quotes.index.date).duplicated(keep="last")]


def _is_close(
    ticker: Any, days: pd.DatetimeIndex, now: pd.Timestamp, *, with_today: bool
) -> np.ndarray:
    """Whether each day's trading was over at the time `now`, on the exchange's clock."""
    now = now.tz_convert(days.tz)
    first_open_day = now.date()
    if days[-1].date() >= now.date() - dt.timedelta(1) and (session := _session(ticker, days.tz)):
        opens, closes = session
        if opens <= now < closes:
            # A session may have begun before midnight.
            first_open_day = opens.date()
        elif with_today and opens.date() == now.date() and now >= closes + SETTLING_TIME:
            first_open_day += dt.timedelta(1)
    return days.date < first_open_day


def _session(ticker: Any, zone: dt.tzinfo) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The start and end of the exchange's latest regular session, if Yahoo gives them."""
    try:
        hours = ticker.get_history_metadata()["currentTradingPeriod"]["regular"]
        return hours["start"].tz_convert(zone), hours["end"].tz_convert(zone)
    except Exception:  # the prices have arrived, and without the hours today is simply left out
        return None


def _grouped(texts: Mapping[str, str]) -> list[str]:
    """One line for each text, with the tickers that share it."""
    return [
        f"{listing([ticker for ticker in texts if texts[ticker] == text], 20)}: {text}"
        for text in dict.fromkeys(texts.values())
    ]
