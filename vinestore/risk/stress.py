"""Stress scenarios, from a sentence or a mapping to values on the copula scale."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from vinestore.dynamics import Dependence
from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk.portfolio import describe_unknown
from vinestore.validation import is_number
from vinestore.vine import LATENT_NAMES

Given = str | Mapping[str, float] | None
MARKET, VOLATILITY = LATENT_NAMES[:2]
# Pair copulas resolve nothing rarer than this.
RAREST = 1e-9

_ALIASES = {"market": MARKET, "volatility": VOLATILITY}
_DOWN = "falls|drops|loses|is down"
_UP = "rises|gains|jumps|is up"
_DAYS = {
    "ten": 10,
    "twenty": 20,
    "fifty": 50,
    "a hundred": 100,
    "one hundred": 100,
    "a thousand": 1000,
    "one thousand": 1000,
    "a month": 21,
    "a year": 250,
    "a decade": 2500,
}
_CLAUSE = re.compile(
    rf"""(?P<name>\S.*?)\s+(?:
        (?:(?P<down>{_DOWN.replace(" ", "[ ]")})|{_UP.replace(" ", "[ ]")})\s+(?:by\s+)?
        (?P<percent>\d{{1,9}}(?:\.\d*)?|\.\d+)\s*(?:%|per\s?cent)
      | has\s+its\s+(?:(?P<low>worst|lowest)|best|highest)\s+day\s+in\s+
        (?P<days>\d{{1,3}}(?:,\d{{3}}){{1,4}}|\d{{1,15}}|{"|".join(_DAYS).replace(" ", "[ ]")})
        (?:\s+days)?
    )(?:\s*[,;]\s*(?:and\s+)?|\s+and\s+|\s*\.?\s*$)""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Stress:
    """What is taken as given on the first day.

    Attributes
    ----------
    description : str
        Empty without a stress.
    given : dict
        Values on the copula scale, by the copula's variable index.
    log_returns : dict
        The moves that were stated as returns, by the same index.
    """

    description: str = ""
    given: dict[int, float] = field(default_factory=dict)
    log_returns: dict[int, float] = field(default_factory=dict)


def read_stress(
    given: Given, dependence: Dependence, data: Dataset, market: str | None = None
) -> Stress:
    """Understand `given`. `market` names the column that serves as the market, if one does."""
    if given is None or (isinstance(given, str | Mapping) and not given):
        return Stress()
    names = (*data.names, *getattr(dependence.copula, "latent_names", ()))
    clauses = _from_text(given) if isinstance(given, str) else _from_mapping(given, data)
    described, values, log_returns = [], {}, {}
    for text, value, is_return in clauses:
        name = _resolve(text, names, data, market)
        index = names.index(name)
        if index in values:
            raise InputError(f"a stress must name each variable once; got {name!r} twice")
        described.append(_describe(name, value, is_return))
        if is_return:
            log_returns[index] = _log_return(name, value, index < len(data.names))
            value = MarginForecast.of(data, [index]).probability(0, log_returns[index])
        values[index] = min(max(value, RAREST), 1 - RAREST)
        if values[index] != value:
            warnings.warn(
                f"The model puts '{described[-1]}' below one day in a billion. The other "
                "variables respond as to a move of that rarity, which may understate the loss.",
                VinestoreWarning,
                stacklevel=4,
            )
    return Stress(" and ".join(described), values, log_returns)


def _from_text(text: str) -> list[tuple[str, float, bool]]:
    """For each clause the name, a number, and whether that is a return or a probability."""
    clauses: list[tuple[str, float, bool]] = []
    rest = text.strip()
    while rest:
        match = _CLAUSE.match(rest)
        if match is None:
            raise InputError(
                "a stress must read like 'JPM falls 8%', 'XOM rises 5% and JPM falls 8%' or "
                f"'the market has its worst day in a hundred'; got {rest!r}"
            )
        if match["percent"]:
            move = float(match["percent"]) / 100
            clauses.append((match["name"], -move if match["down"] else move, True))
        else:
            days = _DAYS.get(match["days"].lower()) or int(match["days"].replace(",", ""))
            if days < 2:
                raise InputError(f"a worst or best day must be one in at least 2; got {days}")
            clauses.append((match["name"], 1 / days if match["low"] else 1 - 1 / days, False))
        rest = rest[match.end() :]
    return clauses


def _from_mapping(given: Mapping[str, float], data: Dataset) -> list[tuple[str, float, bool]]:
    if not hasattr(given, "items"):
        raise InputError(f"given must be a sentence or a dict by name; got {given!r}")
    clauses: list[tuple[str, float, bool]] = []
    for key, value in given.items():
        name = str(key)
        is_return = name in data.names or name.lstrip("@") not in _ALIASES
        if not is_number(value) or not math.isfinite(value):
            raise InputError(f"a given value must be a finite number; got {value!r} for {name!r}")
        if not is_return and not 0 < float(value) < 1:
            raise InputError(
                f"{name} must be given as a probability, such as 0.01 for its lowest day in a "
                f"hundred; got {value!r}"
            )
        clauses.append((name, float(value), is_return))
    return clauses


def _resolve(text: str, names: tuple[str, ...], data: Dataset, market: str | None) -> str:
    if text in names:
        return text
    factor = _ALIASES.get(text.lower().removeprefix("the ").lstrip("@"))
    if factor is None:
        unknown = describe_unknown(text, data)
        raise InputError(f"a stress must name variables of the model; got {unknown}")
    if factor in names:
        return factor
    if factor == MARKET and market is not None:
        return market
    raise InputError(
        f"a stress on {text} needs a model with that factor; this one has none. Fit a vine of "
        f"three or more variables with factors: {LATENT_NAMES.index(factor) + 1}, or name a "
        f"variable: '{data.names[0]} has its worst day in a hundred'"
    )


def _log_return(name: str, simple: float, observed: bool) -> float:
    if not observed:
        raise InputError(
            f"{name} is latent and has no return. State how rare its day is, as in "
            "'the market has its worst day in a hundred'"
        )
    if simple <= -1:
        raise InputError(
            f"a fall must be less than 100% (-0.08 is a fall of 8%); got {simple:g} for {name!r}"
        )
    return math.log1p(simple)


def _describe(name: str, value: float, is_return: bool) -> str:
    """One wording for each scenario, under which the store keeps its results."""
    subject = {MARKET: "the market", VOLATILITY: "volatility"}.get(name, name)
    if is_return:
        return f"{subject} {'falls' if value < 0 else 'rises'} {100 * abs(value):g}%"
    low, high = ("lowest", "highest") if name == VOLATILITY else ("worst", "best")
    side, chance = (low, value) if value <= 0.5 else (high, 1 - value)
    return f"{subject} has its {side} day in {1 / chance:.6g}"
