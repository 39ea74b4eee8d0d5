"""Getting adjusted closing prices from Yahoo Finance, through the optional yfinance package."""

import datetime as dt
import logging
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vinestore.data import limits
from vinestore.data.options import CleanOptions
from vinestore.data.panel import counted, listing
from vinestore.data.reading.files import StrPath
from vinestore.data.writing import write_csv
from vinestore.errors import InputError, VinestoreError

DEFAULT_YEARS = 5
RETRY_SECONDS = (5, 20, 60)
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
    """

    path: Path
    prices: pd.DataFrame
    failed: Mapping[str, str]

    def __str__(self) -> str:
        days = self.prices.index
        lines = [
            f"Saved {counted(self.prices.shape[1], 'ticker')} and {counted(len(days), 'day')}, "
            f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, to {self.path}"
        ]
        if incomplete := list(self.prices.columns[self.prices.isna().any()]):
            lines.append(f"Without a price on some days: {listing(incomplete, 20)}")
        return "\n".join([*lines, *(f"Not saved: {text}" for text in _by_reason(self.failed))])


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
        The first and the last day. By default, the five years up to yesterday.
    replace : bool
        Whether a file that exists may be overwritten.

    Returns
    -------
    Download
        Tickers that fail are listed there. If all fail, nothing is written and an error is raised.
    """
    symbols, path = _symbols(tickers), _target(to, replace)
    window = CleanOptions(start=start, end=end)
    # Yahoo's end is exclusive, and today's price is not yet a close.
    stop = dt.date.fromisoformat(window.end) + dt.timedelta(1) if window.end else dt.date.today()
    first = window.start or (stop - dt.timedelta(round(365.25 * DEFAULT_YEARS))).isoformat()
    try:
        import yfinance
    except ImportError:
        raise VinestoreError("downloading needs yfinance: pip install yfinance") from None

    closes: dict[str, pd.Series] = {}
    failed: dict[str, str] = {}
    logger = logging.getLogger("yfinance")
    hidden, disabled = yfinance.config.debug.hide_exceptions, logger.disabled
    # By default yfinance logs a failure and returns an empty table, which hides the cause.
    yfinance.config.debug.hide_exceptions, logger.disabled = False, True
    try:
        for position, symbol in enumerate(symbols):
            try:
                closes[symbol] = _closes(yfinance, symbol, first, stop.isoformat())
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
        raise VinestoreError(f"nothing was downloaded. {'; '.join(_by_reason(failed))}")
    prices = pd.concat(closes, axis=1, sort=True).rename_axis("date")
    write_csv(prices, path, index=True)
    return Download(path, prices, failed)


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


def _closes(yfinance: Any, symbol: str, start: str, stop: str) -> pd.Series:
    for pause in (*RETRY_SECONDS, None):
        try:
            history = yfinance.Ticker(symbol).history(
                start=start, end=stop, interval="1d", auto_adjust=True, actions=False
            )
            break
        except yfinance.exceptions.YFRateLimitError:
            if pause is None:
                raise
            time.sleep(pause)
    closes = history["Close"].dropna()
    if closes.empty:
        raise LookupError(symbol)
    # Each exchange's own calendar day, so that markets in different time zones line up.
    closes.index = closes.index.tz_localize(None).normalize()
    return closes[~closes.index.duplicated(keep="last")]


def _by_reason(failed: Mapping[str, str]) -> list[str]:
    return [
        f"{listing([ticker for ticker in failed if failed[ticker] == reason], 20)}: {reason}"
        for reason in dict.fromkeys(failed.values())
    ]
