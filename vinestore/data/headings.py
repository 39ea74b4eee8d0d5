"""What the headings of exported tables mean."""

import re
import unicodedata
from collections.abc import Sequence

from vinestore.data.panel import listing
from vinestore.errors import InputError


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATES = _words(
    "date dates datetime timestamp time day month period tradedate tradingdate tradingday "
    "pricedate datadate caldt asof asofdate datum fecha data jour tag index 日付 日期 날짜 дата"
)
# These may also name a variable: a stock index, or the tickers DAY and DATA.
PERHAPS_DATES = _words("time day month period data jour tag index")
ROW_LABELS = (*DATES, *_words("year t row rownames obs observation id n no nr sample cell x"))
# In order of preference, for a table that has several.
NAMES = _words(
    "variable ticker tickers symbol symbols tic ric code tscode stock asset security instrument "
    "permno isin sedol cusip secid gvkey gene geneid series id name names company"
)
COMPANY_NAMES = _words("name company companyname security securityname description longname")
GROUPS = _words(
    "label sector gicssector sektor secteur branche group industry category cluster class "
    "country region"
)
WEIGHTS = _words("weight weights weighting portfolioweight gewicht anteil allocation share")
TOTALS = _words("total totals grandtotal sum summe gesamt subtotal average mean median count")

ADJUSTED = _words(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjprc "
    "adjclosingprice totreturnindexgrossdvds totalreturnindex"
)
CLOSES = _words(
    "close closelast closeprice closingprice pxlast pxclose last lastprice trdprc1 prccd "
    "schluss schlusskurs zuletzt cloture dernier cierre ultimo 終値 收盘 收盘价 종가"
)
PRICES = _words("price prices prc kurs cours precio nav settle value")
OTHER_FIELDS = _words(
    "open high low volume vol dividends dividend stocksplits splits capitalgains change "
    "openint adjopen adjhigh adjlow adjvolume pxopen pxhigh pxlow pxvolume bid ask pxbid pxask "
    "vwap turnover repaired divcash splitfactor exdividend splitratio dividendamount "
    "splitcoefficient marketcap eroffnung erster hoch tief volumen umsatz stucke"
)
FIELDS = frozenset(ADJUSTED + CLOSES + PRICES + OTHER_FIELDS)
NEVER_THE_VALUE = _words("volume vol pxvolume dividends stocksplits year")


def key(heading: str) -> str:
    """A heading without case, accents, spaces or punctuation."""
    bare = "".join(
        c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c)
    )
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", bare).casefold())


def loose_name(name: str) -> str:
    """A name without case, kind of separator, or the leading zeros that spreadsheets drop."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    return folded.translate(str.maketrans("./ ", "---")).rstrip("-").lstrip("0") or folded


def is_blank(heading: str) -> bool:
    """Whether a heading is empty, or what pandas and R write in place of an empty one."""
    return re.fullmatch(r"|Unnamed: \d+|\.\.\.\d+|__index_level_\d+__", heading) is not None


def are_fields(headings: Sequence[str]) -> bool:
    """Whether the headings are those of quotes. LOW and OPEN alone are real tickers."""
    keys = [key(heading) for heading in headings]
    quotes = any(k in ADJUSTED + CLOSES for k in keys) or {"open", "high", "low"} <= set(keys)
    return quotes and 2 * sum(k in FIELDS for k in keys) > len(keys)


def choose_field(fields: Sequence[str], wanted: str | None) -> str:
    """The field that holds the prices: the adjusted close, else the only plain price."""
    distinct = list(dict.fromkeys(fields))
    if wanted is not None:
        for field in sorted(distinct, key=lambda field: field != wanted):
            if key(field) == key(wanted):
                return field
        raise InputError(f"price_field must be one of {listing(distinct, 12)}; got {wanted!r}")
    usable = [field for field in distinct if key(field) not in NEVER_THE_VALUE] or distinct
    adjusted = [field for field in usable if key(field) in ADJUSTED]
    plain = [
        field
        for field in usable
        if key(field) in CLOSES + PRICES
        or (
            re.search("close|price", key(field)) and not re.search("open|high|low|prev", key(field))
        )
    ]
    candidates = adjusted or plain or usable
    if len(candidates) > 1:
        raise InputError(
            f"several fields could hold the prices: {listing(candidates, 12)}. "
            "Set `price_field` to one of them"
        )
    return candidates[0]


def split_fields(headings: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Names and fields from headings such as ``IBM.Adjusted`` or ``Close_IBM``, if all are."""
    for pattern in (
        r"(?P<name>.+?)[._ ](?P<field>(adj[._ ]?)?[a-z]+)",
        r"(?P<field>(adj[._ ]?)?[a-z]+)[._ ](?P<name>.+)",
    ):
        found = [m for heading in headings if (m := re.fullmatch(pattern, heading, re.I))]
        fields = [match["field"] for match in found]
        if len(found) == len(headings) > len({m["name"] for m in found}) and are_fields(fields):
            return [match["name"] for match in found], fields
    return None
