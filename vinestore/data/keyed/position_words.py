"""What the headings and the special rows of a portfolio file mean."""

import re

from vinestore.data.reading import headings

WEIGHT, VALUE, QUANTITY, UNCLEAR = "weight", "value", "quantity", "unclear"

_COUNTS = "shares|units|quantity|qty|shs|stocks"
# Each pattern must match a whole heading, as `headings.key` gives it. The first match wins, and
# of a file's columns the one that matches the earliest pattern is read.
_AMOUNTS = [
    (WEIGHT, "|".join(headings.WEIGHTS)),
    (
        WEIGHT,
        "(portfolio|fund|index|target)?(weight(ing)?|wgt|gewicht(ung)?|poids|peso)(in)?"
        "(pct|percent|prozent)?|(pct|percent)?of(net|total)?(assets|portfolio|fund|nav)"
        "|ponderation|构成比|構成比|权重|비중|вес|доля",
    ),
    (
        VALUE,
        "((market|mkt|current|position|total|fair)?val(ue)?|mv|(kurs|markt)?wert|valeur"
        "|valorisation|valor(demercado)?|controvalore|waarde|評価額|市值|평가금액|стоимость)"
        "(in)?(usd|eur|gbp|chf|jpy|cad|aud)?",
    ),
    (VALUE, "(net)?exposure|notional(value)?|money|dollars|betrag|montant|importe"),
    (
        QUANTITY,
        f"((number|num|no|nr|n|total|net|current|position)(of)?)?({_COUNTS})"
        "(held|owned|quantity|qty|par|parvalue|amount)?|share(count|quantity|qty)|stuck(e|zahl)?"
        "|stucknom(inal)?|stk|anzahl(aktien)?|anteile|menge|quantite|qte|nombredactions|cantidad"
        "|acciones|titulos|quantidade|qtde?|quantita|aantal|antal|ilosc|(保有)?(株数|数量)|股数"
        "|持仓数量|持股数量?|(보유)?수량|количество|колво",
    ),
    # A file may hold several accounts, whose percentages do not add up.
    (WEIGHT, "(pct|percent)?of(total)?(account|acct)"),
    (UNCLEAR, "(net)?(positions?|pos|holdings?)(size)?|amount|size|nominal|bestand|balance"),
]
_TOTAL = "|".join([*headings.TOTALS, "totale|totaal|gesamtsumme|zwischensumme|合計|合计|итого"])
_CASH = (
    "(net|total)?cash(and)?(cash)?(balance|equivalents?|investments|other|account)?|moneymarket"
    "|bar(geld|bestand|mittel)|kasse|liquiditat|liquidites?|especes|efectivo|liquidez|caixa"
    "|liquidita|現金|现金|현금"
)
# NOK is left out, because it is also Nokia's ticker.
_CURRENCY = "usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|cnh|hkd|sgd|sek|dkk|inr|krw|brl|mxn|zar|pln"

CLASS_HEADINGS = ("assetclass", "assettype", "securitytype", "instrumenttype", "anlageklasse")
CURRENCY_HEADINGS = ("currency", "ccy", "wahrung", "devise", "divisa", "moneda", "valuta")
SIDE_HEADINGS = headings.words(
    "side positionside longshort ls direction buysell bs richtung seite sens lado 売買 方向"
)
LONG = headings.words("long l buy b bought buytoopen lang kauf achat compra 買 買建 买入 多")
SHORT = headings.words("short sellshort shortsell shortsale soldshort leerverkauf 売建")
SOLD = headings.words("sell s ss sh sold selltoopen verkauf vente venta venda 売 卖出 空")
# Long and Short under such a heading tell a tax lot's age or a bond's life.
TERM_HEADINGS = "term|period|duration|maturity|tenor|horizon|gain|tax|laufzeit|frist"
DERIVATIVES = headings.words(
    "put puts call calls option options opt equityoption equityandindexoptions warrant warrants "
    "optionsschein"
)


def amount_kind(heading: str) -> tuple[int, str] | None:
    """How much a column under this heading is preferred (0 most), and what its numbers are."""
    word = headings.key(heading)
    found = ((rank, kind) for rank, (kind, text) in enumerate(_AMOUNTS) if re.fullmatch(text, word))
    return next(found, None)


def kind_of(heading: str) -> str | None:
    """What the numbers under this heading are, if it tells."""
    return (amount_kind(heading) or (0, None))[1]


def names_total(name: str) -> bool:
    """Whether a row's name reads like `Total`, `Account total` or `Summe Aktien`."""
    return any(re.fullmatch(_TOTAL, headings.key(word)) for word in [name, *name.split()])


def names_cash(name: str) -> bool:
    """Whether a row's name reads like `Cash`, `USD` or `Cash (EUR)`."""
    pattern = f"{_CURRENCY}|({_CURRENCY})?({_CASH})({_CURRENCY})?"
    return re.fullmatch(pattern, headings.key(name)) is not None


def is_cash_class(asset_class: str) -> bool:
    """Whether an asset class reads like `Cash and money market`. Derivatives are not cash."""
    word = headings.key(asset_class)
    return re.match(f"{_CASH}|currency", word) is not None and not re.search("deriv|forw|fut", word)


def names_cash_or_total(text: str) -> bool:
    """As the two above, for any cell of a row. A bare currency may be that of a security."""
    return names_total(text) or (names_cash(text) and currency_in(text) != text.upper())


def currency_in(name: str) -> str | None:
    found = re.search(_CURRENCY, name.casefold())
    return found[0].upper() if found else None
