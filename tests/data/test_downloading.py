"""The real yfinance, with its one method that reaches the network replaced."""

import json
import sys
import time
from types import SimpleNamespace

import pandas as pd
import pytest

from vinestore.data import download, downloading, read_table
from vinestore.errors import InputError, VinestoreError

yfinance = pytest.importorskip("yfinance")

ZONES = {"NA": "America/New_York", "7203.T": "Asia/Tokyo", "NEW": "America/New_York"}
DAYS = pd.bdate_range("2024-03-04", periods=10)
WINDOW = {"start": "2024-03-04", "end": "2024-03-14"}


def chart(symbol, params, days, session):
    if symbol not in ZONES:
        return {"result": None, "error": {"code": "Not Found", "description": "No data found"}}
    opens = (days[5 * (symbol == "NEW") :] + pd.Timedelta(hours=9.5)).tz_localize(ZONES[symbol])
    stamps = [int(stamp.timestamp()) for stamp in opens]
    stamps = [s for s in stamps if params.get("period1", 0) <= s < params.get("period2", 2e9)]
    closes = [200.0 + 2 * k for k in range(len(stamps))]
    quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [9] * len(stamps)}
    meta = {
        "exchangeTimezoneName": ZONES[symbol],
        "instrumentType": "EQUITY",
        "currency": "USD",
        "validRanges": ["1d", "1mo"],
    }
    if session:
        start, end = (int(pd.Timestamp(text, tz=ZONES[symbol]).timestamp()) for text in session)
        hours = {"start": start, "end": end, "gmtoffset": 0, "timezone": ""}
        meta["currentTradingPeriod"] = {"regular": hours}
    indicators = {"quote": [quote], "adjclose": [{"adjclose": [close / 2 for close in closes]}]}
    result = {"meta": meta, "timestamp": stamps, "indicators": indicators}
    return {"result": [result], "error": None}


@pytest.fixture
def yahoo(monkeypatch, tmp_path_factory):
    state = SimpleNamespace(failures={}, pauses=[], days=DAYS, session=None)

    def get(self, url, params=None, timeout=None):
        symbol = url.rsplit("/", 1)[-1]
        if state.failures.get(symbol):
            raise state.failures[symbol].pop()
        reply = {"chart": chart(symbol, params or {}, state.days, state.session)}
        return SimpleNamespace(
            text=json.dumps(reply), json=lambda: reply, status_code=200, raise_for_status=list
        )

    for method in ("get", "cache_get", "post"):
        monkeypatch.setattr(yfinance.data.YfData, method, get)
    monkeypatch.setattr(downloading, "time", SimpleNamespace(sleep=state.pauses.append))
    no_cache = SimpleNamespace(lookup=lambda symbol: None, store=lambda symbol, zone: None)
    monkeypatch.setattr(yfinance.cache, "get_tz_cache", lambda: no_cache)
    return state


def test_adjusted_closes_of_two_time_zones_line_up_by_day(yahoo, tmp_path):
    download(["na", "7203.T"], tmp_path / "p.csv.gz", **WINDOW)
    table = read_table(tmp_path / "p.csv.gz")
    assert list(table.index) == list(DAYS[:9])
    assert table.to_dict("list") == dict.fromkeys(["NA", "7203.T"], list(range(100, 109)))
    assert yfinance.config.debug.hide_exceptions


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="this system's time zone cannot be set")
@pytest.mark.parametrize("end", [None, "today", "2099"])
def test_a_live_price_is_not_saved_on_a_machine_whose_date_is_ahead(yahoo, tmp_path, end):
    # The two zones are 26 hours apart, so their dates always differ.
    today = pd.Timestamp.now("Etc/GMT+12").tz_localize(None).normalize()
    yahoo.days = pd.date_range(end=today, periods=6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ZONES, "WEST", "Etc/GMT+12")
        patch.setenv("TZ", "Etc/GMT-14")
        time.tzset()
        end = f"{today:%Y-%m-%d}" if end == "today" else end
        result = download("WEST", tmp_path / "p.csv", start="2024", end=end)
    time.tzset()
    assert list(result.prices.index) == list(yahoo.days[:-1])


DAY = ("2024-03-15 09:30", "2024-03-15 16:00")


@pytest.mark.parametrize(
    ("symbol", "clock", "session", "end", "last"),
    [
        ("NA", "15 15:59", DAY, "2024-03-15", 14),
        ("NA", "15 16:10", DAY, "2024-03-15", 14),
        ("NA", "15 17:00", DAY, "2024-03-15", 15),
        ("NA", "15 17:00", None, "2024-03-15", 14),
        ("NA", "15 21:00", DAY, None, 14),  # already the 16th in UTC
        ("7203.T", "16 01:00", DAY, None, 15),  # still the 15th in UTC
        ("7203.T", "15 10:00", DAY, "2024-12-31", 14),
        ("NA", "16 01:00", ("2024-03-15 18:00", "2024-03-16 02:00"), "2024-03-15", 14),
    ],
)
def test_the_exchanges_clock_decides_what_is_a_close(
    yahoo, tmp_path, monkeypatch, symbol, clock, session, end, last
):
    now = pd.Timestamp(f"2024-03-{clock}", tz=ZONES[symbol]).tz_convert("UTC")
    monkeypatch.setattr(downloading, "_now", lambda: now)
    yahoo.session = session
    result = download(symbol, tmp_path / "p.csv", end=end)
    assert result.prices.index[-1] == pd.Timestamp(2024, 3, last)
    assert (f"not yet a close: {symbol}: 2024-03-15" in str(result)) == bool(end and last == 14)


def test_a_live_price_alone_is_no_download(yahoo, tmp_path, monkeypatch):
    monkeypatch.setattr(downloading, "_now", lambda: pd.Timestamp("2024-03-15 15:00", tz="UTC"))
    with pytest.raises(VinestoreError, match="NA: its only price .* is not yet a close"):
        download("NA", tmp_path / "p.csv", start="2024-03-15", end="2024-03-15")


def test_a_partial_reply_is_saved_and_the_rest_is_named(yahoo, tmp_path):
    yahoo.failures["7203.T"] = [ConnectionError("no route")]
    result = download("NA, NEW NOPE 7203.T", tmp_path / "p.csv", **WINDOW)
    assert list(read_table(result.path)) == ["NA", "NEW"]
    for part in ("some days: NEW", "NOPE: Yahoo has no prices", "7203.T: the request failed"):
        assert part in str(result)


def test_an_empty_reply_leaves_an_earlier_file_alone(yahoo, save):
    path = save("earlier")
    with pytest.raises(VinestoreError, match="nothing was downloaded. NOPE, NA: Yahoo has no"):
        download("NOPE NA", path, start="2020", end="2020", replace=True)
    assert path.read_text() == "earlier"


def test_a_rate_limit_is_waited_out_and_then_given_up_on(yahoo, tmp_path):
    limit = yfinance.exceptions.YFRateLimitError()
    yahoo.failures |= {"NA": [limit], "NEW": [limit] * 9}
    result = download("NA NEW 7203.T", tmp_path / "p.csv", **WINDOW)
    assert list(result.prices) == ["NA"]
    assert "NEW, 7203.T: Yahoo is limiting" in str(result)
    assert yahoo.pauses == [5, 5, 20, 60]


@pytest.mark.parametrize(
    ("tickers", "name", "message"),
    [
        ("", "p.csv", "Yahoo symbol"),
        ("../x", "p.csv", "Yahoo symbol"),
        ("NA", "p.xlsx", "end in .csv"),
        ("NA", "no/p.csv", "existing folder"),
        ("NA", "table.csv", "exists already"),
    ],
)
def test_a_bad_request_is_refused(tickers, name, message, yahoo, save):
    with pytest.raises(InputError, match=message):
        download(tickers, save("earlier").parent / name)


def test_a_missing_yfinance_is_explained(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(VinestoreError, match="pip install yfinance"):
        download("NA", tmp_path / "p.csv")
