"""What the headings of exported tables mean."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from vinestore.data.panel import listing
from vinestore.errors import InputError


@functools.lru_cache(maxsize=1 << 16)
def key(heading: str) -> str:
    """A heading without case, accents, spaces or punctuation."""
    if not heading.isascii():
        parts = unicodedata.normalize("NFKD", heading)
        heading = unicodedata.normalize(
            "NFC", "".join(c for c in parts if not unicodedata.combining(c))
        )
    # Copied from Yahoo's page, a heading brings its tooltip along.
    return re.sub(
        r"(?<=close)(adjusted)?closepriceadjustedfor.*",
        "",
        re.sub(r"[\W_]+", "", heading.casefold()),
    )


def words(text: str) -> tuple[str, ...]:
    """The `key` of each word in a text."""
    return tuple(map(key, text.split()))


DATES = words(
    "date dates datetime timestamp time day month period tradedate tradingdate tradingday "
    "pricedate datadate caldt asof asofdate datum fecha data jour tag index "
    "日付 年月日 日期 交易日期 날짜 일자 дата"
)
# These may also name a variable: a stock index, or the tickers DAY and DATA.
PERHAPS_DATES = words("time day month period data jour tag index")
ROW_LABELS = (*DATES, *words("year t row rownames obs observation id n no nr sample cell x"))
# Parts of a date that may stand beside it, each with its largest value.
CALENDAR = {"year": 2200, "quarter": 4, "month": 12, "week": 53, "day": 31, "weekday": 7}
# In order of preference, for a table that has several.
NAMES = words(
    "variable ticker tickers symbol symbols tic ric code tscode stock asset security instrument "
    "コード 銘柄コード 代码 股票代码 证券代码 종목코드 тикер permno isin sedol cusip wkn "
    "kürzel secid gvkey gene geneid series id name names company"
)
# The heading above the names where variables stand in rows, as in "Gene Accession Number".
ROW_NAME_WORDS = r"^\D*(?<![a-z])(id|name|symbol|ticker|accession|description)(?![a-z])\D*$"
COMPANY_NAMES = words(
    "name company companyname security securityname description longname shortname unternehmen"
)
GROUPS = words(
    "label sector gicssector gicssectorname sektor secteur branche group industry category "
    "cluster class country region 業種 行业 업종 сектор отрасль"
)
WEIGHTS = words("weight weights weighting portfolioweight gewicht anteil allocation share")
TOTALS = words("total totals grandtotal sum summe gesamt subtotal average mean median count")

ADJUSTED = words(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjprc "
    "adjclosingprice totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex adjschluss "
    "adjschlusskurs bereinigterschluss bereinigterschlusskurs clôtureajustée cierreajustado "
    "coursdeclôtureajusté chiusuraaggiustata 調整後終値 复权收盘价 수정종가"
)
CLOSES = words(
    "close closelast closeprice closingprice pxlast pxclose last lastprice trdprc1 prccd "
    "schluss schlusskurs zuletzt cloture dernier cierre ultimo chiusura fermer zamknięcie "
    "priceclose tradeclose 終値 收盘 收盘价 종가 закрытие"
)
RAW_PRICES = words("prc dlyprc mthprc")  # CRSP's, which are never adjusted
PRICES = (*RAW_PRICES, *words("price prices kurs cours precio nav settle"))
NOT_THE_CLOSE = "open|high|low|prev|preclose|prior|yesterday"
RETURNS_WITHOUT_DIVIDENDS = words("retx dlyretx mthretx")
SIMPLE_RETURNS = (*words("ret dlyret mthret"), *RETURNS_WITHOUT_DIVIDENDS)  # CRSP's
RETURNS = words(
    "ret dlyret mthret return returns totalreturn dailyreturn logreturn rendite rendement "
    "rendimiento rendimento retorno 収益率 收益率 수익률 доходность"
)
OTHER_FIELDS = words(
    "open high low volume vol dividends dividend stocksplits splits capitalgains change "
    "openint adjopen adjhigh adjlow adjvolume pxopen pxhigh pxlow pxvolume bid ask pxbid pxask "
    "vwap turnover repaired divcash splitfactor exdividend splitratio dividendamount "
    "splitcoefficient marketcap eroffnung erster hoch tief volumen umsatz stucke value "
    "eröffn ouverture ouv plushaut plusbas apertura máximo mínimo massimo minimo otwarcie "
    "najwyższy najniższy wolumen 始値 高値 安値 出来高 开盘 开盘价 最高 最高价 最低 最低价 成交量 "
    "成交额 시가 고가 저가 거래량 открытие объём"
)
FIELDS = frozenset(ADJUSTED + CLOSES + PRICES + OTHER_FIELDS)
MOST_FIELDS = 40
NEVER_THE_VALUE = words("volume vol pxvolume dividends stocksplits year")


def loose_name(name: str) -> str:
    """A name without case, kind of separator, or the leading zeros that spreadsheets drop."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub("[./ ]", "-", folded).rstrip("-").lstrip("0") or folded


def is_blank(heading: str) -> bool:
    """Whether a heading is empty, or what pandas and R write in place of an empty one."""
    return (
        re.fullmatch(r"|Unnamed: \d+(\.\d+)?|level_0|\.\.\.\d+|__index_level_\d+__", heading)
        is not None
    )


def are_fields(headings: Sequence[str]) -> bool:
    """Whether the headings are those of quotes. LOW and OPEN alone are real tickers."""
    keys = [key(heading) for heading in headings]
    has_close = not set(keys).isdisjoint(ADJUSTED + CLOSES)
    has_range = {"open", "high", "low"} <= set(keys) and len(set(keys)) <= MOST_FIELDS
    mostly = 2 * sum(k in FIELDS for k in keys) > len(keys)
    return has_close + has_range + mostly >= 2


def named_field(fields: Sequence[str], wanted: str) -> str:
    """The field that the setting `price_field` names."""
    for field in sorted(fields, key=lambda field: field != wanted):
        if key(field) == key(wanted):
            return field
    raise InputError(f"price_field must be one of {listing(fields, 12)}; got {wanted!r}")


def price_fields(fields: Sequence[str]) -> tuple[list[str], list[str]]:
    """The fields that are headed as the price, and all those that could be it.

    The adjusted close comes before a plain price, and the close before the last trade.
    """
    usable = [field for field in fields if key(field) not in NEVER_THE_VALUE] or list(fields)
    adjusted = [field for field in usable if key(field) in ADJUSTED]
    plain = [
        field
        for field in usable
        if key(field) in CLOSES + PRICES
        or (re.search("close|price", key(field)) and not re.search(NOT_THE_CLOSE, key(field)))
    ]
    if sorted(map(key, plain)) == ["close", "last"]:
        plain = [field for field in plain if key(field) == "close"]
    return adjusted or plain or [field for field in usable if key(field) == "value"], usable


def return_fields(fields: Sequence[str]) -> list[str]:
    """The fields that are headed as returns. Those without dividends count only if alone."""
    total = [field for field in fields if key(field) in RETURNS]
    return total or [field for field in fields if key(field) in RETURNS_WITHOUT_DIVIDENDS]


def split_fields(headings: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Names and fields from headings such as ``IBM.Adjusted`` or ``Close_IBM``, if all are."""
    if are_fields(headings):  # PX_LAST and PX_VOLUME are no fields of a variable PX
        return None
    for pattern in (
        r"\('(?P<field>.+)', '(?P<name>.+)'\)",
        r"\('(?P<name>.+)', '(?P<field>.+)'\)",
        r"(?P<name>.+?)[._ ](?P<field>(adj[._ ]?)?[a-z]+)",
        r"(?P<field>(adj[._ ]?)?[a-z]+)[._ ](?P<name>.+)",
    ):
        found = list(filter(None, map(re.compile(pattern, re.I).fullmatch, headings)))
        fields = [match["field"] for match in found]
        if len(found) == len(headings) > len({m["name"] for m in found}) and are_fields(fields):
            return [match["name"] for match in found], fields
    return None
